"""The edges of an SDE's state space: points that absorb or repel a component, and growth at infinity."""

import enum
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..graph.nodes import in_order
from ..graph.operations.layouts import Entries
from ..graph.probing import (
    APPROACH,
    FAR_OUT,
    IRREGULAR_STEP,
    PROBES,
    SAME_POWER,
    is_pole,
    power_of_distance,
    scattered,
)
from ..graph.rewriting import substituted
from ..graph.straight_line import Function
from ..graph.tape import elemental
from ..problems.models.dynamics import Diffusion
from ..problems.models.noise_derivatives import is_elementwise
from ..problems.traced import TracedProblem
from .caching import by_model
from .growth import SteppedRows, has_steep_noise
from .logarithms import stepped_form, undisturbed
from .probes import Probe
from .roots import Root, distinct, is_same_root, roots_in, searched_roots

_WITHIN_REACH = 8  # standard deviations at T; under 1e-14 of the paths go further, so none in any run


class Kind(enum.Enum):
    ABSORBING = enum.auto()  # the drift and the noise vanish there, so the component stays
    ROOT = enum.auto()  # the noise vanishes there like a root, but the component need not stay
    POLE = enum.auto()  # the drift grows without bound there, and repels the component


class Edge(NamedTuple):
    kind: Kind
    point: Function  # of no inputs, so that it can hold symbols
    side: int  # -1 if it is below the start or at it, and 1 if above
    within_reach: bool


class Edges(NamedTuple):
    of_components: tuple[tuple[Edge, ...], ...]  # at most one on each side, the lower first
    # Whether Milstein's plain step throws some paths far off on any grid: at a pole, at an absorbing point
    # that many paths reach, or where a noise grows faster than linearly in its own stepped variable.
    needs_taming: bool

    @property
    def kinds(self) -> set[Kind]:
        return {edge.kind for component in self.of_components for edge in component}

    @property
    def absorbs(self) -> bool:
        """Whether any path of a run may reach an absorbing point."""
        every = (edge for component in self.of_components for edge in component)
        return any(edge.kind is Kind.ABSORBING and edge.within_reach for edge in every)


def _kind_of(push: Any, noise: Any, distance: float, T: float) -> tuple[str, bool, bool]:
    """The kind's name or "", whether many paths come near, and whether any may. Any root counts as absorbing.

    `push` is the drift away from the point and `noise` the size of the noise, at the start and
    along `APPROACH`.
    """
    if push[1] > 0 and is_pole(push[1:]):
        return Kind.POLE.name, True, True
    power = power_of_distance(noise[1:])
    if not SAME_POWER < power < 1 - SAME_POWER:
        return "", False, False
    # Under the noise b x^p, the variable x^(1 - p) / (b (1 - p)) has the noise dW (Lamperti's transform).
    deviation = (1 - power) * noise[0] * math.sqrt(T)
    reach = _WITHIN_REACH * deviation + 2 * max(-push[0], 0) * T  # twice the drift allows for its growth
    return Kind.ABSORBING.name, bool(distance < FAR_OUT * deviation), bool(distance < reach)


@elemental
def _kinds_at(probe: Probe, points: tuple[float, ...]) -> list[tuple[int, str, bool, bool]]:
    offsets = np.subtract(probe.x0, points)
    offsets[offsets == 0] = 1  # an event or a jump may move a component that starts at its edge
    values = probe.values(np.array(points)[:, None] + np.outer(offsets, [1, *APPROACH]))
    return [
        (i, *_kind_of(row[0] * np.sign(offsets[i]), np.abs(row[1:]).sum(axis=0), abs(offsets[i]), probe.T))
        for i, row in values.items()
    ]


def _nearest_edges(problem: TracedProblem, model: SteppedRows) -> tuple[list[list[Edge]], bool]:
    """Those of each component, and whether many paths meet one that Milstein's step handles badly."""
    x0, logarithmic = problem.sde.x0, stepped_form(problem).logarithmic
    nodes = [node for row in model.rows for node in row]
    roots = roots_in(nodes, model.x, problem.generic_values, 2)
    roots += searched_roots(nodes, model.x, x0, problem.generic_values)
    candidates = {
        i: sorted(own, key=lambda root: abs(root.value - x0[root.component]))
        for i, own in distinct(roots, nodes).items()
        if not logarithmic[i]
    }
    found, is_met = [dict[int, Edge]() for _ in x0], False
    for rank in range(max(map(len, candidates.values()), default=0)):
        points = {i: row[rank] for i, row in candidates.items() if rank < len(row)}
        probe = Probe.of(problem, {i: model.rows[i] for i in points})
        probed = tuple(points[i].value if i in points else 0.0 for i in range(len(x0)))
        for i, name, is_near, within_reach in _kinds_at(probe, probed):
            side = 1 if probed[i] > x0[i] else -1
            if name == Kind.ABSORBING.name and not _vanish(problem, model, roots, points[i]):
                name = Kind.ROOT.name
            if is_same_root(probed[i], x0[i]) and (name != Kind.ABSORBING.name or i in undisturbed(problem)):
                continue
            if name and side not in found[i]:
                found[i][side] = Edge(Kind[name], Function.of([points[i].place]), side, within_reach)
                is_met = is_met or (is_near and name != Kind.ROOT.name)
    return [[edge for _, edge in sorted(sides.items())] for sides in found], is_met


