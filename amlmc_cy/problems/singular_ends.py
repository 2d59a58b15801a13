"""Coefficients that are singular at t = 0 or t = T alone, such as 1 / sqrt(t) or a bridge's -x / (T - t).

The grid halves its steps toward such an end. Within the last of them, a coefficient c s^-a of the distance s
from the end is replaced by its mean there, which it takes at the share (1 - a)^(1 / a) of the step.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..graph.calculus import gradients
from ..graph.expansion import representative
from ..graph.functions import less, where
from ..graph.nodes import Graph, Node
from ..graph.probing import SAME_POWER, nearby
from ..graph.straight_line import Function
from .models.dynamics import Diffusion
from .payoffs.readings import Integral
from .traced import TracedProblem

_HALVINGS = 32  # the last step is still 256 instants long


class _Ends:
    def __init__(self, problem: TracedProblem) -> None:
        self._T, self._symbols = problem.T, problem.generic_values
        self._states = nearby(problem.dynamics.x0)[:, :2]
        self.dates: list[float] = []

    def _values(self, function: Function, end: float) -> Any:
        """By output, distance and state. The distances are 0 and three that double."""
        distances = self._T * 2.0**-24 * np.array([[0], [1], [2], [4]])
        values = representative(function).evaluate([np.abs(end - distances), *self._states], self._symbols)
        return np.array([np.broadcast_to(value, (4, 2)) for value in values])

    def _is_restoring(self, drift: Node, i: int, end: float) -> bool:
        (slopes,) = gradients(drift.graph, [drift], drift.graph.inputs(2 + i)[-1:])
        return bool(slopes) and bool(self._values(Function.of([slopes[0]]), end)[0, 1, 1] < 0)

    def finite(self, function: Function, name: str, drifts: int | None = None) -> Function:
        """A function of (t, *x). If `drifts` is given, so many outputs are drifts, and the rest noises."""
        for end in (0.0, self._T) if 0 in function.inputs_used and function.is_singular else ():
            values = self._values(function, end)
            is_singular = (~np.isfinite(values[:, 0]) & np.isfinite(values[:, 1:]).all(axis=1)).any(axis=1)
            if not is_singular.any():
                continue
            graph, last = Graph(), self._T * 2.0**-_HALVINGS
            t, *x = graph.inputs(1 + len(self._states))
            outputs, is_near = function(graph, [t, *x]), less(end - t if end else t, last)
            replaced: dict[float, list[Node]] = {}
            for i in np.flatnonzero(is_singular).tolist():
                is_noise = drifts is not None and i >= drifts
                with np.errstate(all="ignore"):
                    rises = np.diff(values[i, 1:, 1] ** (2 if is_noise else 1))
                    power = float(np.nan_to_num(np.log2(abs(rises[0] / rises[1])), nan=-1, posinf=-1))
                if power < 1 - SAME_POWER:
                    share = (1 - power) ** (1 / power) if power > SAME_POWER else 1 / np.e
                elif drifts and not is_noise and self._is_restoring(outputs[i], i, end):
                    share = 1.0  # the drift pins its component, as in a Brownian bridge
                else:
                    what = "the square of the diffusion" if is_noise else name
                    raise ValueError(
                        f"{what} grows too fast toward t={end:g} to have an integral; keep it finite there"
                    )
                if share not in replaced:
                    replaced[share] = function(graph, [where(is_near, abs(end - share * last), t), *x])
                outputs[i] = replaced[share][i]
                halvings = range(1 if power > -SAME_POWER else _HALVINGS, _HALVINGS + 1)
                self.dates += [abs(end - self._T * 2.0**-k) for k in halvings]
            function = Function.of(outputs)
        return function


def with_finite_ends(problem: TracedProblem) -> TracedProblem:
    """For an SDE's coefficients, the rates of its jumps, and the integrands of its payoffs."""
    sde = problem.dynamics
    if not isinstance(sde, Diffusion) or not any(0 in f.inputs_used for f in problem.timed_functions):
        return problem
    ends = _Ends(problem)
    sde = replace(
        sde,
        coefficients=ends.finite(sde.coefficients, "the drift", problem.dimension),
        jumps=tuple(replace(jump, rate=ends.finite(jump.rate, "a jump's rate")) for jump in sde.jumps),
    )

    def finite(reading: Any) -> Any:
        is_integral = isinstance(reading, Integral)
        return Integral(ends.finite(reading.integrand, "an integrand")) if is_integral else reading

    payoffs = tuple(replace(p, readings=tuple(map(finite, p.readings))) for p in problem.payoffs)
    return replace(problem, dynamics=sde, payoffs=payoffs).with_dates(ends.dates) if ends.dates else problem
