"""The bias of coupled differences whose step all levels share.

A step that shrank with the level would give every level the variance of the first. So it is held, and its
bias is measured on one grid, against twice the step, to whatever tolerance the run has come down to.
"""

import math
from dataclasses import replace

import numpy as np

from ...compiler.derivatives.methods import by_differences
from ...mlmc import needs
from ...mlmc.assessment import Assessment
from ...mlmc.candidates import STANDARD
from ...mlmc.counts import power_of_two
from ...mlmc.goal import Goal
from ...mlmc.moments import TINY, Floats, Moments
from ...mlmc.noise import Noise
from ...mlmc.sampler import Request, Sampler
from ...mlmc.state import gather
from .record import Tuning
from .work import Work

_CANDIDATE = STANDARD._replace(uniforms="sobol")  # an approximation's seams would pass for kinks
_FIRST_SAMPLES = 1024
_GUESSING_TIME = 2e6  # modelled nanoseconds
_FEWEST_STEPS = 4  # a single step says little of the model
_SMOOTH = 1 / 14  # the bias over the widening; 1/15 if it falls just as the fourth power of the step
_BELL = 8  # for a bell curve, the widening times the value over the square of the error of second order
_AIM = 0.4  # of the limit, for a shorter step
_MOST_NARROWINGS = 12


class _Pilot:
    """Arrays have a place for each output that takes differences."""

    def __init__(self, tuning: Tuning, sampler: Sampler) -> None:
        self._tuning, self._sampler, problem = tuning, sampler, tuning.problem
        rough = by_differences(problem)
        self.outputs = np.array([k in rough for k, p in enumerate(problem.payoffs) for _ in p.value.outputs])
        self._by = [problem.payoffs[k].by for k in sorted(rough) for _ in problem.payoffs[k].value.outputs]
        self._level = max(0, math.ceil(math.log(_FEWEST_STEPS / problem.steps(0), problem.refine) - 1e-9))
        self.cost, self.moments = sampler.cost(self._level, _CANDIDATE, "bumps"), Moments.empty(0)

    def take(self, count: int) -> Work[None]:
        request = Request("tuning", self._level, _CANDIDATE, "bumps", self.moments.count, count)
        self.moments += (yield from gather(self._sampler, [request]))[0].moments
        errors = np.sqrt(Noise.of([self.moments], self.moments.squared_jump[None]).of_means[0])
        self._means, self._errors = np.abs(self.moments.mean).reshape(3, -1), errors.reshape(3, -1)
        self.value, self.value_error = self._means[0], self._errors[0]

    def _clear(self, doubt: float) -> Floats:
        """The error of second order and the widening, each less so many standard errors."""
        return np.maximum(self._means[1:] - doubt * self._errors[1:], 0)

    def guess(self, doubt: float) -> Floats:
        """The bias of a bell curve with this error of second order, which far fewer samples show."""
        second_order = self._clear(doubt)[0]
        return (
            _SMOOTH * second_order * np.minimum(_BELL * second_order, 0.3 * self.value) / (self.value + TINY)
        )

    def bias(self, doubt: float) -> Floats:
        """Less so many standard errors; or more, if `doubt` is negative.

        Where the expectation is smooth over the stencil, the widening is small beside the error of second
        order. With a kink there it is two thirds of that, and the bias is as large as the widening itself.
        It may also be near a change of sign on this grid and not on finer ones, so the guess is a floor.
        """
        ratio = np.minimum(1.5 * self._clear(max(doubt, 2))[1] / (self._means[1] + TINY), 1)
        return np.maximum(
            np.maximum(ratio**2, _SMOOTH) * self._clear(doubt)[1], self.guess(max(doubt, 1)) / 3
        )

    def narrowed(self, excess: Floats) -> Tuning:
        """Each parameter's step is cut for the worst of its outputs whose bias over its limit is not 0."""
        tuning, factors = self._tuning, [1.0] * len(self._tuning.problem.symbols)
        if tuning.narrowings >= _MOST_NARROWINGS:
            raise ValueError(
                "a Derivative does not settle as the step of its difference shrinks, so the expectation may "
                "have a kink at the Parameter's value; move that a little"
            )
        for parameters, ratio in zip(self._by, np.minimum(excess, 1e9).tolist()):
            for k in parameters if ratio else ():
                # In half octaves, so that other runs of this problem find their programs compiled.
                halvings = min(max(round(math.log2(ratio / _AIM) / 2), 1), 4) / 2
                factors[k] = min(factors[k], 0.5**halvings)
        problem = replace(tuning.problem, bumps=tuple(np.multiply(tuning.problem.bumps, factors).tolist()))
        return replace(tuning, problem=problem, bump_bias=(), narrowings=tuning.narrowings + 1)


def with_likely_bumps(tuning: Tuning, sampler: Sampler, goal: Goal) -> Work[Tuning]:
    """A guess from a few samples, before there is any work to lose."""
    pilot, sizes = _Pilot(tuning, sampler), np.zeros(tuning.problem.outputs)
    yield from pilot.take(max(_FIRST_SAMPLES, power_of_two(_GUESSING_TIME / pilot.cost)))
    sizes[pilot.outputs] = pilot.value + pilot.value_error
    limit = needs.SHARED / math.sqrt(2) * goal.tolerances(sizes)[pilot.outputs]
    excess = pilot.guess(1) / np.maximum(limit, 1e-9 * pilot.guess(1) + TINY)
    return pilot.narrowed(excess * (excess > 2 * _AIM)) if (excess > 2 * _AIM).any() else tuning


def with_measured_bumps(tuning: Tuning, sampler: Sampler, now: Assessment, slack: float) -> Work[Tuning]:
    """With a bias that is known to be small enough; or with shorter bumps, on which the run starts again."""
    pilot, found = _Pilot(tuning, sampler), np.zeros(tuning.problem.outputs)
    final = needs.SHARED * now.allowed[pilot.outputs]
    limit = final * (slack if slack > 2 else 1)
    while True:
        yield from pilot.take(2 * pilot.moments.count or _FIRST_SAMPLES)
        least, most = pilot.bias(4), pilot.bias(-1.5)  # chance must not narrow it in all these looks
        if (too_long := (least > 2 * final) | ((most > limit) & (least > most / 2))).any():
            return pilot.narrowed(too_long * (least + most) / 2 / final)
        # An output that these samples have not reached is looked at again whenever the tolerance falls.
        blank = (pilot.value == 0) & (pilot.value_error == 0)
        if (most <= limit).all() and not (blank.any() and pilot.moments.count < now.samples[0] / 8):
            found[pilot.outputs] = np.where(blank, 0.9 * limit, most)
            return replace(tuning, bump_bias=tuple(found.tolist()))
