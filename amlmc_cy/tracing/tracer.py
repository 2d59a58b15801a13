"""Stand-ins for numbers and vectors that record what a user's function does to them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .. import checks
from .functions import ON_BOOLEANS, PREDICATES, UFUNCS
from .graph import MOST_OPERATIONS, Graph, Node

Nodes = NDArray[np.object_]

_WRITE_INSTEAD = "write it with the NumPy functions that can be traced, or simulate it yourself with Custom"


def new_graph() -> Graph:
    return Graph(limit=MOST_OPERATIONS)


def as_nodes(graph: Graph, value: Any, what: str = "an operand") -> Nodes:
    """Any nest of traced values and numbers, as an array of nodes."""
    if isinstance(value, Traced):
        if value._graph is not graph:
            raise TypeError(f"{what} uses a traced value from another function; use only its own arguments")
        return value._nodes
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        rows = [as_nodes(graph, item, what) for item in value]
        if len({row.shape for row in rows}) > 1:
            raise ValueError(f"{what} has rows of different lengths; give each row the same length")
        return np.stack(rows) if rows else np.empty(0, object)
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        return np.array(graph.lift(float(value)), object)
    hint = "; does the function return its value?" if value is None else "; use real numbers only"
    raise TypeError(f"{what} is {checks.shown(value)}, where a number or a traced value was expected{hint}")


def traced(graph: Graph, nodes: Any, boolean: bool = False) -> "Traced":
    nodes = np.asarray(nodes, object)
    return (Vector if nodes.ndim else Traced)(graph, nodes, boolean)


def _is_boolean(value: Any) -> bool:
    if isinstance(value, Traced):
        return value._boolean
    return isinstance(value, bool | np.bool_) or (isinstance(value, np.ndarray) and value.dtype == bool)


def _elementwise(graph: Graph, name: str, *operands: Any) -> "Traced":
    boolean = name in ON_BOOLEANS and all(map(_is_boolean, operands))
    if boolean:
        function = ON_BOOLEANS[name]
    elif name in UFUNCS:
        function = UFUNCS[name]
    elif name in ON_BOOLEANS:
        raise TypeError("&, |, ^ and ~ need comparisons; put each in brackets, as in (x > 0) & (x < 1)")
    else:
        raise TypeError(f"the ufunc {name} cannot be traced; {_WRITE_INSTEAD}")
    boolean |= name in PREDICATES or (name == "where" and all(map(_is_boolean, operands[1:])))
    arrays = [as_nodes(graph, operand) for operand in operands]
    if not any(array.ndim for array in arrays):
        return traced(graph, function(*[array.item() for array in arrays]), boolean)
    with np.errstate(all="ignore"):
        return traced(graph, np.frompyfunc(function, len(arrays), 1)(*arrays), boolean)


def _reduce(graph: Graph, name: str, value: Any, axis: int | None = None, keepdims: bool = False) -> "Traced":
    ufunc = np.frompyfunc(UFUNCS[name], 2, 1)
    nodes = np.atleast_1d(as_nodes(graph, value))
    if axis is None:
        nodes, axis = nodes.ravel(), 0
    return traced(graph, ufunc.reduce(nodes, axis, keepdims=keepdims), name in PREDICATES)


def _mean(graph: Graph, value: Any, axis: int | None = None, keepdims: bool = False) -> "Traced":
    total = _reduce(graph, "add", value, axis, keepdims)
    return total / (as_nodes(graph, value).size // total.size)


def _average(graph: Graph, value: Any, *, weights: Any = None) -> "Traced":
    if weights is None:
        return _mean(graph, value)
    return _reduce(graph, "add", _elementwise(graph, "multiply", value, weights)) / np.sum(weights)


def _clip(
    graph: Graph, x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    for name, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        x = x if bound is None else _elementwise(graph, name, x, bound)
    return x


def _where(graph: Graph, condition: Any, then: Any, otherwise: Any) -> "Traced":
    return _elementwise(graph, "where", condition, then, otherwise)


def _select(graph: Graph, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(graph, condition, choice, default)
    return default


def _full(graph: Graph, like: Any, fill_value: Any) -> "Traced":
    return traced(graph, np.broadcast_to(as_nodes(graph, fill_value), like.shape).copy())


def _rearrange(function: Callable[..., Any], operands: int) -> Callable[..., "Traced"]:
    """A NumPy function that only moves, adds and multiplies, and so can work on the nodes themselves."""

    def apply(graph: Graph, *args: Any, **options: Any) -> "Traced":
        nodes = function(*[as_nodes(graph, arg) for arg in args[:operands]], *args[operands:], **options)
        lift = np.frompyfunc(graph.lift, 1, 1)  # np.diag and others pad with plain zeros
        return traced(graph, lift(nodes))

    return apply


def _join(function: Callable[..., Any]) -> Callable[..., "Traced"]:
    return lambda graph, parts, *args, **options: traced(
        graph, function([as_nodes(graph, part) for part in parts], *args, **options)
    )


def _reduction(name: str) -> Callable[..., "Traced"]:
    return lambda graph, *args, **options: _reduce(graph, name, *args, **options)


_REDUCTIONS = {
    "sum": "add", "prod": "multiply", "max": "maximum", "amax": "maximum", "min": "minimum",
    "amin": "minimum", "any": "logical_or", "all": "logical_and",
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _reduction(ufunc) for name, ufunc in _REDUCTIONS.items()},
    **{name: _rearrange(getattr(np, name), 2) for name in ("matmul", "dot", "inner", "outer", "append")},
    **{
        name: _rearrange(getattr(np, name), 1)
        for name in ("roll", "flip", "diag", "diff", "cumsum", "transpose", "reshape", "ravel", "copy")
    },
    **{name: _join(getattr(np, name)) for name in ("stack", "hstack", "vstack", "concatenate")},
    "mean": _mean,
    "average": _average,
    "where": _where,
    "select": _select,
    "clip": _clip,
    "round": lambda graph, x: _elementwise(graph, "rint", x),
    "norm": lambda graph, x: _elementwise(graph, "sqrt", _reduce(graph, "add", x * x)),
    "zeros_like": lambda graph, like: _full(graph, like, 0.0),
    "ones_like": lambda graph, like: _full(graph, like, 1.0),
    "full_like": _full,
    "shape": lambda graph, x: x.shape,
    "ndim": lambda graph, x: x.ndim,
}


def _call(graph: Graph, name: str, *args: Any, **options: Any) -> Any:
    function = _FUNCTIONS.get(name)
    if function is None:
        raise TypeError(f"np.{name} cannot be traced; {_WRITE_INSTEAD}")
    try:
        return function(graph, *args, **options)
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise TypeError(f"np.{name} cannot be traced with these arguments; {_WRITE_INSTEAD}") from error


def _operator(name: str, reflected: bool = False) -> Callable[..., "Traced"]:
    if reflected:
        return lambda self, other: _elementwise(self._graph, name, other, self)
    return lambda self, *others: _elementwise(self._graph, name, self, *others)


class Traced:
    """A number that differs from path to path."""

    def __init__(self, graph: Graph, nodes: Nodes, boolean: bool) -> None:
        self._graph, self._nodes, self._boolean = graph, nodes, boolean
        self.shape, self.ndim, self.size = nodes.shape, nodes.ndim, nodes.size

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("invert")

    def __matmul__(self, other: Any) -> Any:
        return _call(self._graph, "matmul", self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _call(self._graph, "matmul", other, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method == "reduce" and name in _REDUCTIONS.values() and set(options) <= {"axis"}:
            return _reduce(self._graph, name, operands[0], options.get("axis", 0))
        if "out" in options:
            raise TypeError("a NumPy array cannot be updated in place with a traced value; write a = a + x")
        if method != "__call__" or options:
            raise TypeError(f"np.{name}.{method} cannot be traced with these arguments; {_WRITE_INSTEAD}")
        return (
            _call(self._graph, name, *operands)
            if name == "matmul"
            else _elementwise(self._graph, name, *operands)
        )

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _call(self._graph, function.__name__, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name in _FUNCTIONS:
            return functools.partial(_call, self._graph, name, self)
        if name in UFUNCS:  # NumPy looks for these on the items of np.array([x[0], x[1]])
            return functools.partial(_elementwise, self._graph, name, self)
        raise AttributeError(f"a traced value has no .{name}; {_WRITE_INSTEAD}")

    def astype(self, dtype: Any) -> "Traced":
        if np.dtype(dtype).kind != "f" and not self._boolean:
            raise TypeError(f"astype({np.dtype(dtype)}) cannot be traced; write np.trunc(x) or x != 0")
        return traced(self._graph, self._nodes)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "Python's `if`, `and`, `or`, `not`, max() and min() cannot be traced, because the value differs "
            "from path to path; write np.where(condition, a, b), &, |, ~, np.maximum or np.minimum"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "math.exp(x), the rest of `math`, float(x) and storing into a float array cannot be traced; "
            "write np.exp(x) and its relatives, and return a list"
        )

    def __index__(self) -> NoReturn:
        raise TypeError(
            "int(x), round(x) and indexing by x cannot be traced; write np.floor, np.rint or np.where"
        )

    def __round__(self, digits: int = 0) -> NoReturn:
        self.__index__()

    def __repr__(self) -> str:
        return f"<traced value of shape {self.shape}>"


class Vector(Traced):
    """An array of such numbers. A scalar must not look like a sequence to NumPy, hence the two classes."""

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, index: Any) -> Traced:
        if isinstance(index, Traced):
            index.__index__()
        return traced(self._graph, self._nodes[index], self._boolean)

    def __setitem__(self, index: Any, value: Any) -> None:
        nodes = as_nodes(self._graph, value)
        self._nodes = self._nodes.copy()  # others may share the old array
        self._nodes[index] = nodes if nodes.ndim else nodes.item()

    def __iter__(self) -> Iterator[Traced]:
        return (self[i] for i in range(len(self)))

    @property
    def T(self) -> Traced:
        return traced(self._graph, self._nodes.T, self._boolean)


def state(nodes: list[Node], vector: bool) -> Traced:
    return traced(nodes[0].graph, nodes if vector else nodes[0])


def call(graph: Graph, name: str, function: Callable[..., Any], *args: Any) -> Nodes:
    """Trace one of the user's functions. Its own exceptions pass through."""
    try:
        returned = function(*args)
    except ValueError as error:
        if isinstance(error.__cause__, TypeError) and "cannot be traced" in str(error.__cause__):
            raise error.__cause__ from error  # NumPy hides our advice behind "setting an array element"
        raise
    except TypeError as error:
        if "'Traced' object is not" in str(error) or "'Traced' has no len" in str(error):
            raise TypeError(f"{name} treats a number as a vector; give x0 as a list to make x one") from error
        raise
    return as_nodes(graph, returned, f"the result of {name}")
