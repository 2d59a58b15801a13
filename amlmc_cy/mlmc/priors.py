"""What the samples have not seen: deviations that a problem may hold, and no sample has shown.

Each is a prior in the sense of variance_bound.pyx, and is returned as B**2. Arrays have a column for each
output. `tolerances` are the root-mean-square errors that the goal allows.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..floats import Floats
from .counts import ROUND_TIME
from .findings import Unseen
from .sampler import Traits

# A variance is *resolved* at this many effective samples (samples / kurtosis), which give it to about 25 %.
# A prior is dropped once the samples should have met this many of its deviations.
RESOLVED = 16

ORDINARY = 4  # the samples speak for deviations of up to this many times their own s
NEGLIGIBLE = 0.2  # of a tolerance: deviations that add less than this to the mean may be missed

# The cap, in tolerances, on the size B of a deviation whose chance is unknown. A term that never varies takes
# 2 B / eps samples, so the search for one ends after about a million paths.
LONGEST_SEARCH = 4e5


def _chance_to_miss(expected: Floats) -> Floats:
    return np.where(expected < RESOLVED, np.exp(-np.minimum(expected, RESOLVED)), 0)


def payoff_sizes(traits: Traits, unseen: Unseen | None) -> Floats:
    """The size of a deviation while none has been seen: the output's range, or else its own scale."""
    scales = np.minimum(unseen.scales if unseen else traits.scales or 0.0, 1e100)
    return np.where(traits.ranges < math.inf, traits.ranges, scales)


def of_payoff(sizes: Floats, effective_samples: Floats) -> Floats:
    """The `payoff_sizes`, until some level has resolved a variance. They are not yet capped."""
    return sizes**2 * _chance_to_miss(effective_samples)


def tail_limits(traits: Traits, largest_seen: Floats) -> Floats:
    """How far a heavy tail of counts is taken to reach. One that seldom moves, by a few firings, shows none.

    The heaviest that reactions give is that of Luria and Delbrück, in which each factor e of size adds about
    s / N to the mean. A prior of 8 s covers some ten such factors.
    """
    reach = np.minimum(traits.ranges, 2 * ORDINARY * largest_seen)
    return np.where(largest_seen <= ORDINARY * np.array(traits.scales), 0, reach)


def capped(squared_sizes: Floats, tolerances: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.minimum(squared_sizes, (LONGEST_SEARCH * tolerances) ** 2)


def of_unbounded_payoff(traits: Traits, effective_samples: Floats, cost: float, tolerances: Floats) -> Floats:
    """One that has not varied may do so by any amount, however loose the tolerance.

    The prior B = eps N / 2 makes level 0 take the N paths, of this cost, that take as long as a round.
    """
    paths = min(LONGEST_SEARCH, ROUND_TIME / cost)
    sizes = np.where(traits.ranges == math.inf, np.minimum(tolerances, 1e100) * paths / 2, 0)
    return sizes**2 * _chance_to_miss(effective_samples)


def is_unseen(unseen: Unseen, samples: Floats, largest_seen: Floats) -> NDArray[np.bool_]:
    """For each level (row) and output, whether its samples have yet to meet what the probes found.

    `samples` is a column with each level's N, and `largest_seen` has the largest s of any term. Samples that
    should have met `RESOLVED` such deviations, and met none, outweigh the probes.
    """
    return (ORDINARY * largest_seen < unseen.sizes) & (samples * unseen.chances < RESOLVED)


def of_unseen(unseen: Unseen, active: NDArray[np.bool_], refine: int) -> Floats:
    """The prior of each level (row) where `is_unseen`.

    What a deviation adds to a level's mean falls as the step. It may be out of the reach of level 0, as a
    jump whose rate is 0 at x0 is on one step, so its size is divided by `refine` only from level 2 on.
    """
    shrinking = float(refine) ** -np.maximum(np.arange(len(active))[:, None] - 1, 0)
    return (active * np.minimum(unseen.sizes, 1e100) * shrinking) ** 2
