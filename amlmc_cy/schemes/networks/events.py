"""The queue of a network's events, as in section 4.12 of the specification of SBML Level 3 Core.

An event joins the queue when its condition turns true. One of the highest priority fires, at random among
equals, and then every condition is tested again, until the queue is empty. An event may be in the queue more
than once. One that is not persistent leaves it when its condition turns false.
"""

import functools
import itertools
import math
from collections.abc import Sequence

from ...graph.functions import equal, less, maximum, rint, where
from ...graph.nodes import Node
from ...graph.straight_line import Function
from ...problems.models.dynamics import Trigger
from ..paths.graph import Changes
from ..paths.state import PathState

_LONGEST_CASCADE = 2**14  # events at one instant
_MOST_WAITING = 8  # copies of one event in the queue, each with the values of its own trigger time


def endless_cascade(time: float) -> ValueError:
    """For a path that failed at the time -1 - `time`, which is how the queue marks its own failure."""
    return ValueError(
        f"the events trigger each other without end at t={time:.6g}: more than {_LONGEST_CASCADE} fired, "
        f"or one waited more than {_MOST_WAITING} times over; change them so that the cascade comes to rest"
    )


def is_dated(trigger: Trigger) -> bool:
    """Whether its condition reads the time alone, and so switches only on the dates of the grid."""
    return trigger.condition.inputs_used <= {0} and not trigger.condition.symbols


def with_rules(path: PathState, state: Sequence[Node], time: Node) -> list[Node]:
    rules = path.problem.network.rules
    return list(state) if rules is None else path.call(rules, time, *state)


def _assigned(trigger: Trigger) -> Sequence[int]:
    return trigger.assigned or trigger.change.changed(1)


class _Entry:
    """One event on one path."""

    def __init__(self, path: PathState, trigger: Trigger, others: Sequence[Trigger]) -> None:
        paths, self._path, self.trigger, self._targets = path.paths, path, trigger, _assigned(trigger)
        self._change = Function(trigger.change.steps, tuple(trigger.change.outputs[i] for i in self._targets))
        start = path.graph.lift(0.0)
        self.held = paths.initialised(0.0 if trigger.fires_at_start else self.condition(start, path.x))
        self.waiting = paths.initialised(0.0)  # its copies in the queue
        self._saved: list[list[Node]] = []  # the values of each copy, the oldest first
        varies = any(value.constant is None for value in self._values(path.paths.start))
        if trigger.from_trigger_time and others and varies:
            read = trigger.condition.inputs_used
            again = trigger.persistent and any(1 + i in read for other in others for i in _assigned(other))
            copies = _MOST_WAITING if again else 1
            self._saved = [[paths.initialised(0.0) for _ in self._targets] for _ in range(copies)]

    def condition(self, time: Node, state: Sequence[Node]) -> Node:
        return self._path.call(self.trigger.condition, time, *state)[0]

    def _values(self, time: Node) -> list[Node]:
        return self._path.call(self._change, time, *self._path.x)

    def priority(self, time: Node) -> Node:
        assert self.trigger.priority is not None
        return self._path.call(self.trigger.priority, time, *self._path.x)[0]

    @property
    def overflows(self) -> Node:
        return less(-self.waiting, -_MOST_WAITING) if len(self._saved) > 1 else self._path.graph.lift(0.0)

    def tested(self, time: Node, live: Node) -> Changes:
        holds = where(live, self.condition(time, self._path.x), self.held)
        joins = less(self.held, holds)
        waiting = (self.waiting + joins) * (1 if self.trigger.persistent else holds)
        changes = {self.held: holds, self.waiting: waiting}
        values = self._values(time) if self._saved else []
        for place, saved in enumerate(self._saved):
            here = joins * equal(self.waiting, place)
            changes |= {old: where(here, new, old) for old, new in zip(saved, values)}
        return changes

    def fired(self, fires: Node, time: Node, state: list[Node]) -> Changes:
        """The changes to the queue. It puts its assignments into `state`, with no count below zero."""
        path, sizes = self._path, self.trigger.sizes
        values = self._saved[0] if self._saved else self._values(time)
        factors = path.call(sizes, time, *path.x) if sizes else [None] * len(values)
        for i, value, factor in zip(self._targets, values, factors):
            value = value if factor is None else value * factor
            if i not in path.problem.network.reals:
                value = maximum(value if factor is None else rint(value), 0)
            state[i] = where(fires, value, state[i])
        changes = {self.waiting: self.waiting - fires}
        for older, newer in itertools.pairwise(self._saved):
            changes |= {old: where(fires, new, old) for old, new in zip(older, newer)}
        return changes


