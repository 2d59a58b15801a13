"""The Jacobian of an array that reads few entries of x, apart from those that it reads through sums."""

from typing import Any, NamedTuple

import numpy as np

from .calculus import Tangent, chain_rule, gradient_in
from .folding import evaluated
from .nodes import Node
from .operations import ON_ARRAYS
from .operations.layouts import Entries
from .rewriting import dependents


class Jacobian(NamedTuple):
    """dy[i] has a term slope[i] dx[places[i]] for each band, and u[i] (g · dx) for each outer product."""

    bands: list[tuple[Any, Node]]  # (places, slope)
    outer: list[tuple[Node, Node]]  # (u, g)


def jacobian(y: Node, x: Node) -> Jacobian | None:
    """None if y reads x through a matrix product, a scan or a sum along some axes.

    x must have its whole shape. It is the forward mode, in which each direction is an array of places in x,
    or a number taken from x.
    """
    one, directions = x.graph.lift(1.0), list[Any]([np.arange(x.size, dtype=float).reshape(x.shape)])
    found: dict[Node, Tangent] = {x: {0: one}}

    def moved(node: Node, position: int, k: int, slope: Node) -> tuple[int, Node]:
        def operands(own: Any) -> list[Any]:
            return [own if i == position else 0.0 for i in range(1, len(node.args))]

        if not isinstance(places := directions[k], Node):
            k, entries = len(directions), Entries(places, places.ndim)
            directions.append(evaluated(node.op, node.args[0].value, *operands(entries)).data)
        return k, x.graph.apply(node.op, node.args[0], *operands(slope))

    for node in dependents([y], lambda node: node is x):
        parts = [found.get(arg, {}) for arg in node.args]
        if node is x:
            continue
        if node.op not in ON_ARRAYS:
            found[node] = chain_rule(node, parts, {})
        elif not node.shape:
            found[node] = {len(directions): one}
            directions.append(node)
        elif node.op in ("gather", "reshape", "concatenate"):
            found[node] = {}
            for k, slope in (moved(node, i, *term) for i, part in enumerate(parts) for term in part.items()):
                found[node][k] = slope + found[node].get(k, 0.0)
        else:
            return None
    terms = [(directions[k], slope) for k, slope in found.get(y, {}).items()]
    return Jacobian(
        [(places.astype(int), slope) for places, slope in terms if not isinstance(places, Node)],
        [(slope, gradient_in(number, x)) for number, slope in terms if isinstance(number, Node)],
    )
