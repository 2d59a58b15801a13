"""The operation that left its domain at a time and a state, if one did."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..floats import LARGE, SMALL, Floats
from ..graph.leaves import LEAVES
from ..graph.operations import OPERATIONS
from ..graph.operations.layouts import Entries, Layout
from ..graph.probing import FAR_OUT
from ..graph.straight_line import Function
from ..problems.models.dynamics import Diffusion
from ..problems.payoffs.readings import Integral, Survival
from ..problems.traced import TracedProblem


def _origin(function: Function, values: list[Any], output: int) -> int | None:
    """The step that first made what is not finite in an output. Branches not taken are passed over."""
    waiting, seen = [output], set()
    while waiting:
        i = waiting.pop()
        op, *args = function.steps[i]
        if i in seen or op in LEAVES:
            continue
        seen.add(i)
        if op == "where":
            args = [args[0], args[1] if values[args[0]] else args[2]]
        if not math.isfinite(values[i]) and all(np.isfinite(values[arg]).all() for arg in args):
            return i
        waiting += args
    return None


def _worst_entry(value: Any) -> Any:
    """An array counts as its first entry that is not finite, or else as its least."""
    if type(value) is not Entries:
        return 0.0 if type(value) is Layout else value
    entries = value.data.ravel()
    return entries[np.where(np.abs(entries) < LARGE, entries, -np.inf).argmin()]


def _error_in(function: Function, inputs: list[float], symbols: list[float]) -> str | None:
    values = Function(function.steps, tuple(range(len(function.steps)))).evaluate(inputs, symbols)
    values = list(map(_worst_entry, values))
    for output in function.outputs:
        if not math.isfinite(values[output]) and (i := _origin(function, values, output)) is not None:
            op, *args = function.steps[i]
            # A larger argument shows a path that ran away, whatever operation failed on it.
            if OPERATIONS[op].singular and all(abs(values[arg]) < LARGE for arg in args):
                if op in ("divide", "fmod"):
                    return "a division met 0"
                return f"{'a power' if op == 'power' else op} met {float(values[args[0]]):.3g}"
    return None


def _functions(
    problem: TracedProblem, t: float, x: list[float], z: float
) -> Iterator[tuple[str, Function, list[float]]]:
    """The name, the function and the inputs of everything that a path evaluates at this time and state."""
    dynamics = problem.dynamics
    if isinstance(dynamics, Diffusion):
        outputs, steps = dynamics.coefficients.outputs, dynamics.coefficients.steps
        if t < problem.T:
            yield "the drift", Function(steps, outputs[: len(x)]), [t, *x]
            yield "the diffusion", Function(steps, outputs[len(x) :]), [t, *x]
    elif t < problem.T:
        yield "the propensities", dynamics.propensities, [t, *x]
    for jump in problem.jumps:
        yield "a jump's rate", jump.rate, [t, *x]
        yield "a jump's size", jump.size, [t, *x, z]
    for event in problem.events:
        if abs(event.time - t) < SMALL * problem.T:
            yield f"the event at t={event.time:g}", event.change, x
    for payoff in problem.payoffs:
        for reading in payoff.readings:
            if isinstance(reading, Integral):
                yield "an integrand", reading.integrand, [t, *x]
        if t >= problem.T and all(isinstance(r, Survival) for r in payoff.readings):
            yield "the payoff", payoff.value, [*x, *[1.0] * len(payoff.readings)]


def domain_error(problem: TracedProblem, t: float, state: Floats) -> str | None:
    """Such as "log met -0.2 in the drift". None where the path only grew too large."""
    dynamics = problem.dynamics
    domain = dynamics.domain(problem.symbol_values) if isinstance(dynamics, Diffusion) else (0, None)
    x, drawn = np.clip(state, *domain).tolist(), problem.jumps or problem.randoms
    if shape := problem.state_shape:
        x = [Entries(np.reshape(x, shape), len(shape))]
    for z in FAR_OUT * np.array([0, -0.5, 0.5, -1, 1] if drawn else [0]):  # what was drawn is not kept
        symbols = [z if symbol.random else symbol.value for symbol in problem.symbols]
        for name, function, inputs in _functions(problem, t, x, z):
            if found := _error_in(function, inputs, symbols):
                return f"{found} in {name}"
    return None
