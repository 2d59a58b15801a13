"""NumPy's reductions, scans and sorts."""

import math
from typing import Any

import numpy as np

from ..graph.operations import arrays
from .blocks import (
    BOOL,
    FLOAT,
    INT,
    Block,
    Untraceable,
    block,
    cast,
    elementwise,
    filled,
    from_node,
    joined,
    moved,
    narrowed,
    part,
    resolved,
)

# The ufuncs that are associative and commutative, so that a whole array can be reduced in any order.
IDENTITIES = {
    "add": 0, "multiply": 1, "maximum": -math.inf, "minimum": math.inf, "fmax": math.nan, "fmin": math.nan,
    "logical_or": False, "logical_and": True, "logaddexp": -math.inf,
}  # fmt: skip


def _folding(name: str, a: Any, dtype: Any) -> tuple[Any, Block]:
    """A ufunc on nodes, and the operand in the type of the result. Sums and products count conditions."""
    if dtype is not None and block(a).dtype == FLOAT != narrowed(dtype):
        raise Untraceable(f"np.{name} cannot be traced with these arguments; round first, as in np.trunc(x)")
    a = block(a) if dtype is None else cast(a, dtype)
    if dtype is None and a.dtype == BOOL and name in ("add", "multiply"):
        a = cast(a, INT)
    function, (a, _), result = resolved(name, [a, a])
    return np.errstate(all="ignore")(np.frompyfunc(function, 2, 1).accumulate), Block(a.data, result)


def _rows(a: Block, axis: Any) -> Block:
    """With these axes, or all of them, as one first axis."""
    axes = list(range(a.ndim)) if axis is None or not a.ndim else np.atleast_1d(axis).tolist()
    count = math.prod(a.shape[i] for i in axes)

    def move(entries: Any) -> Any:
        entries = np.moveaxis(entries, axes, range(len(axes)))
        return entries.reshape(count, *entries.shape[len(axes) :])

    return moved(a, move)


def _by_halves(name: str, rows: Block) -> Block:
    if (count := rows.shape[0]) == 1:
        return part(rows, 0)
    half = count // 2
    total = _by_halves(name, elementwise(name, part(rows, np.s_[:half]), part(rows, np.s_[half : 2 * half])))
    return elementwise(name, total, part(rows, -1)) if count % 2 else total


def reduce(
    name: str, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, initial: Any = None,
    where: Any = True,
) -> Block:  # fmt: skip
    if where is not True:
        a = elementwise("where", where, a, IDENTITIES[name])
    scan, a = _folding(name, a, dtype)
    axes = range(a.ndim) if axis is None or not a.ndim else np.arange(a.ndim)[np.atleast_1d(axis)].tolist()
    kept = tuple(n for i, n in enumerate(a.shape) if i not in axes)
    if not all(a.shape[i] for i in axes):
        if initial is None and name in ("maximum", "minimum"):
            raise ValueError(f"the {name} of no values is undefined; give it at least one")
        total = Block(filled(kept, block(IDENTITIES[name])).data, a.dtype)
    elif a.is_whole and name == "add":
        total = from_node(arrays.summed(a.node, a.shape, axes), kept, a.dtype)
    elif a.is_whole and name == "logical_or":  # a sum needs no stored array, and an event can see its terms
        total = elementwise("greater", reduce("add", a, axis), 0)
    elif a.is_whole and name in IDENTITIES:
        total = _by_halves(name, _rows(a, axis))
    else:
        total = Block(scan(_rows(a, axis).nodes)[-1], a.dtype)
    if keepdims:
        total = moved(total, lambda x: np.expand_dims(x, tuple(axes)))
    return total if initial is None else elementwise(name, initial, total)


