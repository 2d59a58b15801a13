"""The trapezoidal rule for additive noise: implicit in the drift's linear part, and Heun's for the rest.

Kloeden and Platen give the explicit scheme in section 15.1, and the implicit one in section 15.4.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...analysis.linear_part import factorised, fastest_damping, is_stiff, linear_part, solved
from ...analysis.logarithms import stepped_form
from ...analysis.stiff_fields import is_stiff_field
from ...analysis.time_scales import resolving_rate
from ...graph.nodes import Node
from ...graph.operations.arrays import reshaped
from ...problems.grid import merged
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .additive import AdditiveStepper, phase_rate

# Smoothing needs the covariance of a whole implicit step, which is dense: its size is the square of this.
_MOST_SMOOTHED_COMPONENTS = 32
# The step of level 0, in units of sqrt(s / |lambda|), with s as in `_ringing_rate`. That step, its half and
# its quarter leave 94, 78 and 37 % of a stiff mode. So level 2's mean, 41 %, is about the bias that remains.
_RINGING_STEP = 8


def _ringing_rate(problem: TracedProblem, sizes: Any) -> Any:
    """The steps in unit time for modes so stiff that a step multiplies them by about -1.

    In a time s they decay, and gather their variance, only as exp(-4 s / (|lambda| h²)). On coarser grids all
    levels would agree on a wrong value. An extreme or a wall would see the first overshoot, so those need
    h |lambda| <= 1. So does a fast mode that enters the model nonlinearly.
    """
    if problem.has_barriers:
        return sizes
    times = [0.0, *merged(problem.needed_dates, problem.T), problem.T]
    shortest = min(np.diff(times)) if problem.events else times[1]  # from a start or an event to a reading
    ringing = np.minimum(sizes, np.sqrt(sizes / shortest) / _RINGING_STEP)
    return np.maximum(ringing, resolving_rate(problem))


class Trapezoidal(AdditiveStepper):
    """With the drift a = A y + N and M = I - h A / 2, a predictor and a corrector:

        p = M⁻¹ (h a(t, y) + b dW),    y' = y + p + M⁻¹ h (N(t + h, y + p) - N(t, y)) / 2.

    On a linear SDE this is Crank and Nicolson's rule. It is stable for any step, and has exactly the SDE's
    stationary distribution, so an oscillator neither gains nor loses energy by it. A stiff wide model
    may have a noise that depends on the state. b is then taken at y, and the orders are Euler's.
    """

    name = "trapezoidal"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if problem.horizon and linear_part(problem).sparse is not None:
            return "factorises a wide model for fixed steps, which a Derivative by T moves; leave scheme out"
        return "" if is_stiff_field(problem) else super().why_not(problem)

    @classmethod
    def weak_order(cls, problem: TracedProblem) -> int | None:
        return 1 if is_stiff_field(problem) else super().weak_order(problem)

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        return 1 if is_stiff_field(problem) else super().variance_order(problem)

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """With no implicit part, Ralston's rule is better, unless bridges need a step without Lévy areas.

        A wide model's sparse factors pay only if it is stiff. It is also the scheme that is exact for a
        Brownian motion with a constant drift.
        """
        form = stepped_form(problem)
        if form.constant:
            return not any(form.logarithmic)
        is_implicit = is_stiff(problem) if problem.state_shape else linear_part(problem).whole
        return super().is_advisable(problem) and (problem.has_barriers or is_implicit)

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        if stepped_form(problem).constant:
            return 0 * sizes
        if not linear_part(problem).whole:
            return super().stable_rate(problem, sizes, dampings)
        return np.maximum(phase_rate(sizes, dampings), _ringing_rate(problem, sizes))

    @classmethod
    def default_steps(cls, problem: TracedProblem, known_rate: float) -> float:
        """If A is diagonally dominant, |lambda| <= 2 max(-A_ii), by Gershgorin's theorem."""
        ringing = float(_ringing_rate(problem, 2 * fastest_damping(problem)))
        return super().default_steps(problem, max(known_rate, ringing))

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        part = linear_part(problem)
        coupled = part.sparse[0].rows if part.sparse else len({i for i, j in part.places if i != j})
        return coupled <= _MOST_SMOOTHED_COMPONENTS and super().can_smooth(problem)

    def _solver(self, path: PathState) -> Callable[[Sequence[Node]], list[Node]]:
        """From r to M⁻¹ r."""
        part, shape = linear_part(self.problem), self.sde.shape
        if part.sparse is None:
            entries = dict(zip(part.places, path.call(part.matrix)))
            return functools.partial(solved, factorised(entries, len(path.x), path.dt))
        matrix, flat = [self.graph.node("array", (), leaf) for leaf in part.sparse], part.sparse[0].shape
        return lambda r: [
            reshaped(self.paths.node("solve", *matrix, path.dt, reshaped(r[0], shape, flat)), flat, shape)
        ]

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        remainder, solve = linear_part(self.problem).remainder, self._solver(path)
        drifts, rows = self.stepped_coefficients(path, substep, 1).drifts, self.noise_rows(path, substep)
        predictor = solve([a * path.dt + self.shock(row, w) for a, row in zip(drifts, rows)])
        if affine or not remainder.inputs_used:
            return predictor
        predicted = path.observed(path.state_at([y + p for y, p in zip(path.variables, predictor)]))
        end = self.paths.within(remainder, path.time(substep + path.length), -1)
        before, after = path.timed(remainder, path.time(substep), 1), path.call(remainder, end, *predicted)
        zero = self.graph.lift(0.0)
        rises = [zero if new is old else (new - old) * (0.5 * path.dt) for old, new in zip(before, after)]
        return [p + correction for p, correction in zip(predictor, solve(rises))]
