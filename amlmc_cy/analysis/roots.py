"""The points at which parts of a coefficient vanish, such as -0.02 in sqrt(x + 0.02)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..floats import ROUNDING, TINY
from ..graph.calculus import degrees
from ..graph.functions import sqrt
from ..graph.nodes import Node, in_order
from ..graph.polynomials import polynomials
from ..graph.straight_line import Function
from ..graph.tape import elemental

_MOST_ROOTS = 4  # that are tried for each component


class Root(NamedTuple):
    """Of a part that is a function of one component."""

    part: Node
    component: int
    place: Node  # it may hold symbols
    value: float
    slope: Node | None  # if the part is affine


def is_same_root(a: float, b: float) -> bool:
    return a == b or abs(a - b) <= ROUNDING * abs(a)


def roots_in(nodes: Sequence[Node], x: Sequence[Node], symbols: Sequence[float], degree: int) -> list[Root]:
    """Those of the parts of degree 1, or up to 2, that do not move in time."""
    found = []
    for part, terms in polynomials(nodes, {node: (i,) for i, node in enumerate(x)}, degree).items():
        if len(components := {i for monomial in terms for i in monomial}) != 1:
            continue
        (i,) = components
        c, b, a = (terms.get((i,) * power, part.graph.lift(0.0)) for power in range(3))
        slope = b if a.constant == 0 else None
        places = [-c / b] if slope else [(sqrt(b * b - 4 * a * c) * sign - b) / (2 * a) for sign in (-1, 1)]
        for place in places:
            if (value := place.constant) is None and not (function := Function.of([place])).inputs_used:
                (value,) = function.at([], symbols)
            if value is not None and abs(value) < math.inf:
                found.append(Root(part, i, place, value + 0.0, slope))
    return found


@elemental
def _sign_changes(part: Function, i: int, x0: float, symbols: Sequence[float]) -> list[float]:
    """The nearest on each side of x0, of a function of component i."""

    def value(x: Any) -> Any:
        return part.evaluate({1 + i: x}, symbols)[0]

    found = []
    for side in (-1, 1):
        points = x0 + side * (abs(x0) or 1) * np.append(0, np.geomspace(1e-3, 1e3, 256))
        signs = np.sign(value(points))
        for k in np.flatnonzero(signs[:-1] * signs[1:] < 0)[:1]:
            from scipy.optimize import brentq  # only now, since the import takes longer than a short run

            found.append(brentq(value, points[k], points[k + 1], xtol=TINY, disp=False))
    return found


def searched_roots(
    nodes: Sequence[Node], x: Sequence[Node], x0: Sequence[float], symbols: Sequence[float]
) -> list[Root]:
    """Those of the other functions of one component that lie under a fractional power, as in sqrt(log x)."""
    bases = [node.args[0] for node in in_order(nodes) if node.op in ("sqrt", "power")]
    degree, found = degrees(bases, dict.fromkeys(x, 1), piecewise=True), list[Root]()
    reads: dict[Node, set[Node]] = {}
    for part in in_order(bases):
        reads[part] = {part} if part.op == "input" else set().union(*(reads[arg] for arg in part.args))
        if degree[part] > 2 and len(reads[part]) == 1:
            i = next(iter(reads[part])).value - 1
            for value in _sign_changes(Function.of([part]), i, x0[i], symbols):
                found.append(Root(part, i, part.graph.lift(value), value, None))
    return found


def distinct(roots: Sequence[Root], nodes: Sequence[Node]) -> dict[int, list[Root]]:
    """For each component, its first few roots under these nodes, but for those inside an affine part."""
    affine = {root.part for root in roots if root.slope}
    order = in_order(nodes, known=affine.__contains__)
    outermost = {*nodes, *order, *(arg for user in order for arg in user.args)}
    found: dict[int, list[Root]] = {}
    for root in sorted(roots, key=lambda root: root.slope is None):
        known = found.setdefault(root.component, [])
        is_new = not any(is_same_root(other.value, root.value) for other in known)
        if root.part in outermost and is_new and len(known) < _MOST_ROOTS:
            known.append(root)
    return found
