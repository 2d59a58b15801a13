"""The components of a model that a payoff depends on, and the problem without the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ..cache import cached
from ..graph.nodes import Graph, Node, in_order
from ..graph.straight_line import Function
from ..problems.models.dynamics import Diffusion, Event
from ..problems.payoffs.functionals import Functional
from ..problems.traced import TracedProblem, functions_in
from .probes import rows_of
from .walls import reachable_walls


def _read(nodes: Iterable[Node], x: Sequence[Node]) -> set[int]:
    first = x[0].value
    return {n.value - first for n in in_order(nodes) if n.op == "input" and 0 <= n.value - first < len(x)}


def _read_by_payoff(payoff: Functional, dimension: int) -> set[int]:
    found = {i for i in payoff.value.inputs_used if i < dimension}
    for reading in payoff.readings:
        found.update(i - 1 for function in functions_in(reading) for i in function.inputs_used if i)
        if isinstance(component := getattr(reading, "component", None), int):
            found.add(component)
    return found


@cached
def _sources(problem: TracedProblem) -> list[set[int]]:
    """For each component, those that are read by whatever moves it."""
    dynamics, graph = problem.dynamics, Graph()
    t, *x, z = graph.inputs(2 + problem.dimension)
    if isinstance(dynamics, Diffusion):
        rows = rows_of(problem, dynamics.coefficients(graph, [t, *x]))
    else:
        rows = [[] for _ in x]
        for rate, changes in zip(dynamics.propensities(graph, [t, *x]), dynamics.net_changes):
            for i, _ in changes:  # a reaction also waits for the species that it takes
                rows[i] += [rate, *(x[j] for j, change in changes if change < 0)]
        for row, rule in zip(rows, dynamics.rules(graph, [t, *x]) if dynamics.rules else ()):
            row.append(rule)
    moves = [(change(graph, x), list[Node]()) for change in {event.change for event in problem.events}]
    moves += [(each.change(graph, [t, *x]), each.condition(graph, [t, *x])) for each in dynamics.triggers]
    for jump in problem.jumps:
        state = [old + size for old, size in zip(x, jump.size(graph, [t, *x, z]))]
        moves.append((state, jump.rate(graph, [t, *x])))
    for state, cause in moves:
        for row, old, new in zip(rows, x, state):
            row += [new, *cause] if new is not old else []
    return [_read(row, x) for row in rows]


def components_behind(problem: TracedProblem, payoffs: Iterable[Functional]) -> set[int]:
    """Those that the payoffs read, those that move these, and so on."""
    found = set().union(*(_read_by_payoff(payoff, problem.dimension) for payoff in payoffs))
    waiting = list(found)
    while waiting and len(found) < problem.dimension:
        new = _sources(problem)[waiting.pop()] - found
        found |= new
        waiting += new
    return found


def moving_components(problem: TracedProblem) -> frozenset[int]:
    """Of a network. The others keep one value on all paths and at all times, as most boundary species do."""
    network = problem.network
    if network.start is not None:
        return frozenset(range(problem.dimension))
    timed = [*(trigger.change for trigger in network.triggers), *filter(None, [network.rules])]
    dated = {event.change for event in problem.events}
    return network.changed.union(*(f.changed(1) for f in timed), *(f.changed(0) for f in dated))


def _with_noises(sde: Diffusion, used: list[int]) -> Diffusion:
    """With these Brownian motions alone."""
    cells, place = np.ix_(used, used), {j: k for k, j in enumerate(used)}
    matrix = np.array(sde.correlation)[cells] if sde.correlation else np.eye(1)
    correlated = None
    if sde.correlated:
        nodes = np.array(sde.correlated(Graph(), []), object).reshape(sde.noises, -1)
        correlated = Function.of(nodes[cells].ravel().tolist())
    return replace(
        sde,
        noises=len(used),
        entries=tuple((i, place[j]) for i, j in sde.entries),
        correlation=None
        if np.array_equal(matrix, np.eye(len(matrix)))
        else tuple(map(tuple, matrix.tolist())),
        correlated=correlated if correlated and correlated.symbols else None,
    )


def _held_still(problem: TracedProblem, kept: set[int]) -> TracedProblem:
    """Every other component stays at x0. It keeps its place, so that no index changes."""
    sde, graph = problem.sde, Graph()
    inputs, zero = graph.inputs(2 + problem.dimension), graph.lift(0.0)

    def only(function: Function, otherwise: Sequence[Node]) -> Function | None:
        """`otherwise` has what leaves each component still. None if the kept ones are all left so."""
        outputs = function(graph, inputs)
        new = [outputs[i] if i in kept else still for i, still in enumerate(otherwise)]
        return None if new == list(otherwise) else Function.of(new)

    owners = [*range(problem.dimension), *(i for i, _ in sde.entries)]
    coefficients = [a if i in kept else zero for i, a in zip(owners, sde.coefficients(graph, inputs))]
    x, zeros = inputs[1:-1], [zero] * problem.dimension
    changes = {change: only(change, inputs[:-2]) for change in {event.change for event in problem.events}}
    sde = replace(
        sde,
        coefficients=Function.of(coefficients),
        jumps=tuple(replace(jump, size=size) for jump in sde.jumps if (size := only(jump.size, zeros))),
        triggers=tuple(replace(each, change=new) for each in sde.triggers if (new := only(each.change, x))),
        walls=tuple(wall for wall in sde.walls if wall.component in kept),
    ).without_zeros()
    events = tuple(Event(event.time, new) for event in problem.events if (new := changes[event.change]))
    return replace(
        problem, dynamics=_with_noises(sde, sorted({j for _, j in sde.entries}) or [0]), events=events
    )


def _without_reactions(problem: TracedProblem) -> TracedProblem:
    """Without those that change no species behind the payoffs. Events on the state rule this out."""
    network, graph = problem.network, Graph()
    if network.triggers or network.rules:
        return problem
    kept = components_behind(problem, problem.distinct_payoffs)
    rows = [tuple(pair for pair in row if pair[0] in kept) for row in network.net_changes]
    if all(rows) or not any(rows):
        return problem
    rates = network.propensities(graph, graph.inputs(1 + problem.dimension))
    smaller: Any = {
        "net_changes": tuple(compress(rows, rows)),
        "propensities": Function.of(list(compress(rates, rows))),
        "reactions": tuple(compress(network.reactions, rows)),
    }
    return replace(problem, dynamics=replace(network, **smaller))


@cached
def sliced(problem: TracedProblem) -> TracedProblem:
    """A problem with the same payoffs' law, without the parts of its model that cannot affect them."""
    if not isinstance(problem.dynamics, Diffusion):
        return _without_reactions(problem)
    if problem.law is not None or problem.state_shape:
        return problem
    kept, smaller = components_behind(problem, problem.distinct_payoffs), problem
    if len(kept) < problem.dimension:
        smaller = _held_still(problem, kept)
    if smaller.sde.walls:
        smaller = replace(smaller, dynamics=replace(smaller.sde, walls=reachable_walls(smaller)))
    # A scheme that the user stated may need what was taken away.
    return problem if smaller == problem or smaller.why_not(smaller.scheme) else smaller
