"""The bias of coupled differences whose step all levels share.

A step that shrank with the level would give every level the variance of the first. So it is held, and its bias
is measured on one grid, against twice the step, to whatever tolerance the run has come down to.
"""

import math
from dataclasses import replace

import numpy as np

from ...approximations.normal import Dyadic
from ...compiler.derivatives.methods import by_differences
from ...mlmc import needs
from ...mlmc.assessment import Assessment
from ...mlmc.candidates import Candidate
from ...mlmc.counts import power_of_two
from ...mlmc.moments import TINY, Floats, Moments
from ...mlmc.noise import Noise
from ...mlmc.sampler import Request, Sampler
from ...mlmc.state import gather
from ...precisions import FLOAT64
from .record import Tuning
from .work import Work

_CANDIDATE = Candidate(Dyadic(degree=3), FLOAT64, "sobol")
_FIRST_SAMPLES = 1024
_FIRST_TIME = 3e6  # modelled nanoseconds
_FEWEST_STEPS = 4  # a single step says little of the model
_SMOOTH = 1 / 14  # the bias over the widening; 1/15 if it falls just as the fourth power of the step
_BELL = 8  # for a bell curve, the widening times the value over the square of the error of second order
_AIM = 0.4  # of the limit, for a shorter step
_MOST_NARROWINGS = 12


def _bias(moments: Moments) -> tuple[Floats, Floats, Floats]:
    """The least and the most that it may be, and a guess that needs far fewer samples.

    Where the expectation is smooth over the stencil, the widening is small beside the error of second order.
    With a kink there it is two thirds of that, and the bias is as large as the widening itself.
    """
    errors = np.sqrt(Noise.of([moments], moments.squared_jump[None]).of_means[0])
    means = np.abs(moments.mean)
    value, second_order, widening = np.split(means, 3)
    _, clear_second_order, clear = np.split(np.maximum(means - 2 * errors, 0), 3)
    share = np.clip(np.minimum(1.5 * clear / (second_order + TINY), 1) ** 2, _SMOOTH, 1)
    guess = _SMOOTH * second_order * np.minimum(_BELL * second_order / (value + TINY), 0.3)
    return share * clear, share * (widening + 1.5 * np.split(errors, 3)[2]), guess * (clear_second_order > 0)


def _narrowed(tuning: Tuning, factors: Floats) -> Tuning:
    """Each parameter takes the least factor among the outputs that it serves."""
    problem, least = tuning.problem, [1.0] * len(tuning.problem.symbols)
    if tuning.narrowings >= _MOST_NARROWINGS:
        raise ValueError(
            "a Derivative does not settle as the step of its difference shrinks, so the expectation may have "
            "a kink at the Parameter's value; move that a little"
        )
    by = (payoff.by for payoff in problem.payoffs for _ in payoff.value.outputs)
    for parameters, factor in zip(by, factors.tolist()):
        for k in parameters:
            least[k] = min(least[k], factor)
    problem = replace(problem, bumps=tuple(bump * factor for bump, factor in zip(problem.bumps, least)))
    return replace(tuning, problem=problem, bump_bias=(), narrowings=tuning.narrowings + 1)


def with_measured_bumps(tuning: Tuning, sampler: Sampler, now: Assessment, slack: float) -> Work[Tuning]:
    """With a bias that is known to be small enough; or with shorter bumps, on which the run starts again."""
    problem, rough = tuning.problem, by_differences(tuning.problem)
    bumped = np.array([k in rough for k, p in enumerate(problem.payoffs) for _ in p.value.outputs])
    level = max(0, math.ceil(math.log(_FEWEST_STEPS / problem.steps(0), problem.refine) - 1e-9))
    final, moments = needs.SHARED * now.allowed[bumped], Moments.empty(0)
    limit, first = final * (slack if slack > 2 else 1), not tuning.bump_bias and not tuning.narrowings
    count = _FIRST_SAMPLES
    if first and slack > 2:  # to start again costs least now
        count = max(count, power_of_two(_FIRST_TIME / sampler.cost(level, _CANDIDATE, "bumps")))

    def of_all(values: Floats, others: float) -> Floats:
        found = np.full(len(bumped), others)
        found[bumped] = values
        return found

    while True:
        request = Request("tuning", level, _CANDIDATE, "bumps", moments.count, count)
        moments, count = moments + (yield from gather(sampler, [request]))[0].moments, 2 * count
        least, most, guess = _bias(moments)
        too_long = (least > final) | ((most > limit) & (least > most / 2))
        likely = np.where(too_long, (least + most) / 2, guess * (first and slack > 2))
        if (too_long := too_long | (likely > 2 * _AIM * final)).any():
            # In half octaves, so that other runs of this problem find their programs compiled.
            halvings = np.clip(np.rint(np.log2((likely + TINY) / (_AIM * final)) / 2), 1, 4) / 2
            return _narrowed(tuning, of_all(np.where(too_long, 0.5**halvings, 1), 1.0))
        # An output that these samples have not reached is looked at again whenever the tolerance falls.
        blank = ~moments.rows[: len(final), 1:3].any(axis=1)
        if (most <= limit).all() and not (blank.any() and moments.count < now.samples[0] / 8):
            return replace(tuning, bump_bias=tuple(of_all(np.where(blank, 0.9 * limit, most), 0.0).tolist()))
