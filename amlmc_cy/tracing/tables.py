"""Tabulated functions that can be traced."""

from typing import Any

import numpy as np

from .. import checks
from ..graph.lookups import Floats
from ..graph.nodes import Graph
from ..graph.straight_line import Function
from .blocks import Block, block, blocks_in, moved
from .interpolation import Values, applied, check_rising, on_grid, plain_axis
from .splines import Interpolant, from_scipy
from .values import operate, traced


def _axes(points: Any) -> list[Floats]:
    """One axis, or a sequence of them."""
    sequence = isinstance(points, list | tuple) or getattr(points, "ndim", 0) > 0
    several = sequence and np.iterable(next(iter(points), None))
    if several and len(points) > 3:
        raise ValueError(f"points has {len(points)} axes; give one, two or three, as in (times, spots)")
    named = {f"points[{k}]": axis for k, axis in enumerate(points)} if several else {"points": points}
    axes = [plain_axis(name, axis) for name, axis in named.items()]
    for name, axis in zip(named, axes):
        check_rising(name, axis)
    return axes


class Table:
    """A function given by its values, which can be traced.

    ``Table(points, values)`` is linear between the points along each axis, and flat outside them.
    ``Table(spline)`` is a SciPy `PPoly`, `CubicSpline`, `BSpline` or linear `RegularGridInterpolator`, as
    SciPy evaluates it. Call it with an argument for each axis: numbers, arrays or traced values.

    Parameters
    ----------
    points : array_like, a sequence of two or three of them, or a SciPy interpolant
        The strictly increasing points of each axis.
    values : array_like
        With an axis for each of `points`. It may hold a `Parameter` or a `Random`.

    Examples
    --------
    >>> rate = Table([0, 1, 5], [0.02, 0.04, 0.03])
    >>> rate([0.5, 9]).tolist()
    [0.03, 0.03]
    >>> vol = Table(([0, 1], [80, 100, 120]), [[0.3, 0.2, 0.25], [0.28, 0.22, 0.24]])
    >>> round(float(vol(0.5, 90)), 4)
    0.25
    >>> diffusion = lambda t, x: vol(t, x) * x
    """

    def __init__(self, points: Any, values: Any = None) -> None:
        if values is None:
            self._interpolant, self._shifts = from_scipy(points), traced(block([]))
            self._summary = f"a {type(points).__name__}"
            return
        axes, given = _axes(points), Values.of("values", values)
        shape = tuple(map(len, axes))
        if given.numbers.shape != shape:
            raise ValueError(
                f"values has shape {given.numbers.shape}, but the points make a grid of shape {shape}; "
                "give a value for each point, with the axes in the same order"
            )
        inputs = Graph().inputs(len(axes) + len(given.shifts))
        value = on_grid(axes, given, inputs[: len(axes)], inputs[len(axes) :], flat=True)
        self._interpolant = Interpolant(Function.of([value]), len(axes))
        self._shifts = traced(Block(list(given.shifts.values())))
        self._summary = f"{' by '.join(map(str, shape))} points"

    def __call__(self, *at: Any) -> Any:
        axes = self._interpolant.axes
        if len(at) == 1 < axes and np.iterable(at[0]):  # as SciPy takes them
            at = at[0] if isinstance(at[0], tuple) else self._columns(at[0])
        if len(at) != axes:
            raise TypeError(f"the table has {axes} axes, but got {len(at)} arguments; give one for each axis")
        if self._shifts.size or any(True for _ in blocks_in(at)):
            return operate(self._on_blocks, self._on_numbers, self._shifts, *at)
        return self._on_numbers([], *at)

    @staticmethod
    def _columns(rows: Any) -> tuple[Any, ...]:
        array: Any = traced(block(rows)) if any(True for _ in blocks_in(rows)) else np.asarray(rows)
        return tuple(np.moveaxis(array, -1, 0))

    def _shaped(self, outputs: Any) -> Any:
        shape, before = self._interpolant.shape, self._interpolant.position
        array = outputs.reshape(outputs.shape[:-1] + shape)
        return np.moveaxis(array, range(outputs.ndim - 1, outputs.ndim - 1 + before), range(before))

    def _on_blocks(self, shifts: Block, *at: Any) -> Block:
        return moved(applied(self._interpolant.function, at, list(shifts.nodes)), self._shaped)

    def _on_numbers(self, shifts: Any, *at: Any) -> Any:
        arrays = np.broadcast_arrays(*(checks.real_array("the table's argument", x) for x in at))
        for k, (x, (low, high)) in enumerate(zip(arrays, self._interpolant.domain)):
            if not ((low <= x) & (x <= high)).all():
                raise ValueError(
                    f"argument {k} of the table is outside [{low:g}, {high:g}]; "
                    "make the RegularGridInterpolator with bounds_error=False"
                )
        outputs = self._interpolant.function.evaluate([*arrays, *shifts])
        return self._shaped(np.stack([np.broadcast_to(y, arrays[0].shape) for y in outputs], -1))[()]

    def __repr__(self) -> str:
        return f"<Table of {self._summary}>"
