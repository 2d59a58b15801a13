"""The modelled time that a run would take, on a given level 0 and `refine`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...floats import TINY
from ...mlmc.bias import levels_in_tail
from ...mlmc.look_ahead import level_past_barrier
from .convergence import Convergence

_HALF = 0.5  # the share of eps² for the variance, and that for the squared bias
_LEVELS_TO_EXTRAPOLATE = 4  # as in mlmc/error_estimate.py
_MOST_REFINEMENT = 2**30  # from level 0 to the last; a forecast that long has lost anyway
_LEAST_SAMPLES = 1000  # a level's first exact samples and its trials cost about as much as so many cheap ones
# The last levels need enough samples that so many standard errors of their means stay within the limit on the
# bias. With fewer, noise alone would add a level.
_NOISE_IN_BIAS = 2
_ROUNDS = 5  # of the fixed-point iteration for the samples N; each more than halves the error in log N


class Forecast(NamedTuple):
    time: float  # modelled nanoseconds
    refine: int
    finest: int  # the steps of the last level


class _Level(NamedTuple):
    cost: float
    variance: Callable[[float], float]  # of the sample count N: N times the variance of the mean
    least: float = _LEAST_SAMPLES


def _time_to_eps(levels: Sequence[_Level]) -> float:
    """With samples in proportion to sqrt(V / C), where V itself falls with the samples on Sobol points."""
    samples = [float(_LEAST_SAMPLES)] * len(levels)
    for _ in range(_ROUNDS):
        variances = [level.variance(n) for level, n in zip(levels, samples)]
        total = sum(math.sqrt(variance * level.cost) for level, variance in zip(levels, variances)) / _HALF
        wanted = (total * math.sqrt(variance / level.cost) for level, variance in zip(levels, variances))
        # Damp the update of log N by 2/3. Undamped, it would oscillate where V falls as fast as 1 / N.
        samples = [
            max(level.least, (n * new * new) ** (1 / 3)) for level, n, new in zip(levels, samples, wanted)
        ]
    return sum(level.cost * n for level, n in zip(levels, samples))


def _level_0(convergence: Convergence, steps: int) -> _Level:
    """On a finer grid it is the sum of the coarsest level and the differences that it replaces."""
    first = convergence.coarsest
    halvings = round(math.log2(steps / first.steps))
    parts = [first.sampling, *(convergence.sampling(steps / 2**k, 2) for k in range(halvings))]

    def variance(samples: float) -> float:
        return min(first.sampling.variance, sum(part.effective_variance(samples) for part in parts))

    return _Level(convergence.cost(steps, None), variance)


def _decay_believed(convergence: Convergence, steps: int, refine: int) -> float:
    """The factor by which a run will take the level means to fall: no faster than the variances do."""
    coarser, finer = (convergence.sampling(n, refine).variance for n in (steps / refine, steps))
    return max(min(refine**convergence.weak_order, coarser / (finer + TINY)), math.sqrt(refine))


def _finest_steps(convergence: Convergence, coarsest: int, refine: int, may_extrapolate: bool) -> int:
    """Where the bias first is small enough.

    Extrapolation leaves the next term of its expansion. That is taken to be as large as the first on the
    coarsest stable grid, and to fall by one more power of h.
    """
    steps = coarsest * refine ** (replace(convergence.traits, refine=refine).fewest_levels - 1)
    steps = max(
        steps, coarsest * refine ** level_past_barrier(convergence.traits.barrier_steps, coarsest, refine)
    )
    extrapolated = coarsest * refine ** (_LEVELS_TO_EXTRAPOLATE - 1)
    while steps < coarsest * _MOST_REFINEMENT:
        bias = convergence.bias(steps)
        if may_extrapolate and convergence.has_expansion and steps >= extrapolated:
            bias *= min(1.0, refine * convergence.coarsest.steps / steps)
        else:
            bias *= (refine**convergence.weak_order - 1) / (_decay_believed(convergence, steps, refine) - 1)
        if bias <= math.sqrt(_HALF):
            break
        steps *= refine
    return steps


def forecast(convergence: Convergence, coarsest: int, refine: int, may_extrapolate: bool) -> Forecast:
    finest = _finest_steps(convergence, coarsest, refine, may_extrapolate)
    levels, steps = [_level_0(convergence, coarsest)], coarsest
    while (steps := steps * refine) <= finest:
        sampling = convergence.sampling(steps, refine)
        least = _LEAST_SAMPLES
        if steps * refine ** levels_in_tail(refine) > finest:  # its noise enters the estimate of the bias
            # With no mean to fit a rate to, a run assumes order 1/2.
            decay = _decay_believed(convergence, finest, refine) if convergence.shows_bias else refine**0.5
            allowed = (
                math.sqrt(_HALF) * (decay - 1) * decay ** math.log(finest / steps, refine) / _NOISE_IN_BIAS
            )
            least = max(least, sampling.variance / allowed**2)
        levels.append(_Level(convergence.cost(steps, refine), sampling.effective_variance, least))
    return Forecast(_time_to_eps(levels), refine, finest)
