"""The times at which a function of t jumps or has a kink."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import deadlines
from ..floats import Floats
from ..graph.intervals import bounds_of
from ..graph.leaves import Leaf
from ..graph.nodes import Node, in_order
from ..graph.operations import JUMP, SMOOTH, continuity, is_inequality
from ..graph.polynomials import lines
from ..graph.rewriting import dependents
from ..graph.straight_line import Function
from ..graph.switches import branch_of
from .grid import INSTANT, merged

MOST_SWITCHES = 2**17  # and intervals that a smooth function may need
# NumPy takes so many intervals in about the time of one. While there are fewer, each is split in many parts.
_BATCH = 509  # a prime, so that the parts' ends do not fall on switches at round times


class TooMuchStructure(Exception):
    """A function of t has more switches or finer features than a grid may hold."""


class Switches(NamedTuple):
    """Rising times strictly inside (0, T). No kink is also a jump."""

    jumps: Floats
    kinks: Floats


def of_time_alone(roots: Sequence[Node]) -> list[Node]:
    """The nodes that read t, and no state or symbol. A `Parameter` is a number until a problem numbers it."""

    def is_other(node: Node) -> bool:
        if node.op == "symbol":
            return not isinstance(node.value, Leaf) or node.value.random
        return node.op == "input" and node.value != 0

    others = dependents(roots, is_other)
    return [node for node in dependents(roots, lambda node: node.op == "input") if node not in others]


def _line(node: Node) -> tuple[float, float] | None:
    """(intercept, slope), if the node is affine in t."""
    return lines([node], node.graph.inputs(1)[0])[0]


def _unclamped(node: Node, low: float, high: float) -> Node:
    """The node without its clamps at constants outside [low, high]. They move no crossing in that range."""
    while node.op in ("maximum", "minimum") and (bound := node.args[1].constant) is not None:
        if bound >= low if node.op == "maximum" else bound <= high:
            break
        node = node.args[0]
    return node


def _at_knots(position: Node, first: float, last: float) -> Floats | None:
    """The times at which a `locate` node reaches knots `first` to `last`; None unless it reads a t + b."""
    edges, line = position.args[0].value.values, _line(position.args[1])
    if line is None or not line[1] or not (first.is_integer() and 0 <= first <= last < len(edges)):
        return None
    return (edges[int(first) : int(last) + 1] - line[0]) / line[1]


def _solved(branch: Node, T: float) -> Floats | None:
    """The switch times in closed form, where the branch follows a straight line in t."""
    x, level = branch.args[0], branch.args[-1].constant
    if level is not None and (branch.op == "cell" or is_inequality(branch.op)):  # as in every table of t
        levels = (1.0, level) if branch.op == "cell" else (level, level)
        x = _unclamped(x, *levels)
        if x.op == "locate":
            return _at_knots(x, *levels)
    first, second = _line(x), _line(branch.args[-1])
    if first is None or second is None or not math.isfinite(sum(first) + sum(second)):
        return None
    intercept, slope = first
    if is_inequality(branch.op):
        return np.array([(second[0] - intercept) / (slope - second[1])] if slope != second[1] else [])
    if not slope:
        return np.zeros(0)
    low, high = sorted([intercept, intercept + slope * T])
    if branch.op == "cell":
        low, high = max(low, 0.5), min(high, second[0] + 0.5)
    if high - low > MOST_SWITCHES:
        raise TooMuchStructure
    offset = 0.5 if branch.op == "rint" else 0.0
    return (np.arange(math.ceil(low - offset), math.floor(high - offset) + 1) + offset - intercept) / slope


def _searched(branch: Node, T: float) -> Floats:
    """Split every interval of time on which the branch may change, down to rounding.

    Interval arithmetic never decides a comparison of two expressions that are equal but written differently.
    So once the intervals are too many, only those are kept whose ends are on different branches.
    """
    function = Function.of([branch])
    starts, ends, width, rounding, by_ends = np.zeros(1), np.array([T]), T, 4 * math.ulp(T), False

    def differ(starts: Floats, ends: Floats) -> Floats:
        before, after = (np.nan_to_num(function.evaluate([t])[0]) for t in (starts, ends))
        return before != after

    while len(starts) and width > rounding:
        parts = max(2, _BATCH // len(starts))
        edges = starts[:, None] + (ends - starts)[:, None] * (np.arange(parts + 1) / parts)
        edges[:, -1] = ends
        starts, ends, width = edges[:, :-1].ravel(), edges[:, 1:].ravel(), width / parts
        by_ends = by_ends or len(starts) > 4 * MOST_SWITCHES
        kept = differ(starts, ends)
        if np.count_nonzero(kept) > MOST_SWITCHES:
            raise TooMuchStructure
        if not by_ends and width > rounding:
            ((low, high),) = bounds_of(function, [(starts, ends)])
            kept = kept | (low < high)
        starts, ends = starts[kept], ends[kept]
        deadlines.check()
    return ends


def apart_from(times: Floats, others: Floats, distance: float) -> Floats:
    """The times that are further than `distance` from all of the rising `others`."""
    return times[others.searchsorted(times - distance) == others.searchsorted(times + distance, "right")]


def find_switches(nodes: Iterable[Node], T: float) -> Switches:
    """The switches of these nodes, and of all that they are made of. They must read nothing but t."""
    times: dict[Node, Floats] = {}
    jumps: list[float] = []
    kinks: list[float] = []
    for node in in_order(nodes):
        if continuity(node.op) != SMOOTH and node.op != "equal":  # equality at one instant changes nothing
            branch = branch_of(node)
            if branch.constant is not None:
                continue
            if branch not in times:
                solved = _solved(branch, T)
                times[branch] = _searched(branch, T) if solved is None else solved
            found = jumps if continuity(node.op) == JUMP else kinks
            found += times[branch].tolist()
            if len(found) > MOST_SWITCHES:
                found[:] = merged(found, T)
                if len(found) > MOST_SWITCHES:
                    raise TooMuchStructure
    every_jump = np.array(merged(jumps, T))
    return Switches(every_jump, apart_from(np.array(merged(kinks, T)), every_jump, INSTANT * T))
