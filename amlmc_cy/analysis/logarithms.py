"""The change of variables y = log(x / x0) for each component whose drift and noise are proportional to it.

By Ito's formula, dx = x a dt + x b dW becomes dy = (a - b² / 2) dt + b dW. The component keeps its sign, and
its noise is additive wherever b does not depend on the state. A displaced diffusion, whose coefficients are
proportional to x - origin, steps in the logarithm of that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..cache import cached
from ..graph.nodes import Graph, Node
from ..graph.straight_line import Function
from ..graph.tape import elemental
from ..problems.models.dynamics import Diffusion
from ..problems.traced import TracedProblem
from .caching import by_model
from .probes import Probe, rows_of
from .roots import Root, distinct, is_same_root, roots_in

# A quotient, coefficient / x, has a pole at 0 if it is _POLE times larger at _NEAR_ZERO * x0 than at x0, as
# for x * x**-0.5. Such a component can reach 0. A logarithm, as in Gompertz's growth, stays well below.
_NEAR_ZERO, _POLE = 1e-30, 1e3
_FURTHEST_ORIGIN = 1e4  # times the size of x0; x = origin + scale exp(y) loses as many digits
_DEEPEST = 200  # nested operations that are searched for a factor, well within Python's limit on recursion


class SteppedForm(NamedTuple):
    """An SDE in the variables that a scheme steps."""

    logarithmic: tuple[bool, ...]  # for each component
    origins: tuple[float, ...]  # likewise; 0 unless it is a displaced diffusion
    coefficients: Function  # as `Diffusion.coefficients`, and still a function of (t, *x)
    additive: bool  # whether the noise's coefficients are free of the state
    timed_noise: bool  # whether they depend on t
    constant: bool  # whether all coefficients are free of the state and of t


class Quotients:
    """Divides expressions by x - origin, where that is a factor of each of their terms."""

    def __init__(self, multiples: dict[Node, Node], positive: bool) -> None:
        """`multiples` has the quotients of its plain multiples. `positive` says that it stays above 0."""
        self._positive, self._found = positive, dict[Node, Node | None](multiples)

    @classmethod
    def about(cls, origin: float, i: int, roots: Sequence[Root], positive: bool) -> "Quotients":
        own = (root for root in roots if root.component == i and root.place.constant is not None)
        return cls({r.part: r.slope for r in own if r.slope and is_same_root(origin, r.value)}, positive)

    def of_all(self, nodes: list[Node]) -> list[Node] | None:
        """The last is tried first, since a noise is likelier than a drift to rule a component out quickly."""
        if not all(map(self, reversed(nodes))):
            return None
        return [quotient for node in nodes if (quotient := self(node))]

    def __call__(self, node: Node, depth: int = 0) -> Node | None:
        """The quotient with no division, or None."""
        if node not in self._found:
            self._found[node] = self._quotient(node, depth + 1) if depth < _DEEPEST else None
        return self._found[node]

    def _quotient(self, node: Node, depth: int) -> Node | None:
        op, args = node.op, node.args
        if op == "multiply":
            for factor, other in (args[::-1], args) if self._found.get(args[1]) else (args, args[::-1]):
                if quotient := self(factor, depth):
                    return quotient * other
        elif op == "divide" and (quotient := self(args[0], depth)):
            return quotient / args[1]
        elif op == "power" and (args[1].constant or 0) >= 1 and (quotient := self(args[0], depth)):
            return quotient * args[0].apply("power", args[1] - 1)
        elif op in ("add", "where") or (self._positive and op in ("maximum", "minimum", "absolute")):
            quotients = list(args[:1]) if op == "where" else []
            for arg in args[len(quotients) :]:
                if not (quotient := self(arg, depth)):
                    return None
                quotients.append(quotient)
            return node.graph.apply(op, *quotients)
        return node if node.constant == 0 else None


@by_model
def moved_by_jumps(problem: TracedProblem) -> set[int]:
    """The components that a jump or an event moves."""
    graph, found = Graph(), set[int]()
    t, *x, z = graph.inputs(2 + problem.dimension)
    for jump in problem.jumps:
        found.update(i for i, size in enumerate(jump.size(graph, [t, *x, z])) if size.constant != 0)
    for change in {event.change for event in problem.events}:
        found.update(i for i, new in enumerate(change(graph, x)) if new is not x[i])
    return found


@by_model
def undisturbed(problem: TracedProblem) -> set[int]:
    """The components that start alike on every path, and that only their drift and their noise move."""
    starts = problem.sde.start(Graph(), []) if problem.sde.start else []
    random = {i for i, start in enumerate(starts) if problem.reads_random(Function.of([start]))}
    return set(range(problem.dimension)) - random - moved_by_jumps(problem)


def starts_above_zero(problem: TracedProblem, origins: Sequence[float] = ()) -> set[int]:
    """The `undisturbed` components that start above 0, or above these origins."""
    return {i for i in undisturbed(problem) if problem.sde.x0[i] > (origins[i] if origins else 0)}


@elemental
@cached
def _without_poles(quotients: Probe, origins: tuple[float, ...]) -> list[int]:
    """The components whose quotients stay bounded near their origins."""
    offsets = np.outer(np.subtract(quotients.x0, origins), [1, _NEAR_ZERO])
    sizes = {i: np.abs(rows).T for i, rows in quotients.values(np.array(origins)[:, None] + offsets).items()}
    return [i for i, (start, near) in sizes.items() if (near <= _POLE * (start + 1 / quotients.T)).all()]


def _proportional(
    problem: TracedProblem, x: list[Node], rows: list[list[Node]]
) -> tuple[dict[int, list[Node]], list[float]]:
    """The quotients of the rows that have a factor x - origin, and the origin of every component."""
    sde, alone, origins = problem.sde, undisturbed(problem), [0.0] * len(x)
    free = [
        i for i, row in enumerate(rows) if len(row) > 1 and not (sde.floored[i] or problem.has_boundaries)
    ]
    found = {
        i: Quotients({x[i]: x[i].graph.lift(1.0)}, i in alone and sde.x0[i] > 0).of_all(rows[i]) for i in free
    }
    others = [i for i in free if not (found[i] or sde.shape) and rows[i][1].constant is None]
    parts = (
        roots_in([node for i in others for node in rows[i]], x, problem.generic_values, 1) if others else []
    )
    origins_of = distinct(parts, [rows[i][1] for i in others])
    for i in others:
        for origin in (root.value for root in origins_of.get(i, ())):
            if not found[i] and 0 < abs(origin) < _FURTHEST_ORIGIN * max(abs(sde.x0[i]), 1):
                divided = Quotients.about(origin, i, parts, i in alone and sde.x0[i] > origin)
                found[i], origins[i] = divided.of_all(rows[i]), origin
    quotients = {i: row for i, row in found.items() if row}
    probe = Probe.of(problem, quotients)
    if probe.function.inputs_used - {0}:
        quotients = {i: quotients[i] for i in _without_poles(probe, tuple(origins))}
    return quotients, [origin if i in quotients else 0.0 for i, origin in enumerate(origins)]


def _variance_rate(sde: Diffusion, row: dict[int, Node], correlation: list[Node] | None) -> Node:
    graph = next(iter(row.values())).graph
    own = graph.total(b * b for b in row.values())
    if correlation is None:
        return own
    pairs = ((j, k) for j in row for k in row if j < k)
    return own + graph.total(row[j] * row[k] * (2 * correlation[j * sde.noises + k]) for j, k in pairs)


@by_model
def stepped_form(problem: TracedProblem) -> SteppedForm:
    sde, d, graph = problem.sde, problem.dimension, Graph()
    t, *x = graph.inputs(1 + d)
    outputs = sde.coefficients(graph, [t, *x])
    correlation = sde.correlation and [graph.lift(rho) for row in sde.correlation for rho in row]
    correlation = sde.correlated(graph, []) if sde.correlated else correlation or None
    places = sde.by_component(range(d, len(outputs)))  # of each component's noises among the outputs
    (quotients, origins), logarithmic = _proportional(problem, x, rows_of(problem, outputs)), [False] * d
    for i, (drift, *noises) in quotients.items():
        logarithmic[i] = True
        outputs[i] = drift - 0.5 * _variance_rate(sde, dict(zip(places[i], noises)), correlation)
        for place, noise in zip(places[i].values(), noises):
            outputs[place] = noise
    coefficients = Function.of(outputs)
    noise_reads = Function.of(outputs[d:]).inputs_used
    additive, timed, constant = noise_reads <= {0}, 0 in noise_reads, not coefficients.inputs_used
    return SteppedForm(tuple(logarithmic), tuple(origins), coefficients, additive, timed, constant)


def _jumps_commute(problem: TracedProblem) -> bool:
    """Whether jumps come at a fixed rate and add the same to the stepped variables whenever they come."""
    graph, form = Graph(), stepped_form(problem)
    t, *x, z = graph.inputs(2 + problem.dimension)
    for jump in problem.jumps:
        sizes = jump.size(graph, [t, *x, z])
        parts = roots_in(sizes, x, problem.generic_values, 1)
        added = [
            Quotients.about(form.origins[i], i, parts, False)(size) if form.logarithmic[i] else size
            for i, size in enumerate(sizes)
        ]
        known = [size for size in added if size]
        if jump.rate.inputs_used or len(known) < len(x) or Function.of(known).inputs_used - {1 + len(x)}:
            return False
    return True


@by_model
def has_exact_steps(problem: TracedProblem) -> bool:
    """Whether the stepped variables are Brownian motions with constant drifts, and jumps that commute."""
    return stepped_form(problem).constant and not problem.has_boundaries and _jumps_commute(problem)
