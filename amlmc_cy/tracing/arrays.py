"""NumPy's array functions on blocks, by name."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import indexing, products, reductions
from .blocks import BOOL, INT, Block, Untraceable, block, cast, elementwise, filled, joined, moved, part
from .interpolation import interp
from .reductions import accumulate, quantile, reduce


def _rearranging(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only rearranges values. It gives a view wherever NumPy does."""
    return lambda a, *args, **options: moved(block(a), lambda entries: function(entries, *args, **options))


def _filled(a: Block, fill: Block, arrange: Callable[[Any, Any], Any]) -> Block:
    """`arrange` gets numbers for the entries of a and of the fill, which come first, and places them."""
    numbers = (
        np.arange(fill.size, fill.size + a.size).reshape(a.shape),
        np.arange(fill.size).reshape(fill.shape),
    )
    return joined([fill, a], lambda parts: np.concatenate(list(map(np.ravel, parts)))[arrange(*numbers)])


def _padding(function: Callable[..., Any]) -> Callable[..., Block]:
    """A function that rearranges values and fills in zeros."""

    def apply(a: Any, *args: Any, **options: Any) -> Block:
        a = block(a)
        if function is np.diag and a.is_whole and a.ndim == 1 and not (args or options):
            # A product, since a diffusion is searched for a constant matrix as a factor.
            return elementwise("multiply", part(a, np.s_[:, None]), np.eye(a.size, dtype=a.dtype))
        return _filled(a, cast(0, a.dtype), lambda places, _: function(places, *args, **options))

    return apply


def _pad(array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0) -> Block:
    a = block(array)
    if mode == "constant":
        fill = cast(constant_values, a.dtype)
        return _filled(a, fill, lambda places, fills: np.pad(places, pad_width, constant_values=fills))
    if mode not in ("edge", "wrap", "reflect", "symmetric"):
        raise Untraceable(
            f"np.pad cannot be traced with mode={mode!r}; "
            "use 'constant', 'edge', 'wrap', 'reflect' or 'symmetric'"
        )
    return _filled(a, cast(0, a.dtype), lambda places, _: np.pad(places, pad_width, mode))


def _joining(function: Callable[..., Any]) -> Callable[..., Block]:
    def apply(arrays: Any, *args: Any, **options: Any) -> Block:
        return joined([block(x) for x in arrays], lambda parts: function(parts, *args, **options))

    return apply


def _as_array(a: Any, dtype: Any = None) -> Block:
    return block(a) if dtype is None else cast(a, dtype)


def _array(a: Any, dtype: Any = None, *, copy: bool | None = True, ndmin: int = 0) -> Block:
    a = _as_array(a, dtype)
    return moved(
        a, lambda entries: (entries.copy() if copy else entries)[(None,) * (ndmin - a.ndim) + (...,)]
    )


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Block:
    fill = _as_array(fill_value, dtype)
    return filled(np.broadcast_to(np.broadcast_to(0, fill.shape), shape).shape, fill)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Block:
    a = block(a)
    return _full(a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype)


def _append(arr: Any, values: Any, axis: int | None = None) -> Block:
    return _joining(lambda parts: np.append(parts[0], parts[1], axis))([arr, values])


def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Block:
    return _filled(block(arr), block(values), lambda places, fills: np.insert(places, obj, fills, axis))


def _neighbours(a: Block, axis: int) -> list[Block]:
    """Without its first entries along the axis, and without its last."""
    return moved(a, lambda entries: [np.delete(entries, end, axis) for end in (0, -1)])


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Block:
    end = list(block(a).shape)
    end[axis] = 1
    parts = [block(x) for x in (prepend, a, append) if x is not None]
    a = joined([x if x.ndim else _full(end, x) for x in parts], lambda each: np.concatenate(each, axis))
    for _ in range(n):
        a = elementwise("not_equal" if a.dtype == BOOL else "subtract", *_neighbours(a, axis))
    return a


def _gradient(f: Any, *spacings: Any, axis: Any = None) -> Any:
    """Central differences, and one-sided ones at the ends."""
    f, slopes = cast(f, float), []
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    for own, spacing in zip(axes, (spacings or (1.0,)) * len(axes)):
        if block(spacing).ndim:
            raise Untraceable("np.gradient can be traced only with even spacing; give that as a number")
        ends = np.clip(np.arange(f.shape[own]) + np.array([[1], [-1]]), 0, f.shape[own] - 1)
        rise = elementwise("subtract", *(FUNCTIONS["take"](f, end, own) for end in ends))
        gaps = (ends[0] - ends[1]).reshape(-1, *[1] * (f.ndim - 1 - own % f.ndim))
        slopes.append(elementwise("divide", elementwise("multiply", rise, 1 / gaps), spacing))
    return slopes if slopes[1:] else slopes[0]


def _fill_diagonal(a: Any, val: Any) -> None:
    if not isinstance(a, Block):
        raise Untraceable("np.fill_diagonal of plain numbers cannot be traced; start from np.zeros_like(x)")
    indexing.put(a, (np.arange(min(a.shape)),) * a.ndim, val)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Block:
    to_last = _rearranging(lambda entries: np.moveaxis(entries, axis if entries.ndim > 1 else 0, -1))
    widths = dx if x is None else elementwise("subtract", *_neighbours(to_last(x), -1))
    sides = elementwise("add", *_neighbours(to_last(cast(y, float)), -1))
    return reduce("add", elementwise("divide", elementwise("multiply", widths, sides), 2), -1)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Block:
    for name, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        a = a if bound is None else elementwise(name, a, bound)
    return a if isinstance(a, Block) and a.mask is not None else _array(a)


