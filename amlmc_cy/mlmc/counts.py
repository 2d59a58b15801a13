"""How many samples are asked for at a time. Times are modelled nanoseconds."""

import math

from ..candidates import Candidate
from ..kernels.plans import BLOCK
from .sampler import Sampler

FIRST_SAMPLES, FEWEST_SAMPLES = 16 * BLOCK, 2 * BLOCK  # of a new level: as a rule, and where they are dear

GROWTH = 8  # of the work from one stage or review to the next, so that those before stay a small share
PILOT_SHARE = 1 / 40  # of the work that a decision concerns, for one pilot

_CALL_TIME = 15e3  # the overhead of asking for any samples at all
ROUND_TIME = 0.5e6  # the overhead of one round of the adaptive loop
SHORT_TIME = 2.5e6  # work that is not worth dividing into rounds, or choosing a precision for
_SOBOL_SETS = 8  # N Sobol samples are rounded to a multiple of the largest power of two up to N / 8


def power_of_two(number: float) -> int:
    """The largest that is not above the number, or 1."""
    return 1 << max(int(number).bit_length() - 1, 0)


def first_samples(sampler: Sampler, level: int, candidate: Candidate, term: str = "cheap") -> int:
    """Enough to see a variance. Dear paths take fewer, and the cheapest more, which may spare a round."""
    if sampler.traits.deterministic:
        return BLOCK
    cost = sampler.cost(level, candidate.standard, "cheap")
    wanted = max(min(FIRST_SAMPLES, 2 * ROUND_TIME / cost), 4 * _CALL_TIME / cost)
    is_small = level or term == "correction"
    return max(power_of_two(wanted), 2 * sampler.traits.block if is_small else FEWEST_SAMPLES)


def rounded(samples: float, sobol: bool) -> int:
    """Round up to whole blocks, and on Sobol points to a sum of at most four powers of two.

    Sobol points are evenly spread only in sets of a power of two.
    """
    unit = max(BLOCK, power_of_two(samples / _SOBOL_SETS)) if sobol else BLOCK
    return unit * math.ceil(samples / unit)


def target(
    taken: float, wanted: float, cost: float, sobol: bool, rests_on_few: bool, work_done: float
) -> int:
    """The samples to have after the next round.

    A term that grows at all takes extra samples that cost about the overhead of a call. It may always about
    double, and never takes more than a stage's work. Its forecast keeps changing on Sobol points, and while
    its variance rests on a few samples. It then takes no more than the run can afford to waste.
    """
    if wanted <= taken:
        return int(taken)
    if not sobol:
        wanted += min(wanted, _CALL_TIME / cost)
    elif wanted * cost < _CALL_TIME:
        wanted = power_of_two(2 * wanted)
    is_unsure = rests_on_few or (sobol and wanted * cost > SHORT_TIME)
    most = 2 * ROUND_TIME + work_done / (2 * GROWTH) if is_unsure else SHORT_TIME + GROWTH * work_done
    return rounded(min(wanted, power_of_two(max(3 * taken, most / cost))), sobol)
