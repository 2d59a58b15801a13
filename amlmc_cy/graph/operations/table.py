"""The table of operations. Saved files hold its names. row.py explains its columns."""

import importlib
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import arrays, bounds, cells, layouts
from .row import JUMP, KINK, SMOOTH, Operation


def _from_scipy(name: str) -> Callable[[Any], Any]:
    """SciPy is imported only when such a function is first evaluated."""
    return lambda x: getattr(importlib.import_module("scipy.special"), name)(x)


def _normal_density(z: Any) -> Any:
    return (-0.5 * (z * z)).apply("exp") * (1 / math.sqrt(2 * math.pi))


def _sign(x: Any) -> Any:
    return x.graph.apply("copysign", 1.0, x)


def _unless_zero(f: Any, slope: Any) -> Any:
    """The slope, or 0 where f is 0 and its formula would give infinity or NaN."""
    return f.apply("where", slope, 0)


def _itself(f: Any, *args: Any) -> Any:
    return f


def _highest_degree(f: Any, *degrees: float) -> float:
    return max(degrees)


def _piecewise_constant(f: Any, *degrees: float) -> float:
    return 0


def _increasing(
    value: Any, slope: Any, instruction: str, price: str, least: float = -math.inf, most: float = math.inf
) -> Operation:
    """A smooth, increasing function of one argument, defined from `least` to `most`."""
    limited = (least, most) != (-math.inf, math.inf)
    interval = bounds.increasing_on(value, least, most) if limited else bounds.increasing(value)
    return Operation(
        1, value, lambda f, x: (slope(f, x),), interval, instruction, price,
        undefined=lambda x: x[0] < least or x[1] > most, singular=limited,
        pole=limited and value is not np.sqrt,
    )  # fmt: skip


def _sinusoid(value: Any, slope: Any, instruction: str, peak: float) -> Operation:
    return Operation(
        1, value, lambda f, x: (slope(x),), bounds.periodic(value, peak), instruction, "sine",
        undefined=bounds.holds_infinity,
    )  # fmt: skip


def _extremum(value: Any, instruction: str) -> Operation:
    return Operation(
        2, value, None, bounds.increasing(value), instruction, "compound",
        KINK, lambda f, x, y: x.apply("less", y), selector=lambda f, x, y: f.apply("equal", x),
        degree=_highest_degree, exact=True, commutative=True,
    )  # fmt: skip


def _comparison(value: Any, interval: Any, instruction: str, commutative: bool = False) -> Operation:
    return Operation(
        2, value, None, interval, instruction, "simple", JUMP, _itself,
        degree=_piecewise_constant, exact=True, commutative=commutative, comparison=True,
    )  # fmt: skip


def _rounding(value: Any, instruction: str) -> Operation:
    return Operation(
        1, value, None, bounds.increasing(value), instruction, "compound", JUMP, _itself,
        degree=_piecewise_constant, exact=True,
    )  # fmt: skip


def _on_arrays(arguments: int, value: Any, interval: Any, transposed: Any, exact: bool = True) -> Operation:
    """compiler/code/arrays.py writes its instructions."""
    return Operation(
        arguments, value, None, interval, None, None, degree=_highest_degree, exact=exact,
        transposed=transposed,
    )  # fmt: skip


def _cell(position: Any, last: Any) -> Any:
    return np.minimum(np.maximum(np.floor(position), 0), last)


