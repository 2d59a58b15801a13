"""Reaction networks."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, sbml
from ...graph.straight_line import Function
from ...tracing.tracer import Argument, trace
from .dynamics import Network, Trigger
from .model import (
    MOST_COMPONENTS,
    TIME,
    Coefficient,
    Definition,
    Events,
    Model,
    as_matrix,
    initial_state,
    traced_events,
    traced_triggers,
)

# `_check_whole` tries a function at these offsets from x0. It takes t and each `Random`'s Normal at these
# multiples of `_IRREGULAR_STEP`, which is no round number, so that a fraction is not whole by coincidence.
_PROBES = np.arange(-11, 12)
_IRREGULAR_STEP = 0.371


def _check_whole(name: str, function: Function, x0: Sequence[float], timed: bool = False) -> None:
    """Refuse a function of x, or if `timed` of (t, x), that gives a fraction at one of the probes."""
    states = [np.abs(count + _PROBES * (i + 1) ** (_PROBES % 2)) for i, count in enumerate(x0)]
    symbols = {leaf: _PROBES * _IRREGULAR_STEP if leaf.random else leaf.value for leaf in function.symbols}
    for counts in function.evaluate([np.abs(_PROBES) * _IRREGULAR_STEP] * timed + states, symbols):
        broken = np.extract(np.abs(counts - np.rint(counts)) > 0, counts)
        if broken.size:
            raise ValueError(
                f"{name} can give the count {broken[0]:g}, which is not whole; "
                "round it with np.rint or np.floor"
            )


def checked_changes(
    given: ArrayLike, x0: tuple[float, ...], vector: bool = True, reals: Sequence[int] = ()
) -> Any:
    """`changes` as a matrix. It also checks that x0 holds counts, but for the components in `reals`."""
    counts = [count for i, count in enumerate(x0) if i not in reals]
    if not all(0 <= count < 2**53 and count.is_integer() for count in counts):
        raise ValueError(
            f"x0 must be whole numbers from 0 to 2**53, got {checks.shown(list(x0))}; give counts"
        )
    changes = checks.finite_array("changes", given)
    if changes.ndim == 1 and not vector:
        changes = changes[:, None]
    if changes.ndim != 2 or changes.shape[1] != len(x0) or not 0 < len(changes) <= MOST_COMPONENTS:
        raise ValueError(
            f"changes has shape {changes.shape}; give a row for each of at most {MOST_COMPONENTS} "
            f"reactions, with a column for each of the {len(x0)} species"
        )
    if (changes != np.rint(changes)).any():
        raise ValueError(f"changes must be whole numbers, got {checks.shown(given)}; give counts")
    return changes


def _checked_species(species: Any, count: int) -> tuple[str, ...]:
    names = (species,) if isinstance(species, str) else species
    is_sequence = isinstance(names, Sequence) or (isinstance(names, np.ndarray) and names.ndim == 1)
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
        A row for each reaction: what it adds to each species.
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
        if self.species is not None:
            checks.store(self, species=_checked_species(self.species, len(network.x0)))
        events, triggers = traced_events(self.events, state), traced_triggers(self.events, state)
        for change, time in {event.change: event.time for event in events}.items():
            _check_whole(f"events[{time:g}]", change, network.x0)
        for number, trigger in enumerate(triggers, 1):
            _check_whole(f"the event on condition {number}", trigger.change, network.x0, timed=True)
        if network.start is not None:
            _check_whole("x0", network.start, network.x0)
        network = replace(network, triggers=triggers, species=tuple(self.species or ()))
        checks.store(self, definition=Definition(network, state, events))

    def _traced_reactions(self, reals: tuple[int, ...] = ()) -> tuple[Network, Argument]:
        typical, start = initial_state(self.x0)
        x0, vector = tuple(typical.ravel().tolist()), typical.ndim == 1
        changes = checked_changes(self.changes, x0, vector, reals)
        is_real = np.isin(np.arange(len(x0)), reals) if reals else False
        state = Argument(typical, whole=np.logical_not(is_real), signed=is_real)
        function = checks.function("propensities", self.propensities, "lambda t, x: [5.0, 0.5 * x[0]]")
        rates, shape = trace("propensities", function, TIME, state)
        if (shape or (1,)) != (len(changes),):
            raise ValueError(
                f"propensities returned shape {shape or (1,)}, but changes has {len(changes)} rows; "
                "return a value for each reaction"
            )
        network = Network(x0, as_matrix(changes), rates, start, reals=reals)
        check_propensities(network)
        return network, state

    @staticmethod
    def from_sbml(source: str | bytes | os.PathLike[str]) -> "ReactionNetwork":
        """Read a model of SBML Level 2 or 3. It needs python-libsbml, which is the extra ``amlmc_cy[sbml]``.

        The state holds the amount of each species, in the order of `species`, and kinetic laws are the
        propensities. A parameter or a compartment that an event assigns to follows as a further component.

        Parameters
        ----------
        source : path or str
            The file, or its text.

        Raises
        ------
        ValueError
            With the line, if the file is damaged or holds what has no stochastic meaning or is not
            supported: rate and algebraic rules, delays, fast reactions, fractional amounts or
            stoichiometries, or a reversible law that goes negative.

        Examples
        --------
        >>> ReactionNetwork.from_sbml("model.xml").species  # doctest: +SKIP
        ('mRNA', 'protein')
        """
        file = sbml.translated(source)
        x0: Any = file.x0
        return _NetworkFromFile(
            x0, file.changes, file.propensities, events=file.timed_events, species=file.species, file=file
        )


@dataclass(frozen=True, eq=False)
class _NetworkFromFile(ReactionNetwork):
    """With what only SBML can state: assignment rules, components that are no counts, and reactions' ids."""

    file: sbml.Translation = field(kw_only=True, repr=False)

    def __post_init__(self) -> None:
        network, state = self._traced_reactions(self.file.reals)

        def traced(function: Coefficient) -> Function:
            return trace("the SBML model", function, TIME, state)[0]

        triggers = [Trigger(traced(when), traced(what), *flags) for when, what, *flags in self.file.triggers]
        network = replace(
            network,
            triggers=(*triggers, *traced_triggers(self.events, state)),
            species=_checked_species(self.species, len(self.file.species)),
            reactions=self.file.reactions,
            rules=traced(self.file.rules) if self.file.has_rules else None,
        )
        events = traced_events(self.events, state)
        checks.store(self, definition=Definition(network, state, events, late_events=True))
