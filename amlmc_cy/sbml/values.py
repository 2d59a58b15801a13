"""What the ids of an SBML model stand for, at one time and in one state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .document import Document
from .formulas import Evaluator, Place


class Values:
    """`held` has the values that no formula gives: for a species its amount, never its concentration.

    Without `held`, these are the values at the start, from the file's numbers and initial assignments.
    """

    def __init__(self, document: Document, time: Any, held: Mapping[str, Any] | None = None) -> None:
        self._document, self._held = document, held or {}
        self._formulas = document.rules | (document.initial_assignments if held is None else {})
        self._known: dict[str, Any] = {}
        self._open: set[str] = set()  # the ids that are being worked out, to find a circle
        self.evaluator = Evaluator(document.functions, time, self.symbol)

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
        document = self._document
        if name in document.reactions:
            reaction = document.reactions[name]
            local = {name: np.float64(value) for name, value in reaction.local_parameters.items()}
            return self.evaluator.number(reaction.law, local)
        if name not in document.quantities:
            place.refuse(f"reads {name!r}, which the model does not define")
        if name in self._formulas:
            return self.evaluator.number(self._formulas[name])
        if name in document.species and document.species[name].read_as_concentration:
            with np.errstate(all="ignore"):
                return self.stored(name) / self._size(name)
        return self.stored(name)

    def _size(self, species: str) -> Any:
        document = self._document
        return self.symbol(document.species[species].compartment, document.quantities[species].place)

    def as_stored(self, name: str, value: Any) -> Any:
        """From a value in the units that the id has in formulas."""
        species = self._document.species.get(name)
        return value * self._size(name) if species and species.read_as_concentration else value

    def stored(self, name: str) -> Any:
        """The value of a quantity as the state holds it: for a species, its amount."""
        quantity, species = self._document.quantities[name], self._document.species.get(name)
        if name in self._formulas:
            return self.as_stored(name, self.symbol(name, quantity.place))
        if name in self._held:
            return self._held[name]
        if quantity.value is None:
            quantity.place.refuse("has no initial value, and one is needed")
        value = np.float64(quantity.value)
        return value * self._size(name) if species and species.stated_as_concentration else value
