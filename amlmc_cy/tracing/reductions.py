"""NumPy's reductions and products, on blocks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .blocks import (
    BOOL,
    FLOAT,
    INT,
    Block,
    Untraceable,
    block,
    cast,
    each,
    elementwise,
    narrowed,
    resolved,
    widest,
)
from .recording import UNBOUND

IDENTITIES = {
    "add": 0, "multiply": 1, "maximum": -math.inf, "minimum": math.inf, "logical_or": False,
    "logical_and": True,
}  # fmt: skip


def _folding(name: str, a: Any, dtype: Any) -> tuple[Any, Block]:
    """A ufunc on nodes, and the operand in the type of the result. Sums and products count conditions."""
    if dtype is not None and block(a).dtype == FLOAT != narrowed(dtype):
        raise Untraceable(f"np.{name} cannot be traced with these arguments; round first, as in np.trunc(x)")
    a = block(a) if dtype is None else cast(a, dtype)
    if dtype is None and a.dtype == BOOL and name in ("add", "multiply"):
        a = cast(a, INT)
    function, (a, _), result = resolved(name, [a, a])
    return np.frompyfunc(function, 2, 1), Block(a.nodes, result)


def reduce(
    name: str, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, initial: Any = None,
    where: Any = True,
) -> Block:  # fmt: skip
    if where is not True:
        a = elementwise("where", where, a, IDENTITIES[name])
    ufunc, a = _folding(name, a, dtype)
    axes = range(a.ndim) if axis is None or not a.ndim else np.arange(a.ndim)[np.atleast_1d(axis)].tolist()
    kept = [n for i, n in enumerate(a.shape) if i not in axes]
    count = math.prod(a.shape[i] for i in axes)
    rows = np.moveaxis(a.nodes, axes, range(len(axes))).reshape(count, *kept)
    if not count and initial is None and name in ("maximum", "minimum"):
        raise ValueError(f"the {name} of no values is undefined; give it at least one")
    with np.errstate(all="ignore"):
        nodes = ufunc.reduce(rows, 0) if count else np.full(kept, UNBOUND.lift(IDENTITIES[name]))
    if keepdims:
        nodes = np.reshape(nodes, [1 if i in axes else n for i, n in enumerate(a.shape)])
    return Block(nodes, a.dtype) if initial is None else elementwise(name, initial, Block(nodes, a.dtype))


def accumulate(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Block:
    ufunc, a = _folding(name, a, dtype)
    with np.errstate(all="ignore"):
        return Block(ufunc.accumulate(a.nodes.ravel() if axis is None else a.nodes, axis or 0), a.dtype)


def _count(a: Block, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return a.size if axis is None else int(np.prod(np.take(a.shape, axis)))
    return reduce("add", Block(np.broadcast_to(block(where).nodes, a.shape)), axis, keepdims=keepdims)


def mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True) -> Block:
    a = block(a)
    total = reduce("add", a, axis, dtype, keepdims=keepdims, where=where)
    return elementwise("divide", total, _count(a, axis, keepdims, where))


def average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Block:
    if weights is None:
        return mean(a, axis, keepdims=keepdims)
    a, w = cast(a, float), block(weights).nodes
    if w.shape != a.shape and w.ndim == 1 and axis is not None:
        w = np.moveaxis(w.reshape(-1, *[1] * (a.ndim - 1)), 0, axis)
    spread = Block(np.broadcast_to(w, a.shape))
    totals = (reduce("add", b, axis, keepdims=keepdims) for b in (elementwise("multiply", a, spread), spread))
    return elementwise("divide", *totals)


def var(
    a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False, where: Any = True
) -> Block:
    a = block(a)
    squares = elementwise(
        "square", elementwise("subtract", a, mean(a, axis, dtype, keepdims=True, where=where))
    )
    total = reduce("add", squares, axis, keepdims=keepdims, where=where)
    return elementwise("divide", total, elementwise("subtract", _count(a, axis, keepdims, where), ddof))


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Block:
    x = cast(x, float)

    def over(name: str, values: Block, along: Any = axis, keep: bool = keepdims) -> Block:
        return reduce(name, values, along, keepdims=keep)

    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return elementwise("sqrt", over("add", elementwise("square", x)))
    sizes = elementwise("absolute", x)
    if len(axes) == 2 and ord in (1, -1, math.inf, -math.inf):
        return over("maximum" if ord > 0 else "minimum", over("add", sizes, axes[abs(ord) != 1], True))
    if len(axes) != 1:
        raise Untraceable(
            f"np.linalg.norm with ord={ord!r} cannot be traced for shape {x.shape}; "
            "give a vector, or a matrix with ord 'fro', 1 or inf"
        )
    if math.isinf(ord):
        return over("maximum" if ord > 0 else "minimum", sizes)
    if ord == 0:
        return cast(over("add", cast(x, bool)), float)
    return elementwise("power", over("add", elementwise("power", sizes, ord)), 1 / ord)


def multilinear(function: Callable[..., Any], *values: Any) -> Block:
    """A NumPy function that only adds and multiplies, and so can work on the nodes themselves."""
    operands = [block(value) for value in values]
    with np.errstate(all="ignore"):
        nodes = each(UNBOUND.lift, function(*[operand.nodes for operand in operands]))
    dtype = widest(operand.dtype for operand in operands)
    return cast(Block(nodes, widest([dtype, INT])), dtype)


def einsum(subscripts: str, *values: Any, optimize: Any = False) -> Block:
    """NumPy's einsum takes no objects before 1.25, so it only says which products go in which sum."""
    operands = [block(value) for value in values]
    shape = np.einsum(subscripts, *[np.zeros(operand.shape) for operand in operands]).shape
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    letters = sorted(filter(str.isalpha, given))
    if not arrow:
        wanted = "..." * ("..." in given) + "".join(c for c in letters if letters.count(c) == 1)
    whole = f"{given}->{wanted}{''.join(sorted(set(letters) - set(wanted)))}"

    def spread(k: int) -> Any:
        places = [np.ones(operand.shape, np.intp) for operand in operands]
        places[k] = np.arange(operands[k].size).reshape(operands[k].shape)
        return np.einsum(whole, *places).reshape(*shape, -1)

    def contract(*arrays: Any) -> Any:
        return np.sum(math.prod(array.ravel()[spread(k)] for k, array in enumerate(arrays)), axis=-1)

    return multilinear(contract, *operands)


