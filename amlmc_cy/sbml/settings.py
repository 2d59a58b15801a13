"""What a caller says of a file: other values for its ids, and how many molecules its amounts stand for."""

import difflib
from collections.abc import Mapping
from typing import Any

from .. import checks
from .document import Document, Unit


def with_values(document: Document, values: Mapping[str, Any]) -> Document:
    """A value takes the place of any initial assignment. That of a species is its amount."""
    quantities, species, reactions = (
        dict(document.quantities),
        dict(document.species),
        dict(document.reactions),
    )
    for name, value in values.items():
        reaction, _, local = name.partition(".")
        if name in document.rules:
            raise ValueError(f"values sets {name!r}, which has an assignment rule; set what that rule reads")
        if name in quantities:
            quantities[name] = quantities[name]._replace(value=value)
            if name in species:
                species[name] = species[name]._replace(stated_as_concentration=False)
        elif reaction in reactions and local in (own := reactions[reaction].local_parameters):
            reactions[reaction] = reactions[reaction]._replace(local_parameters=own | {local: value})
        else:
            ids = [*quantities, *(f"{r}.{k}" for r, each in reactions.items() for k in each.local_parameters)]
            near = [each for each in ids if each.lower().rpartition(".")[2] == name.lower()][:5]
            near = near or difflib.get_close_matches(name, ids, 5, cutoff=0.4) or ids[:5]
            raise ValueError(
                f"values sets {checks.shown(name)}, which is no parameter, compartment or species; "
                f"the nearest ids are {', '.join(near)}"
            )
    assignments = {name: math for name, math in document.initial_assignments.items() if name not in values}
    return document._replace(
        quantities=quantities, species=species, reactions=reactions, initial_assignments=assignments
    )


def molecules_in(unit: Unit, molecules: float | str | None) -> float:
    """The count that one of this unit stands for."""
    if molecules is None and unit.is_scaled_moles:
        unit.place.refuse(
            "is a multiple of the mole, so amounts in it may or may not be counts; pass molecules='avogadro' "
            "to convert them, or molecules=N to take one unit for N molecules"
        )
    if not isinstance(molecules, str):
        return molecules or 1.0
    if unit.molecules is None:
        unit.place.refuse("is no number of moles or items, as molecules='avogadro' needs; pass molecules=N")
    return unit.molecules
