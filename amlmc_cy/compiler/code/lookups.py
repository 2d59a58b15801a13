"""A program's tables, laid out as kernels/engines/lookups.pxi reads them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...cache import cached
from ...graph.nodes import Node
from ...graph.operations.cells import COEFFICIENTS, Array
from ...graph.tape import elemental
from ...kernels.plans import both_precisions
from ...kernels.programs import GUIDES_PER_EDGE


def _searchable(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    buckets = GUIDES_PER_EDGE * len(edges)
    per_unit = buckets / (edges[-1] - edges[0])
    lows = edges[0] + (np.arange(buckets) - 1e-3) / per_unit  # a little early, for rounding
    guides = np.clip(edges.searchsorted(lows, "left") - 1, 0, len(edges) - 2)
    return np.concatenate([edges[:-1], [np.nan], 1 / np.diff(edges), [per_unit], guides])


@elemental
def _extent(table: Array, searched: bool) -> tuple[int, int]:
    """Its count of edges or of cells, and how many numbers it takes when laid out."""
    count = len(table.values)
    return (
        (count, _padded((2 + GUIDES_PER_EDGE) * count))
        if searched
        else (count // COEFFICIENTS, _padded(count))
    )


def _padded(size: int) -> int:
    """Each table starts on a whole cell."""
    return size + -size % COEFFICIENTS


@elemental
@cached
def _laid_out(tables: tuple[tuple[Array, bool, int], ...], size: int) -> tuple[NDArray[Any], NDArray[Any]]:
    is_alone = len(tables) == 1 and not tables[0][1]  # it then serves as it is, which spares a large copy
    numbers = tables[0][0].values if is_alone else np.zeros(max(size, 1))  # the kernels take no empty array
    for table, searched, start in () if is_alone else tables:
        values = _searchable(table.values) if searched else table.values
        numbers[start : start + len(values)] = values
    with np.errstate(over="ignore"):
        return both_precisions(numbers)


class Tables:
    def __init__(self) -> None:
        self._size = 0
        self._places: dict[tuple[Node, bool], tuple[int, int]] = {}

    def place(self, table: Node, searched: bool) -> tuple[int, int]:
        """Where it starts, and its count of edges or of cells."""
        if (table, searched) not in self._places:
            count, size = _extent(table.value, searched)
            self._places[table, searched] = self._size, count
            self._size += size
        return self._places[table, searched]

    def numbers_at(self, table: Node) -> tuple[int, int]:
        """For a constant array or a matrix: where it starts, and about how many numbers it has."""
        start, cells = self.place(table, False)
        return start, cells * COEFFICIENTS

    def numbers(self) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        tables = [(table.value, searched, start) for (table, searched), (start, _) in self._places.items()]
        return _laid_out(tuple(tables), self._size)
