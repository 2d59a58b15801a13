"""The rules of interval arithmetic (Moore, "Interval Analysis", 1966) that the table's rows name.

An interval is the pair (least, greatest) of NumPy numbers, or of arrays for many intervals at once. A rule
bounds the results that are not NaN, up to rounding, and gives NaN if all of them are.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import cells

Bounds = tuple[Any, Any]
Rule = Callable[..., Bounds]


def _hull(*values: Any) -> Bounds:
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return low, high


def _unbounded_where(condition: Any, bounds: Bounds) -> Bounds:
    return np.where(condition, -math.inf, bounds[0]), np.where(condition, math.inf, bounds[1])


def holds_zero(x: Bounds) -> Any:
    return (x[0] <= 0) & (x[1] >= 0)


def holds_infinity(x: Bounds) -> Any:
    return (x[0] == -math.inf) | (x[1] == math.inf)


def increasing(function: Callable[..., Any]) -> Rule:
    """For a function that never falls as any argument rises."""
    return lambda *args: (function(*[x[0] for x in args]), function(*[x[1] for x in args]))


def increasing_on(function: Callable[[Any], Any], least: float, most: float) -> Rule:
    """For an increasing function of one argument whose domain is [least, most]."""
    return lambda x: (
        function(np.where(x[1] < least, x[1], np.maximum(x[0], least))),
        function(np.where(x[0] > most, x[0], np.minimum(x[1], most))),
    )


def periodic(function: Callable[[Any], Any], peak: float) -> Rule:
    """For a sine that is 1 at `peak`. It reaches 1 or -1 if the interval holds a peak or a trough."""

    def rule(x: Bounds) -> Bounds:
        low, high = _hull(function(x[0]), function(x[1]))
        first, last = ((end - peak) / (2 * math.pi) for end in x)
        return (
            np.where(np.ceil(first - 0.5) <= last - 0.5, -1.0, low),
            np.where(np.ceil(first) <= last, 1.0, high),
        )

    return rule


def add(x: Bounds, y: Bounds) -> Bounds:
    return x[0] + y[0], x[1] + y[1]


def absolute(x: Bounds) -> Bounds:
    low, high = _hull(np.abs(x[0]), np.abs(x[1]))
    return np.where(holds_zero(x), 0.0, low), high


def multiply(x: Bounds, y: Bounds) -> Bounds:
    if x is y:  # a square
        low, high = absolute(x)
        return low * low, high * high
    if y[0] is y[1]:  # a constant factor
        return _hull(x[0] * y[0], x[1] * y[0])
    return _hull(x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1])


def divide(x: Bounds, y: Bounds) -> Bounds:
    corners = _hull(x[0] / y[0], x[0] / y[1], x[1] / y[0], x[1] / y[1])
    return _unbounded_where((y[0] < 0) & (y[1] >= 0), corners)


def power(x: Bounds, y: Bounds) -> Bounds:
    nearest_zero = np.clip(0.0, x[0], x[1])
    corners = _hull(*(np.power(base, exponent) for base in (*x, nearest_zero) for exponent in y))
    has_pole = (x[1] >= 0) & (y[0] < 0)
    return _unbounded_where((x[0] < 0) & ((y[0] != y[1]) | has_pole), corners)


def copysign(x: Bounds, y: Bounds) -> Bounds:
    low, high = absolute(x)
    return np.where(np.signbit(y[0]), -high, low), np.where(np.signbit(y[1]), -low, high)


def fmod(x: Bounds, y: Bounds) -> Bounds:
    """x - n |y| while the quotient n stays the same, and otherwise anything smaller than |y|."""
    size = absolute(y)
    first, last = map(np.trunc, divide(x, size))
    low, high = add(x, multiply((-first, -first), size))
    widest = np.where(x[0] < 0, -size[1], 0.0), np.where(x[1] > 0, size[1], 0.0)
    return np.where(first == last, low, widest[0]), np.where(first == last, high, widest[1])


def ordering(relation: Callable[[Any, Any], Any]) -> Rule:
    """For < and <=: whether it holds everywhere, and whether it holds anywhere."""
    return lambda x, y: (1.0 * relation(x[1], y[0]), 1.0 * relation(x[0], y[1]))


def equal(x: Bounds, y: Bounds) -> Bounds:
    """Bounds on x == y, ignoring equality at isolated points.

    So it can be true only for two equal constants, or for overlapping intervals whose ends are all integers.
    """
    if x is y:  # a test for NaN
        is_number = 1.0 * (x[0] == x[0])
        return is_number, is_number
    same = 1.0 * ((x[0] == x[1]) & (y[0] == y[1]) & (x[0] == y[0]))
    whole = functools.reduce(operator.and_, (end == np.rint(end) for end in (*x, *y)))
    return same, np.maximum(same, whole & (x[0] <= y[1]) & (y[0] <= x[1]))


def where(condition: Bounds, x: Bounds, y: Bounds) -> Bounds:
    always, never = ~holds_zero(condition), (condition[0] == 0) & (condition[1] == 0)
    either = np.fmin(x[0], y[0]), np.fmax(x[1], y[1])
    low, high = (np.where(always, x[i], np.where(never, y[i], either[i])) for i in (0, 1))
    return low, high


def locate(edges: Any, x: Bounds) -> Bounds:
    return cells.locate(edges, x[0]), cells.locate(edges, x[1])


def within_cubic(read: Callable[..., Any], table: Any, cell: Any, u: Bounds) -> Bounds:
    """In one cell, a cubic lies between its Bernstein coefficients, found here from four of its values."""
    a, b, c, d = (read(table, cell, u[0] + (u[1] - u[0]) * k / 3) for k in range(4))
    return _hull(a, (-5 * a + 18 * b - 9 * c + 2 * d) / 6, (2 * a - 9 * b + 18 * c - 5 * d) / 6, d)


def within_bilinear(read: Callable[..., Any], table: Any, cell: Any, u: Bounds, v: Bounds) -> Bounds:
    return _hull(*(read(table, cell, p, q) for p in u for q in v))


def cubic(table: Any, cell: Bounds, u: Bounds) -> Bounds:
    return _unbounded_where(cell[0] != cell[1], within_cubic(cells.cubic, table, cell[0], u))


def bilinear(table: Any, cell: Bounds, u: Bounds, v: Bounds) -> Bounds:
    return _unbounded_where(cell[0] != cell[1], within_bilinear(cells.bilinear, table, cell[0], u, v))


def pick(index: Bounds, *values: Bounds) -> Bounds:
    lows, highs = zip(*values)
    least, most = np.min(np.broadcast_arrays(*lows), 0), np.max(np.broadcast_arrays(*highs), 0)
    low, high, is_one = cells.pick(index[0], *lows), cells.pick(index[0], *highs), index[0] == index[1]
    return np.where(is_one, low, least), np.where(is_one, high, most)


def adds_opposite_infinities(x: Bounds, y: Bounds) -> bool:
    return math.isnan(x[0] + y[1]) or math.isnan(x[1] + y[0])


def multiplies_zero_by_infinity(x: Bounds, y: Bounds) -> bool:
    return (holds_infinity(y) and holds_zero(x)) or (holds_infinity(x) and holds_zero(y))


def is_indeterminate_ratio(x: Bounds, y: Bounds) -> bool:
    return (holds_zero(x) and holds_zero(y)) or (holds_infinity(x) and holds_infinity(y))


def takes_root_of_negative(x: Bounds, y: Bounds) -> bool:
    return x[0] < 0 and not (y[0] == y[1] and float(y[0]).is_integer())
