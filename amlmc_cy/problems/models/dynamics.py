"""How a state moves, as plain data. Functions take (t, *x) unless they say otherwise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...graph.expansion import representative
from ...graph.nodes import Graph
from ...graph.operations.layouts import Entries
from ...graph.straight_line import Function

Matrix = tuple[tuple[float, ...], ...]
SparseRows = tuple[tuple[tuple[int, float], ...], ...]  # each row's (column, value) where that is not 0
_MOST_DENSE_ENTRIES = 2**20


def sparse_rows(matrix: Any) -> SparseRows:
    """Of a SciPy sparse matrix, or of anything that NumPy takes for a dense one."""
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocsr().tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(matrix := np.asarray(matrix))
        values = matrix[rows, columns]
    found: list[list[tuple[int, float]]] = [[] for _ in range(matrix.shape[0])]
    for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist()):
        found[row] += [(column, float(value))] * bool(value)
    return tuple(tuple(sorted(row)) for row in found)


def matrix_of(rows: SparseRows, columns: int) -> Any:
    """A NumPy array if it is small, which spares the import of SciPy's sparse ones."""
    entries = [(r, i, value) for r, row in enumerate(rows) for i, value in row]
    *places, values = np.reshape(entries, (-1, 3)).T
    places = [each.astype(np.intp) for each in places]
    if len(rows) * columns > _MOST_DENSE_ENTRIES:
        from scipy.sparse import csr_array

        return csr_array((values, places), (len(rows), columns))
    matrix = np.zeros((len(rows), columns))
    matrix[tuple(places)] = values
    return matrix


@dataclass(frozen=True)
class Jump:
    rate: Function
    size: Function  # of (t, *x, z)


@dataclass(frozen=True)
class Trigger:
    """An event on the state. It is triggered each time that its condition turns true.

    The fields with defaults are those of SBML, and only a network's events have them. They decide what
    happens when several events are triggered at one instant, as schemes/networks/events.py explains.
    """

    condition: Function  # 1 or 0
    change: Function  # the new state
    from_trigger_time: bool = False  # whether `change` reads the state as it was before any of them fired
    persistent: bool = True  # whether it fires even if an earlier one has made its condition false
    priority: Function | None = None  # the highest fires first; those with none come last, in their order
    fires_at_start: bool = False  # whether its condition counts as false just before t = 0
    assigned: tuple[int, ...] = ()  # the components that it sets, if more than those that `change` changes
    # For each of `assigned`, a factor that is taken as the event fires: a concentration's compartment size.
    sizes: Function | None = None


@dataclass(frozen=True)
class Wall:
    """It reflects one component."""

    component: int
    side: int  # -1 for a lower wall, 1 for an upper one
    level: Function  # its position; a function with no inputs, so that it can hold symbols
    # False where the true path never needs a push, since its noise vanishes at the wall. A step may then end
    # beyond the wall, and functions see the wall in its place, as under full truncation.
    pushes: bool = True


@dataclass(frozen=True)
class Law:
    """A named model, whose transitions are known."""

    name: str  # a key of LAWS
    parameters: Function  # it has no inputs, and its outputs are in the order that LAWS gives


LAWS = {
    "GBM": ("mu", "sigma"),
    "OrnsteinUhlenbeck": ("kappa", "theta", "sigma"),
    "CIR": ("kappa", "theta", "sigma"),
    "Heston": ("kappa", "theta", "xi", "mu", "rho"),
}


