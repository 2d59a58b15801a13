"""SciPy's interpolants as graphs, evaluated as SciPy does: within the edges, at them and beyond."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..graph import lookups
from ..graph.lookups import Floats
from ..graph.nodes import Graph, Node
from ..graph.straight_line import Function
from .interpolation import Values, on_grid


class Interpolant(NamedTuple):
    """A function of `axes` coordinates whose outputs have `shape`."""

    function: Function
    axes: int
    shape: tuple[int, ...] = ()
    position: int = 0  # how many axes of `shape` come before those of the coordinates
    domain: tuple[tuple[float, float], ...] = ()  # where plain numbers outside it are an error


def _pieces(edges: Floats, taylor: Floats, x: Node, ends: Floats, extrapolate: Any) -> list[Node]:
    """`taylor[k, i]` multiplies (x - edges[i])**k, for each output along its remaining axes."""
    if len(edges) > lookups.MOST_CELLS:
        raise ValueError(f"the spline has more than {lookups.MOST_CELLS} pieces; use fewer points")
    scales = np.diff(edges) ** np.arange(len(taylor))[:, None]
    outputs = np.moveaxis(taylor.reshape(*scales.shape, -1), -1, 0) * scales
    jumps = not all(lookups.are_joined(c[:, :-1].sum(axis=0), c[0, 1:], c) for c in outputs)
    if extrapolate == "periodic":
        closed = ends[0] == edges[0] and all(lookups.are_joined(c[:, -1].sum(), c[0, 0], c) for c in outputs)
        x = lookups.wrapped(
            x, ends[0], ends[-1] - ends[0], jumps=jumps or not closed or ends[-1] != edges[-1]
        )
    at = lookups.place(edges, x, flat=False, jumps=jumps)
    fill = None if extrapolate else math.nan
    return [lookups.filled(lookups.polynomial(c, at), x, ends, fill, fill) for c in outputs]


def _from_ppoly(spline: Any, x: Node) -> list[Node]:
    edges = checks.finite_array("the spline's breakpoints", spline.x)
    taylor = checks.finite_array("the spline's coefficients", spline.c)[::-1]
    if edges[0] > edges[-1]:
        edges, x = -edges, -x
        taylor[1::2] *= -1
    ends, span = edges[[0, -1]], edges[-1] - edges[0]
    if not span:
        raise ValueError("the spline's breakpoints are all equal; give it an interval")
    # Of the empty pieces, only the outermost are ever used, to extrapolate. Give those a width.
    if edges[0] == edges[1]:
        edges[0] -= (width := np.unique(edges)[1] - edges[0])
        for first in range(len(taylor) - 1):  # Horner's shift of the origin
            for k in reversed(range(first, len(taylor) - 1)):
                taylor[k, 0] -= width * taylor[k + 1, 0]
    if edges[-1] == edges[-2]:
        edges[-1] += edges[-1] - np.unique(edges)[-2]
    return _pieces(np.unique(edges), taylor[:, np.diff(edges) > 0], x, ends, spline.extrapolate)


def _from_bspline(spline: Any, x: Node) -> list[Node]:
    checks.finite_array("the spline's coefficients", spline.c)
    knots = spline.t[spline.k : len(spline.t) - spline.k]
    ends = edges = np.unique(knots)
    # Beyond an end SciPy uses the outermost piece, even if it is empty. Give such a piece a width.
    if knots[0] == knots[1]:
        edges = np.append(2 * ends[0] - ends[1], edges)
    if knots[-1] == knots[-2]:
        edges = np.append(edges, 2 * ends[-1] - ends[-2])
    slopes = [
        np.moveaxis(spline(edges[:-1], k, extrapolate=True), spline.axis, 0) for k in range(spline.k + 1)
    ]
    taylor = np.array([slope / math.factorial(k) for k, slope in enumerate(slopes)])
    return _pieces(edges, taylor, x, ends, spline.extrapolate)


def _from_grid(spline: Any) -> Interpolant:
    axes = [checks.finite_array("the interpolator's points", axis) for axis in spline.grid]
    if spline.method != "linear" or len(axes) > 3:
        raise ValueError(
            f"the RegularGridInterpolator has method={spline.method!r} on {len(axes)} axes; "
            "Table takes method='linear' on one, two or three"
        )
    values = checks.finite_array("the interpolator's values", spline.values)
    fill = math.nan if spline.bounds_error else spline.fill_value
    at, outputs = Graph().inputs(len(axes)), []
    for output in np.ndindex(shape := values.shape[len(axes) :]):
        value = on_grid(axes, Values(values[(..., *output)], {}), at, [], flat=False)
        outside = None if fill is None else float(np.broadcast_to(fill, shape)[output])
        for x, axis in zip(at, axes):
            value = lookups.filled(value, x, axis, outside, outside)
        outputs.append(value)
    domain = tuple((float(axis[0]), float(axis[-1])) for axis in axes if spline.bounds_error)
    return Interpolant(Function.of(outputs), len(axes), shape, 0, domain)


def from_scipy(spline: Any) -> Interpolant:
    kinds = {kind.__name__ for kind in type(spline).__mro__ if kind.__module__.startswith("scipy.")}
    (x,) = Graph().inputs(1)
    if "PPoly" in kinds:
        return Interpolant(Function.of(_from_ppoly(spline, x)), 1, spline.c.shape[2:], spline.axis)
    if "BSpline" in kinds:
        return Interpolant(Function.of(_from_bspline(spline, x)), 1, spline.c.shape[1:], spline.axis)
    if "RegularGridInterpolator" in kinds:
        return _from_grid(spline)
    raise TypeError(
        f"Table got a {type(spline).__name__} and no values; write Table(points, values), or give a SciPy "
        "PPoly, CubicSpline, BSpline or linear RegularGridInterpolator"
    )
