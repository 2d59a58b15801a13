"""Reductions, scans, sorts and products of arrays that are recorded as wholes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..graph.operations import arrays
from .blocks import FLOAT, INT, Block, block, cast, elementwise, from_node, is_wide, joined, moved, widest

Labels = list[Any]  # a name for each axis, as in np.einsum
ASSOCIATIVE = {
    "add",
    "multiply",
    "maximum",
    "minimum",
    "fmax",
    "fmin",
    "logical_or",
    "logical_and",
    "logaddexp",
}


def _rows(a: Block, rows: Any) -> Block:
    return moved(a, lambda places: places[rows])


def reduced(name: str, a: Block, axes: Sequence[int]) -> Block:
    """Any operation but a sum is applied to the two halves, until one row is left."""
    kept = tuple(n for axis, n in enumerate(a.shape) if axis not in axes)
    if name == "add":
        return from_node(arrays.summed(a.node, a.shape, axes), kept, a.dtype)
    rows = moved(a, lambda places: np.moveaxis(places, axes, range(len(axes))).reshape(-1, *kept))
    odd = []
    while (count := rows.shape[0]) > 1:
        odd += [_rows(rows, -1)] * (count % 2)
        rows = elementwise(
            name, _rows(rows, slice(count // 2)), _rows(rows, slice(count // 2, count // 2 * 2))
        )
    total = _rows(rows, 0)
    for row in odd:
        total = elementwise(name, total, row)
    return total


def accumulated(name: str, a: Block, axis: int) -> Block:
    """Any operation but a sum takes Hillis and Steele's scan, which doubles its reach in each round."""
    if name == "add":
        return from_node(arrays.scanned(a.node, a.shape, axis % a.ndim), a.shape, a.dtype)
    rows = moved(a, lambda places: np.moveaxis(places, axis, 0))
    for reach in (1 << k for k in range((rows.shape[0] - 1).bit_length())):
        later = elementwise(name, _rows(rows, slice(-reach)), _rows(rows, slice(reach, None)))
        rows = joined([_rows(rows, slice(reach)), later], np.concatenate)
    return moved(rows, lambda places: np.moveaxis(places, 0, axis).copy())


def exchanged(a: Block, lower: Any, upper: Any) -> Block:
    """One round of a sorting network, along the last axis."""
    partners, is_lower = np.arange(a.shape[-1]), np.zeros(a.shape[-1], bool)
    partners[lower], partners[upper], is_lower[lower] = upper, lower, True
    other = _rows(a, (..., partners))
    return elementwise("where", is_lower, elementwise("minimum", a, other), elementwise("maximum", a, other))


def _arranged(a: Block, labels: Labels, wanted: Labels) -> Block:
    """With these axes in this order: of length 1 where it has none, and a diagonal where it has two."""
    if labels == wanted or not labels:
        return a
    own = [label for label in wanted if label in labels]
    shape = [a.shape[labels.index(label)] if label in labels else 1 for label in wanted]
    numbers = [own.index(label) for label in labels], range(len(own))
    return moved(a, lambda places: np.einsum(places, numbers[0], list(numbers[1])).reshape(shape))


def _by_matrix(matrix: Any, labels: Labels, x: Block, own: Labels, inner: Labels) -> tuple[Block, Labels]:
    """A constant, whose axes `inner` are summed against those of x."""
    outer, others = ([label for label in each if label not in inner] for each in (labels, own))
    matrix = np.transpose(matrix, [labels.index(label) for label in outer + inner])
    axis = min(own.index(label) for label in inner)
    x = _arranged(x, own, others[:axis] + inner + others[axis:])
    before, after, rows = x.shape[:axis], x.shape[axis + len(inner) :], matrix.shape[: len(outer)]
    matrix = matrix.reshape(math.prod(rows), -1)
    source = (*before, matrix.shape[1], *after)
    flat = x.node if source == x.shape else arrays.reshaped(x.node, x.shape, source)
    product, shape = arrays.multiplied(matrix, flat, source, axis), (*before, *rows, *after)
    product = arrays.reshaped(product, (*before, len(matrix), *after), shape)
    return from_node(product, shape, FLOAT), others[:axis] + outer + others[axis:]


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
        if is_plain and is_summed and (numbers := a.numbers) is not None:
            return _by_matrix(numbers, labels, x, own, inner)
    terms = elementwise("multiply", *(cast(_arranged(*each, every), FLOAT) for each in (first, second)))
    return reduced("add", terms, list(map(every.index, inner))), [label for label in every if label in needed]


def contracted(operands: Sequence[Block], labels: Sequence[Labels], wanted: Labels) -> Block:
    """As np.einsum, two operands at a time."""
    total, *others = zip([*operands, block(1.0)], [*labels, []][: max(2, len(labels))])
    for i, other in enumerate(others, 1):
        total = _paired(total, other, {*wanted, *(label for _, later in others[i:] for label in later)})
    dtype = widest(operand.dtype for operand in operands)
    return cast(Block(_arranged(*total, wanted).data, widest([dtype, INT])), dtype)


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


def product(name: str, a: Block, b: Block, *args: Any, **options: Any) -> Block | None:
    """None if the product is better written out in scalars."""
    if name in ("outer", "vdot"):
        a, b = (moved(each, np.ravel) for each in (a, b))
        name, args = "tensordot", (int(name == "vdot"),)
    *labels, wanted = _product_labels(name, a.ndim, b.ndim, *args, **options)
    lengths = dict(zip(labels[0] + labels[1], a.shape + b.shape))
    if name == "kron" or not is_wide([a, b], math.prod(lengths[label] for label in wanted)):
        return None
    if any(n != lengths[label] and label not in wanted for label, n in zip(labels[0], a.shape)):
        raise ValueError(f"np.{name} got the shapes {a.shape} and {b.shape}; make the summed axes match")
    return contracted([a, b], labels, wanted)


def sparse_product(a: Any, b: Any) -> Block:
    """a @ b, where one is a matrix of scipy.sparse."""
    is_left = hasattr(a, "tocoo")
    matrix, x = (a, block(b)) if is_left else (b.T, block(a))
    axis = 0 if is_left else x.ndim - 1
    if not 0 < x.ndim <= 2 or x.shape[axis] != matrix.shape[1]:
        raise ValueError(f"@ got the shapes {np.shape(a)} and {np.shape(b)}; make the summed axes match")
    shape = (*x.shape[:axis], matrix.shape[0], *x.shape[axis + 1 :])
    if is_wide([x], math.prod(shape)):
        return from_node(arrays.multiplied(matrix, x.node, x.shape, axis), shape, FLOAT)
    entries, rows = matrix.tocoo(), np.moveaxis(x.nodes, axis, 0)
    total = np.moveaxis(block(np.zeros(shape)).nodes, axis, 0)
    for i, j, value in zip(entries.row, entries.col, entries.data.tolist()):
        total[i] = rows[j] * float(value) + total[i]
    return Block(np.moveaxis(total, 0, axis))
