"""Interval arithmetic whose bounds are graph nodes, so that each path computes its own bounds as it runs.

The rules are those of the table of operations. They are written for NumPy, and `_End` lets them run on nodes.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .functions import copysign, equal, floor, less, less_equal, maximum, minimum, primitive, trunc
from .nodes import Node, in_order
from .operations import OPERATIONS, bounds

Enclosure = tuple[Node, Node]  # the least and the greatest value; either is NaN where it is unknown

# The NumPy functions that the interval rules call, on nodes. Truth values are 1 and 0. Unlike NumPy's, fmin
# and fmax here propagate NaN, which means "unknown bound"; ignoring it would take more operations.
_ON_NODES: dict[str, Callable[..., Node]] = {op: primitive(op) for op in OPERATIONS} | {
    "subtract": lambda x, y: x - y,
    "negative": lambda x: -x,
    "ceil": lambda x: -floor(-x),
    "trunc": trunc,
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "greater": lambda x, y: less(y, x),
    "greater_equal": lambda x, y: less_equal(y, x),
    "not_equal": lambda x, y: 1 - equal(x, y),
    "bitwise_and": lambda x, y: x * y,
    "bitwise_or": maximum,
    "invert": lambda x: 1 - x,
    "signbit": lambda x: less(copysign(x.graph.lift(1.0), x), 0),
    "fmin": minimum,
    "fmax": maximum,
}


class _End(NDArrayOperatorsMixin):
    """One end of an interval: a node that NumPy's functions accept."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def _applied(self, name: str, operands: Sequence[Any]) -> "_End":
        nodes = [each.node if isinstance(each, _End) else self.node.graph.lift(each) for each in operands]
        return _End(_ON_NODES[name](*nodes))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> "_End":
        return self._applied(ufunc.__name__, operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> "_End":
        return self._applied(function.__name__, operands)


def _of_table(op: str, table: Node, cell: bounds.Bounds, *fractions: bounds.Bounds) -> bounds.Bounds:
    """Bounds on a table look-up, which stay finite when the interval spans two neighbouring cells.

    They are then the hull of both cells' bounds. The rules in bounds.py are infinite across any edge, so a
    path would have to find each edge by bisection.
    """

    def read(_: Any, *ends: _End) -> _End:
        return _End(table.apply(op, *(end.node for end in ends)))

    if op == "locate":
        return read(None, cell[0]), read(None, cell[1])
    within = bounds.within_cubic if op == "cubic" else bounds.within_bilinear
    first, last = (within(read, None, end, *fractions) for end in cell)
    far_apart = cell[1] - cell[0] > 1
    return (
        np.where(far_apart, -math.inf, np.fmin(first[0], last[0])),
        np.where(far_apart, math.inf, np.fmax(first[1], last[1])),
    )


def enclosures(roots: Sequence[Node], given: Mapping[Node, Enclosure]) -> list[Enclosure]:
    """Bounds on each root while the `given` nodes range over their intervals, and all others stay fixed."""
    known: dict[Node, bounds.Bounds] = {node: (_End(low), _End(high)) for node, (low, high) in given.items()}
    varying = set(given)
    for node in in_order(roots, known=known.__contains__):
        args = [known[arg] for arg in node.args]
        if varying.isdisjoint(node.args):
            known[node] = (_End(node),) * 2
            continue
        varying.add(node)
        row = OPERATIONS[node.op]
        if node.op == "pick":
            lows, highs = zip(*args[1:])
            known[node] = functools.reduce(np.fmin, lows), functools.reduce(np.fmax, highs)
            continue
        known[node] = _of_table(node.op, node.args[0], *args[1:]) if row.reads_table else row.interval(*args)
    return [(known[root][0].node, known[root][1].node) for root in roots]
