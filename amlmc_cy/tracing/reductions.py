"""NumPy's reductions and products, on blocks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import contractions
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
    from_node,
    is_wide,
    moved,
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
    return np.frompyfunc(function, 2, 1), Block(a.data, result)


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
    if a.is_whole and name in contractions.ASSOCIATIVE:
        total = contractions.reduced(name, a, list(axes))
        if keepdims:
            total = moved(
                total, lambda x: np.reshape(x, [1 if i in axes else n for i, n in enumerate(a.shape)])
            )
        return total if initial is None else elementwise(name, initial, total)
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
    if a.is_whole and name in contractions.ASSOCIATIVE:
        return contractions.accumulated(name, moved(a, np.ravel) if axis is None else a, axis or 0)
    with np.errstate(all="ignore"):
        return Block(ufunc.accumulate(a.nodes.ravel() if axis is None else a.nodes, axis or 0), a.dtype)


def _spread(a: Block, shape: tuple[int, ...]) -> Block:
    return (
        from_node(a.node, shape) if is_wide([a], math.prod(shape)) else Block(np.broadcast_to(a.nodes, shape))
    )


def _count(a: Block, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return a.size if axis is None else int(np.prod(np.take(a.shape, axis)))
    return reduce("add", _spread(cast(where, float), a.shape), axis, keepdims=keepdims)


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
    spread = _spread(w, a.shape)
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


def _einsum_of_wholes(given: list[str], wanted: str, operands: list[Block]) -> Block:
    def labels(letters: str, ndim: int) -> list[Any]:
        before, dots, after = letters.partition("...")
        return [*before, *range(len(before + after) - ndim if dots else 0, 0), *after]

    np.einsum(f"{','.join(given)}->{wanted}", *[np.zeros((1,) * x.ndim) for x in operands])  # for its errors
    each_own = [labels(letters, x.ndim) for letters, x in zip(given, operands)]
    ndim = len({label for own in each_own for label in own if type(label) is int}) + len(
        wanted.replace(".", "")
    )
    return contractions.contracted(operands, each_own, labels(wanted, ndim))


def einsum(subscripts: str, *values: Any, optimize: Any = False) -> Block:
    """NumPy's einsum takes no objects before 1.25, so it only says which products go in which sum."""
    operands = [block(value) for value in values]
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    letters = sorted(filter(str.isalpha, given))
    if not arrow:
        wanted = "..." * ("..." in given) + "".join(c for c in letters if letters.count(c) == 1)
    if any(operand.is_whole for operand in operands):
        return _einsum_of_wholes(given.split(","), wanted, operands)
    shape = np.einsum(subscripts, *[np.zeros(operand.shape) for operand in operands]).shape
    whole = f"{given}->{wanted}{''.join(sorted(set(letters) - set(wanted)))}"

    def spread(k: int) -> Any:
        places = [np.ones(operand.shape, np.intp) for operand in operands]
        places[k] = np.arange(operands[k].size).reshape(operands[k].shape)
        return np.einsum(whole, *places).reshape(*shape, -1)

    def contract(*arrays: Any) -> Any:
        return np.sum(math.prod(array.ravel()[spread(k)] for k, array in enumerate(arrays)), axis=-1)

    return multilinear(contract, *operands)


def cross(a: Any, b: Any) -> Block:
    a, b = block(a), block(b)
    if (a.is_whole or b.is_whole) and a.shape[-1:] == b.shape[-1:] == (3,):
        (a1, a2), (b1, b2) = (moved(u, lambda x: [np.roll(x, -1, -1), np.roll(x, 1, -1)]) for u in (a, b))
        return elementwise("subtract", elementwise("multiply", a1, b2), elementwise("multiply", a2, b1))

    def of_nodes(u: Any, v: Any) -> Any:
        if u.shape[-1:] == v.shape[-1:] == (2,):
            return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
        if not u.shape[-1:] == v.shape[-1:] == (3,):
            raise ValueError(f"np.cross got shapes {u.shape} and {v.shape}; give vectors of 3 components")
        return u[..., [1, 2, 0]] * v[..., [2, 0, 1]] - u[..., [2, 0, 1]] * v[..., [1, 2, 0]]

    return multilinear(of_nodes, a, b)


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
    a = block(a)
    if a.is_whole:
        a = moved(a, lambda x: x.ravel() if axis is None else np.moveaxis(x, axis, -1))
        for lower, upper in _merge_exchange(a.shape[-1]):
            a = contractions.exchanged(a, lower, upper)
        return moved(a, lambda x: np.moveaxis(x, -1, axis or 0).copy())
    nodes = (a.nodes.ravel() if axis is None else a.nodes).copy()
    rows = np.moveaxis(nodes, axis or 0, -1)
    pairs = [pair for each_round in _merge_exchange(rows.shape[-1]) for pair in zip(*each_round)]
    for place in np.ndindex(rows.shape[:-1]):
        row = rows[place]
        for i, j in pairs:
            row[i], row[j] = row[i].apply("minimum", row[j]), row[i].apply("maximum", row[j])
    return Block(nodes, a.dtype)


def median(a: Any, axis: int | None = None) -> Block:
    rows = moved(cast(sort(a, axis), float), lambda x: np.moveaxis(x, axis or 0, 0))
    return mean(moved(rows, lambda x: x[(len(x) - 1) // 2 : len(x) // 2 + 1]), 0)


def arg_extreme(beats: str, a: Any, axis: int | None = None) -> Block:
    """The index of the first value that no other beats."""
    if (a := block(a)).is_whole:
        a = moved(a, lambda x: x.ravel() if axis is None else np.moveaxis(x, axis, -1))
        is_best = elementwise(
            f"{beats}_equal", a, reduce("maximum" if beats == "greater" else "minimum", a, -1, keepdims=True)
        )
        return reduce("minimum", elementwise("where", is_best, np.arange(a.shape[-1]), a.shape[-1]), -1)
    nodes = a.nodes
    rows = nodes.ravel() if axis is None else np.moveaxis(nodes, axis, 0)
    best, index = Block(rows[0]), Block(np.full(rows.shape[1:], UNBOUND.lift(0)), INT)
    for i, row in enumerate(map(Block, rows[1:]), 1):
        index = elementwise("where", elementwise(beats, row, best), i, index)
        best = elementwise("maximum" if beats == "greater" else "minimum", best, row)
    return index
