"""The sparse linear part A x of a wide drift, as a stencil: a few weighted neighbours for each entry."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..cache import cached
from ..floats import Floats
from ..graph.calculus import are_elementwise, degrees
from ..graph.folding import evaluated
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import arrays
from ..graph.operations.cells import Array
from ..graph.operations.layouts import Entries, Layout, Shape, packed, spread
from ..graph.straight_line import Function
from ..graph.tape import elemental

_MOST_NEIGHBOURS = 64
_MOST_GROWTH = 4.0  # times 1 / T: the rate that may be taken off A's diagonal to make it dominant
# Where the rates of successive modes differ by less than this factor, as in a discretised PDE, each level
# resolves some more of them, and its difference shows what the rest will add.
GAP = 16


class _Stencil(NamedTuple):
    """The first axis runs over the terms, and the others over the array's entries."""

    places: Floats
    weights: Floats

    def each(self, change: Any) -> "_Stencil":
        return _Stencil(*(np.asarray(change(Entries(part, part.ndim - 1))) for part in self))


def _stacked(parts: list[_Stencil], shape: Shape) -> _Stencil:
    return _Stencil(*map(np.concatenate, zip(*(part.each(lambda x: spread(x, shape)[0]) for part in parts))))


def _of_product(layout: Layout, table: Floats, x: _Stencil) -> _Stencil | None:
    (rows, columns), (axis,) = layout.nonzeros(), layout.axes
    ranks = np.arange(len(rows)) - rows.searchsorted(rows)
    if (ranks.max() + 1) * len(x.places) > _MOST_NEIGHBOURS:
        return None
    neighbours, factors = np.zeros((2, ranks.max() + 1, layout.rows))
    neighbours[ranks, rows], factors[ranks, rows] = columns, table
    x, after = _stacked([x], layout.source), (1,) * (len(layout.source) - axis - 1)
    taken = (x.each(lambda y, own=own: y.data.take(own, 1 + axis)) for own in neighbours.astype(int))
    parts = [part._replace(weights=part.weights * k.reshape(-1, *after)) for part, k in zip(taken, factors)]
    return _stacked(parts, layout.shape)


def _of_node(node: Node, parts: list[_Stencil | None]) -> _Stencil | None:
    """None unless the node is linear in some of these parts, and sparse."""
    known, layout, last = [part for part in parts if part], node.args[0].value, node.args[-1]
    if node.op == "add":
        return _stacked(known, node.shape)
    if node.op in ("multiply", "divide"):
        factor = last if parts[0] or node.op == "divide" else node.args[0]
        if (numbers := arrays.numbers(factor, node.shape)) is None:
            return None
        scaled = _stacked(known, node.shape)
        return scaled._replace(weights=scaled.weights * (numbers if node.op == "multiply" else 1 / numbers))
    if node.op in ("reshape", "gather"):
        return known[0].each(lambda x: evaluated(node.op, layout, x))
    if node.op == "concatenate" and len(parts) <= _MOST_NEIGHBOURS:
        joined, ends = (
            np.zeros((2, max(len(part.places) for part in known), node.size)),
            layout.places.cumsum(),
        )
        for part, size, end in zip(parts[1:], layout.places, ends):
            if part:
                joined[:, : len(part.places), end - size : end] = _stacked([part], (size,))
        return _Stencil(*joined)
    return (
        _of_product(layout, node.args[1].value.values, known[0])
        if node.op == "product" and layout.index
        else None
    )


@elemental
@cached
def sparse_part(
    drift: Function, shape: Shape, symbols: tuple[float | None, ...], T: float
) -> tuple[Array, bytes, float, float, bool] | None:
    """A's numbers and index, the largest -A_ii, a bound on the slowest rate, and whether A is all.

    None unless the rest is nonlinear or free of the state, and A is diagonally dominant, so that I - h A / 2
    needs no pivoting. None too if a nonlinear term reads other entries while some are fast and some slow,
    since long steps would miss the effect of the fast ones. A symbol that is None is random.
    """
    graph, size = Graph(), math.prod(shape)
    t, x = graph.inputs(2)
    whole = graph.node("reshape", (graph.node("array", (), Layout(shape, shape)), x))
    (root,) = drift(
        graph, [t, whole], [graph.node("symbol", (), k) if p is None else p for k, p in enumerate(symbols)]
    )
    stencils = {whole: _Stencil(np.arange(size, dtype=float).reshape(1, *shape), np.ones((1, *shape)))}
    rest, others = degrees([root], {whole: 1}) | {whole: 0}, list[Node]()
    for node in in_order([root], stencils.__contains__):
        parts = [stencils.get(arg) for arg in node.args]
        found = _of_node(node, parts) if any(parts) and node.size <= 4 * size else None
        if found and len(found.places) <= _MOST_NEIGHBOURS:
            stencils[node], rest[node] = found, max(rest[arg] for arg in node.args)
            others += [arg for arg in node.args if arg not in stencils]
    if root not in stencils or rest[root] == 1:
        return None
    places, weights = (part.reshape(-1, size) for part in _stacked([stencils[root]], shape))
    rows, columns = np.arange(size), np.vstack([places, np.arange(size)]).astype(np.int64)
    keys, owners = np.unique((rows * size + columns).ravel(), return_inverse=True)
    values, (rows, columns) = np.bincount(owners, np.append(weights, np.zeros(size))), np.divmod(keys, size)
    diagonal = values[rows == columns]
    growths = np.bincount(rows, np.abs(values) * (rows != columns)) + diagonal  # Gershgorin's bounds
    is_uneven = -diagonal.min() > GAP * max(-diagonal.max(), 1 / T)
    if not growths.max() * T <= _MOST_GROWTH or (is_uneven and not are_elementwise(others, whole)):
        return None
    shift = max(0.0, growths.max() - 1 / T)
    values[rows == columns] -= shift
    index = packed([0], np.bincount(rows).cumsum(), columns)
    return Array.of(values), index, float(-diagonal.min()), float(-growths.max()), not (rest[root] or shift)
