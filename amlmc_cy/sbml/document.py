"""An SBML model as plain data. Constructs with no stochastic meaning are refused here, by name."""

import functools
import math
from collections.abc import Callable, Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from .formulas import Formula, Math, Place
from .source import libsbml, parsed

_AVOGADRO = 6.02214076e23
_MOLECULES = {
    "mole": _AVOGADRO,
    "avogadro": _AVOGADRO,
    "item": 1.0,
    "dimensionless": 1.0,
}  # in each base unit


class Unit(NamedTuple):
    """Of substance."""

    place: Place
    molecules: float | None  # in one; None if it is undeclared, or no number of moles or items
    is_scaled_moles: bool


class Quantity(NamedTuple):
    """A species, a compartment, a parameter, or a stoichiometry that has an id."""

    place: Place
    value: Any  # or None; as the file states it; for a species, its amount or its concentration
    constant: bool


class Species(NamedTuple):
    compartment: str
    stated_as_concentration: bool  # whether its initial value is one
    read_as_concentration: bool  # whether its id stands for one in formulas
    fixed: bool  # whether reactions leave it alone
    conversion_factor: str  # the id of the parameter that multiplies its changes, or ""
    unit: Unit


class Participant(NamedTuple):
    species: str
    sign: int  # -1 for a reactant, 1 for a product
    stoichiometry: Math


class Reaction(NamedTuple):
    place: Place
    participants: tuple[Participant, ...]
    law: Math
    local_parameters: dict[str, Any]
    reversible: bool


class Event(NamedTuple):
    place: Place
    trigger: Math
    assignments: dict[str, Math]
    priority: Math | None
    initially_true: bool  # the trigger's value just before t = 0
    persistent: bool
    values_from_trigger_time: bool


class Document(NamedTuple):
    quantities: dict[str, Quantity]
    species: dict[str, Species]
    reactions: dict[str, Reaction]
    functions: dict[str, Math]
    initial_assignments: dict[str, Math]
    rules: dict[str, Math]
    events: tuple[Event, ...]
    extent: Unit

    def names_in(self, formula: Formula, local: Container[str] = ()) -> set[str | None]:
        """The global ids that it reads, also through assignment rules, with None for the time."""
        found, waiting = set[str | None](), [(formula, local)]
        while waiting:
            (operator, operands, name), local = waiting.pop()
            waiting += [(operand, () if operator == "global" else local) for operand in operands]
            if operator in ("name", "time") and name not in local and name not in found:
                found.add(name)
                waiting += [(self.rules[name].formula, ())] if name in self.rules else []
        return found


def _place(kind: str, element: Any, name: str = "") -> Place:
    name = name or element.getId()
    return Place(f"{kind} {name!r}" if name else kind, element.getLine())


def _formula(node: Any, place: Place) -> Formula:
    sbml, kind = libsbml(), node.getType()
    children = [node.getChild(i) for i in range(node.getNumChildren())]
    while kind in (sbml.AST_PLUS, sbml.AST_TIMES) and children and children[0].getType() == kind:
        children[:1] = [children[0].getChild(i) for i in range(children[0].getNumChildren())]
    operands = tuple([_formula(child, place) for child in children])
    if kind in (sbml.AST_FUNCTION_DELAY, sbml.AST_FUNCTION_RATE_OF):
        what = "a delay" if kind == sbml.AST_FUNCTION_DELAY else "rateOf"
        place.refuse(f"uses {what}, which is not supported: a rate may read only the time and the counts")
    if kind == sbml.AST_NAME_TIME:
        return Formula("time")
    if kind in (sbml.AST_NAME, sbml.AST_FUNCTION):
        return Formula("name" if kind == sbml.AST_NAME else "call", operands, node.getName())
    constants = {sbml.AST_CONSTANT_E: math.e, sbml.AST_CONSTANT_PI: math.pi}
    if kind in constants or node.isNumber() or node.isConstant():
        return Formula("number", (), constants.get(kind, node.getValue()))
    if kind in (sbml.AST_FUNCTION_LOG, sbml.AST_FUNCTION_ROOT) and len(operands) == 1:
        operands = (Formula("number", (), 10 if kind == sbml.AST_FUNCTION_LOG else 2), *operands)
    return Formula(str(node.getOperatorName() if node.isOperator() else node.getName()), operands)


def _has_formula(element: Any) -> bool:
    return element is not None and element.isSetMath()


