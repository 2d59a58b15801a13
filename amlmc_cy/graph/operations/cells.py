"""The values and derivatives of the three operations that read a table.

`locate` reads a rising list of edges. `cubic` and `bilinear` read cells of four coefficients each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cache import cached
from ..tape import elemental

COEFFICIENTS = 4  # in a cell


@dataclass(frozen=True, repr=False)
class Array:
    """The numbers of a table, as a hashable constant."""

    data: bytes

    @classmethod
    def of(cls, values: Any) -> "Array":
        return cls(np.ascontiguousarray(values, "<f8").tobytes())

    @property
    def values(self) -> Any:
        return np.frombuffer(self.data, "<f8")


def as_cells(*columns: Any) -> Any:
    """A table whose cells have these as their first coefficients, and 0 for the rest."""
    cells = np.zeros((np.size(columns[0]), COEFFICIENTS))
    for k, column in enumerate(columns):
        cells[:, k] = np.ravel(column)
    return cells


def _coefficients(table: Any, cell: Any) -> Any:
    cells = table.reshape(-1, COEFFICIENTS)
    index = np.fmin(np.fmax(cell, 0), len(cells) - 1).astype(np.intp)  # NaN reads cell 0
    return cells.T[:, index]


def locate(edges: Any, x: Any) -> Any:
    """i + (x - edges[i]) / (edges[i + 1] - edges[i]) in interval i. The outer intervals extend for ever."""
    i = edges[1:-1].searchsorted(x, "right")
    return i + (x - edges[i]) / (edges[i + 1] - edges[i])


def cubic(table: Any, cell: Any, u: Any) -> Any:
    a, b, c, d = _coefficients(table, cell)
    return a + u * (b + u * (c + u * d))


def bilinear(table: Any, cell: Any, u: Any, v: Any) -> Any:
    a, b, c, d = _coefficients(table, cell)
    return a + b * u + (c + d * u) * v


def pick(index: Any, *values: Any) -> Any:
    """The value at this index, or at the nearest that there is."""
    index = np.fmin(np.fmax(index, 0), len(values) - 1).astype(np.intp)
    if not any(getattr(value, "ndim", 0) for value in values):
        return np.array(values)[index]
    index, *whole = np.broadcast_arrays(index, *values)
    return np.take_along_axis(np.array(whole), index[None], 0)[0]


@elemental
def last_interval(edges: Array) -> int:
    return len(edges.values) - 2


def _inverse_widths(edges: Any) -> Any:
    return as_cells(1 / np.diff(edges))


def _cubic_by_u(table: Any) -> Any:
    _, b, c, d = table.reshape(-1, COEFFICIENTS).T
    return as_cells(b, 2 * c, 3 * d)


def _bilinear_by_u(table: Any) -> Any:
    return as_cells(table[1::COEFFICIENTS], table[3::COEFFICIENTS])


def _bilinear_by_v(table: Any) -> Any:
    return as_cells(table[2::COEFFICIENTS], table[3::COEFFICIENTS])


@elemental
@cached
def _is_curved(table: Array) -> bool:
    return bool(table.values.reshape(-1, COEFFICIENTS)[:, 2:].any())


@elemental
@cached
def _transformed(table: Array, coefficients: Any) -> Array | None:
    """None if all the new coefficients are zero."""
    cells = coefficients(table.values)
    return Array.of(cells) if cells.any() else None


def _polynomial(table: Any, coefficients: Any, cell: Any, u: Any) -> Any:
    """The node of a polynomial in u, whose cells are `coefficients` of the table's values."""
    cells = _transformed(table.value, coefficients)
    return 0 if cells is None else table.graph.node("array", (), cells).apply("cubic", cell, u)


def partials_of_locate(f: Any, edges: Any, x: Any) -> Sequence[Any]:
    return 0, _polynomial(edges, _inverse_widths, f.apply("cell", last_interval(edges.value)), 0.0)


def partials_of_cubic(f: Any, table: Any, cell: Any, u: Any) -> Sequence[Any]:
    return 0, 0, _polynomial(table, _cubic_by_u, cell, u)


def partials_of_bilinear(f: Any, table: Any, cell: Any, u: Any, v: Any) -> Sequence[Any]:
    return 0, 0, _polynomial(table, _bilinear_by_u, cell, v), _polynomial(table, _bilinear_by_v, cell, u)


def degree_of_cubic(f: Any, table: float, cell: float, u: float) -> float:
    return u * (3 if _is_curved(f.args[0].value) else 1)