class EventQueue:
    """Writes the statements of one path's events. Between dates, those that `is_dated` are left out."""

    def __init__(self, path: PathState) -> None:
        self._path, self._paths, triggers = path, path.paths, path.problem.network.triggers
        self._all = [_Entry(path, each, triggers[:k] + triggers[k + 1 :]) for k, each in enumerate(triggers)]
        self.between_dates = [entry for entry in self._all if not is_dated(entry.trigger)]
        self._cascade = self._paths.initialised(0.0)  # events so far at this instant; NaN once it has failed
        path.guarded += [self._cascade] * bool(triggers)

    def _test(self, entries: Sequence[_Entry], time: Node, live: Node) -> Node:
        """Test the conditions, and return whether an event is due."""
        graph, changes = self._path.graph, dict[Node, Node]()
        for entry in entries:
            changes |= entry.tested(time, live)
        self._paths.assign(changes)
        due, cascade = less(graph.lift(0.0), graph.total(entry.waiting for entry in entries)), self._cascade
        endless = less(-cascade, -_LONGEST_CASCADE) + graph.total(entry.overflows for entry in entries)
        counted = where(endless, math.nan, where(due, cascade + 1, cascade - cascade))
        self._path.change({cascade: counted}, where(endless, -1 - time, time))
        return self._paths.let(less(graph.lift(0.0), cascade))

    def _chosen(self, entries: Sequence[_Entry], time: Node) -> dict[_Entry, Node]:
        """Whether each is the one to fire. They lie side by side on a line, as reactions do."""
        graph, zero = self._path.graph, self._path.graph.lift(0.0)
        priorities = {entry: entry.priority(time) for entry in entries if entry.trigger.priority}
        offered = (where(entry.waiting, priority, -math.inf) for entry, priority in priorities.items())
        highest = functools.reduce(maximum, offered, graph.lift(-math.inf))
        widths = {entry: entry.waiting * equal(priority, highest) for entry, priority in priorities.items()}
        constants, point = [priority.constant for priority in priorities.values()], zero
        if len(constants) > 1 and any(c is None or constants.count(c) > 1 for c in constants):
            point = self._paths.node("choice", graph.total(widths.values()), -1.0)
        widths |= {entry: entry.waiting for entry in entries if entry not in priorities}
        below = [zero, *(less(point, edge) for edge in itertools.accumulate(widths.values()))]
        return {entry: end - start for entry, (start, end) in zip(widths, itertools.pairwise(below))}

    def _fire_one(self, entries: Sequence[_Entry], time: Node) -> None:
        path, state, queue = self._path, list(self._path.x), dict[Node, Node]()
        for entry, fires in self._chosen(entries, time).items():
            queue |= entry.fired(self._paths.let(self._paths.node("stop_gradient", fires)), time, state)
        path.change(dict(zip(path.x, with_rules(path, state, time))) | queue, time)

    def iterate(self, time: Node, clock: Node) -> Node:
        """In the loop of an exact path: fire at most one event, and return whether the path must stand still.

        A path that has reached the end of its step waits, since a date may have events of its own.
        """
        busy = self._test(self.between_dates, time, less(clock, 0))
        self._fire_one(self.between_dates, time)
        self._paths.assign({clock: where(equal(self._cascade, self._cascade), clock, math.nan)})
        return busy

    def settle(self, time: Node) -> None:
        """Fire all that is due, and let the readings see each state."""
        if not self._all:
            return
        paths, always = self._paths, self._path.graph.lift(1.0)
        busy = paths.let(-self._test(self._all, time, always))
        with paths.loop(busy):
            self._fire_one(self._all, time)
            self._path.readings.observe(time)
            paths.assign({busy: -self._test(self._all, time, always)})
