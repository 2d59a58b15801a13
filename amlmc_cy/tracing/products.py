"""NumPy's products, and the other functions that apply a constant matrix."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..graph.nodes import Node
from ..graph.operations import arrays
from .blocks import (
    FLOAT,
    INT,
    Block,
    Untraceable,
    block,
    cast,
    elementwise,
    filled,
    moved,
    part,
    transformed,
    widest,
)
from .reductions import reduce

Labels = list[Any]  # a name for each axis, as in np.einsum


def _arranged(a: Block, labels: Labels, wanted: Labels) -> Block:
    """With these axes in this order: of length 1 where it has none, and a diagonal where it has two."""
    if labels == wanted or not labels:
        return a
    own = [label for label in wanted if label in labels]
    shape = [a.shape[labels.index(label)] if label in labels else 1 for label in wanted]
    grid = np.indices([shape[wanted.index(label)] for label in own], sparse=True)
    return moved(a, lambda entries: entries[tuple(grid[own.index(label)] for label in labels)].reshape(shape))


def _by_matrix(matrix: Any, labels: Labels, x: Block, own: Labels, inner: Labels) -> tuple[Block, Labels]:
    """A constant, whose axes `inner` are summed against those of x."""
    outer, others = ([label for label in each if label not in inner] for each in (labels, own))
    matrix = np.transpose(matrix, [labels.index(label) for label in outer + inner])
    axis = min(own.index(label) for label in inner)
    x = _arranged(x, own, others[:axis] + inner + others[axis:])
    before, after, rows = x.shape[:axis], x.shape[axis + len(inner) :], matrix.shape[: len(outer)]
    matrix = matrix.reshape(math.prod(rows), -1)
    source, shape = (*before, matrix.shape[1], *after), (*before, *rows, *after)

    def multiplied(node: Node) -> Node:
        flat = node if source == x.shape else arrays.reshaped(node, x.shape, source)
        return arrays.reshaped(
            arrays.multiplied(matrix, flat, source, axis), (*before, len(matrix), *after), shape
        )

    return transformed(multiplied, x, shape), others[:axis] + outer + others[axis:]


def _paired(
    first: tuple[Block, Labels], second: tuple[Block, Labels], needed: set[Any]
) -> tuple[Block, Labels]:
    every = list(dict.fromkeys(first[1] + second[1]))
    inner = [label for label in every if label not in needed]
    for (a, labels), (x, own) in ((first, second), (second, first)):
        is_plain = len(set(labels)) == len(labels) and len(set(own)) == len(own)
        shared = {
            label for label, n in zip(labels, a.shape) if label in own and n == x.shape[own.index(label)]
        }
        is_summed = bool(inner) and set(labels) & set(own) == shared == set(inner)
        if is_plain and is_summed and a.is_whole and (numbers := a.numbers) is not None:
            return _by_matrix(numbers, labels, x, own, inner)
    terms = elementwise("multiply", *(cast(_arranged(*each, every), FLOAT) for each in (first, second)))
    total = reduce("add", terms, list(map(every.index, inner))) if inner else terms
    return total, [label for label in every if label in needed]


def _contracted(operands: Sequence[Block], labels: Sequence[Labels], wanted: Labels) -> Block:
    """As np.einsum, two operands at a time."""
    total, *others = zip([*operands, block(1.0)], [*labels, []][: max(2, len(labels))])
    for i, other in enumerate(others, 1):
        total = _paired(total, other, {*wanted, *(label for _, later in others[i:] for label in later)})
    dtype = widest(operand.dtype for operand in operands)
    return cast(Block(_arranged(*total, wanted).data, widest([dtype, INT])), dtype)


def einsum(subscripts: str, *values: Any, optimize: Any = False) -> Block:
    def labels(letters: str, ndim: int) -> Labels:
        before, dots, after = letters.partition("...")
        return [*before, *range(len(before + after) - ndim if dots else 0, 0), *after]

    operands = [block(value) for value in values]
    ndim = np.einsum(subscripts, *[np.zeros((1,) * x.ndim) for x in operands]).ndim  # with NumPy's errors
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    if not arrow:
        wanted = "..." + "".join(c for c in sorted(filter(str.isalpha, given)) if given.count(c) == 1)
    each_own = [labels(letters, x.ndim) for letters, x in zip(given.split(","), operands)]
    return _contracted(operands, each_own, labels(wanted, ndim))


def _product_labels(name: str, m: int, n: int, axes: Any = 2) -> tuple[Labels, Labels, Labels]:
    """Those of the two operands of a NumPy product with m and n axes, and of its result."""
    first, second = list(range(-m, 0)), list(range(n))
    if name == "tensordot":
        pairs = zip(*map(np.atleast_1d, axes if np.iterable(axes) else (range(-axes, 0), range(axes))))
    else:
        pairs = zip([-1] * bool(m and n), [-1 if name == "inner" or n == 1 else -2])
    for i, j in pairs:
        second[j] = first[i]
    if name == "matmul" and m > 2 and n > 2:  # the leading axes broadcast
        second[: n - 2] = range(-n, -2)
        return first, second, [*range(-max(m, n), -1), second[-1]]
    if name == "matmul" and m == 2 < n:
        return first, second, [*second[:-2], first[0], second[-1]]
    return first, second, [label for label in first + second if (first + second).count(label) == 1]


def product(name: str, a: Any, b: Any, *args: Any, **options: Any) -> Block:
    if name == "matmul" and (hasattr(a, "tocoo") or hasattr(b, "tocoo")):
        return _sparse_product(a, b)
    a, b = block(a), block(b)
    if name in ("outer", "vdot"):
        a, b = (moved(each, np.ravel) for each in (a, b))
        name, args = "tensordot", (int(name == "vdot"),)
    *labels, wanted = _product_labels(name, a.ndim, b.ndim, *args, **options)
    lengths = dict(zip(labels[0] + labels[1], a.shape + b.shape))
    if any(n != lengths[label] and label not in wanted for label, n in zip(labels[0], a.shape)):
        raise ValueError(f"np.{name} got the shapes {a.shape} and {b.shape}; make the summed axes match")
    return _contracted([a, b], labels, wanted)


def _sparse_product(a: Any, b: Any) -> Block:
    """a @ b, where one is a matrix of scipy.sparse."""
    is_left = hasattr(a, "tocoo")
    matrix, x = (a, block(b)) if is_left else (b.T, block(a))
    axis = 0 if is_left else x.ndim - 1
    if not 0 < x.ndim <= 2 or x.shape[axis] != matrix.shape[1]:
        raise ValueError(f"@ got the shapes {np.shape(a)} and {np.shape(b)}; make the summed axes match")
    shape = (*x.shape[:axis], matrix.shape[0], *x.shape[axis + 1 :])
    return transformed(lambda node: arrays.multiplied(matrix, node, x.shape, axis), x, shape)


def kron(a: Any, b: Any) -> Block:
    def places(x: Block, other: Block, order: int) -> Block:
        factors = np.arange(x.size).reshape(x.shape), np.ones(other.shape, int)
        return part(moved(x, np.ravel), np.kron(*factors[::order]))

    a, b = block(a), block(b)
    return elementwise("multiply", places(a, b, 1), places(b, a, -1))


def cross(a: Any, b: Any) -> Block:
    a, b = block(a), block(b)
    if a.shape[-1:] != b.shape[-1:] or a.shape[-1:] not in ((2,), (3,)):
        raise ValueError(f"np.cross got shapes {a.shape} and {b.shape}; give vectors of 3 components")
    one, two = ((..., i) for i in (([1, 2, 0], [2, 0, 1]) if a.shape[-1] == 3 else (0, 1)))
    terms = (elementwise("multiply", part(a, i), part(b, j)) for i, j in ((one, two), (two, one)))
    return elementwise("subtract", *terms)


def convolve(a: Any, v: Any, mode: Any = "full") -> Block:
    """As a product with a banded matrix."""
    from scipy.sparse import diags

    x, kernel = sorted(map(block, (a, v)), key=lambda operand: operand.numbers is not None)
    if (weights := kernel.numbers) is None or (x.ndim, kernel.ndim) != (1, 1):
        raise Untraceable("np.convolve can be traced only on two flat arrays, of which one is plain numbers")
    full = x.size + kernel.size - 1
    rows = len(np.convolve(np.zeros(x.size), weights, mode))
    matrix = diags(list(weights), list(-np.arange(kernel.size)), (full, x.size), "csr")
    matrix = matrix[(first := (full - rows) // 2) : first + rows]
    return product("matmul", matrix.toarray() if 4 * kernel.size > x.size else matrix, x)


def solve(a: Any, b: Any) -> Block:
    if (matrix := block(a).numbers) is None:
        raise Untraceable("np.linalg.solve can be traced only with a matrix of plain numbers; write it out")
    return product("matmul", np.linalg.inv(matrix), b)


def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Block:
    """As a product with a sparse matrix."""
    from scipy.sparse import coo_array

    if isinstance(x, Block):
        raise Untraceable(
            "traced values cannot be traced as bins; sum a condition for each, as (x < c).sum()"
        )
    x, size = np.asarray(x), len(np.bincount(np.ravel(x), minlength=minlength))
    matrix = coo_array((np.ones(x.size), (x.ravel(), np.arange(x.size))), (size, x.size))
    return _sparse_product(matrix, moved(filled(x.shape, block(weights)), np.ravel))
