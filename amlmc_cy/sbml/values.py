"""What the ids of an SBML model stand for, at one time and in one state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .document import Document
from .formulas import Evaluator, Math, Place

START = np.float64(0)


class Values:
    """The values at the start, from the file's numbers and initial assignments.

    `molecules` has the count in one unit of each species' substance, where that is not 1.
    """

    def __init__(self, document: Document, molecules: Mapping[str, float], time: Any = START) -> None:
        self.document, self._molecules = document, molecules
        self._start: Values | None = None
        self._held: Mapping[str, Any] = {}
        self._least: float | None = None
        self._known: dict[str, Any] = {}
        self._open: set[str] = set()  # the ids that are being worked out, to find a circle
        self.evaluator = Evaluator(document.functions, time, self.symbol)

    def later(self, time: Any, held: Mapping[str, Any], least: float | None = None) -> "Values":
        """`held` is as `stored` gives it. Other ids keep their starting values, or a species' is `least`."""
        values = Values(self.document, self._molecules, time)
        values._start, values._held, values._least = self, held, least
        return values

    def _formula(self, name: str) -> Math | None:
        initial = None if self._start else self.document.initial_assignments.get(name)
        return initial or self.document.rules.get(name)

    def symbol(self, name: str, place: Place) -> Any:
        """What the id means in a formula. That of a reaction is its rate."""
        if name not in self._known:
            if name in self._open:
                place.refuse(f"reads {name!r}, which is defined in terms of itself")
            self._open.add(name)
            self._known[name] = self._symbol(name, place)
            self._open.remove(name)
        return self._known[name]

    def _symbol(self, name: str, place: Place) -> Any:
        document = self.document
        if name in document.reactions:
            reaction = document.reactions[name]
            return self.evaluator.number(reaction.law, reaction.local_parameters)
        if name not in document.quantities:
            place.refuse(f"reads {name!r}, which the model does not define")
        if formula := self._formula(name):
            return self.evaluator.number(formula)
        with np.errstate(all="ignore"):
            return self.stored(name) / self.factor(name) if name in document.species else self.stored(name)

    def _size(self, species: str) -> Any:
        document = self.document
        return self.symbol(document.species[species].compartment, document.quantities[species].place)

    def factor(self, name: str) -> Any:
        """From the units that the id has in formulas to those of the state."""
        species, molecules = self.document.species.get(name), self._molecules.get(name, 1.0)
        return self._size(name) * molecules if species and species.read_as_concentration else molecules

    def stored(self, name: str) -> Any:
        """The value of a quantity as the state holds it: for a species, its amount in molecules."""
        quantity, species = self.document.quantities[name], self.document.species.get(name)
        if self._formula(name):
            return self.symbol(name, quantity.place) * self.factor(name)
        if name in self._held:
            return self._held[name]
        if self._start:
            return (
                self._start.stored(name) or self._least
                if species and self._least
                else self._start.stored(name)
            )
        if quantity.value is None:
            quantity.place.refuse("has no initial value, and one is needed")
        if species is None:
            return quantity.value
        amount = quantity.value * self._molecules.get(name, 1.0)
        return amount * self._size(name) if species.stated_as_concentration else amount
