"""Whether an SDE is a Langevin equation, and its positions, momenta, forces and frictions."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..floats import ROUNDING, Floats
from ..graph.calculus import degrees, gradients, tangents
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import arrays
from ..graph.operations.layouts import Entries, Shape
from ..graph.probing import IRREGULAR_STEP, scattered
from ..graph.rewriting import substituted
from ..graph.straight_line import Function
from ..graph.tape import elemental
from ..problems.traced import TracedProblem
from .caching import by_model
from .logarithms import stepped_form


class LangevinForm(NamedTuple):
    """dq = v(t, p) dt and dp_i = (F_i(t, q) - gamma_i p_i) dt + noise, in terms of (t, *x)."""

    positions: tuple[int, ...]
    momenta: tuple[int, ...]
    velocities: Function  # v, for each position
    forces: Function  # F, for each momentum
    frictions: Function  # gamma, of no inputs


@elemental
def _positions(
    coefficients: Function, shape: Shape, x0: Function, symbols: tuple[float, ...]
) -> bytes | None:
    """A mask of the positions in a wide state, or None if a few states contradict Langevin's form."""
    start = np.broadcast_to(x0.evaluate([], symbols)[0], shape).ravel()

    def at(t: float, state: Floats) -> Floats:
        outputs = coefficients.evaluate([t, Entries(state.reshape(shape), len(shape))], symbols)
        return np.array([np.broadcast_to(y, shape).ravel() for y in outputs])

    first, second, third = start + (1 + np.abs(start)) * scattered(len(start), 4).T[1:]
    is_position = ~at(IRREGULAR_STEP, first)[1:].any(axis=0)
    if is_position.all() or not is_position.any():
        return None
    slopes = []
    for t, q, p in (0.0, first, second), (IRREGULAR_STEP, second, third):
        drift, at_rest, elsewhere = (
            at(t, np.where(is_position, *x))[0] for x in ((q, p), (q, 0), (third, p))
        )
        slopes.append(np.where(is_position, elsewhere - drift, (drift - at_rest) / p))
    is_same = (
        np.allclose(slopes[0], slopes[1], atol=ROUNDING * np.abs(drift / p).max())
        and not slopes[0][is_position].any()
    )
    return is_position.tobytes() if is_same else None


def _of_wide(problem: TracedProblem) -> LangevinForm | None:
    """The one component holds both kinds, and each function is 0 at the entries of the other kind."""
    sde, shape, graph = problem.sde, problem.sde.shape, Graph()
    (x0,) = sde.start(graph, []) if sde.start else [graph.lift(sde.x0[0])]
    found = _positions(sde.coefficients, shape, Function.of([x0]), problem.generic_values)
    if found is None:
        return None
    t, x = graph.inputs(2)
    drift, size = sde.coefficients(graph, [t, x])[0], math.prod(shape)
    is_position = np.frombuffer(found, bool)

    def at_entries(mask: Any) -> Node:
        """By a gather, so that a drift that is joined from parts computes only those that are wanted."""
        own = arrays.gathered(drift, shape, np.flatnonzero(mask))
        count = int(mask.sum())
        both = arrays.concatenated([(own, (count,)), (graph.lift(0.0), (size - count,))])
        return arrays.gathered(both, (size,), np.argsort(np.argsort(~mask, kind="stable")).reshape(shape))

    momenta, pulls = arrays.constant(graph, ~is_position.reshape(shape)), at_entries(~is_position)
    slope = tangents([pulls], {x: {0: momenta}})[0].get(0, graph.lift(0.0))
    if t in in_order([slope]):
        return None
    (friction,) = substituted([-slope], {x: x0})
    functions = (Function.of([y]) for y in (at_entries(is_position), pulls + friction * x, friction))
    return LangevinForm((0,), (0,), *functions)


@by_model
def langevin_form(problem: TracedProblem) -> LangevinForm | None:
    """A position has no noise, and a drift that reads other components, but no position."""
    sde, d, graph = problem.sde, problem.dimension, Graph()
    if any(stepped_form(problem).logarithmic) or any(sde.floored):
        return None
    if sde.shape:
        return _of_wide(problem)
    t, *x = graph.inputs(1 + d)
    drifts, noisy = sde.coefficients(graph, [t, *x])[:d], {i for i, _ in sde.entries}
    reads = [{node.value - 1 for node in in_order([a]) if node.op == "input"} - {-1} for a in drifts]
    positions: list[int] = []
    for i in sorted(set(range(d)) - noisy, key=lambda i: len(reads[i])):
        if reads[i] and reads[i].isdisjoint([i, *positions]) and not any(i in reads[j] for j in positions):
            positions.append(i)
    momenta = sorted(set(range(d)) - set(positions))
    pulls, p = [drifts[i] for i in momenta], [x[i] for i in momenta]
    if not positions or max(map(degrees(pulls, dict.fromkeys(p, 1)).__getitem__, pulls)) > 1:
        return None
    slopes, zero = gradients(graph, pulls, p), graph.lift(0.0)
    frictions = Function.of([-row.get(k, zero) for k, row in enumerate(slopes)])
    if frictions.inputs_used or any(set(row) - {k} for k, row in enumerate(slopes)):
        return None
    forces = Function.of(substituted(pulls, dict.fromkeys(p, zero)))
    velocities = Function.of([drifts[i] for i in positions])
    return LangevinForm(tuple(positions), tuple(momenta), velocities, forces, frictions)