def _where(condition: Any, x: Any, y: Any) -> Block:
    return elementwise("where", condition, x, y)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Block:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Block:
    """Later conditions override earlier ones, and a function to spare is for where none holds."""
    conditions, like = block(condlist), block(x)
    rows = moved(conditions, list) if conditions.ndim > like.ndim else [conditions]
    if len(funclist) - len(rows) not in (0, 1):
        raise ValueError(f"np.piecewise got {len(rows)} conditions; give as many functions, or one more")
    pieces = [piece(x, *args, **options) if callable(piece) else piece for piece in funclist]
    value = pieces[-1] if len(pieces) > len(rows) else 0
    for row, piece in zip(rows, pieces):
        value = _where(row, piece, value)
    return _full_like(like, value)


def _round(a: Any, decimals: int = 0) -> Block:
    if block(a).dtype == INT and decimals >= 0:
        return _array(a)
    scale, (there, back) = 10.0 ** abs(decimals), ("multiply", "divide")[:: 1 if decimals >= 0 else -1]
    return elementwise(back, elementwise("rint", elementwise(there, a, scale)), scale)


def _polyval(p: Any, x: Any) -> Block:
    p, value = block(p), _full_like(x, 0, float)
    for power in range(p.shape[0]):
        value = elementwise("add", elementwise("multiply", value, x), part(p, power))
    return value


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Block:
    largest = float(np.finfo(float).max)
    x = _where(elementwise("isnan", x), nan, x)
    for infinity, given in ((math.inf, posinf), (-math.inf, neginf)):
        x = _where(
            elementwise("equal", x, infinity), math.copysign(largest, infinity) if given is None else given, x
        )
    return x


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Block:
    allowed = elementwise("add", atol, elementwise("multiply", rtol, elementwise("absolute", b)))
    return elementwise("less_equal", elementwise("absolute", elementwise("subtract", a, b)), allowed)


def _extreme(name: str) -> Callable[..., Block]:
    return lambda a, axis=None, **options: reduce(name, a, axis, **options)


def _ptp(a: Any, axis: Any = None, *, keepdims: bool = False) -> Block:
    return elementwise(
        "subtract", *(reduce(name, a, axis, keepdims=keepdims) for name in ("maximum", "minimum"))
    )


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Block:
    return reduce("add", _rearranging(np.diagonal)(a, offset, axis1, axis2), -1)


_REARRANGING = (
    "roll", "flip", "flipud", "fliplr", "transpose", "swapaxes", "moveaxis", "reshape", "ravel", "squeeze",
    "expand_dims", "atleast_1d", "atleast_2d", "broadcast_to", "tile", "repeat", "take", "delete", "diagonal",
    "split", "array_split", "hsplit", "vsplit", "rot90", "resize",
)  # fmt: skip
_EXTREMES = {
    "max": "maximum", "amax": "maximum", "min": "minimum", "amin": "minimum", "any": "logical_or",
    "all": "logical_and",
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _rearranging(getattr(np, name)) for name in _REARRANGING},
    **{name: _padding(getattr(np, name)) for name in ("diag", "tril", "triu")},
    **{
        name: _joining(getattr(np, name))
        for name in ("stack", "hstack", "vstack", "dstack", "column_stack", "concatenate")
    },
    **{
        name: functools.partial(products.product, name)
        for name in ("matmul", "dot", "vdot", "inner", "outer", "tensordot")
    },
    **{name: _extreme(ufunc) for name, ufunc in _EXTREMES.items()},
    **{name: getattr(reductions, name) for name in ("mean", "average", "var", "norm", "sort", "quantile")},
    **{
        name: getattr(products, name) for name in ("einsum", "kron", "cross", "convolve", "solve", "bincount")
    },
    **dict.fromkeys(("asarray", "asanyarray"), _as_array),
    **dict.fromkeys(("array", "copy", "astype"), _array),
    **dict.fromkeys(("round", "around", "round_"), _round),  # NumPy 1.24 names np.round "round_"
    **dict.fromkeys(("trapezoid", "trapz"), _trapezoid),
    **dict.fromkeys(
        ("zeros_like", "empty_like"), lambda a, *args, **options: _full_like(a, 0, *args, **options)
    ),
    "ones_like": lambda a, *args, **options: _full_like(a, 1, *args, **options),
    "full_like": _full_like,
    "full": _full,
    "flatten": _rearranging(np.ndarray.flatten),
    "append": _append,
    "insert": _insert,
    "pad": _pad,
    "sum": functools.partial(reduce, "add"),
    "prod": functools.partial(reduce, "multiply"),
    "cumsum": functools.partial(accumulate, "add"),
    "cumprod": functools.partial(accumulate, "multiply"),
    "argmax": functools.partial(reductions.arg_extreme, "greater"),
    "argmin": functools.partial(reductions.arg_extreme, "less"),
    "std": lambda *args, **options: elementwise("sqrt", reductions.var(*args, **options)),
    "count_nonzero": lambda a, *args, **options: reduce("add", cast(a, BOOL), *args, **options),
    "median": lambda a, axis=None: quantile(a, 0.5, axis),
    "percentile": lambda a, q, axis=None: quantile(a, np.divide(q, 100), axis),
    "ptp": _ptp,
    "trace": _trace,
    "fill_diagonal": _fill_diagonal,
    "gradient": _gradient,
    "diff": _diff,
    "where": _where,
    "select": _select,
    "clip": _clip,
    "interp": interp,
    "piecewise": _piecewise,
    "polyval": _polyval,
    "nan_to_num": _nan_to_num,
    "isclose": _isclose,
    "real": _as_array,
    "shape": lambda a: block(a).shape,
    "ndim": lambda a: block(a).ndim,
    "size": lambda a, axis=None: block(a).size if axis is None else block(a).shape[axis],
}
