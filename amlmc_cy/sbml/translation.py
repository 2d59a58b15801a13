"""The stochastic meaning of an SBML model: amounts are counts, and kinetic laws are propensities.

The state has the amount of every species, and after them any other quantity that an event assigns to.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .document import Document, Event, Reaction, read
from .formulas import Formula, Math, Place
from .values import Values

State = Sequence[Any] | np.ndarray  # of numbers, or of traced values

_ROUNDING = 1e-9  # relative: a concentration times a size is whole to within this
_JUST_AFTER = 1e-8  # `time > c` fires this far after c, relative to |c|, so that a reading at c comes first
_MOST_CASCADES = 1000
_FLIPPED = {"geq": "leq", "gt": "lt", "eq": "eq"}
# A reversible law is tried with each of its reaction's species at these multiples of (its count + 1).
_PROBE_FACTORS = (0, 1, 30, 10**6)
# An event must assign whole amounts at each of these (time, shift of the counts). The times are not round,
# and the shifts are odd and even, so that a formula such as time or X / 2 is caught.
_PROBES_OF_EVENTS = ((0.0, 0), (0.371, 1), (0.742, 2), (2.597, 7))


def _is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= _ROUNDING * abs(value)


def _names_in(formula: Formula) -> Iterator[str | None]:
    """The ids that it reads, with None for the time."""
    if formula.operator in ("name", "time"):
        yield formula.value
    for operand in formula.operands:
        yield from _names_in(operand)


class Translation:
    """All that a `ReactionNetwork` needs. Its functions take plain or traced numbers."""

    def __init__(self, document: Document) -> None:
        self._document, self._start = document, Values(document, np.float64(0))
        assigned = [name for event in document.events for name in event.assignments]
        for event in document.events:
            for name in event.assignments.keys() & document.rules.keys():
                event.place.refuse(f"assigns to {name!r}, which has an assignment rule")
        self.species = tuple(document.species)
        self._components = list(dict.fromkeys([*self.species, *assigned]))
        self._varying = {None, *self._components, *document.reactions}
        self._fixed = {
            name: self._start.stored(name)
            for name in document.initial_assignments
            if name not in self._varying
        }
        self.reactions = tuple(document.reactions)
        rows = [self._changes(reaction) for reaction in document.reactions.values()]
        self.changes = np.array(rows or [[0] * len(self._components)])  # a network has at least one reaction
        self._counts = {name for name, column in zip(self._components, self.changes.T) if column.any()}
        self.reals = tuple(i for i, name in enumerate(self._components) if name not in self._counts)
        self.has_rules = not document.rules.keys().isdisjoint(self.species)
        self.x0 = [self._initial(name) for name in self._components]
        self._events = sorted(document.events, key=lambda event: -self._priority(event))
        for event in self._events:
            self._check_whole(event)
        self._check_laws()
        self._fire_at_the_start()

    def _at(self, t: Any, x: State) -> Values:
        return Values(self._document, t, self._fixed | dict(zip(self._components, x)))

    def _constant(self, math: Math) -> float | None:
        """The value of a formula, if it depends on neither the time nor the state."""
        rules, waiting, seen = self._document.rules, list(_names_in(math.formula)), set()
        while waiting:
            if (name := waiting.pop()) in self._varying:
                return None
            if name in rules and name not in seen:
                seen.add(name)
                waiting += _names_in(rules[name].formula)
        return float(self._start.evaluator.number(math))

    # Reactions

    def _changes(self, reaction: Reaction) -> list[int]:
        row = dict.fromkeys(self._components, 0)
        for name, sign, stoichiometry in reaction.participants:
            species, place = self._document.species[name], stoichiometry.place
            if species.fixed:
                continue
            if name in self._document.rules:
                place.refuse("changes a species that has an assignment rule; make that a boundary species")
            number = self._constant(stoichiometry)
            if number is None:
                place.refuse("varies, which is not supported; give a constant")
            if species.conversion_factor:
                number *= float(self._start.symbol(species.conversion_factor, place))
            if not _is_whole(number):
                place.refuse(f"is {number:g}; a fractional stoichiometry has no stochastic meaning")
            row[name] += sign * round(number)
        return list(row.values())

    def _initial(self, name: str) -> float:
        value, place = float(self._start.stored(name)), self._document.quantities[name].place
        if not math.isfinite(value):
            place.refuse(f"starts at {value}; give a finite value")
        if name in self._counts and not (value >= 0 and _is_whole(value)):
            place.refuse(f"starts at the amount {value:.12g}, which is no count; state amounts in molecules")
        return float(round(value)) if _is_whole(value) else value

    def propensities(self, t: Any, x: State) -> list[Any]:
        values = self._at(t, x)
        return [values.symbol(name, each.place) for name, each in self._document.reactions.items()] or [0.0]

    def rules(self, t: Any, x: State) -> list[Any]:
        """The state, with every assigned species brought up to date."""
        return list(map(self._at(t, x).stored, self._components))

    def _probes(self, row: Sequence[int]) -> list[Any]:
        """States that would expose a negative net rate, such as few reactants with many products."""
        few, many = (np.ravel(factors) for factors in np.meshgrid(_PROBE_FACTORS, _PROBE_FACTORS))
        return [
            (x + 1) * (few if change < 0 else many) if change else np.float64(max(x, 1) if counted else x)
            for x, change, counted in zip(self.x0, row, np.ravel(self.changes.any(axis=0)))
        ]

    def _check_laws(self) -> None:
        at_start = self.propensities(np.float64(0), np.array(self.x0))
        for (name, reaction), row, rate in zip(self._document.reactions.items(), self.changes, at_start):
            probed = self._at(np.float64(0), self._probes(row))
            if reaction.reversible and (rate < 0 or np.any(probed.symbol(name, reaction.place) < 0)):
                reaction.place.refuse(
                    "is reversible, and its kinetic law goes negative: a net rate is no propensity; "
                    "split it into a forward and a backward reaction"
                )
            if not 0 <= rate < math.inf:
                reaction.law.place.refuse(f"is {rate:g} at the start; it must be finite and never negative")

    # Events

    def _priority(self, event: Event) -> float:
        priority = -math.inf if event.priority is None else self._constant(event.priority)
        if priority is None:
            event.place.refuse("has a priority that varies, which is not supported; give a constant")
        return priority

    def _assigned(self, event: Event, values: Values) -> dict[str, Any]:
        found = event.assignments.items()
        return {name: values.as_stored(name, values.evaluator.number(math)) for name, math in found}

    def _check_whole(self, event: Event) -> None:
        counted = self.changes.any(axis=0) * np.arange(1, len(self.x0) + 1)
        for time, shift in _PROBES_OF_EVENTS:
            assigned = self._assigned(event, self._at(np.float64(time), self.x0 + shift * counted))
            for name in self._counts.intersection(assigned):
                if math.isfinite(amount := float(assigned[name])) and not _is_whole(amount):
                    event.assignments[name].place.refuse(
                        f"can give the amount {amount:g}, which is not whole; round it with floor"
                    )

    def _after(self, events: Sequence[Event], t: Any, x: State) -> list[Any]:
        """The state after events that are triggered together, and come in order of priority."""
        state = dict(zip(self._components, x))
        for event in events:
            now = self._at(t, list(state.values()))
            assigned = self._assigned(event, self._at(t, x) if event.values_from_trigger_time else now)
            assigned = {name: np.rint(v) if name in self._counts else v for name, v in assigned.items()}
            if not event.persistent and event is not events[0]:  # an earlier one may have cancelled it
                stands = self._triggered(event, t, list(state.values()))
                assigned = {name: np.where(stands, v, state[name]) for name, v in assigned.items()}
            state |= assigned
        return list(state.values())

    def _triggered(self, event: Event, t: Any, x: State) -> Any:
        return self._at(t, x).evaluator.condition(event.trigger)

    def _time_of(self, event: Event) -> float | None:
        """When a trigger that compares the time with a constant turns true; None for any other trigger."""
        operator, operands, _ = event.trigger.formula
        for relation, flipped in _FLIPPED.items() if len(operands) == 2 else ():
            for name, (left, right) in ((relation, operands), (flipped, operands[::-1])):
                if operator == name and left.operator == "time":
                    time = self._constant(Math(right, event.trigger.place))
                    strict = relation == "gt" and time is not None
                    return time + _JUST_AFTER * (abs(time or 1)) if strict else time  # type: ignore[operator]
        return None

    def _fire_at_the_start(self) -> None:
        """A trigger that is true at t = 0 fires there, if the file says that it was false before."""
        t, was_true = np.float64(0), [event.initially_true for event in self._events]
        for _ in range(_MOST_CASCADES):  # each event may trigger others
            x = np.array(self.x0)
            is_true = [bool(self._triggered(event, t, x)) for event in self._events]
            due = [event for event, was, now in zip(self._events, was_true, is_true) if now and not was]
            if not due:
                return
            self.x0, was_true = list(map(float, self.rules(t, self._after(due, t, x)))), is_true
        due[0].place.refuse("and others trigger each other for ever at the start")

    @property
    def timed_events(self) -> dict[float, Callable[[Any], Any]]:
        together = defaultdict[float, list[Event]](list)
        for event in self._events:
            if (time := self._time_of(event)) is not None and 0 < time < math.inf:
                together[time].append(event)
        return {t: functools.partial(self._after, events, np.float64(t)) for t, events in together.items()}

    @property
    def triggers(self) -> Iterator[tuple[Callable[..., Any], Callable[..., Any], bool, bool]]:
        """The fields of each `Trigger`, with functions that are yet to be traced."""
        for event in self._events:
            if self._time_of(event) is None:
                functions = functools.partial(self._triggered, event), functools.partial(self._after, [event])
                yield *functions, event.values_from_trigger_time, event.persistent


def translated(source: Any) -> Translation:
    try:
        return Translation(read(source))
    except RecursionError:
        Place("the model", 1).refuse("has formulas that are nested too deeply; simplify them")
