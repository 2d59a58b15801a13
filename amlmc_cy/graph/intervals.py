"""Interval arithmetic on a graph, by the rules in the table of operations.

Samples of a function can miss a pulse, or be aliased by a cycle. Bounds cannot: they may be too wide, but
only by an amount that shrinks with the intervals of the inputs.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..floats import LARGE
from .folding import folded
from .nodes import Node, in_order
from .operations import OPERATIONS
from .operations.bounds import Bounds, holds_infinity
from .straight_line import Function

WIDEST_NORMAL = 40.0  # no uniform in float64 gives a Normal beyond this


def bounds_of(function: Function, inputs: Any, symbols: Sequence[Bounds] = ()) -> list[Bounds]:
    """Bounds on each output, where `inputs[i]` bounds input i. They are NumPy numbers or arrays."""

    def leaf(kind: str, which: Any) -> Any:
        if kind == "constant":
            return (np.float64(which),) * 2
        return which.values if kind == "array" else (inputs if kind == "input" else symbols)[which]

    with np.errstate(all="ignore"):
        return function.fold(leaf, lambda op, *args: OPERATIONS[op].interval(*args))


class Range(NamedTuple):
    """Bounds on a node's value over all finite inputs, and whether it can be NaN."""

    low: float
    high: float
    nan: bool = False

    @property
    def infinite(self) -> bool:
        return holds_infinity(self[:2])

    @property
    def point(self) -> bool:
        return self.low == self.high and not self.nan


FINITE, NOT_NEGATIVE = Range(-LARGE, LARGE), Range(0.0, LARGE)
_ANYTHING = Range(-math.inf, math.inf, True)


def _exactly(value: float) -> Range:
    return Range(0.0, 0.0, True) if math.isnan(value) else Range(value, value)


def _of_leaf(node: Node) -> Range:
    if node.op == "symbol":  # a parameter moves only by an infinitesimal
        return Range(-WIDEST_NORMAL, WIDEST_NORMAL) if node.value.random else _exactly(node.value.value)
    return FINITE if node.constant is None else _exactly(node.constant)


def _of_operation(node: Node, args: list[Range]) -> Range:
    op, row = node.op, OPERATIONS[node.op]
    if op == "nominal":
        return args[args[0].point]
    if row.linear:
        given = [
            arg.value.values if arg.op == "array" else (np.float64(known.low), np.float64(known.high))
            for arg, known in zip(node.args, args)
        ]
        nan = any(arg.nan or (arg.infinite and not row.exact) for arg in args)
        return _within(row.interval(*given), nan or (op == "entries" and bool(np.isnan(given[1]).any())))
    if all(arg.point for arg in args):
        return _exactly(folded(op, *(arg.low for arg in args)))
    if row.comparison:
        return Range(0.0, 1.0)
    if op == "where" and args[0].point:
        return args[1 if args[0].low else 2]
    if op == "power" and args[1].point and (expanded := node.args[0].apply(op, args[1].low)) is not node:
        return range_of(expanded)  # a parameter as the exponent must give what its plain value gives
    nan = any(arg.nan for arg in (args[1:] if op == "where" else args))
    if row.reads_table:
        return _ANYTHING if any(arg.infinite for arg in args) else FINITE._replace(nan=nan)
    pairs = {arg: (np.float64(known.low), np.float64(known.high)) for arg, known in zip(node.args, args)}
    intervals = [pairs[arg] for arg in node.args]  # one object for both factors of a square
    return _within(row.interval(*intervals), nan or bool(row.undefined and row.undefined(*intervals)))


def _within(bounds: Bounds, nan: bool) -> Range:
    low, high = (end if math.isinf(end) else min(max(end, -LARGE), LARGE) for end in bounds)
    return Range(float(low), float(high), nan) if low <= high else _ANYTHING


def range_of(node: Node) -> Range:
    """The node's `Range`. Tracing uses it to omit the NaN guard of a condition where no NaN can arise.

    Sums and products of finite numbers are taken not to overflow, since a path that gets so far is caught
    as a blow-up. Poles and `exp` do give infinities, which later operations may turn into NaN.
    """
    if node.range is None:
        with np.errstate(all="ignore"):
            for step in in_order([node], known=lambda step: step.range is not None):
                args = [arg.range for arg in step.args]
                step.range = _of_operation(step, args) if args else _of_leaf(step)
    return node.range