def _math(element: Any, place: Place) -> Math:
    if not _has_formula(element):
        place.refuse("has no formula")
    return Math(_formula(element.getMath(), place), place)


def _quantities(model: Any) -> Iterator[tuple[str, Quantity]]:
    for each in model.getListOfCompartments():
        size = np.float64(each.getSize()) if each.isSetSize() else None
        yield each.getId(), Quantity(_place("the compartment", each), size, each.getConstant())
    for each in model.getListOfParameters():
        value = np.float64(each.getValue()) if each.isSetValue() else None
        yield each.getId(), Quantity(_place("the parameter", each), value, each.getConstant())
    for each in model.getListOfSpecies():
        value = np.float64(each.getInitialAmount()) if each.isSetInitialAmount() else None
        value = np.float64(each.getInitialConcentration()) if each.isSetInitialConcentration() else value
        yield each.getId(), Quantity(_place("the species", each), value, each.getConstant())
    for reaction in model.getListOfReactions():
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if each.isSetId():
                value = np.float64(each.getStoichiometry() / each.getDenominator())
                value = None if math.isnan(value) else value
                yield each.getId(), Quantity(_place("the stoichiometry", each), value, False)


def _unit(name: str, model: Any) -> Unit:
    """Level 2 has a unit "substance", which is the mole unless the file defines it."""
    if model.getLevel() == 2:
        name = name or "substance"
    definition = model.getUnitDefinition(name)
    if definition is None:
        place = (
            _place("the unit of substance", model, name)
            if name
            else Place("the unit of substance", model.getLine())
        )
        return Unit(place, _MOLECULES.get("mole" if name == "substance" else name), False)
    factor, powers = 1.0, dict[str, float]()
    with np.errstate(all="ignore"):
        for unit in definition.getListOfUnits():
            kind, power = libsbml().UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
            factor *= (unit.getMultiplier() * np.float64(10) ** unit.getScale()) ** power
            powers[kind] = powers.get(kind, 0) + power
    (kind, power), *others = [(k, p) for k, p in powers.items() if p and k != "dimensionless"] or [
        ("item", 1)
    ]
    known = kind in _MOLECULES and power == 1 and not others and 0 < factor < math.inf
    scaled = known and _MOLECULES[kind] > 1 and not math.isclose(factor, 1)
    molecules = float(factor * _MOLECULES[kind]) if known else None
    # A mole over Avogadro's number is how some files spell one molecule.
    is_item = molecules is not None and math.isclose(molecules, 1, rel_tol=1e-3)
    return Unit(
        _place("the unit of substance", definition), 1.0 if is_item else molecules, scaled and not is_item
    )


def _species(species: Any, model: Any, units: Callable[[str], Unit]) -> Species:
    compartment = model.getCompartment(species.getCompartment())
    if compartment is None:
        _place("the species", species).refuse(f"is in the unknown compartment {species.getCompartment()!r}")
    name = compartment.getId()
    is_sized = compartment.isSetSize() or model.getInitialAssignment(name) or model.getRule(name)
    has_size = compartment.getSpatialDimensionsAsDouble() != 0 or (model.getLevel() == 3 and bool(is_sized))
    return Species(
        name,
        species.isSetInitialConcentration(),
        has_size and not species.getHasOnlySubstanceUnits(),
        species.getBoundaryCondition() or species.getConstant(),
        species.getConversionFactor() or model.getConversionFactor(),
        units(species.getSubstanceUnits() or model.getSubstanceUnits()),
    )


def _participant(reference: Any, sign: int, reaction: Any, species: Container[str]) -> Participant:
    name = reference.getSpecies()
    place = Place(f"the stoichiometry of {name!r} in the reaction {reaction.getId()!r}", reference.getLine())
    if name not in species:
        place.refuse("names an unknown species")
    if reference.isSetStoichiometryMath():
        return Participant(name, sign, _math(reference.getStoichiometryMath(), place))
    if reference.isSetId():
        return Participant(name, sign, Math(Formula("name", (), reference.getId()), place))
    if math.isnan(reference.getStoichiometry()):
        place.refuse("is not given")
    value = reference.getStoichiometry() / reference.getDenominator()
    return Participant(name, sign, Math(Formula("number", (), value), place))


