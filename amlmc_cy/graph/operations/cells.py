"""The values and derivatives of the three operations that read a table.

`locate` reads a rising list of edges. `cubic` and `bilinear` read cells of four coefficients each.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cache import cached
from ..tape import elemental

COEFFICIENTS = 4  # in a cell
_LARGE_BYTES = 2**26  # the slopes of a larger linear table are differences of two look-ups, and not tables


@dataclass(frozen=True, repr=False)
class Array:
    """The numbers of a table, as a hashable constant."""

    data: bytes

    @classmethod
    def of(cls, values: Any) -> "Array":
        return cls(np.ascontiguousarray(values, "<f8").tobytes())

    @classmethod
    def of_cells(cls, *columns: Any) -> "Array":
        """Cells with these as their first coefficients, and 0 for the rest. It makes no copy on the way."""
        shape, stream = np.shape(columns[0]), io.BytesIO()
        stream.seek(8 * COEFFICIENTS * math.prod(shape) - 1)
        stream.write(bytes(1))
        for k, column in enumerate(columns):
            np.frombuffer(stream.getbuffer(), "<f8").reshape(*shape, COEFFICIENTS)[..., k] = column
        return cls(stream.getvalue())

    @property
    def values(self) -> Any:
        return np.frombuffer(self.data, "<f8")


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
    return [1 / np.diff(edges)]


def _cubic_by_u(table: Any) -> Any:
    _, b, c, d = table.reshape(-1, COEFFICIENTS).T
    return b, 2 * c, 3 * d


def _bilinear_by_u(table: Any) -> Any:
    return table[1::COEFFICIENTS], table[3::COEFFICIENTS]


def _bilinear_by_v(table: Any) -> Any:
    return table[2::COEFFICIENTS], table[3::COEFFICIENTS]


@elemental
@cached
def _is_curved(table: Array) -> bool:
    return bool(table.values.reshape(-1, COEFFICIENTS)[:, 2:].any())


@elemental
@cached
def _transformed(table: Array, coefficients: Any) -> Array | None:
    """None if all the new coefficients are zero."""
    columns = coefficients(table.values)
    return Array.of_cells(*columns) if any(column.any() for column in columns) else None


@elemental
def _is_large(table: Array) -> bool:
    return len(table.data) > _LARGE_BYTES


def _polynomial(table: Any, coefficients: Any, cell: Any, u: Any) -> Any:
    """The node of a polynomial in u, whose cells are `coefficients` of the table's values."""
    cells = _transformed(table.value, coefficients)
    return 0 if cells is None else table.graph.node("array", (), cells).apply("cubic", cell, u)


def partials_of_locate(f: Any, edges: Any, x: Any) -> Sequence[Any]:
    return 0, _polynomial(edges, _inverse_widths, f.apply("cell", last_interval(edges.value)), 0.0)


def partials_of_cubic(f: Any, table: Any, cell: Any, u: Any) -> Sequence[Any]:
    if _is_large(table.value) and not _is_curved(table.value):
        return 0, 0, table.apply("cubic", cell, 1.0) - table.apply("cubic", cell, 0.0)
    return 0, 0, _polynomial(table, _cubic_by_u, cell, u)


def partials_of_bilinear(f: Any, table: Any, cell: Any, u: Any, v: Any) -> Sequence[Any]:
    if _is_large(table.value):
        ends = [table.apply("bilinear", cell, *point) for point in ((1.0, v), (0.0, v), (u, 1.0), (u, 0.0))]
        return 0, 0, ends[0] - ends[1], ends[2] - ends[3]
    return 0, 0, _polynomial(table, _bilinear_by_u, cell, v), _polynomial(table, _bilinear_by_v, cell, u)


def degree_of_cubic(f: Any, table: float, cell: float, u: float) -> float:
    return u * (3 if _is_curved(f.args[0].value) else 1)
