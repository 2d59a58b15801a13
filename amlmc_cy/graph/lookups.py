"""Piecewise polynomials in terms of the graph's table primitives.

An axis turns x into a position, which is k at its k-th point. The whole part picks a cell, and the cell's
four coefficients make a polynomial in the fraction.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..floats import Floats
from .functions import equal, floor, less, maximum, minimum, remainder, where
from .nodes import Node, Operand
from .operations.cells import Array
from .tape import elemental

Place = tuple[Node, Node]  # a cell, and the fraction of it

MOST_CELLS = 2**24  # float32 holds no larger index exactly
_UNEVENNESS = 1e-10  # relative to the spacing: points this close to equally spaced count as equally spaced
_GAP = 1e-10  # of the largest coefficient: pieces that meet this closely are taken to join
_MOST_PERIODS = 2.0**52  # float64 holds no fraction beyond this


def _table(beside: Node, *coefficients: Any) -> Node:
    """A table with these columns, in the graph of another node."""
    return beside.graph.node("array", (), Array.of_cells(*coefficients))


def place(edges: Floats, x: Node, *, flat: bool, jumps: bool = False) -> Place:
    """The cell that holds x, and x's fraction of it. `jumps` says that the table jumps at its edges.

    Beyond the edges, x is clamped if `flat`, and otherwise the outermost cell is extrapolated.
    """
    cells = len(edges) - 1
    step = (edges[-1] - edges[0]) / cells
    # At a jump, an edge must fall on its proper side, which a rounded product does not promise.
    if not jumps and np.abs(edges - (edges[0] + step * np.arange(cells + 1))).max() <= _UNEVENNESS * step:
        position = (x - edges[0]) * (1 / step)
    else:
        position = x.graph.array(edges).apply("locate", x)
    if flat:
        position = minimum(maximum(position, 0), cells)
    if cells == 1:
        return x.graph.lift(0.0), position
    cell = minimum(maximum(floor(position), 0), cells - 1) if jumps else position.apply("cell", cells - 1)
    return cell, position - cell


def are_joined(ends: Floats, starts: Floats, coefficients: Floats) -> bool:
    """Whether pieces that end at these values meet the pieces that start at those."""
    return bool(np.abs(ends - starts).max(initial=0) <= _GAP * np.abs(coefficients).max())


def polynomial(coefficients: Floats, at: Place) -> Node:
    """`coefficients[k, i]` multiplies the k-th power of the fraction in cell i."""
    cell, u = at
    value = _table(u, *coefficients[:4]).apply("cubic", cell, u)
    return value + (u * u) * (u * u) * polynomial(coefficients[4:], at) if len(coefficients) > 4 else value


def multilinear(values: Floats, places: Sequence[Place]) -> Node:
    """Linear along each axis of `values`."""
    cell = places[0][0]
    for count, (along, _) in zip(values.shape[1:], places[1:]):
        cell = cell * (count - 1) + along
    return _interpolated(values, cell, [fraction for _, fraction in places])


def _interpolated(values: Floats, cell: Node, fractions: list[Node]) -> Node:
    """Interpolate along the last axes, one for each fraction; the earlier ones already count cells."""
    axis = values.ndim - len(fractions)
    starts, rises = values[(slice(None),) * axis + (slice(-1),)], np.diff(values, axis=axis)
    if len(fractions) == 1:
        return _table(cell, starts, rises).apply("cubic", cell, *fractions)
    if len(fractions) == 2:
        table = _table(cell, starts[..., :-1], rises[..., :-1], np.diff(starts), np.diff(rises))
        return table.apply("bilinear", cell, *fractions)
    return _interpolated(starts, cell, fractions[1:]) + fractions[0] * _interpolated(
        rises, cell, fractions[1:]
    )


def among(shape: Sequence[int], values: Mapping[int, Node], places: Sequence[Place]) -> Node:
    """As `multilinear`, where the points with these flat indices have nodes for values, and the others 0."""
    graph, size, listed = places[0][0].graph, math.prod(shape), sorted(values)
    order = np.full(size, len(listed))
    order[listed] = range(len(listed))

    index = graph.total(cell * math.prod(shape[axis + 1 :]) for axis, (cell, _) in enumerate(places))

    def within(axis: int, offset: int) -> Node:
        """The first axis, often time, is innermost, so that its weights stay out of a path's history."""
        if axis < 0 and len(listed) == size:
            return (index + float(offset)).apply("pick", *map(values.__getitem__, listed))
        if axis < 0:
            place = _table(index, order).apply("cubic", index + float(offset), 0.0)
            return place.apply("pick", *map(values.__getitem__, listed), 0.0)
        (_, u), stride = places[axis], math.prod(shape[axis + 1 :])
        low, high = (within(axis - 1, offset + k * stride) for k in (0, 1))
        return low * (1 - u) + high * u

    return within(len(shape) - 1, 0)


@elemental
def _constants(*values: float) -> Array:
    return Array.of_cells(values)


def picked(index: Node, values: Sequence[Node]) -> Node:
    """A pick, in operations that have instructions: a table of the constants, and a test for each other."""
    graph, constants = index.graph, [0.0 if x.constant is None else x.constant for x in values]
    found = graph.lift(0.0)
    if any(constants):
        found = graph.node("array", (), _constants(*constants)).apply("cubic", index, 0.0)
    for k, value in enumerate(values):
        found = where(equal(index, k), value, found) if value.constant is None else found
    return found


def wrapped(x: Node, start: float, period: float, *, jumps: bool) -> Node:
    """x moved by whole periods into the one that begins at `start`."""
    if jumps:
        return start + remainder(x - start, x.graph.lift(period))
    # The floor of `turns` is written with `cell`, which tells the other passes that nothing jumps.
    turns = (x - start) * (1 / period)
    return x - period * (turns.apply("cell", _MOST_PERIODS) - (1 - turns).apply("cell", _MOST_PERIODS))


def filled(value: Node, x: Node, edges: Floats, below: Operand | None, above: Operand | None) -> Node:
    """`value`, but `below` or `above`, if given, where x is strictly beyond the first or the last edge."""
    if below is not None:
        value = where(less(x, edges[0]), below, value)
    return value if above is None else where(x.graph.apply("less", edges[-1], x), above, value)
