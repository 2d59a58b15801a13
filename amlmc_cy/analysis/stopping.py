"""The conditions that settle a payoff before T, found in its graph: a call, a target, a barrier on dates.

A condition that is known on a date settles the payoff if, once it is taken to hold, the payoff reads nothing
later. The dates are taken in turn, as the edges of the grid, so two that the grid merges are one. What later
dates need of the earlier ones is carried forward, so no date's functions grow with the number of dates.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..cache import cached
from ..graph.functions import floor, less_equal
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import OPERATIONS, is_inequality
from ..graph.operations.bounds import Bounds
from ..graph.operations.cells import Array
from ..graph.rewriting import substituted, with_arguments
from ..graph.straight_line import Function
from ..problems.grid import Grid
from ..problems.models.dynamics import Diffusion
from ..problems.payoffs.crossings import MOST_IN_AN_OUTPUT, MOST_NODES
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import At, Hit, Survival
from ..problems.payoffs.readings.base import UNBOUNDED
from ..problems.payoffs.settling import settled_by
from ..problems.payoffs.stops import Stop, Stopping
from ..problems.traced import TracedProblem
from .logarithms import starts_above_zero, stepped_form
from .thresholds import booleans_in, threshold

_MOST_PAYOFFS = 16  # more seldom all end on one path, and each takes a search
_MOST_DATES = 64  # with more, each jump is so narrow that conditioning costs more than it saves


def _bounds(node: Node, args: list[Bounds]) -> Bounds:
    if node.constant is not None:
        return (np.float64(node.constant),) * 2
    if not args or any(arg.op == "array" for arg in node.args):
        return UNBOUNDED
    return OPERATIONS[node.op].interval(*args)


def _implied(condition: Node, holds: bool) -> dict[Node, Bounds]:
    """Bounds on a condition, and on what it compares with a number."""
    found = {condition: (np.float64(holds),) * 2}
    if is_inequality(condition.op):
        low, high = condition.args if holds else condition.args[::-1]
        is_strict = (condition.op == "less") == holds
        if low.constant is not None:
            found[high] = np.nextafter(low.constant, math.inf if is_strict else low.constant), UNBOUNDED[1]
        elif high.constant is not None:
            found[low] = UNBOUNDED[0], np.nextafter(high.constant, -math.inf if is_strict else high.constant)
    return found


class _Search:
    """`outputs` are those of the payoff, given that no stop so far has held."""

    def __init__(
        self, payoff: Functional, grid: Grid, floors: Sequence[float], conditionable: Collection[int]
    ) -> None:
        self.payoff, self._grid, self._graph, dimension = payoff, grid, Graph(), len(floors)
        self._inputs = self._graph.inputs(1 + dimension + len(payoff.readings))
        self._time, self._state = self._inputs[0], self._inputs[1 : 1 + dimension]
        self._readings = dict(zip(self._inputs[1 + dimension :], payoff.readings))
        self._conditionable = {self._state[i] for i in conditionable}
        self.outputs, self.stops = payoff.value(self._graph, self._inputs[1:]), list[Stop]()
        self._last, self._visited, self._count = len(self._grid.counts), 0, itertools.count()
        self._bounds = {x: (np.float64(least), UNBOUNDED[1]) for x, least in zip(self._state, floors)}
        self._ranges: list[list[Bounds]] = []  # of the outputs at each stop
        self._last_implied: dict[Node, Bounds] = {}  # by the last stop, where it does not hold
        self._carried: list[Node] = []  # a new leaf for each value that the last date carries forward
        self._flags: set[Node] = set()  # those that are conditions
        # The edge from which each node is known. Readings other than the state are updated after the stops.
        self._edges: dict[Node, float] = dict.fromkeys(self._state, self._last)
        for x, reading in self._readings.items():
            last = self._grid.place(max(reading.observed_on or [grid.edges[-1]]))
            self._edges[x] = last + 0.5 * (not isinstance(reading, At))
            self._bounds[x] = reading.bounds([self._bounds[y] for y in self._state])

    def _edge(self, nodes: list[Node]) -> float:
        for node in in_order(nodes, known=self._edges.__contains__):
            self._edges[node] = max(map(self._edges.__getitem__, node.args), default=0)
        return max(map(self._edges.__getitem__, nodes))

    def _function(self, edge: int, nodes: list[Node]) -> Function:
        """Of the inputs that a `Stop` has on that date."""
        graph, first = self._graph, len(self._inputs)
        now = {leaf: graph.node("input", (), i) for i, leaf in enumerate(self._carried, first)}
        for x, reading in self._readings.items():
            if self._edges[x] == edge and isinstance(reading, At):
                of = reading.component
                now[x] = self._state[of] if isinstance(of, int) else of(graph, [0.0, *self._state])[0]
        return Function.of(substituted(nodes, now))

    def _is_monotone(self, condition: Function | None) -> bool:
        if condition is None or not self._conditionable:
            return False
        (node,) = condition(self._graph, self._graph.inputs(1 + max(condition.inputs_used)))
        is_free = self._conditionable.issuperset(x for x in in_order([node]) if x in self._state)
        return is_free and threshold(node, self._conditionable, lambda _, level: level, []) is not None

    def _ordered(self) -> list[Node]:
        """The nodes of the outputs, each with its edge and its bounds."""
        self._edge(self.outputs)
        for node in in_order(self.outputs, known=self._bounds.__contains__):
            self._bounds[node] = _bounds(node, [self._bounds[arg] for arg in node.args])
        return in_order(self.outputs)

    def _assuming(self, order: list[Node], booleans: set[Node], condition: Node, holds: bool) -> list[Node]:
        """The outputs. By interval arithmetic, a total that has passed its target stays past it."""
        given, new = _implied(condition, holds), {condition: self._graph.lift(float(holds))}
        self._visited += len(order)
        for node in in_order([x for x in order if x in booleans]):
            if node is not condition and not given.keys().isdisjoint(node.args):
                low, high = found = _bounds(node, [given.get(x) or self._bounds[x] for x in node.args])
                if found != self._bounds[node]:
                    given[node] = found
                if low == high and node in booleans:
                    new[node] = self._graph.lift(float(low))
        for node in order:
            if node not in new and not new.keys().isdisjoint(node.args):
                new[node] = with_arguments(node, tuple(new.get(x, x) for x in node.args))
        return [new.get(output, output) for output in self.outputs]

    def _range(self, values: list[Node], given: dict[Node, Bounds]) -> list[Bounds]:
        for node in in_order(values):
            known = _bounds(node, [given[x] for x in node.args]) if node.args else self._bounds.get(node)
            (low, high), (least, most) = known or _bounds(node, []), given.get(node, UNBOUNDED)
            given[node] = np.fmax(low, least), np.fmin(high, most)
        return [given[value] for value in values]

    def _stopped(self, edge: int) -> bool:
        """Take the next stop of this date, if there is one. At T, only one that can be solved is of use."""
        order = self._ordered()
        booleans = booleans_in(order, self._flags)
        due = (x for x in reversed(order) if x in booleans and self._edges[x] == edge and x.op != "add")
        for node in itertools.takewhile(lambda _: self._visited < MOST_NODES, due):
            cases = {holds: self._assuming(order, booleans, node, holds) for holds in (True, False)}
            for holds in sorted(cases, key=lambda holds: len(in_order(cases[holds]))):
                condition = self._function(edge, [node if holds else 1 - node])
                if self._edge(cases[holds]) <= edge and (edge < self._last or self._is_monotone(condition)):
                    value = self._function(edge, cases[holds])
                    self.stops.append(Stop((self._grid.edges.item(edge),), condition, value))
                    self._ranges.append(self._range(cases[holds], _implied(node, holds)))
                    self.outputs, self._last_implied = cases[not holds], _implied(node, not holds)
                    return True
        return False

    def _carry(self, edge: int) -> None:
        """Put a new leaf for each value that is known by now and needed later."""
        order, edges = self._ordered(), self._edges
        read = dict.fromkeys(
            [*(arg for node in order if edges[node] > edge for arg in node.args), *self.outputs]
        )
        due = [x for x in read if 0 < edges[x] <= edge and (x not in self._readings or edges[x] == edge)]
        self.stops.append(Stop((self._grid.edges.item(edge),), None, self._function(edge, due)))
        self._carried = [self._graph.node("input", (), -1 - next(self._count)) for _ in due]
        booleans, leaves = booleans_in(order, self._flags), dict(zip(due, self._carried))
        self._flags = {leaf for node, leaf in leaves.items() if node in booleans}
        edges.update(dict.fromkeys(self._carried, edge))
        self._bounds.update(zip(self._carried, self._range(due, dict(self._last_implied))))
        self.outputs, self._visited = substituted(self.outputs, leaves), self._visited + len(order)

    def find_conditions(self) -> None:
        dated = (self._edges[x] for x, reading in self._readings.items() if isinstance(reading, At))
        for edge in sorted({int(edge) for edge in dated if 0 < edge < self._last}):
            while self._stopped(edge):
                pass
            if self._visited >= MOST_NODES:
                return
            self._carry(edge)
        for _ in range(MOST_IN_AN_OUTPUT * any(self._is_monotone(stop.condition) for stop in self.stops)):
            self._stopped(self._last)

    def find_barrier(self) -> None:
        """One that is watched on dates. Its `Survival` sets paths aside by itself, but conditions none."""
        barriers = settled_by(self.payoff, len(self._state))
        barrier = next((b for b in barriers if b.dates and self._grid.place(min(b.dates))), None)
        if barrier is None or barrier.dates is None:
            return
        graph, touched, untouched = self._graph, {}, {}
        for x, reading in self._readings.items():
            if reading == barrier:
                touched[x], untouched[x] = graph.lift(0.0), graph.lift(1.0)
            elif isinstance(reading, Hit) and reading.source == barrier:
                touched[x], untouched[x] = reading.weight(graph, [self._time])[0], graph.lift(0.0)
        value = Function.of(substituted(self.outputs, touched))
        gaps = barrier.overshoots(graph, [self._time, *self._state])
        stops = [Stop(barrier.dates, Function.of([less_equal(graph.lift(0.0), gap)]), value) for gap in gaps]
        if all(self._is_monotone(stop.condition) for stop in stops):
            self._ranges.append(self._range(substituted(self.outputs, touched), {}))
            self.stops, self.outputs = stops, substituted(self.outputs, untouched)

    def stopping(self, groups: list[list[int]]) -> Stopping:
        """The stops at the places in each group become one."""
        shared = [_merged([self.stops[place] for place in group]) for group in groups]
        stops, otherwise = (
            [*shared, *self.stops[sum(map(len, groups)) :]],
            self._function(self._last, self.outputs),
        )
        solved = [self._is_monotone(stop.condition) for stop in shared]
        ranges = np.array([*self._ranges, self._range(self.outputs, dict(self._last_implied))])
        spans = tuple((ranges[..., 1].max(axis=0) - ranges[..., 0].min(axis=0)).tolist())
        found = Stopping(tuple(stops), otherwise, len(shared) * any(solved), spans, False)
        readings = (reading for x, reading in self._readings.items() if x.value in found.inputs_used)
        jumps = otherwise.has_jumps or any(stop.value.has_jumps for stop in self.stops)
        jumps = jumps or not all(reading.is_continuous(False) for reading in readings)
        return replace(
            found, is_continuous=not jumps and sum(solved) == sum(bool(s.condition) for s in stops)
        )


def _merged(stops: Sequence[Stop]) -> Stop:
    """Stops of one form, each on one date, with their numbers as step functions of t. They compile as one."""
    if len(stops) == 1:
        return stops[0]
    graph, dates = Graph(), np.array([stop.dates[0] for stop in stops])
    edges = graph.array([0, *(dates[1:] + dates[:-1]) / 2, 2 * dates[-1]])
    cell = floor(edges.apply("locate", graph.node("input", (), 0)))

    def merged(functions: list[Function]) -> Function:
        columns = zip(*(function.constants for function in functions))

        def leaf(kind: str, which: Any) -> Node:
            if kind != "constant":
                return graph.node(kind, (), which)
            if len(set(map(repr, numbers := next(columns)))) == 1:
                return graph.lift(numbers[0])
            return graph.node("array", (), Array.of_cells(numbers)).apply("cubic", cell, 0)

        return Function.of(functions[0].fold(leaf, graph.apply))

    conditions = [stop.condition for stop in stops if stop.condition]
    return Stop(
        tuple(dates.tolist()), merged(conditions) if conditions else None, merged([s.value for s in stops])
    )


def _form(function: Function | None) -> object:
    """All but its finite numbers."""
    if function is None:
        return None
    steps = ((step[0] == "constant" and math.isfinite(float(step[1]))) or step for step in function.steps)
    return tuple(steps), function.outputs


def _shared(searches: Sequence[_Search], dimension: int) -> list[list[int]]:
    """The places of the first stops, whose conditions all payoffs share, grouped by their forms.

    A group has stops of one rank within their dates, and those of a lower rank come first.
    """
    groups, ranks = dict[tuple[int, object], list[int]](), Counter[object]()
    for place, row in enumerate(zip(*(search.stops for search in searches))):
        dates, condition = row[0].dates, row[0].condition
        reads_its_own = condition and max(condition.inputs_used) > dimension
        if row[1:] and (reads_its_own or len({(stop.dates, stop.condition) for stop in row}) > 1):
            break
        forms = _form(condition), *(_form(stop.value) for stop in row)
        groups.setdefault((ranks[dates], forms), []).append(place)
        ranks[dates] += 1
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _conditionable(problem: TracedProblem) -> list[int]:
    """The components. The last step before a date is taken again, so nothing else may have seen its end."""
    if problem.continuous or problem.jumps or problem.events or problem.has_boundaries:
        return []
    sde = problem.sde
    found = (i for i, _ in sde.entries if not sde.floored[i] and len(problem.dates) < _MOST_DATES)
    return [i for i in found if problem.method.can_condition(problem, i)]


@cached
def _with_stops(
    payoffs: tuple[Functional, ...],
    times: tuple[float, ...],
    floors: tuple[float, ...],
    components: tuple[int, ...],
) -> tuple[Functional, ...]:
    grid, searches = Grid.coarsest(times[-1], times[:-1], 1), dict[object, _Search]()
    for payoff in payoffs:
        if (key := (payoff.value, payoff.readings)) not in searches:
            search = searches[key] = _Search(payoff, grid, floors, components)
            if components:
                search.find_barrier()
            if not search.stops and payoff.value.has_jumps:
                search.find_conditions()
            if not any(stop.condition for stop in search.stops):
                return payoffs
    groups = _shared(list(searches.values()), len(floors))
    found = {key: search.stopping(groups) for key, search in searches.items()}
    return tuple(replace(payoff, stopping=found[payoff.value, payoff.readings]) for payoff in payoffs)


def _may_end_early(payoff: Functional) -> bool:
    has_barrier = any(isinstance(reading, Survival) for reading in payoff.readings)
    return has_barrier or (bool(payoff.readings) and payoff.value.has_jumps)


def with_stops(problem: TracedProblem, conditioned: bool = True) -> TracedProblem:
    """With `Functional.stopping`, if every payoff may end early. Stops are `conditioned` if they can be."""
    if not isinstance(problem.dynamics, Diffusion) or problem.tilt or problem.has_arrays:
        return problem
    distinct = problem.distinct_payoffs
    if not problem.dates or len(distinct) > _MOST_PAYOFFS or not all(map(_may_end_early, distinct)):
        return problem
    form, floors = stepped_form(problem), problem.sde.domain(problem.symbol_values)[0]
    for i in starts_above_zero(problem, form.origins):
        floors[i] = form.origins[i] if form.logarithmic[i] else floors[i]
    floors = [max(least, UNBOUNDED[0].item()) for least in floors]
    components = _conditionable(problem) if conditioned else []
    with np.errstate(all="ignore"):
        payoffs = _with_stops(problem.payoffs, (*problem.dates, problem.T), tuple(floors), tuple(components))
    return replace(problem, payoffs=payoffs) if payoffs[0].stopping else problem