@dataclass(frozen=True)
class Diffusion:
    """An SDE. `coefficients` gives the drifts, then for each entry (i, j) the factor of dW_j in dX_i."""

    x0: tuple[float, ...]
    floored: tuple[bool, ...]  # full truncation: functions see max(x, 0) for these components
    noises: int
    correlation: Matrix | None
    entries: tuple[tuple[int, int], ...]
    coefficients: Function
    jumps: tuple[Jump, ...] = ()
    law: Law | None = None
    # The formulas of x0 and of the correlation matrix, where those hold a `Parameter` or a `Random`. `x0` and
    # `correlation` then have the values with each symbol at its `Leaf.value`.
    start: Function | None = None
    correlated: Function | None = None
    triggers: tuple[Trigger, ...] = ()
    walls: tuple[Wall, ...] = ()
    # A wide SDE has one component, which is an array of this shape. `x0` then has its least entry, and
    # `start` all of them unless they are equal.
    shape: tuple[int, ...] = ()
    diagonal: bool = False  # whether its noise 0 is an array of that shape too, and stands for all `noises`
    mixing: Function | None = None  # that noise, from independent ones; each entry has variance 1

    @property
    def representative(self) -> "Diffusion":
        """Itself; or for a wide SDE, a scalar one with the same operations in its coefficients."""
        if not self.shape:
            return self
        noises = 1 if self.diagonal else self.noises
        scalar = {"shape": (), "diagonal": False, "mixing": None, "start": None, "jumps": (), "triggers": ()}
        return replace(self, noises=noises, coefficients=representative(self.coefficients), **scalar)  # type: ignore[arg-type]

    def values(self, function: Function, t: float, state: Any, *others: float) -> Any:
        """The outputs of a function of (t, *x, ...) at a flat state. A wide SDE's are flattened."""
        if not self.shape:
            return np.array(function.at([t, *state, *others]))
        outputs = function.evaluate([t, Entries(np.reshape(state, self.shape), len(self.shape)), *others])
        return np.ravel([np.broadcast_to(output, self.shape) for output in outputs])

    def at_start(self, symbol_values: Sequence[float] | None = None) -> list[Any]:
        """The state at t = 0, as inputs to evaluate its functions on."""
        if not self.shape:
            return list(self.x0)
        values = self.start.evaluate([], symbol_values)[0] if self.start else self.x0[0]
        return [Entries(np.broadcast_to(values, self.shape), len(self.shape))]

    def domain(self, symbol_values: Sequence[float]) -> tuple[list[float], list[float]]:
        """The least and the greatest value of each component that its functions are given."""
        lower, upper = [0.0 if floored else -math.inf for floored in self.floored], [math.inf] * len(self.x0)
        for wall in self.walls:
            levels = wall.side * np.asarray(wall.level.evaluate([], symbol_values)[0])  # one for each entry
            (lower if wall.side < 0 else upper)[wall.component] = wall.side * float(levels.max())
        return lower, upper

    def by_component(self, factors: Iterable[Any]) -> list[dict[int, Any]]:
        """From a value for each of `entries`, a sparse row for each component."""
        rows: list[dict[int, Any]] = [{} for _ in self.x0]
        for (i, j), factor in zip(self.entries, factors):
            rows[i][j] = factor
        return rows

    def without_zeros(self) -> "Diffusion":
        graph, d = Graph(), len(self.x0)
        outputs = self.coefficients(graph, graph.inputs(1 + d))
        entries = {place: b for place, b in zip(self.entries, outputs[d:]) if b.constant != 0}
        return replace(
            self, entries=tuple(entries), coefficients=Function.of([*outputs[:d], *entries.values()])
        )


@dataclass(frozen=True)
class Network:
    """A Markov chain. Reaction r adds `net_changes[r]` to the state, at its rate in `propensities`."""

    x0: tuple[float, ...]
    net_changes: SparseRows
    propensities: Function
    start: Function | None = None  # the formula of x0, where that holds symbols
    triggers: tuple[Trigger, ...] = ()
    species: tuple[str, ...] = ()  # the names of the first components, if they have any
    reactions: tuple[str, ...] = ()  # and of the reactions
    reals: tuple[int, ...] = ()  # the components that are no counts; no reaction changes them
    rules: Function | None = None  # the state with its assigned components brought up to date

    @cached_property
    def changed(self) -> frozenset[int]:
        """The components that some reaction changes."""
        return frozenset(i for row in self.net_changes for i, _ in row)

    @property
    def stoichiometry(self) -> Any:
        """`net_changes` as a matrix with a row for each component."""
        return matrix_of(self.net_changes, len(self.x0)).T


Dynamics = Diffusion | Network


@dataclass(frozen=True)
class Event:
    time: float
    change: Function  # from x to the new state
