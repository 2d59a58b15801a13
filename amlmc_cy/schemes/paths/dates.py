"""What happens on each date of the grid.

Readings go by number here, because one may hold 10,000 dates and is then slow to hash.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...cache import cached
from ...graph.straight_line import Function
from ...graph.tape import elemental
from ...problems.grid import Grid
from ...problems.payoffs.readings import Reading
from ...problems.payoffs.readings.dated import DatedSum
from ...problems.traced import TracedProblem


class DateActions(NamedTuple):
    events: tuple[int, ...]  # indices into `ObservationDates.changes`, in order
    readings: tuple[tuple[int, int], ...]  # those that are due, each with how often it names this date
    last: bool  # whether the date is T
    stops: tuple[tuple[int, int], ...]  # those that are due: each one's payoff, and its place in `Stopping`


def terms_of(reading: int) -> str:
    """The part that adds a term of this `DatedSum` on each pass."""
    return f"terms of reading {reading}"


@elemental
def _edges_of(times: list[Sequence[float]], T: float, dates: tuple[float, ...]) -> list[list[int]]:
    """For each time, the index of the edge of the grid that stands for it."""
    edges = Grid.coarsest(T, dates, 1).edges
    places = iter(
        np.searchsorted((edges[1:] + edges[:-1]) / 2, list(itertools.chain(*times)), "right").tolist()
    )
    return [list(itertools.islice(places, len(some))) for some in times]


class ObservationDates:
    """Dates on which the same things happen share one `DateActions`, and so one part of the program."""

    def __init__(self, problem: TracedProblem) -> None:
        numbers: dict[Reading, int] = {}
        self.of_payoff = [[numbers.setdefault(r, len(numbers)) for r in p.readings] for p in problem.payoffs]
        self.source_of = {
            number: numbers.setdefault(reading.source, len(numbers))
            for reading, number in list(numbers.items())
            if reading.source
        }
        self.readings = list(numbers)

        changes: dict[Function, int] = {}
        events: defaultdict[int, list[int]] = defaultdict(list)
        due: defaultdict[int, Counter[int]] = defaultdict(Counter)
        times = [[event.time for event in problem.events], *(r.observed_on or () for r in self.readings)]
        event_edges, *reading_edges = _edges_of(times, problem.T, problem.dates)
        for event, edge in deadlines.checking(zip(problem.events, event_edges)):
            events[edge].append(changes.setdefault(event.change, len(changes)))
        needed = self._needed(problem)
        # For some edges of the grid: each part that runs there, with the range of its passes.
        self.parts_of_edge: defaultdict[int, list[tuple[str | int, int, int]]] = defaultdict(list)
        for number, edges in enumerate(reading_edges):
            if isinstance(self.readings[number], DatedSum):
                counts = Counter(edges)
                for edge, end in zip(counts, itertools.accumulate(counts.values())):
                    self.parts_of_edge[edge].append((terms_of(number), end - counts[edge], end))
                continue
            for edge in deadlines.checking(edges if number in needed else ()):
                due[edge][number] += 1
        self.changes = list(changes)
        stops: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for k, payoff in enumerate(problem.payoffs):
            if payoff.stopping:
                times = [stop.dates for stop in payoff.stopping.stops]
                for place, edges in enumerate(_edges_of(times, problem.T, problem.dates)):
                    for edge in set(edges):
                        stops[edge].append((k, place))

        distinct: dict[DateActions, int] = {}
        last = len(problem.dates) + 1
        self.actions_of_edge = {}  # for each edge of the grid on which something happens, an index
        for edge in deadlines.checking(sorted({*events, *due, *stops, last})):
            actions = DateActions(
                tuple(events[edge]), tuple(due[edge].items()), edge == last, tuple(stops[edge])
            )
            self.actions_of_edge[edge] = distinct.setdefault(actions, len(distinct))
            self.parts_of_edge[edge].insert(0, (self.actions_of_edge[edge], 0, 1))
        self.actions = list(distinct)

    def _needed(self, problem: TracedProblem) -> set[int]:
        """A payoff in running form leaves out the readings that its stops replace."""
        found: set[int] = set()
        for payoff, numbers in zip(problem.payoffs, self.of_payoff):
            used = payoff.stopping.inputs_used if payoff.stopping else None
            found.update(n for i, n in enumerate(numbers, 1 + problem.dimension) if used is None or i in used)
        return found | {self.source_of[number] for number in found if number in self.source_of}


@cached
def observation_dates(problem: TracedProblem) -> ObservationDates:
    return ObservationDates(problem)
