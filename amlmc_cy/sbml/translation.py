"""The stochastic meaning of an SBML model: amounts are counts, and kinetic laws are propensities.

The state has the amount of every species, and after them any other quantity that an event assigns to.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import deadlines
from ..graph.probing import IRREGULAR_STEP
from ..tracing.symbols import is_symbolic, plain
from . import reversible
from .document import Document, Event, Reaction, read
from .formulas import Math, Place, is_whole
from .settings import molecules_in, with_values
from .values import Values

State = Sequence[Any] | np.ndarray  # of numbers, or of traced values
OfState = Callable[[Any, State], Any]


class Channel(NamedTuple):
    """A reaction, or one direction of it."""

    name: str
    changes: dict[str, int]
    law: Math
    local_parameters: Mapping[str, Any]
    molecules: float  # firings in one unit of its extent


class EventFunctions(NamedTuple):
    """The fields of a `Trigger`, with functions that are yet to be traced."""

    condition: OfState
    change: OfState
    from_trigger_time: bool
    persistent: bool
    priority: OfState | None
    fires_at_start: bool
    assigned: tuple[int, ...]
    sizes: OfState | None


class Translation:
    """All that a `ReactionNetwork` needs. Its functions take plain or traced numbers."""

    def __init__(self, file: Document, values: Mapping[str, Any], molecules: float | str | None) -> None:
        self._document = document = with_values(file, values)
        for event in document.events:
            for name in event.assignments.keys() & document.rules.keys():
                event.place.refuse(f"assigns to {name!r}, which has an assignment rule")
        self.species = tuple(document.species)
        components = dict.fromkeys(
            [*self.species, *(name for e in document.events for name in e.assignments)]
        )
        self.components = {name: i for i, name in enumerate(components)}
        if not components:
            Place("the model", 1).refuse("has no species, and no event")
        self._molecules, self._rounds = molecules, molecules is not None
        self._scales = {name: molecules_in(each.unit, molecules) for name, each in document.species.items()}
        self._start = Values(document, self._scales)
        # Whether a law is split must not rest on a `Parameter` that happens to be 0.
        generic = {name: np.float64(plain(v) or 1) if is_symbolic(v) else v for name, v in values.items()}
        self._generic = Values(with_values(file, generic), self._scales)
        reactions = deadlines.checking(document.reactions.items())
        self.channels = [each for name, reaction in reactions for each in self._channels(name, reaction)]
        self._counts = {name for channel in self.channels for name in channel.changes}
        self.reals = tuple(i for name, i in self.components.items() if name not in self._counts)
        self.has_rules = not document.rules.keys().isdisjoint(self.species)
        self.x0 = [self._initial(name) for name in components]
        for event in () if self._rounds else document.events:
            self._check_whole(event)

    def _at(self, t: Any, x: State) -> Values:
        return self._start.later(t, dict(zip(self.components, x)))

    def _varies(self, names: set[str | None]) -> bool:
        return any(
            name is None or name in self.components or name in self._document.reactions for name in names
        )

    # Reactions

    def _changes(self, reaction: Reaction) -> tuple[dict[str, int], float]:
        """Also the firings in a unit of its extent. A species with no conversion factor is in that unit."""
        document, row = self._document, defaultdict[str, int](int)
        moved = [each for each in reaction.participants if not document.species[each.species].fixed]
        scales = [self._scales[name] for name, *_ in moved if not document.species[name].conversion_factor]
        firings = scales[0] if scales else molecules_in(document.extent, self._molecules) if moved else 1.0
        for name, sign, stoichiometry in moved:
            species, place = document.species[name], stoichiometry.place
            if name in document.rules:
                place.refuse("changes a species that has an assignment rule; make that a boundary species")
            number = self._start.evaluator.number(stoichiometry) * (self._scales[name] / firings)
            if species.conversion_factor:
                number = number * self._start.symbol(species.conversion_factor, place)
            if is_symbolic(number) or self._varies(document.names_in(stoichiometry.formula)):
                place.refuse("varies, which is not supported; give a constant")
            if not is_whole(number):
                place.refuse(f"is {number:g}; a fractional stoichiometry has no stochastic meaning")
            row[name] += sign * round(number)
        return {name: change for name, change in row.items() if change}, firings

    def _channels(self, name: str, reaction: Reaction) -> list[Channel]:
        changes, firings = self._changes(reaction)
        forward = Channel(name, changes, reaction.law, reaction.local_parameters, firings)
        laws = reversible.split(self._generic.document.reactions[name], self._generic, changes)
        if laws is None:
            return [forward]
        undone = {species: -change for species, change in changes.items()}
        return [
            forward._replace(law=laws[0]),
            forward._replace(name=f"{name}, backward", changes=undone, law=laws[1]),
        ]

    def _initial(self, name: str) -> Any:
        value, place = self._start.stored(name), self._document.quantities[name].place
        if not math.isfinite(typical := float(plain(value))):
            place.refuse(f"starts at {typical}; give a finite value")
        if name in self._counts and not (typical >= 0 and (self._rounds or is_whole(typical))):
            place.refuse(
                f"starts at the amount {typical:.12g}, which is no count; state amounts in molecules, "
                "or pass molecules= to say how many make one unit"
            )
        value = np.rint(value) if name in self._counts else value
        return value if is_symbolic(value) else float(value)

    def propensities(self, t: Any, x: State) -> list[Any]:
        """A network has at least one reaction."""
        number = self._at(t, x).evaluator.number
        laws = ((number(each.law, each.local_parameters), each.molecules) for each in self.channels)
        return [law if molecules == 1 else law * molecules for law, molecules in laws] or [0.0]

    def check_rates(self, at_start: Sequence[float]) -> None:
        for channel, rate in zip(self.channels, at_start):
            if not 0 <= rate < math.inf:
                channel.law.place.refuse(
                    f"is {rate:g} at the start; it must be finite and never negative, unless the reaction is "
                    "reversible and its law is a forward less a backward rate"
                )

    def rules(self, t: Any, x: State) -> list[Any]:
        """The state, with every assigned species brought up to date."""
        return list(map(self._at(t, x).stored, self.components))

    # Events

    def _assigned(self, event: Event, values: Values) -> dict[str, Any]:
        found = event.assignments.items()
        return {name: values.evaluator.number(math) * values.factor(name) for name, math in found}

    def _check_whole(self, event: Event) -> None:
        """The counts are shifted by odd and even numbers, so that a formula such as X / 2 is caught."""
        counted = np.array([(name in self._counts) * (1 + i) for name, i in self.components.items()])
        for shift in (0, 1, 2, 7) if self._counts.intersection(event.assignments) else ():
            values = self._at(np.float64(shift * IRREGULAR_STEP), plain(self.x0) + shift * counted)
            assigned = self._assigned(event, values)
            for name in self._counts.intersection(assigned):
                if math.isfinite(amount := float(plain(assigned[name]))) and not is_whole(amount):
                    event.assignments[name].place.refuse(
                        f"can give the amount {amount:g}, which is not whole; round it with floor, "
                        "or pass molecules= to have it rounded"
                    )

    def _condition(self, event: Event, t: Any, x: State) -> Any:
        return self._at(t, x).evaluator.condition(event.trigger)

    def _priority(self, priority: Math, t: Any, x: State) -> Any:
        return self._at(t, x).evaluator.number(priority)

    def _after(self, event: Event, t: Any, x: State) -> list[Any]:
        assigned = self._assigned(event, self._at(t, x))
        assigned = {name: np.rint(v) if name in self._counts else v for name, v in assigned.items()}
        return list((dict(zip(self.components, x)) | assigned).values())

    def _concentrations(self, event: Event, t: Any, x: State) -> list[Any]:
        number = self._at(t, x).evaluator.number
        return list(
            (dict(zip(self.components, x)) | {k: number(v) for k, v in event.assignments.items()}).values()
        )

    def _sizes(self, event: Event, t: Any, x: State) -> list[Any]:
        return list(map(self._at(t, x).factor, event.assignments))

    def _functions(self, event: Event) -> EventFunctions:
        """A concentration from the trigger's time takes its compartment's size only as the event fires."""
        document = self._document
        assigned = (document.species[name] for name in event.assignments if name in document.species)
        compartments = {species.compartment for species in assigned if species.read_as_concentration}
        resized = any(name in self.components or name in document.rules for name in compartments)
        return EventFunctions(
            functools.partial(self._condition, event),
            functools.partial(self._concentrations if resized else self._after, event),
            event.values_from_trigger_time,
            event.persistent,
            functools.partial(self._priority, event.priority) if event.priority else None,
            not event.initially_true,
            tuple(self.components[name] for name in event.assignments),
            functools.partial(self._sizes, event) if resized else None,
        )

    @property
    def events(self) -> list[EventFunctions]:
        return [self._functions(event) for event in self._document.events if event.assignments]


def translated(
    source: Any, values: Mapping[str, Any], molecules: float | str | None, most: int
) -> Translation:
    """`most` is the limit on the species, on the reactions and on the events."""
    try:
        return Translation(read(source, most), values, molecules)
    except RecursionError:
        Place("the model", 1).refuse("has formulas that are nested too deeply; simplify them")
