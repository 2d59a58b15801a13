"""The values and the intervals of the operations on whole arrays.

Each is linear. Its first argument is a leaf that holds a `Layout`, and its operand is first broadcast to the
layout's `source`. So a node may have a smaller shape than the array that it stands for, as x * 0 has.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]


@dataclass(frozen=True, repr=False)
class Layout:
    """All that such an operation needs besides numbers. It is part of a problem's structure.

    `index` holds int32: a gather's places in its flattened source, the sizes of a concatenation's parts, or
    a sparse matrix's row pointers followed by its columns.
    """

    shape: Shape  # of the result
    source: Shape = ()
    axes: Shape = ()  # of the source: those that are summed, or the one that a scan or a product runs along
    index: bytes = b""

    @property
    def values(self) -> "Layout":
        """Itself, since the leaf that holds it is read as a table is, by `.values`."""
        return self

    @property
    def places(self) -> Any:
        return np.frombuffer(self.index, "<i4")

    @property
    def folded(self) -> tuple[int, int, int]:
        """The source as three axes: all before the operation's own, that one, and all after it."""
        (axis,) = self.axes
        return math.prod(self.source[:axis]), self.source[axis], math.prod(self.source[axis + 1 :])

    @property
    def rows(self) -> int:
        """Of a product's matrix."""
        return self.shape[self.axes[0]]

    def nonzeros(self) -> tuple[Any, Any]:
        """The row and the column of each number of a product's matrix."""
        if not self.index:
            return np.divmod(np.arange(self.rows * self.folded[1]), self.folded[1])
        pointers, columns = np.split(self.places, [self.rows + 1])
        return np.repeat(np.arange(self.rows), np.diff(pointers)), columns


def packed(*integers: Any) -> bytes:
    return b"".join(np.ascontiguousarray(part, "<i4").tobytes() for part in integers)


class Entries:
    """The value of an array in NumPy. The last `ndim` axes are its own, and any others run over points."""

    def __init__(self, data: Any, ndim: int) -> None:
        self.data, self.ndim = data, ndim

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.data, dtype)

    # NumPy 1 takes an item of a list for an array only if it is a sequence too.
    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, index: Any) -> Any:
        return self.data[index]


def with_axes(x: Any, ndim: int) -> Any:
    """The data of a number or of `Entries`, with so many axes of its own."""
    data, own = (x.data, x.ndim) if type(x) is Entries else (np.asarray(x), 0)
    points = data.ndim - own
    return data.reshape(data.shape[:points] + (1,) * (ndim - own) + data.shape[points:])


def spread(x: Any, shape: Shape) -> tuple[Any, Shape]:
    """Its data broadcast to this shape, and the shape of its points."""
    data = with_axes(x, len(shape))
    points = data.shape[: data.ndim - len(shape)]
    return np.broadcast_to(data, points + shape), points


def entries(layout: Layout, table: Any) -> Any:
    return table.reshape(layout.shape)


def reshape(layout: Layout, x: Any) -> Any:
    data, points = spread(x, layout.source)
    return data.reshape(points + layout.shape)


def gather(layout: Layout, x: Any) -> Any:
    data, points = spread(x, layout.source)
    return data.reshape(*points, -1).take(layout.places, -1).reshape(points + layout.shape)


def concatenate(layout: Layout, *parts: Any) -> Any:
    flat = [spread(part, (size,)) for part, size in zip(parts, layout.places.tolist())]
    points = np.broadcast_shapes(*{own for _, own in flat})
    return np.concatenate([np.broadcast_to(data, points + data.shape[-1:]) for data, _ in flat], -1)


def total(layout: Layout, x: Any) -> Any:
    return spread(x, layout.source)[0].sum(tuple(axis - len(layout.source) for axis in layout.axes))


def cumsum(layout: Layout, x: Any) -> Any:
    return spread(x, layout.source)[0].cumsum(layout.axes[0] - len(layout.source))


def product(layout: Layout, table: Any, x: Any) -> Any:
    axis = layout.axes[0] - len(layout.source)
    data = np.moveaxis(spread(x, layout.source)[0], axis, -1)
    if not layout.index:
        return np.moveaxis(data @ table.reshape(layout.rows, -1).T, -1, axis)
    pointers, columns = np.split(layout.places, [layout.rows + 1])
    result, filled = np.zeros((*data.shape[:-1], layout.rows), data.dtype), np.diff(pointers) > 0
    result[..., filled] = np.add.reduceat(data[..., columns] * table, pointers[:-1][filled], -1)
    return np.moveaxis(result, -1, axis)


# One interval bounds all the entries of an array. Each rule makes a new pair, since the rule of a product
# takes two equal pairs for a square.


def bounds_of_entries(layout: Layout, table: Any) -> tuple[Any, Any]:
    return table.min(), table.max()


def bounds_of_parts(layout: Layout, *parts: Any) -> tuple[Any, Any]:
    lows, highs = (np.broadcast_arrays(*ends) for ends in zip(*parts))
    return np.fmin.reduce(lows), np.fmax.reduce(highs)


def bounds_of_total(layout: Layout, x: Any) -> tuple[Any, Any]:
    count = math.prod(layout.source[axis] for axis in layout.axes)
    return count * x[0], count * x[1]


def bounds_of_cumsum(layout: Layout, x: Any) -> tuple[Any, Any]:
    return bounds_of_parts(layout, x, bounds_of_total(layout, x))


def bounds_of_product(layout: Layout, table: Any, x: Any) -> tuple[Any, Any]:
    """By the largest sums of a row's positive numbers, and of its negative ones."""
    rows = layout.nonzeros()[0] if layout.index else None
    up, down = (
        (part.reshape(layout.rows, -1).sum(axis=1) if rows is None else np.bincount(rows, part)).max()
        for part in (np.maximum(table, 0), np.maximum(-table, 0))
    )
    low, high = np.minimum(x[0], 0), np.maximum(x[1], 0)
    return (
        (up and up * low) - (down and down * high),
        (up and up * high) - (down and down * low),
    )
