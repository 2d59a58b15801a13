"""How many samples are asked for at a time. Times are modelled nanoseconds."""

import math

from ..candidates import Candidate
from ..kernels.plans import BLOCK
from .sampler import Sampler

# A new level takes 1024 samples, or fewer if they would pass so many steps or so much time.
FIRST_SAMPLES, _FIRST_STEPS, _FIRST_TIME = 16 * BLOCK, 2**16, 3e6
FEWEST_SAMPLES = 2 * BLOCK

GROWTH = 8  # of the work from one review of a choice to the next, so that reviews stay a small share

_CALL_TIME = 15e3  # the overhead of asking for any samples at all
_ROUND_TIME = 300e3  # the overhead of one round of the adaptive loop

_MOST_GROWTH = 32  # the factor by which a term may grow in one round, as its forecast may be far off
_SOBOL_GROWTH = 3  # the same for a dear term on Sobol points, whose rate of convergence keeps changing
_DEAR_ROUNDS = 10  # a term is dear if it takes as long as so many rounds' overhead
_SOBOL_SETS = 8  # N Sobol samples are rounded to a multiple of the largest power of two up to N / 8


def power_of_two(number: float) -> int:
    """The largest that is not above the number, or 1."""
    return 1 << max(int(number).bit_length() - 1, 0)


def first_samples(sampler: Sampler, level: int, candidate: Candidate) -> int:
    """Enough to see a variance, and fewer where paths are long or dear."""
    if sampler.traits.deterministic:
        return BLOCK
    affordable = _FIRST_TIME / sampler.cost(level, candidate.standard, "cheap")
    wanted = min(FIRST_SAMPLES, _FIRST_STEPS / sampler.steps(level), affordable)
    return max(FEWEST_SAMPLES, power_of_two(wanted))


def rounded(samples: float, sobol: bool) -> int:
    """Round up to whole blocks, and on Sobol points to a sum of at most four powers of two.

    Sobol points are evenly spread only in sets of a power of two.
    """
    unit = max(BLOCK, power_of_two(samples / _SOBOL_SETS)) if sobol else BLOCK
    return unit * math.ceil(samples / unit)


def target(taken: float, wanted: float, cost: float, sobol: bool, rests_on_few: bool = False) -> int:
    """The samples to have after the next round.

    A term whose variance rests on a few samples only doubles, since fewer are wanted as its priors fade.
    A term that grows at all takes extra samples that cost about the overhead of a call.
    """
    if wanted <= taken:
        return int(taken)
    if not sobol:
        wanted += min(wanted, _CALL_TIME / cost)
    elif wanted * cost < _CALL_TIME:
        wanted = power_of_two(2 * wanted)
    growth = _SOBOL_GROWTH if sobol and wanted * cost > _DEAR_ROUNDS * _ROUND_TIME else _MOST_GROWTH
    most = max((2 if rests_on_few else growth) * taken, _ROUND_TIME / cost)
    return rounded(min(wanted, power_of_two(most)), sobol)
