"""Linear interpolation among values that may themselves be symbolic or traced, and np.interp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..graph import lookups
from ..graph.expansion import expanded
from ..graph.functions import less, where
from ..graph.lookups import Floats
from ..graph.nodes import Graph, Node
from ..graph.straight_line import Function
from . import nominal
from .blocks import Block, block, blocks_in, elementwise, from_node, is_wide, joined, moved
from .recording import UNBOUND

MOST_VARYING = 2**14  # entries of a `Parameter`, or such values in a table; each is a node of its own


@dataclass(frozen=True)
class Values:
    """Plain numbers, and what is to be added to them at some points.

    A parameter's shift is its distance from its plain value, which is 0 unless it is differentiated by.
    """

    numbers: Floats
    shifts: dict[tuple[int, ...], Node]

    @classmethod
    def of(cls, name: str, given: Any) -> "Values":
        if not any(True for _ in blocks_in(given)):
            return cls(checks.finite_array(name, given), {})
        array = block(given, name)
        is_outside = array.is_whole and array.node.graph is UNBOUND
        nodes = expanded(Function.of([array.node]), UNBOUND, [], array.shape) if is_outside else array.nodes
        nodes = np.reshape(np.array(nodes, object), array.shape)
        numbers, shifts = np.zeros(nodes.shape), {}
        for point, node in np.ndenumerate(nodes):
            numbers[point] = nominal.value_of(node) if node.graph is UNBOUND else node.constant or 0.0
            if node.constant is None:
                shifts[point] = node - numbers[point]
        if len(shifts) > MOST_VARYING:
            raise ValueError(
                f"{name} has {len(shifts)} entries that depend on a Parameter, a Random or the state, above "
                f"the limit of {MOST_VARYING}; scale or shift the result instead, as in p * table(x)"
            )
        return cls(checks.finite_array(name, numbers), shifts)


def plain_axis(name: str, given: Any) -> Floats:
    if any(True for _ in blocks_in(given)):
        raise TypeError(
            f"{name} depends on a Parameter, a Random or the state, which only the values may; "
            "shift or scale the argument instead, as in table(x - p)"
        )
    axis = checks.finite_array(name, given)
    if axis.ndim != 1 or not axis.size:
        raise ValueError(f"{name} has shape {axis.shape}; give a flat sequence of at least one number")
    return axis


def check_rising(name: str, axis: Floats, strictly: bool = True) -> None:
    faults = np.flatnonzero(np.diff(axis) <= 0 if strictly else np.diff(axis) < 0)
    if faults.size:
        i = faults[0]
        raise ValueError(
            f"{name} must be sorted{', strictly' if strictly else ''} increasing, "
            f"but {axis[i]:g} at index {i} "
            f"is followed by {axis[i + 1]:g}; sort the points, and the values with them"
        )


def on_grid(
    axes: Sequence[Floats], values: Values, at: Sequence[Node], shifts: Sequence[Node], flat: bool
) -> Node:
    """The multilinear interpolant. `shifts` are inputs that stand for `values.shifts`."""
    if values.numbers.size > lookups.MOST_CELLS:
        raise ValueError(f"the table has more than {lookups.MOST_CELLS} values; use fewer points")
    # The value does not depend on an axis of one point.
    long = [k for k, axis in enumerate(axes) if len(axis) > 1]
    if not long:
        return at[0].graph.total([values.numbers.item(), *shifts])
    places = [lookups.place(axes[k], at[k], flat=flat) for k in long]
    value = lookups.multilinear(values.numbers.squeeze(), places)
    if not shifts:
        return value
    flat_points = np.ravel_multi_index(
        tuple(np.transpose(list(values.shifts))), values.numbers.shape
    ).tolist()
    return value + lookups.among([len(axes[k]) for k in long], dict(zip(flat_points, shifts)), places)


def applied(function: Function, coordinates: Sequence[Any], shifts: Sequence[Node]) -> Block:
    """A look-up at each point of the broadcast coordinates, with its outputs along a last axis."""
    coordinates = list(map(block, coordinates))
    shape = np.broadcast_shapes(*(x.shape for x in coordinates))
    if is_wide(coordinates, math.prod(shape)):
        outputs = function(UNBOUND, [*(x.node for x in coordinates), *shifts])
        return joined([from_node(y, shape) for y in outputs], lambda parts: np.stack(parts, -1))
    arrays = np.broadcast_arrays(*(x.nodes for x in coordinates))
    rows = [function(UNBOUND, [*point, *shifts]) for point in zip(*(array.flat for array in arrays))]
    return Block(np.array(rows, object).reshape(*arrays[0].shape, len(function.outputs)))


def _with_repeats(points: Floats, values: Floats, x: Node) -> Node:
    """A point that is given twice makes a jump, and takes the later value."""
    wide = np.flatnonzero(np.diff(points))
    inner = x.graph.lift(values[-1])
    if wide.size:
        at = lookups.place(np.unique(points), x, flat=True, jumps=True)
        inner = lookups.polynomial(np.array([values[wide], np.diff(values)[wide]]), at)
    return where(
        less(x, points[0]), values[0], where(x.graph.apply("less_equal", points[-1], x), values[-1], inner)
    )


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Block:
    points, values = plain_axis("np.interp's xp", xp), Values.of("np.interp's fp", fp)
    if values.numbers.shape != points.shape:
        raise ValueError(
            f"np.interp got {len(points)} points and fp of shape {values.numbers.shape}; give one each"
        )
    if period is not None:
        period = checks.real("np.interp's period", abs(period), above=0)
        order = np.argsort(points % period)
        order = np.concatenate([order[-1:], order, order[:1]])
        points = (points % period)[order] + np.concatenate([[-period], np.zeros(len(points)), [period]])
        # Where both ends of a period are given, with one value, they are one point.
        kept = np.append(True, (np.diff(points) > 0) | (np.diff(values.numbers[order]) != 0))
        order, points = order[kept], points[kept]
        shifts: Any = {(i,): values.shifts[k,] for i, k in enumerate(order.tolist()) if (k,) in values.shifts}
        values, left, right = Values(values.numbers[order], shifts), None, None
    repeats = not np.diff(points).all()
    check_rising("np.interp's xp", points, strictly=bool(values.shifts))
    at, *inputs = Graph().inputs(1 + len(values.shifts))
    if period is not None:
        at = lookups.wrapped(at, 0.0, period, jumps=repeats)
    value = (
        _with_repeats(points, values.numbers, at)
        if repeats
        else on_grid([points], values, [at], inputs, True)
    )
    result = moved(applied(Function.of([value]), [x], list(values.shifts.values())), lambda y: y[..., 0])
    for relation, edge, fill in (("less", points[0], left), ("greater", points[-1], right)):
        if fill is not None:
            result = elementwise("where", elementwise(relation, x, edge), fill, result)
    return result