def _reaction(reaction: Any, species: Container[str]) -> Reaction:
    place, law = _place("the reaction", reaction), reaction.getKineticLaw()
    if reaction.isSetFast() and reaction.getFast():
        place.refuse("is marked fast, which has no stochastic meaning; give it its rate, and remove the mark")
    if law is None:
        place.refuse("has no kinetic law; give it one")
    local = {}
    for parameter in law.getListOfLocalParameters() if law.getLevel() == 3 else law.getListOfParameters():
        if not parameter.isSetValue():
            _place("the local parameter", parameter).refuse("has no value")
        local[parameter.getId()] = np.float64(parameter.getValue())
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return Reaction(
        place,
        tuple(_participant(each, sign, reaction, species) for sign, side in sides for each in side),
        _math(law, _place("the kinetic law of the reaction", law, reaction.getId())),
        local,
        reaction.getReversible(),
    )


def _function(definition: Any) -> Math:
    place = _place("the function definition", definition)
    if definition.getBody() is None:
        place.refuse("has no formula")
    arguments = tuple(definition.getArgument(i).getName() for i in range(definition.getNumArguments()))
    return Math(_formula(definition.getBody(), place), place, arguments)


def _assignments(kind: str, elements: Any, quantities: dict[str, Quantity], varying: bool) -> dict[str, Math]:
    """By the id that each assigns to. In Level 3 one with no formula does nothing."""
    found = {}
    for element in elements:
        target = element.getVariable() if varying else element.getSymbol()
        place = _place(kind, element, target)
        if target not in quantities:
            place.refuse("assigns to an unknown id")
        if target in found:
            place.refuse("is given twice")
        if varying and quantities[target].constant:
            place.refuse("assigns to a constant")
        if element.isSetMath():
            found[target] = _math(element, place)
    return found


def _event(event: Any, quantities: dict[str, Quantity]) -> Event:
    place, trigger, level_3 = _place("the event", event), event.getTrigger(), event.getLevel() == 3
    if _has_formula(event.getDelay()) and _math(event.getDelay(), place).formula != Formula("number", (), 0):
        place.refuse("has a delay, which is not supported; remove it, or add it to a trigger on the time")
    assignments = event.getListOfEventAssignments()
    return Event(
        place,
        _math(trigger, place._replace(what=f"the trigger of {place.what}")),
        _assignments(f"{place.what}, in its assignment to", assignments, quantities, varying=True),
        _math(event.getPriority(), place) if _has_formula(event.getPriority()) else None,
        trigger.getInitialValue() if level_3 else True,
        trigger.getPersistent() if level_3 else True,
        event.getUseValuesFromTriggerTime(),
    )


def read(source: Any, most: int) -> Document:
    document = parsed(source)  # it owns the memory of the model
    model, quantities = document.getModel(), dict[str, Quantity]()
    sizes = {
        "species": model.getNumSpecies(),
        "reactions": model.getNumReactions(),
        "events": model.getNumEvents(),
    }
    for kind, size in sizes.items():
        if size > most:
            _place("the model", model).refuse(f"has {size} {kind}, above the limit of {most}; reduce it")
    units = functools.cache(lambda name: _unit(name, model))
    species = {each.getId(): _species(each, model, units) for each in model.getListOfSpecies()}
    for name, quantity in _quantities(model):
        if quantities.setdefault(name, quantity) is not quantity:
            quantity.place.refuse("has an id that is already taken")
    reactions: dict[str, Reaction] = {}
    for reaction in model.getListOfReactions():
        if reaction.getId() in reactions or reaction.getId() in quantities:
            _place("the reaction", reaction).refuse("has an id that is already taken")
        reactions[reaction.getId()] = _reaction(reaction, species)
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            kind = "the rate rule for" if rule.isRate() else "the algebraic rule"
            Place(f"{kind} {rule.getVariable()!r}" if rule.isRate() else kind, rule.getLine()).refuse(
                "has no stochastic meaning; write it as reactions, or as an assignment rule"
            )
    return Document(
        quantities,
        species,
        reactions,
        {each.getId(): _function(each) for each in model.getListOfFunctionDefinitions()},
        _assignments("the initial assignment to", model.getListOfInitialAssignments(), quantities, False),
        _assignments("the assignment rule for", model.getListOfRules(), quantities, True),
        tuple(
            _event(event, quantities) for event in model.getListOfEvents() if _has_formula(event.getTrigger())
        ),
        units(model.getExtentUnits() or model.getSubstanceUnits()),
    )
