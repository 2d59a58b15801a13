"""Stand-ins for numbers and arrays that record what a user's function does to them."""

import functools
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from ..graph.straight_line import Function
from . import indexing, lone_numbers, nominal, products, reductions, species
from .arrays import FUNCTIONS
from .blocks import (
    BOOL,
    WRITE_INSTEAD,
    Block,
    Untraceable,
    block,
    cast,
    elementwise,
    is_arithmetic,
    moved,
    widest,
)
from .recording import UNBOUND, Recording


class NeedsPlainValue(Untraceable):
    """Python needed a float, an integer or a truth value of a traced value. refusals.py finds out why."""

    def __init__(self, wanted: str, message: str = "") -> None:
        super().__init__(message or wanted)
        self.wanted = wanted


def traced(value: Block) -> "Traced":
    return (Vector if value.ndim else Traced)(value.data, value.dtype, value.mask)


def operate(on_blocks: Callable[..., Any], on_numbers: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """A call with traced arguments. `on_numbers` is NumPy's own version, which nominal.py needs."""
    result = on_blocks(*args, **options)
    if isinstance(result, list):
        return [traced(part) for part in result]
    if not isinstance(result, Block):
        return result
    nominal.attach(result, on_numbers, args, options)
    return traced(result)


def _full_name(function: Any, name: str) -> str:
    return f"linalg.{name}" if "linalg" in str(getattr(function, "__module__", "")) else name


def call_function(function: Callable[..., Any], name: str, *args: Any, **options: Any) -> Any:
    """A NumPy function that is no ufunc."""
    if name not in FUNCTIONS:
        raise Untraceable(f"np.{_full_name(function, name)} cannot be traced; {WRITE_INSTEAD}")
    if args:
        lone_numbers.notice(name, args[0])
    out = options.pop("out", None)
    selected = len(args) == 1 and isinstance(args[0], Block) and args[0].mask is not None
    if selected and name in indexing.REDUCTIONS:
        if "axis" in options or "where" in options:
            raise Untraceable(
                f"np.{name} of x[condition] cannot be traced with these arguments; use np.where"
            )
        return traced(FUNCTIONS[name](Block(args[0].data, args[0].dtype), where=args[0].mask, **options))
    try:
        result = operate(FUNCTIONS[name], function, *args, **options)
    except TypeError as error:
        if "argument" not in str(error) or "cannot be traced" in str(error):
            raise
        raise Untraceable(f"np.{name} cannot be traced with these arguments; {WRITE_INSTEAD}") from error
    return result if out is None else _written(out, result)


def call_ufunc(ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
    name, out = ufunc.__name__, options.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    if method in ("reduce", "accumulate") and not set(options) - {"axis", "dtype", "keepdims", "initial"}:
        lone_numbers.notice(f"{name}.{method}", operands[0])
        options = options if len(operands) > 1 else {"axis": 0} | options
        fold = functools.partial(getattr(reductions, method), name)
        result = operate(fold, getattr(ufunc, method), *operands, **options)
    elif method == "outer" and not options:
        first, second = map(block, operands)
        result = ufunc(traced(moved(first, lambda x: x[(...,) + (None,) * second.ndim])), traced(second))
    elif method == "at" and name in ("add", "subtract"):
        out, index, terms = operands
        places = np.arange(np.size(out)).reshape(np.shape(out))[index]
        result = ufunc(out, traced(products.bincount(places, terms, np.size(out))).reshape(np.shape(out)))
    elif method != "__call__" or set(options) - ({"dtype"} if out is None else {"dtype", "where"}):
        called = name if method == "__call__" else f"{name}.{method}"
        raise Untraceable(f"np.{called} cannot be traced with these arguments; {WRITE_INSTEAD}")
    elif name == "matmul":
        result = call_function(ufunc, name, *operands)
    else:
        if options.get("dtype") is not None:
            operands = tuple(traced(cast(operand, options["dtype"])) for operand in operands)
        result = operate(functools.partial(elementwise, name), ufunc, *operands)
        if "where" in options:
            result = traced(elementwise("where", options["where"], result, out))
    return result if out is None else _written(out, result)


def _written(target: Any, result: "Traced") -> Any:
    """Store a result in place, as `out=` and `+=` do."""
    if isinstance(target, np.ndarray) and target.dtype == object:
        for place in np.ndindex(target.shape):
            target[place] = traced(Block(np.broadcast_to(result.nodes, target.shape)[place], result.dtype))
        return target
    if not isinstance(target, Vector):
        raise Untraceable("updating an array of plain numbers in place cannot be traced; write a = a + x")
    if widest([target.dtype, result.dtype]) != target.dtype:
        raise TypeError(f"an array of {target.dtype} cannot take {result.dtype} in place; write a = a + x")
    if target.mask is not None:  # as in x[condition] += 1, which then assigns it
        return result
    target[...] = result
    return target


def _operator(name: str, on_numbers: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    on_blocks = FUNCTIONS[name] if name == "matmul" else functools.partial(elementwise, name)
    if reflected:
        return lambda self, other: operate(on_blocks, on_numbers, other, self)
    return lambda self, *others: operate(on_blocks, on_numbers, self, *others)


def _operators(name: str, on_numbers: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name, on_numbers), _operator(name, on_numbers, reflected=True)


def _equality(name: str, on_numbers: Callable[..., Any]) -> Callable[..., Any]:
    compare = _operator(name, on_numbers)
    return lambda self, other: (
        NotImplemented if other is None or isinstance(other, str) else compare(self, other)
    )


def _in_place(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: _written(self, operation(self, other))


def _restored(kind: type, function: Function, shape: tuple[int, ...], dtype: Any) -> Any:
    """Pickles of a `Parameter` or a `Random` name this function."""
    value: Block = object.__new__(kind)
    Block.__init__(value, np.array(function(UNBOUND, []), object).reshape(shape), dtype)
    return value


class Traced(Block):
    """A number that differs from path to path, or that depends on a `Parameter`."""

    __pandas_priority__ = 5000  # above a DataFrame's, so that pandas leaves `series - x` to this class

    __add__, __radd__ = _operators("add", operator.add)
    __sub__, __rsub__ = _operators("subtract", operator.sub)
    __mul__, _times = _operators("multiply", operator.mul)
    __truediv__, __rtruediv__ = _operators("divide", operator.truediv)
    __floordiv__, __rfloordiv__ = _operators("floor_divide", operator.floordiv)
    __mod__, __rmod__ = _operators("remainder", operator.mod)
    __pow__, __rpow__ = _operators("power", operator.pow)
    __matmul__, __rmatmul__ = _operators("matmul", np.matmul)
    __and__, __rand__ = _operators("bitwise_and", operator.and_)
    __or__, __ror__ = _operators("bitwise_or", operator.or_)
    __xor__, __rxor__ = _operators("bitwise_xor", operator.xor)
    __lt__, __le__ = _operator("less", operator.lt), _operator("less_equal", operator.le)
    __gt__, __ge__ = _operator("greater", operator.gt), _operator("greater_equal", operator.ge)
    __eq__, __ne__ = _equality("equal", operator.eq), _equality("not_equal", operator.ne)
    __neg__, __pos__ = _operator("negative", operator.neg), _operator("positive", operator.pos)
    __abs__, __invert__ = _operator("absolute", abs), _operator("invert", operator.invert)
    __hash__ = object.__hash__

    def __rmul__(self, other: Any) -> Any:
        is_sparse_matrix = hasattr(other, "tocoo") and type(other).__name__.endswith("matrix")  # its * is @
        return self.__rmatmul__(other) if is_sparse_matrix else self._times(other)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int = 0) -> Any:
        return np.round(self, digits)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, *operands, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(function, function.__name__, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS and hasattr(np.ndarray, name):
            return functools.partial(call_function, lambda a, *r, **o: getattr(a, name)(*r, **o), name, self)
        if is_arithmetic(name) and hasattr(
            np, name
        ):  # NumPy looks for these on the items of an array of objects
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced value has no .{name}; {WRITE_INSTEAD}")

    @property
    def T(self) -> Any:
        return np.transpose(self)

    @property
    def real(self) -> Any:
        return self

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def item(self) -> Any:
        return self.reshape(())

    def __bool__(self) -> bool:
        truth = nominal.decided(cast(self, BOOL).nodes.item()) if self.size == 1 else None
        if truth is None:
            raise NeedsPlainValue(
                "a truth value",
                "Python's `if`, `and`, `or`, `not`, max() and min() cannot be traced, "
                "because the value differs "
                "from path to path; write np.where(condition, a, b), &, |, ~, np.maximum or np.minimum",
            )
        return truth

    def __float__(self) -> NoReturn:
        raise NeedsPlainValue(
            "a float",
            "float(x), and any call that needs a plain float, cannot be traced; leave x as it is, and use "
            "NumPy's functions on it",
        )

    def __index__(self) -> NoReturn:
        if self.size and isinstance(graph := next(iter(self.roots)).graph, Recording):
            graph.refused_an_index = True
        raise NeedsPlainValue(
            "an integer", "int(x) and indexing by x cannot be traced; write np.floor, np.rint or np.where"
        )

    def __getitem__(self, index: Any) -> Any:
        return traced(indexing.get(block(self), species.numbered(index, self.shape)))

    def __setitem__(self, index: Any, value: Any) -> None:
        indexing.put(block(self), species.numbered(index, self.shape), value)

    def __iter__(self) -> Iterator["Traced"]:
        if not self.ndim:
            raise TypeError(indexing.NOT_A_VECTOR)
        return (self[i] for i in range(block(self).shape[0]))

    def __copy__(self) -> Any:
        return np.copy(self) if self.ndim else self

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), Function.of(list(self.nodes.flat)), self.shape, self.dtype)

    def __repr__(self) -> str:
        if nominal.is_unbound(self):
            return f"<symbolic {np.asarray(nominal.plain_values(self)).tolist()}>"
        return f"<traced value of shape {self.shape}>"


class Vector(Traced):
    """An array of such numbers. A scalar must not look like a sequence to NumPy, hence the two classes."""

    __iadd__, __isub__ = _in_place(operator.add), _in_place(operator.sub)
    __imul__, __itruediv__ = _in_place(operator.mul), _in_place(operator.truediv)
    __ifloordiv__, __imod__ = _in_place(operator.floordiv), _in_place(operator.mod)
    __ipow__, __imatmul__ = _in_place(operator.pow), _in_place(operator.matmul)
    __iand__, __ior__, __ixor__ = _in_place(operator.and_), _in_place(operator.or_), _in_place(operator.xor)

    def __len__(self) -> int:
        return block(self).shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """An array of objects. scipy.sparse gets one with no axes, and then leaves `matrix @ x` to x."""
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):
            return np.array(None, object)
        return np.array(self.tolist(), dtype)

    def tolist(self) -> list[Any]:
        return [row.tolist() if isinstance(row, Vector) else row for row in self]

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **options: Any) -> None:
        self[...] = np.sort(self, *args, **options)
