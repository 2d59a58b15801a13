"""Reaction networks."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, sbml
from ...graph.probing import IRREGULAR_STEP
from ...graph.straight_line import Function
from ...tracing.tracer import Argument, invoke, naming, trace_reading
from .dynamics import Network, SparseRows, Trigger, matrix_of, sparse_rows
from .model import (
    TIME,
    Coefficient,
    Definition,
    Events,
    Model,
    initial_state,
    number,
    traced_events,
    traced_triggers,
)

MOST_REACTIONS = 2**14  # and species
_MOST_OPERATIONS = 24 * MOST_REACTIONS  # in the propensities; a saved file may hold so many

# `_check_whole` tries a function at these offsets from x0, with t and each `Random`'s Normal at these
# multiples of `IRREGULAR_STEP`.
_PROBES = np.arange(-11, 12)


def _check_whole(name: str, function: Function, x0: Sequence[float], timed: bool = False) -> None:
    """Refuse a function of x, or if `timed` of (t, x), that gives a fraction at one of the probes."""
    states = [np.abs(count + _PROBES * (i + 1) ** (_PROBES % 2)) for i, count in enumerate(x0)]
    symbols = {leaf: _PROBES * IRREGULAR_STEP if leaf.random else leaf.value for leaf in function.symbols}
    for counts in function.evaluate([np.abs(_PROBES) * IRREGULAR_STEP] * timed + states, symbols):
        broken = np.extract(np.abs(counts - np.rint(counts)) > 0, counts)
        if broken.size:
            raise ValueError(
                f"{name} can give the count {broken[0]:g}, which is not whole; "
                "round it with np.rint or np.floor"
            )


def check_reactions(changes: SparseRows, x0: tuple[float, ...], reals: Sequence[int] = ()) -> None:
    """That x0 holds counts, but for the components in `reals`, and that reactions keep them whole."""
    checks.integer("the number of reactions", len(changes), 1, MOST_REACTIONS)
    counts = np.delete(x0, list(reals)).tolist()
    if not all(0 <= count < 2**53 and count.is_integer() for count in counts):
        raise ValueError(
            f"x0 must be whole numbers from 0 to 2**53, got {checks.shown(list(x0))}; give counts"
        )
    for change in (change for row in changes for _, change in row if not float(change).is_integer()):
        raise ValueError(f"changes must be whole numbers, got {change}; give counts")


def _checked_changes(given: Any, species: int, vector: bool) -> SparseRows:
    is_sparse = hasattr(given, "tocoo")
    changes = given if is_sparse else checks.finite_array("changes", given)
    if changes.ndim == 1 and not vector:
        changes = changes.reshape(-1, 1)
    if changes.ndim != 2 or changes.shape[1] != species or not 0 < changes.shape[0] <= MOST_REACTIONS:
        raise ValueError(
            f"changes has shape {changes.shape}; give a row for each of at most {MOST_REACTIONS} "
            f"reactions, with a column for each of the {species} species"
        )
    if is_sparse:
        checks.finite_array("changes", given.tocoo().data)
    return sparse_rows(changes)


def _traced(
    name: str, function: Coefficient, state: Argument, check: bool
) -> tuple[Function, tuple[int, ...]]:
    """A function of (t, x), which may be longer than `trace` allows."""
    indices = 1 + np.arange(np.size(state.typical)).reshape(np.shape(state.typical))

    def run(read: Any) -> Any:
        return invoke(function, read(np.array(0), TIME), read(indices, state))

    with naming(state):
        return trace_reading(name, run, None, check, _MOST_OPERATIONS)


def _checked_species(species: Any, count: int) -> tuple[str, ...]:
    names = (species,) if isinstance(species, str) else species
    is_sequence = isinstance(names, Sequence) or getattr(names, "ndim", 0) == 1
    if not is_sequence or not all(isinstance(name, str) for name in names):
        raise TypeError(f"species must be a sequence of names, got {checks.shown(species)}; write ['A', 'B']")
    if len(names) != count:
        raise ValueError(f"species has {len(names)} names, but x0 has {count} counts; give one for each")
    if len(set(names)) < count or not all(names):
        raise ValueError(f"species has an empty or a repeated name in {checks.shown(species)}; rename it")
    return tuple(map(str, names))


def reaction_name(network: Network, reaction: int) -> str:
    """For messages: its id if it has one, and otherwise its row of `changes`."""
    return f"reaction {network.reactions[reaction]!r}" if network.reactions else f"reaction {reaction}"


def check_propensities(network: Network, symbols: Any = None) -> None:
    for reaction, rate in enumerate(network.propensities.at([0, *network.x0], symbols)):
        if not 0 <= rate < math.inf:
            raise ValueError(
                f"propensities gives {rate} for {reaction_name(network, reaction)} at x0; "
                "a propensity must be finite and never negative"
            )


@dataclass(frozen=True, eq=False)
class ReactionNetwork(Model):
    """A continuous-time Markov chain of counts, simulated reaction by reaction or by tau-leaping.

    A reaction cannot fire without its reactants, so no count falls below zero and conserved totals hold.

    Parameters
    ----------
    x0 : int or sequence of int
        The initial counts.
    changes : array_like
        A row for each reaction: what it adds to each species. It may be a SciPy sparse matrix.
    propensities : callable
        A function of ``(t, x)`` that returns each reaction's rate. It is traced, as in `SDE`.
    events : mapping, optional
        From a time, or a condition on ``(t, x)``, to a function of x that gives the new counts: whole
        numbers, of which any below zero are taken as zero. An event on a condition fires each time that
        the condition turns true.
    species : sequence of str, optional
        A name for each count, which results and plots show.

    Examples
    --------
    >>> birth_death = ReactionNetwork([10], [[1], [-1]], lambda t, x: [5.0, 0.5 * x[0]], species=["X"])
    >>> birth_death.species
    ('X',)
    """

    x0: int | Sequence[int]
    changes: ArrayLike
    propensities: Coefficient
    _: KW_ONLY
    events: Events | None = None
    species: Sequence[str] | None = None

    def __post_init__(self) -> None:
        network, state = self._traced_reactions()
        check_propensities(network)
        events, triggers = traced_events(self.events, state), traced_triggers(self.events, state)
        for change, time in {event.change: event.time for event in events}.items():
            _check_whole(f"events[{time:g}]", change, network.x0)
        for k, trigger in enumerate(triggers, 1):
            _check_whole(f"the event on condition {k}", trigger.change, network.x0, timed=True)
        if network.start is not None:
            _check_whole("x0", network.start, network.x0)
        network = replace(network, triggers=triggers)
        checks.store(self, definition=Definition(network, state, events))

    def _traced_reactions(
        self, reals: tuple[int, ...] = (), unnamed: int = 0, check: bool = True
    ) -> tuple[Network, Argument]:
        typical, start = initial_state(self.x0, MOST_REACTIONS)
        x0, vector = tuple(typical.ravel().tolist()), typical.ndim == 1
        changes = _checked_changes(self.changes, len(x0), vector)
        check_reactions(changes, x0, reals)
        if self.species is not None:
            checks.store(self, species=_checked_species(self.species, len(x0) - unnamed))
        names = tuple(self.species or ())
        is_real = np.isin(np.arange(len(x0)), reals) if reals else False
        state = Argument(typical, whole=np.logical_not(is_real), signed=is_real, names=names)
        function = checks.function("propensities", self.propensities, "lambda t, x: [5.0, 0.5 * x[0]]")
        rates, shape = _traced("propensities", function, state, check)
        if (shape or (1,)) != (len(changes),):
            raise ValueError(
                f"propensities returned shape {shape or (1,)}, but changes has {len(changes)} rows; "
                "return a value for each reaction"
            )
        return Network(x0, changes, rates, start, species=names, reals=reals), state

    @staticmethod
    def from_sbml(
        source: str | bytes | os.PathLike[str],
        *,
        values: Mapping[str, Any] | None = None,
        molecules: float | str | None = None,
    ) -> "ReactionNetwork":
        """Read a model of SBML Level 2 or 3. It needs python-libsbml, which is the extra ``amlmc_cy[sbml]``.

        The state holds the amount of each species, in the order of `species`, and kinetic laws are the
        propensities. A parameter or a compartment that an event assigns to follows as a further component.

        Parameters
        ----------
        source : path or str
            The file, or its text. A name that ends in .gz, .bz2 or .zip is that of a compressed file.
        values : mapping, optional
            From the id of a parameter, a compartment or a species to a number, a `Parameter` or a `Random`,
            in the file's units. That of a species is its starting amount. A local parameter is named as
            ``"reaction.k"``.
        molecules : float or "avogadro", optional
            The count in one unit of substance; "avogadro" takes it from the file's units. Amounts are scaled
            by it and rounded. Without it they must be counts, and a unit such as the nanomole is refused.

        Raises
        ------
        ValueError
            With the line, if the file is damaged or holds what has no stochastic meaning or is not
            supported: rate and algebraic rules, delays, fast reactions, or fractional amounts or
            stoichiometries.

        Examples
        --------
        >>> ReactionNetwork.from_sbml("model.xml").species  # doctest: +SKIP
        ('mRNA', 'protein')
        """
        if isinstance(molecules, str):
            checks.one_of("molecules", molecules, ("avogadro",))
        elif molecules is not None:
            molecules = checks.real("molecules", molecules, above=0)
        file = sbml.translated(source, _checked_values(values), molecules, MOST_REACTIONS)
        return _NetworkFromFile(
            file.x0, _changes_of(file), file.propensities, species=file.species, file=file
        )


def _checked_values(values: Any) -> dict[str, Any]:
    items = list(values.items()) if hasattr(values, "items") else None if values is not None else []
    if items is None or not all(isinstance(name, str) for name, _ in items):
        raise TypeError(f"values must map ids to numbers, got {checks.shown(values)}; write {{'k': 0.5}}")
    numbers = {name: number(f"values[{name!r}]", value) for name, value in items}
    return {name: np.float64(value) if isinstance(value, float) else value for name, value in numbers.items()}


def _changes_of(file: sbml.Translation) -> Any:
    rows = [channel.changes for channel in file.channels] or [{}]
    by_place = tuple(tuple((file.components[name], change) for name, change in row.items()) for row in rows)
    return matrix_of(by_place, len(file.components)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class _NetworkFromFile(ReactionNetwork):
    """With what only SBML can state: assignment rules, components that are no counts, and reactions' ids."""

    file: sbml.Translation = field(kw_only=True, repr=False)

    def __post_init__(self) -> None:
        network, state = self._traced_reactions(
            self.file.reals, len(self.file.components) - len(self.file.species), check=False
        )
        self.file.check_rates(network.propensities.at([0, *network.x0]))

        def traced(function: Any) -> Any:
            return _traced("the SBML model", function, state, False)[0] if callable(function) else function

        triggers = [Trigger(*map(traced, fields)) for fields in self.file.events]
        network = replace(
            network,
            triggers=(*triggers, *traced_triggers(self.events, state)),
            reactions=tuple(channel.name for channel in self.file.channels),
            rules=traced(self.file.rules) if self.file.has_rules else None,
        )
        events = traced_events(self.events, state)
        checks.store(self, definition=Definition(network, state, events))