def cross(a: Any, b: Any) -> Block:
    def of_nodes(u: Any, v: Any) -> Any:
        if u.shape[-1:] == v.shape[-1:] == (2,):
            return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
        if not u.shape[-1:] == v.shape[-1:] == (3,):
            raise ValueError(f"np.cross got shapes {u.shape} and {v.shape}; give vectors of 3 components")
        return u[..., [1, 2, 0]] * v[..., [2, 0, 1]] - u[..., [2, 0, 1]] * v[..., [1, 2, 0]]

    return multilinear(of_nodes, a, b)


def _merge_exchange(count: int) -> list[tuple[int, int]]:
    """Batcher's sorting network, of about n log2(n)**2 / 4 comparisons."""
    pairs, top = [], 1 << max(count - 1, 1).bit_length() - 1
    p = top
    while p:
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            d, q, r = q - p, q // 2, p
        p //= 2
    return pairs


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Block:
    a = block(a)
    nodes = (a.nodes.ravel() if axis is None else a.nodes).copy()
    rows = np.moveaxis(nodes, axis or 0, -1)
    pairs = _merge_exchange(rows.shape[-1])
    for place in np.ndindex(rows.shape[:-1]):
        row = rows[place]
        for i, j in pairs:
            row[i], row[j] = row[i].apply("minimum", row[j]), row[i].apply("maximum", row[j])
    return Block(nodes, a.dtype)


def median(a: Any, axis: int | None = None) -> Block:
    rows = np.moveaxis(sort(a, axis).nodes, axis or 0, 0)
    return mean(Block(rows[(len(rows) - 1) // 2 : len(rows) // 2 + 1]), 0)


def arg_extreme(beats: str, a: Any, axis: int | None = None) -> Block:
    """The index of the first value that no other beats."""
    nodes = block(a).nodes
    rows = nodes.ravel() if axis is None else np.moveaxis(nodes, axis, 0)
    best, index = Block(rows[0]), Block(np.full(rows.shape[1:], UNBOUND.lift(0)), INT)
    for i, row in enumerate(map(Block, rows[1:]), 1):
        index = elementwise("where", elementwise(beats, row, best), i, index)
        best = elementwise("maximum" if beats == "greater" else "minimum", best, row)
    return index