def _vanish(problem: TracedProblem, model: SteppedRows, roots: list[Root], at: Root) -> bool:
    """Whether a component's drift and noise are 0 there, at every time and whatever the others are."""
    graph, i = model.graph, at.component
    given = {graph.node("symbol", (), k): value for k, value in enumerate(problem.generic_values)}
    given[model.x[i]] = at.value
    given |= {root.part: 0.0 for root in roots if root.component == i and is_same_root(root.value, at.value)}
    row = substituted(model.rows[i], {node: graph.lift(value) for node, value in given.items()})
    return all(node.constant == 0 for node in row)


@elemental
def _has_pole_nearby(fractions: Function, x0: tuple[float, ...], spreads: list[float], symbols: Any) -> bool:
    """Whether a denominator changes its sign while its numerator keeps it. `fractions` has them in pairs."""
    states = np.array(x0)[:, None] + FAR_OUT * np.array(spreads)[:, None] * scattered(len(x0), PROBES)
    signs = [np.sign(np.broadcast_to(v, PROBES)) for v in fractions.evaluate([0.0, *states], symbols)]
    return any(
        ((top == top[0]) & (bottom * bottom[0] < 0)).any() for top, bottom in zip(signs[::2], signs[1::2])
    )


def _has_other_poles(problem: TracedProblem, model: SteppedRows) -> bool:
    """Such as that of 1 / (x[0] - x[1]). Components in logarithms cannot reach one by changing their sign."""
    logarithmic, d = stepped_form(problem).logarithmic, problem.dimension
    quotients = [node for node in in_order(row[0] for row in model.rows) if node.op == "divide"]
    parts = [part for node in quotients if node.args[1].constant is None for part in node.args]
    if not parts or all(logarithmic):
        return False
    # The noise spreads a component over the horizon, or over the time in which its drift pulls it back.
    times = [1 / (1 / problem.T + 2 * model.drift_rate(i)) for i in range(d)]
    variances = [model.graph.total(b * b for b in row[1:]) * time for row, time in zip(model.rows, times)]
    at_start = Function.of(variances).at([0.0, *problem.sde.x0], problem.generic_values)
    spreads = [
        0.0 if is_logarithm else variance**0.5 for variance, is_logarithm in zip(at_start, logarithmic)
    ]
    return _has_pole_nearby(Function.of(parts), problem.sde.x0, spreads, problem.generic_values)


@elemental
def _serves_all(sde: Diffusion, point: float, side: int, repels: bool, symbols: Sequence[float]) -> bool:
    """Whether every entry of a wide state starts on the near side of this point, and has the edge there."""
    at_point = Entries(np.full(sde.shape, point), len(sde.shape))
    drift, *noises = sde.coefficients.evaluate([IRREGULAR_STEP, at_point], symbols)
    has_edge = (
        not np.isfinite(drift).any() if repels else not any(map(np.any, map(np.array, [drift, *noises])))
    )
    return has_edge and bool((side * (point - np.array(sde.at_start(symbols)[0])) >= 0).all())


def _of_wide(problem: TracedProblem) -> tuple[list[list[Edge]], bool]:
    """Those of one entry, if the others have them too. A point absorbs no entry that reads its neighbours."""
    sde, symbols, kept = problem.sde, problem.generic_values, []
    if not is_elementwise(sde):
        return [[]], False
    one = replace(problem, dynamics=sde.representative, events=())
    (found,), is_met = _nearest_edges(one, SteppedRows(one))
    for edge in found:
        point, repels = edge.point.at([], symbols)[0], edge.kind is Kind.POLE
        if is_elementwise(sde, drift_too=True) and _serves_all(sde, point, edge.side, repels, symbols):
            kept.append(edge)
        elif not repels:
            kept.append(edge._replace(kind=Kind.ROOT))
    return [kept], is_met and any(edge.kind is not Kind.ROOT for edge in kept)


@by_model
def edges(problem: TracedProblem) -> Edges:
    form, found, needs_taming = stepped_form(problem), [list[Edge]() for _ in problem.sde.x0], False
    is_singular = not all(form.logarithmic) and form.coefficients.is_singular
    if is_singular and problem.state_shape:
        found, needs_taming = _of_wide(problem)
    elif is_singular:
        found, needs_taming = _nearest_edges(problem, model := SteppedRows(problem))
        needs_taming = needs_taming or _has_other_poles(problem, model)
    return Edges(tuple(map(tuple, found)), needs_taming or (not form.additive and has_steep_noise(problem)))