# fmt: off
OPERATIONS: dict[str, Operation] = {
    # The compiler picks among several instructions for a sum or a product, to fuse it with its neighbours.
    "add": Operation(
        2, operator.add, lambda f, x, y: (1, 1), bounds.add, "SCALED_ADD", "simple",
        degree=_highest_degree, undefined=bounds.adds_opposite_infinities, commutative=True,
    ),
    "multiply": Operation(
        2, operator.mul, lambda f, x, y: (y, x), bounds.multiply, "PRODUCT", "simple",
        degree=lambda f, x, y: x + y, undefined=bounds.multiplies_zero_by_infinity, commutative=True,
    ),
    "divide": Operation(
        2, np.divide, lambda f, x, y: (1 / y, -f / y), bounds.divide, "DIVIDE", "divide",
        degree=lambda f, x, y: math.inf if y else x, undefined=bounds.is_indeterminate_ratio, singular=True,
        pole=True,
    ),
    "power": Operation(
        2, np.power, lambda f, x, y: (y * x.apply("power", y - 1), _unless_zero(f, f * x.apply("log"))),
        bounds.power, "POWER", "power", undefined=bounds.takes_root_of_negative, singular=True, pole=True,
    ),

    "sqrt": _increasing(np.sqrt, lambda f, x: _unless_zero(f, 0.5 / f), "SQRT", "sqrt", least=0),
    "exp": _increasing(np.exp, lambda f, x: f, "EXP", "exp"),
    "expm1": _increasing(np.expm1, lambda f, x: f + 1, "EXPM1", "exp"),
    "log": _increasing(np.log, lambda f, x: 1 / x, "LOG", "log", least=0),
    "log1p": _increasing(np.log1p, lambda f, x: 1 / (x + 1), "LOG1P", "log", least=-1),
    "arctan": _increasing(np.arctan, lambda f, x: 1 / (x * x + 1), "ARCTAN", "sine"),
    "ndtr": _increasing(_from_scipy("ndtr"), lambda f, x: _normal_density(x), "NDTR", "ndtr"),
    "ndtri": _increasing(_from_scipy("ndtri"), lambda f, x: 1 / _normal_density(f), "NDTRI", "exact", 0, 1),
    "sin": _sinusoid(np.sin, lambda x: x.apply("cos"), "SIN", peak=math.pi / 2),
    "cos": _sinusoid(np.cos, lambda x: -x.apply("sin"), "COS", peak=0.0),

    "maximum": _extremum(np.maximum, "MAXIMUM"),
    "minimum": _extremum(np.minimum, "MINIMUM"),
    "absolute": Operation(
        1, np.absolute, lambda f, x: (_sign(x),), bounds.absolute, "ABSOLUTE", "simple",
        KINK, lambda f, x: x.apply("less", 0.0), degree=_highest_degree, exact=True,
    ),

    "less": _comparison(operator.lt, bounds.ordering(operator.lt), "LESS"),
    "less_equal": _comparison(operator.le, bounds.ordering(operator.le), "LESS_EQUAL"),
    "equal": _comparison(operator.eq, bounds.equal, "EQUAL", commutative=True),
    # It counts as smooth, since any jump that it makes is put down to the comparison in its condition.
    "where": Operation(
        3, np.where, None, bounds.where, "WHERE", "compound",
        selector=lambda f, condition, x, y: condition, degree=lambda f, condition, x, y: max(x, y),
        exact=True,
    ),
    "floor": _rounding(np.floor, "FLOOR"),
    "rint": _rounding(np.rint, "RINT"),
    "copysign": Operation(
        2, np.copysign, lambda f, x, y: (x.apply("less", 0).apply("where", -1, 1) * _sign(y), 0),
        bounds.copysign, "COPYSIGN", "simple",
        JUMP, lambda f, x, y: y.apply("less", 0.0), degree=lambda f, x, y: x, exact=True,
    ),
    "fmod": Operation(
        2, np.fmod, lambda f, x, y: (1, (f - x) / y), bounds.fmod, "FMOD", "sine",
        JUMP, lambda f, x, y: (x / y).apply("absolute").apply("floor"), degree=_highest_degree,
        undefined=lambda x, y: bounds.holds_infinity(x) or bounds.holds_zero(y), singular=True,
    ),

    # The index of a table's cell: floor(position) within [0, last]. The table is continuous across cells,
    # so what is made from this has a kink and no jump.
    "cell": Operation(
        2, _cell, None, bounds.increasing(_cell), None, None,
        KINK, _itself, degree=_piecewise_constant, exact=True,
    ),
    "locate": Operation(
        2, cells.locate, cells.partials_of_locate, bounds.locate, "LOCATE", "locate",
        KINK, lambda f, edges, x: f.apply("cell", cells.last_interval(edges.value)), degree=_highest_degree,
        reads_table=True,
    ),
    "cubic": Operation(
        3, cells.cubic, cells.partials_of_cubic, bounds.cubic, "CUBIC", "look-up",
        degree=cells.degree_of_cubic, reads_table=True,
    ),
    "bilinear": Operation(
        4, cells.bilinear, cells.partials_of_bilinear, bounds.bilinear, "BILINEAR", "look-up",
        degree=lambda f, table, cell, u, v: u + v, reads_table=True,
    ),

    # One of its other arguments, by the index that is its first: the points of a table that hold symbols.
    # The index is made from a `cell`, which has the kink. Its tangent is a pick among their tangents.
    "pick": Operation(
        0, cells.pick, None, bounds.pick, None, None, degree=lambda f, i, *values: max(values), exact=True,
    ),

    # On whole arrays. The first argument is a `Layout`, and the second may be a table of numbers.
    "entries": _on_arrays(2, layouts.entries, layouts.bounds_of_entries, lambda f, cotangent: (0, 0)),
    "reshape": _on_arrays(2, layouts.reshape, layouts.bounds_of_parts, arrays.reshape_transposed),
    "gather": _on_arrays(2, layouts.gather, layouts.bounds_of_parts, arrays.gather_transposed),
    "concatenate": _on_arrays(0, layouts.concatenate, layouts.bounds_of_parts, arrays.concatenate_transposed),
    "sum": _on_arrays(2, layouts.total, layouts.bounds_of_total, arrays.sum_transposed, False),
    "cumsum": _on_arrays(2, layouts.cumsum, layouts.bounds_of_cumsum, arrays.cumsum_transposed, False),
    "product": _on_arrays(3, layouts.product, layouts.bounds_of_product, arrays.product_transposed, False),
    # The identity, used as a mark: a kink or a jump in an operation on it cancels in the whole function, as
    # when tanh is built from |x| and copysign. `switches.is_switch` ignores such an operation.
    "no_kink": Operation(
        1, lambda x: x, lambda f, x: (1,), lambda x: x, None, None, degree=_highest_degree,
    ),
    # An expression in symbols, and the number that NumPy made of their values. `Function.numbered` keeps
    # one of the two; tracing/nominal.py says why.
    "nominal": Operation(
        2, lambda x, number: x, lambda f, x, number: (1, 0), lambda x, number: x, None, None,
        degree=_highest_degree,
    ),
}
# fmt: on
ON_ARRAYS = frozenset(op for op, row in OPERATIONS.items() if row.linear)


def continuity(op: str) -> str:
    """`SMOOTH`, `KINK` or `JUMP`. Leaves, and the operations that only schemes write, count as smooth."""
    return OPERATIONS[op].continuity if op in OPERATIONS else SMOOTH


def is_comparison(op: str) -> bool:
    return op in OPERATIONS and OPERATIONS[op].comparison


def is_inequality(op: str) -> bool:
    return is_comparison(op) and not OPERATIONS[op].commutative


def has_pole(op: str) -> bool:
    return op in OPERATIONS and OPERATIONS[op].pole
