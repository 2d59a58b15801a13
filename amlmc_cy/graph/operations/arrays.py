"""Making the nodes of the operations on whole arrays, and the transpose of each.

`source` is the shape of the array that the node x stands for. A transpose takes the operation's node f and
the cotangent of its result, and gives that of each operand.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tape import elemental
from .cells import Array
from .layouts import Layout, Shape, packed

_SPARSE = 0.2  # the share of nonzeros below which the sparse kernel is the quicker


def _made(op: str, layout: Layout, *args: Any) -> Any:
    return args[-1].graph.apply(op, args[-1].graph.node("array", (), layout), *args)


def constant(graph: Any, values: Any) -> Any:
    """An array of numbers, without the axes along which it does not vary."""
    values = np.asarray(values, float)
    for axis in range(values.ndim):
        first = values[(slice(None),) * axis + (slice(1),)]
        values = first if not values.strides[axis] or (values == first).all() else values
    if values.size == 1:
        return graph.lift(values.item())
    return _made("entries", Layout(values.shape), graph.array(values))


def numbers(x: Any, shape: Shape) -> Any:
    """The values of a constant, broadcast to this shape; None for any other node."""
    values = x.args[1].value.values.reshape(x.shape) if x.op == "entries" else x.constant
    return None if values is None else np.broadcast_to(values, shape)


def reshaped(x: Any, source: Shape, shape: Shape) -> Any:
    """With equal shapes, this is a broadcast."""
    return x if x.shape == source == shape else _made("reshape", Layout(shape, source), x)


def gathered(x: Any, source: Shape, places: Any) -> Any:
    """The entries at these places of the flattened array."""
    if x.constant is not None:
        return x
    if x.op in ("gather", "reshape") and x.shape == source:
        layout = x.args[0].value
        return gathered(
            x.args[1], layout.source, np.asarray(layout.places[places]) if layout.index else places
        )
    if x.op == "concatenate" and x.shape == source:
        sizes = x.args[0].value.places
        first, last = (ends := sizes.cumsum()).searchsorted([places.min(), places.max()], "right")
        if first == last and sizes[first] > 1:
            return gathered(
                x.args[1 + first], (int(sizes[first]),), np.asarray(places - (ends - sizes)[first])
            )
    if places.size == math.prod(source) and (places.ravel() == np.arange(places.size)).all():
        return x if places.shape == source else reshaped(x, source, places.shape)
    return _made("gather", Layout(places.shape, source, (), packed(places)), x)


def concatenated(parts: Sequence[tuple[Any, Shape]]) -> Any:
    """The flattened arrays, one after another. Each comes with its shape."""
    sizes = [math.prod(shape) for _, shape in parts]
    flat = [
        x if len(shape) < 2 or x.constant is not None else reshaped(x, shape, (size,))
        for (x, shape), size in zip(parts, sizes)
    ]
    return _made("concatenate", Layout((sum(sizes),), (), (), packed(sizes)), *flat)


def summed(x: Any, source: Shape, axes: Sequence[int] | None = None) -> Any:
    axes = tuple(range(len(source)) if axes is None else sorted(axes))
    kept = tuple(n for axis, n in enumerate(source) if axis not in axes)
    return _made("sum", Layout(kept, source, axes), x) if axes else x


def summed_to(x: Any, source: Shape, shape: Shape) -> Any:
    """The transpose of a broadcast from `shape` to `source`."""
    lined_up = (1,) * (len(source) - len(shape)) + shape
    axes = [axis for axis, n in enumerate(lined_up) if n != source[axis]]
    kept = tuple(n for axis, n in enumerate(source) if axis not in axes)
    total = summed(x, source, axes)
    return total if kept == shape else reshaped(total, kept, shape)


def scanned(x: Any, source: Shape, axis: int) -> Any:
    return _made("cumsum", Layout(source, source, (axis,)), x)


def _sparse(rows: Any, columns: Any, count: int) -> tuple[Any, bytes]:
    """The order of the numbers in compressed sparse rows, and the index."""
    order = np.argsort(rows, kind="stable")
    return order, packed([0], np.cumsum(np.bincount(rows, minlength=count)), columns[order])


def _product(x: Any, source: Shape, axis: int, rows: int, index: bytes, table: Any) -> Any:
    shape = (*source[:axis], rows, *source[axis + 1 :])
    return _made("product", Layout(shape, source, (axis,), index), x.graph.node("array", (), table), x)


def multiplied(matrix: Any, x: Any, source: Shape, axis: int) -> Any:
    """A matrix of NumPy or of scipy.sparse, applied along one axis."""
    if hasattr(matrix, "tocoo"):
        rows, columns, values = (listed := matrix.tocoo()).row, listed.col, listed.data
    elif np.count_nonzero(matrix) > _SPARSE * matrix.size:
        return _product(x, source, axis, len(matrix), b"", Array.of(matrix))
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    if not len(values):
        return x.graph.lift(0.0)
    order, index = _sparse(rows, columns, matrix.shape[0])
    return _product(x, source, axis, matrix.shape[0], index, Array.of(values[order]))


def _to_operand(f: Any, cotangent: Any) -> list[Any]:
    """From the shape of the layout's source to that of the operand's node."""
    return [0] * (len(f.args) - 1) + [summed_to(cotangent, f.args[0].value.source, f.args[-1].shape)]


def reshape_transposed(f: Any, cotangent: Any) -> list[Any]:
    return _to_operand(f, reshaped(cotangent, f.shape, f.args[0].value.source))


def gather_transposed(f: Any, cotangent: Any) -> list[Any]:
    layout = f.args[0].value
    size, flat = math.prod(layout.source), reshaped(cotangent, f.shape, (f.size,))
    _, index = _sparse(layout.places, np.arange(f.size), size)
    scattered = _product(flat, (f.size,), 0, size, index, Array.of(np.ones(f.size)))
    return _to_operand(f, reshaped(scattered, (size,), layout.source))


def concatenate_transposed(f: Any, cotangent: Any) -> list[Any]:
    places = np.split(np.arange(f.size), np.cumsum(f.args[0].value.places)[:-1])
    places = [own if len(own) > 1 else own.reshape(x.shape) for own, x in zip(places, f.args[1:])]
    parts = (gathered(cotangent, f.shape, own) for own in places)
    return [0, *(summed_to(part, own.shape, x.shape) for part, own, x in zip(parts, places, f.args[1:]))]


def sum_transposed(f: Any, cotangent: Any) -> list[Any]:
    layout = f.args[0].value
    kept = tuple(1 if axis in layout.axes else n for axis, n in enumerate(layout.source))
    return _to_operand(f, reshaped(cotangent, f.shape, kept) if f.shape else cotangent)


def cumsum_transposed(f: Any, cotangent: Any) -> list[Any]:
    (axis,) = f.args[0].value.axes
    flipped = np.flip(np.arange(f.size).reshape(f.shape), axis)
    backward = scanned(gathered(cotangent, f.shape, flipped), f.shape, axis)
    return _to_operand(f, gathered(backward, f.shape, flipped))


@elemental
def _by_columns(table: Array, layout: Layout) -> Array:
    return Array.of(table.values[np.argsort(layout.nonzeros()[1], kind="stable")])


def product_transposed(f: Any, cotangent: Any) -> list[Any]:
    layout = f.args[0].value
    count, (rows, columns) = layout.folded[1], layout.nonzeros()
    index = layout.index and _sparse(columns, rows, count)[1]
    table = _by_columns(f.args[1].value, layout)
    return _to_operand(f, _product(cotangent, f.shape, layout.axes[0], count, index, table))
