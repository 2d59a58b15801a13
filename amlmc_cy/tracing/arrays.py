"""NumPy's array functions on blocks, by name."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import contractions, reductions
from .blocks import BOOL, INT, Block, Untraceable, block, cast, elementwise, from_node, is_wide, joined, moved
from .interpolation import interp
from .reductions import accumulate, multilinear, reduce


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
            return elementwise(
                "multiply", moved(a, lambda entries: entries[:, None]), np.eye(a.size, dtype=a.dtype)
            )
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
        return joined([block(part) for part in arrays], lambda parts: function(parts, *args, **options))

    return apply


def _product(name: str, function: Callable[..., Any]) -> Callable[..., Block]:
    def apply(a: Any, b: Any, *args: Any, **options: Any) -> Block:
        if name == "matmul" and (hasattr(a, "tocoo") or hasattr(b, "tocoo")):
            return contractions.sparse_product(a, b)
        a, b = block(a), block(b)
        whole = contractions.product(name, a, b, *args, **options) if a.is_whole or b.is_whole else None
        return whole or multilinear(lambda u, v: function(u, v, *args, **options), a, b)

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
    shape = np.broadcast_to(np.broadcast_to(0, fill.shape), shape).shape
    if is_wide([fill], math.prod(shape)):
        return from_node(fill.node, shape, fill.dtype)
    return Block(np.broadcast_to(fill.nodes, shape).copy(), fill.dtype)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Block:
    a = block(a)
    return _full(a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype)


def _append(arr: Any, values: Any, axis: int | None = None) -> Block:
    return _joining(lambda parts: np.append(parts[0], parts[1], axis))([arr, values])


def _neighbours(a: Block, axis: int) -> list[Block]:
    """Without its first entries along the axis, and without its last."""
    return moved(a, lambda entries: [np.delete(entries, end, axis) for end in (0, -1)])


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Block:
    ends = {name: end for name, end in (("prepend", prepend), ("append", append)) if end is not None}
    if (a := block(a)).is_whole:
        end = list(a.shape)
        end[axis] = 1
        parts = [block(x) for x in (prepend, a, append) if x is not None]
        a = joined([x if x.ndim else _full(end, x) for x in parts], lambda each: np.concatenate(each, axis))
        for _ in range(n):
            a = elementwise("subtract", *_neighbours(a, axis))
        return a
    return multilinear(lambda a, *rest: np.diff(a, n, axis, **dict(zip(ends, rest))), a, *ends.values())


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Block:
    to_last = _rearranging(lambda entries: np.moveaxis(entries, axis if entries.ndim > 1 else 0, -1))
    widths = dx if x is None else elementwise("subtract", *_neighbours(to_last(x), -1))
    sides = elementwise("add", *_neighbours(to_last(cast(y, float)), -1))
    return reduce("add", elementwise("divide", elementwise("multiply", widths, sides), 2), -1)


def _convolve(a: Any, v: Any, mode: Any = "full") -> Block:
    """As a product with a banded matrix."""
    from scipy.sparse import diags

    x, kernel = sorted(map(block, (a, v)), key=lambda operand: operand.numbers is not None)
    if (weights := kernel.numbers) is None or (x.ndim, kernel.ndim) != (1, 1):
        raise Untraceable("np.convolve can be traced only on two flat arrays, of which one is plain numbers")
    full, least = x.size + kernel.size - 1, min(x.size, kernel.size)
    rows = len(np.convolve(np.zeros(x.size), weights, mode))
    matrix = diags(list(weights), list(-np.arange(kernel.size)), (full, x.size), "csr")
    matrix = matrix[(first := (least - 1) // 2 if mode == "same" else (full - rows) // 2) : first + rows]
    return FUNCTIONS["matmul"](matrix.toarray() if 4 * kernel.size > x.size else matrix, x)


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
    for coefficient in p.nodes:
        value = elementwise("add", elementwise("multiply", value, x), Block(coefficient))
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
    "split", "array_split",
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
        for name in ("stack", "hstack", "vstack", "column_stack", "concatenate")
    },
    **{
        name: _product(name, getattr(np, name))
        for name in ("matmul", "dot", "inner", "outer", "kron", "tensordot")
    },
    **{name: _extreme(ufunc) for name, ufunc in _EXTREMES.items()},
    **{name: getattr(reductions, name) for name in ("mean", "average", "var", "norm", "einsum", "cross")},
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
    "pad": _pad,
    "convolve": _convolve,
    "sum": functools.partial(reduce, "add"),
    "prod": functools.partial(reduce, "multiply"),
    "cumsum": functools.partial(accumulate, "add"),
    "cumprod": functools.partial(accumulate, "multiply"),
    "argmax": functools.partial(reductions.arg_extreme, "greater"),
    "argmin": functools.partial(reductions.arg_extreme, "less"),
    "std": lambda *args, **options: elementwise("sqrt", reductions.var(*args, **options)),
    "count_nonzero": lambda a, *args, **options: reduce("add", cast(a, BOOL), *args, **options),
    "sort": reductions.sort,
    "median": reductions.median,
    "ptp": _ptp,
    "trace": _trace,
    "vdot": _product("vdot", lambda u, v: np.dot(u.ravel(), v.ravel())),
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
