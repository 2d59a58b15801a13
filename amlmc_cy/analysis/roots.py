"""The points at which parts of a coefficient vanish, such as -0.02 in sqrt(x + 0.02)."""

from collections.abc import Sequence
from typing import NamedTuple

from ..graph.nodes import Node, in_order

_ROUNDING = 1e-12  # roots that differ by less than this share are one


class Affine(NamedTuple):
    """slope * x[component] + intercept, with plain numbers."""

    component: int
    slope: float
    intercept: float

    @property
    def root(self) -> float:
        return -self.intercept / self.slope + 0.0


def is_same_root(a: float, b: float) -> bool:
    return a == b or abs(a - b) <= _ROUNDING * abs(a)


def affine_parts(nodes: Sequence[Node], x: Sequence[Node]) -> dict[Node, Affine]:
    """The nodes under these that are affine in one component."""
    found = {variable: Affine(i, 1.0, 0.0) for i, variable in enumerate(x)}
    for node in in_order(nodes):
        if len(node.args) == 2 and node.args[0] in found and (k := node.args[1].constant) is not None:
            i, slope, intercept = found[node.args[0]]
            if node.op == "add":
                found[node] = Affine(i, slope, intercept + k)
            elif node.op == "multiply":
                found[node] = Affine(i, slope * k, intercept * k)
            elif node.op == "divide" and k != 0:
                found[node] = Affine(i, slope / k, intercept / k)
    return {node: part for node, part in found.items() if part.slope != 0}


def roots_in(nodes: Sequence[Node], parts: dict[Node, Affine], most: int) -> dict[int, list[float]]:
    """For each component, the first few roots of the largest affine parts under these nodes."""
    order = in_order(nodes, known=parts.__contains__)
    roots: dict[int, list[float]] = {}
    for node in [*nodes, *(arg for user in order for arg in user.args)]:
        if part := parts.get(node):
            known = roots.setdefault(part.component, [])
            if len(known) < most and not any(is_same_root(root, part.root) for root in known):
                known.append(part.root)
    return roots
