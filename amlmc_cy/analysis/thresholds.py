"""A condition that is monotone in one Normal, as a threshold on that Normal."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from ..floats import LARGE
from ..graph.functions import exp, less_equal, log, maximum, minimum
from ..graph.intervals import WIDEST_NORMAL
from ..graph.nodes import Node, in_order
from ..graph.operations import is_comparison, is_inequality


class Threshold(NamedTuple):
    """A set of Normals: those above z for side 1, and those below it for side -1."""

    side: int
    z: Node


def booleans_in(order: list[Node], known: Iterable[Node] = ()) -> set[Node]:
    """The comparisons, and what "and", "or" and "not" make of them."""
    found = set(known)
    for node in order:
        is_negation = node.op == "add" and node.args[1].constant == 1 and node.args[0].scaled()[0] == -1
        parts = node.args[0].args[:1] if is_negation else node.args
        is_connective = is_negation or node.op in ("multiply", "minimum", "maximum")
        if is_comparison(node.op) or (is_connective and found.issuperset(parts)):
            found.add(node)
    return found


def threshold(
    condition: Node, leaves: Collection[Node], solve: Callable[[Node, Node], Node], positive: list[Node]
) -> Threshold | None:
    """Where a condition holds, if it is monotone in some leaves that all rise with one Normal.

    `solve(leaf, level)` is the Normal at which a leaf reaches a level. `positive` gains the factors that the
    result takes to be positive.
    """
    moving, graph, order = set(leaves), condition.graph, in_order([condition])
    moving.update(node for node in order if not moving.isdisjoint(node.args))
    booleans = booleans_in(order)

    def opposite(found: Threshold | None) -> Threshold | None:
        return found and Threshold(-found.side, found.z)

    def above(node: Node, level: Node) -> Threshold | None:
        if node in leaves:
            return Threshold(1, solve(node, level))
        op, parts = node.op, [arg for arg in node.args if arg in moving]
        fixed = [arg for arg in node.args if arg not in moving]
        if op in ("minimum", "maximum") or (op == "multiply" and node in booleans):
            found = [each for part in parts if (each := above(part, level))]
            if len(found) < len(parts) or len({each.side for each in found}) > 1:
                return None
            side = found[0].side
            ends = [each.z for each in found] + [
                (1 - 2 * less_equal(level, x)) * (side * WIDEST_NORMAL) for x in fixed
            ]
            return Threshold(side, (maximum if (op == "maximum") == (side < 0) else minimum)(*ends))
        if len(parts) != 1:
            return None
        if is_inequality(op) and 0 < (level.constant or 0) < 1:
            passed = above(parts[0], fixed[0])
            return passed if parts[0] is node.args[1] else opposite(passed)
        if op in ("exp", "log"):
            return above(parts[0], log(maximum(level, 1 / LARGE)) if op == "exp" else exp(level))
        if op == "add":
            return above(parts[0], level - fixed[0])
        if op == "multiply" or (op == "divide" and parts[0] is node.args[0]):
            found_above = above(parts[0], level / fixed[0] if op == "multiply" else level * fixed[0])
            if (fixed[0].constant or 0) < 0:
                return opposite(found_above)
            positive.append(fixed[0])
            return found_above
        return None

    return above(condition, graph.lift(0.5)) if condition in moving else None
