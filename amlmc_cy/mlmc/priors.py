"""What the graph adds to the variance bound: deviations that a problem may hold and no sample has shown.

Each is a prior in the sense of variance_bound.pyx, and is returned as B**2. Arrays have a column for each
output. `tolerances` are the root-mean-square errors that the goal allows.
"""

import math

import numpy as np

from ..floats import Floats
from .sampler import Traits

# A variance is *resolved* at this many effective samples (samples / kurtosis), which give it to about 25 %.
# A prior is dropped once the samples should have met this many of its deviations.
RESOLVED = 16

# The cap on a prior's size B, in tolerances. A term that never varies takes 2 B / eps samples, so the search
# for a deviation ends after about a million paths.
LONGEST_SEARCH = 4e5

# An unbounded payoff that has not varied may do so by any amount. However loose the tolerance, level 0
# samples it for this many modelled nanoseconds or this many paths, whichever comes first.
_SHORTEST_SEARCH_TIME, _SHORTEST_SEARCH_PATHS = 1e6, 2**17

_NEGLIGIBLE = 0.1  # of a tolerance: an event that adds less than this to the mean may be missed
_SEEN = 4  # a step in the payoff has been seen once some deviation is within this factor of its guessed size


def _chance_to_miss(expected: Floats) -> Floats:
    return np.where(expected < RESOLVED, np.exp(-np.minimum(expected, RESOLVED)), 0)


def of_payoff(traits: Traits, effective_samples: Floats) -> Floats:
    """The size of the payoff itself, until some level has resolved a variance. It is not yet capped."""
    return traits.payoff_sizes**2 * _chance_to_miss(effective_samples)


def capped(squared_sizes: Floats, tolerances: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.minimum(squared_sizes, (LONGEST_SEARCH * tolerances) ** 2)


def of_unbounded_payoff(traits: Traits, effective_samples: Floats, cost: float, tolerances: Floats) -> Floats:
    """The prior B = eps N / 2, which makes level 0 take the N paths of the shortest search, at this cost."""
    paths = min(_SHORTEST_SEARCH_PATHS, _SHORTEST_SEARCH_TIME / cost)
    sizes = np.where(traits.ranges == math.inf, np.minimum(tolerances, 1e100) * paths / 2, 0)
    return sizes**2 * _chance_to_miss(effective_samples)


def of_rare_events(traits: Traits, samples: Floats, largest_seen: Floats, tolerances: Floats) -> Floats:
    """The largest prior of `Traits.rare_events`, for each level (row) and output.

    `samples` is a column with each level's N, and `largest_seen` has the largest s**2 of any term.

    What an event adds to a level's mean falls as the step, so its size is divided by refine**level. An event
    of unknown chance may be out of the reach of level 0, as a jump whose rate is 0 at x0 is on one step.
    Level 1 then holds nearly all of it, and the division starts from there.
    """
    levels = np.arange(len(samples))[:, None]
    found = np.zeros((len(samples), traits.outputs))
    for chance, sizes in traits.rare_events:
        shrinking = float(traits.refine) ** -np.maximum(levels - (chance is None), 0)
        if chance is None:
            weights = 1.0 * (_SEEN**2 * largest_seen < sizes**2)
        else:
            matters = chance * sizes * shrinking > _NEGLIGIBLE * tolerances
            weights = matters * _chance_to_miss(chance * samples)
        found = np.maximum(found, capped(weights * sizes**2, tolerances) * shrinking**2)
    return found