def accumulate(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Block:
    """A whole array takes Hillis and Steele's scan, which doubles its reach in each round, unless it sums."""
    scan, a = _folding(name, a, dtype)
    a, axis = moved(a, np.ravel) if axis is None else a, axis or 0
    if not (a.is_whole and name in IDENTITIES):
        return Block(scan(a.nodes, axis), a.dtype)
    if name == "add":
        return from_node(arrays.scanned(a.node, a.shape, axis % a.ndim), a.shape, a.dtype)
    rows = _rows(a, axis)
    for reach in (1 << k for k in range((rows.shape[0] - 1).bit_length())):
        later = elementwise(name, part(rows, np.s_[:-reach]), part(rows, np.s_[reach:]))
        rows = joined([part(rows, np.s_[:reach]), later], np.concatenate)
    return moved(rows, lambda entries: np.moveaxis(entries, 0, axis).copy())


def _count(a: Block, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return a.size if axis is None else int(np.prod(np.take(a.shape, axis)))
    return reduce("add", filled(a.shape, cast(where, float)), axis, keepdims=keepdims)


def mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True) -> Block:
    a = block(a)
    total = reduce("add", a, axis, dtype, keepdims=keepdims, where=where)
    return elementwise("divide", total, _count(a, axis, keepdims, where))


def average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Block:
    if weights is None:
        return mean(a, axis, keepdims=keepdims)
    a, w = cast(a, float), cast(weights, float)
    if w.shape != a.shape and w.ndim == 1 and axis is not None:
        w = moved(w, lambda x: np.moveaxis(x.reshape(-1, *[1] * (a.ndim - 1)), 0, axis))
    spread = filled(a.shape, w)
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


def _merge_exchange(count: int) -> list[tuple[Any, Any]]:
    """Batcher's sorting network, of about n log2(n)**2 / 4 comparisons: the pairs of places in each round."""
    rounds, top = [], 1 << max(count - 1, 1).bit_length() - 1
    p = top
    while p:
        q, r, d = top, 0, p
        while d:
            lower = np.flatnonzero(np.arange(count - d) & p == r)
            rounds.append((lower, lower + d))
            d, q, r = q - p, q // 2, p
        p //= 2
    return rounds


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Block:
    rows = _rows(block(a), axis)
    for lower, upper in _merge_exchange(count := rows.shape[0]):
        pairs, places = (part(rows, lower), part(rows, upper)), np.arange(count)
        places[lower], places[upper] = count + np.arange(2 * len(lower)).reshape(2, -1)
        exchanged = [rows, elementwise("minimum", *pairs), elementwise("maximum", *pairs)]
        rows = part(joined(exchanged, np.concatenate), places)
    return moved(rows, lambda entries: np.moveaxis(entries, 0, axis or 0).copy())


def quantile(a: Any, q: Any, axis: Any = None) -> Block:
    """Linear between the order statistics, as NumPy's is by default."""
    rows = sort(_rows(cast(a, float), axis), 0)
    if np.min(places := np.multiply(q, rows.shape[0] - 1)) < 0 or np.max(q) > 1:
        raise ValueError(f"np.quantile got q={q}; give numbers from 0 to 1")
    below, above = (part(rows, end(places).astype(int)) for end in (np.floor, np.ceil))
    share = np.reshape(places % 1, np.shape(q) + (1,) * (rows.ndim - 1))
    return elementwise(
        "add", elementwise("multiply", below, 1 - share), elementwise("multiply", above, share)
    )


def arg_extreme(beats: str, a: Any, axis: int | None = None) -> Block:
    """The index of the first value that no other beats, by a tournament of neighbours."""
    best = _rows(block(a), axis)
    index = filled(best.shape, block(np.arange(best.shape[0]).reshape(-1, *[1] * (best.ndim - 1))))
    while (count := best.shape[0]) > 1:
        first, second, odd = np.s_[: count - 1 : 2], np.s_[1::2], np.s_[count - count % 2 :]
        is_beaten = elementwise(beats, part(best, second), part(best, first))
        best, index = (
            joined(
                [elementwise("where", is_beaten, part(x, second), part(x, first)), part(x, odd)],
                np.concatenate,
            )
            for x in (best, index)
        )
    return part(index, 0)
