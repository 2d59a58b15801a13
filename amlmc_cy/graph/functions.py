"""NumPy's functions in terms of the graph's primitives, in forms that neither cancel nor overflow early."""

import math
from collections.abc import Callable
from typing import Any

from .nodes import Node

_EXPIT_IS_ONE = 40.0  # from here on, expit rounds to 1 in float64
_ERF_SERIES_REACH, _ERF_SERIES_TERMS = 0.25, 9  # the next term is below float64's rounding
_ARCSINH_IS_LOG = 6e4  # from here on, two terms of its asymptotic series are exact in float64


def primitive(op: str) -> Callable[..., Node]:
    return lambda x, *others: x.apply(op, *others)


absolute, copysign, floor, sqrt, exp, expm1, log, log1p = map(
    primitive, ("absolute", "copysign", "floor", "sqrt", "exp", "expm1", "log", "log1p")
)
maximum, minimum, less, equal, where = map(primitive, ("maximum", "minimum", "less", "equal", "where"))
less_equal, power, rint, ndtr, no_kink = map(primitive, ("less_equal", "power", "rint", "ndtr", "no_kink"))


def trunc(x: Node) -> Node:
    return copysign(floor(absolute(x)), x)


def expit(x: Node) -> Node:
    odds = exp(minimum(no_kink(x), _EXPIT_IS_ONE))
    return odds / (odds + 1)


def erf(x: Node) -> Node:
    """erf(x) = erf(c) + 2 (ndtr(x √2) - ndtr(c √2)), where c is x clipped to ±`_ERF_SERIES_REACH`.

    erf(c) comes from its Taylor series, since 2 ndtr(x √2) - 1 would cancel near 0.
    """
    near = minimum(no_kink(maximum(no_kink(x), -_ERF_SERIES_REACH)), _ERF_SERIES_REACH)
    series = x.graph.lift(0.0)
    for k in reversed(range(_ERF_SERIES_TERMS)):
        series = series * (near * near) + 2 / math.sqrt(math.pi) * (-1) ** k / (
            math.factorial(k) * (2 * k + 1)
        )
    return near * series + 2 * (ndtr(x * math.sqrt(2)) - ndtr(near * math.sqrt(2)))


def _size(x: Node) -> Node:
    """|x|, marked `no_kink` so that it counts as no kink. For use in functions that are smooth at 0."""
    return absolute(no_kink(x))


def _signed(size: Node, x: Node) -> Node:
    return copysign(size, no_kink(x))


def tanh(x: Node) -> Node:
    t = expm1(-2 * _size(x))
    return _signed(t / (-2 - t), x)


def sinh(x: Node) -> Node:
    t = expm1(_size(x))
    return _signed(0.5 * t * (1 + 1 / (t + 1)), x)


def _by_size(x: Node, y: Node) -> tuple[Node, Node]:
    """The larger of |x| and |y|, and the ratio of the smaller to it."""
    large, small = maximum(absolute(x), absolute(y)), minimum(absolute(x), absolute(y))
    is_zero, is_infinite = equal(no_kink(large), 0), equal(no_kink(small), math.inf)
    return large, where(is_infinite, 1, small / where(is_zero, 1, large))


def hypot(x: Node, y: Node) -> Node:
    large, ratio = _by_size(x, y)
    return large * sqrt(1 + minimum(ratio * ratio, 2))  # the cap is never met; it gives intervals a bound


def arcsinh(x: Node) -> Node:
    size = _size(x)
    near = log1p(size + size * (size / (1 + sqrt(1 + size * size))))
    return _signed(
        where(less(no_kink(size), _ARCSINH_IS_LOG), near, log(size) + math.log(2) + 0.25 / size / size), x
    )


def arccosh(x: Node) -> Node:
    return log1p(x - 1 + sqrt(x - 1) * sqrt(x + 1))


def arctan2(y: Node, x: Node) -> Node:
    angle = where(equal(y, 0), 0 * x, absolute(y / x)).apply("arctan")
    return copysign(where(less(copysign(x.graph.lift(1.0), x), 0), math.pi - angle, angle), y)


def cbrt(x: Node) -> Node:
    rough = copysign(absolute(x).apply("power", 1 / 3), x)  # 1/3 is rounded, so take one Newton step
    return where(equal(x, rough), x, rough + (x / rough / rough - rough) / 3)


def remainder(x: Node, y: Node) -> Node:
    r = x.apply("fmod", y)
    return where(less(r * copysign(x.graph.lift(1.0), y), 0), r + y, r)


def logaddexp(x: Node, y: Node) -> Node:
    larger = maximum(no_kink(x), no_kink(y))
    return where(equal(no_kink(_size(larger)), math.inf), larger, larger + log1p(exp(-_size(x - y))))


# The ufuncs that are no row of the table of operations, by their names in NumPy or scipy.special.
COMPOSITES: dict[str, Callable[..., Any]] = {
    "subtract": lambda x, y: x - y,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "fabs": absolute,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": power,
    "cbrt": cbrt,
    "hypot": hypot,
    "remainder": remainder,
    "floor_divide": lambda x, y: (where(y, x - remainder(x, y), x) / y).apply("rint"),
    "ceil": lambda x: -floor(-x),
    "trunc": trunc,
    "sign": lambda x: where(less(x, 0), -1, where(x.graph.apply("less", 0, x), 1, x)),
    "heaviside": lambda x, y: where(equal(x, 0), y, where(equal(x, x), 1 - less(x, 0), x)),
    "fmax": lambda x, y: where(equal(x, x), where(less(x, y), y, x), y),
    "fmin": lambda x, y: where(equal(x, x), where(less(y, x), y, x), y),
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "exp2": lambda x: x.graph.apply("power", 2, x),
    "log2": lambda x: log(x) / math.log(2),
    "log10": lambda x: log(x) / math.log(10),
    "logaddexp": logaddexp,
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "arcsin": lambda x: (x / sqrt((1 - x) * (1 + x))).apply("arctan"),
    "arccos": lambda x: 2 * sqrt((1 - x) / (1 + x)).apply("arctan"),
    "arctan2": arctan2,
    "sinh": sinh,
    "expit": expit,
    "logit": lambda p: log(p / (1 - p)),
    "erf": erf,
    "erfc": lambda x: 2 * ndtr(x * -math.sqrt(2)),
    "cosh": lambda x: 0.5 * exp(_size(x)) + 0.5 / exp(_size(x)),
    "tanh": tanh,
    "arcsinh": arcsinh,
    "arccosh": arccosh,
    "arctanh": lambda x: _signed(0.5 * log1p(2 * _size(x) / (1 - _size(x))), x),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
}
