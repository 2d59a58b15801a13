"""Derivatives of a graph, in forward mode, and its degree as a polynomial."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from .functions import equal, where
from .nodes import Graph, Node, Operand, in_order
from .operations import JUMP, ON_ARRAYS, OPERATIONS, SMOOTH, continuity
from .operations.arrays import summed_to
from .polynomials import lines
from .probing import irregular
from .rewriting import dependents
from .straight_line import Function

Tangent = dict[int, Node]  # the derivatives of one node that are not zero, by the index of the direction
Partials = Mapping[str, Callable[..., Sequence[Operand]]]  # for operations outside the table
_LINEAR_IN_LAST = ("solve", "total")  # two of those, which schemes/paths/graph.py defines


def _picked(index: Node, parts: Sequence[Tangent]) -> Tangent:
    entries: dict[int, Tangent] = {}
    for place, part in enumerate(parts):
        for i, slope in part.items():
            entries.setdefault(i, {})[place] = slope
    return {
        i: index.apply("pick", *(own.get(k, 0.0) for k in range(len(parts))))
        if len(own) > 1
        else index.graph.total(where(equal(index, k), slope, 0) for k, slope in own.items())
        for i, own in sorted(entries.items())
    }


def chain_rule(node: Node, parts: Sequence[Tangent], more: Partials) -> Tangent:
    if node.op == "pick":
        return _picked(node.args[0], parts[1:])
    directions, row = sorted({i for part in parts for i in part}), OPERATIONS.get(node.op)
    if not directions:
        return {}
    if node.op in _LINEAR_IN_LAST:
        return {i: node.graph.node(node.op, (*node.args[:-1], d), node.value) for i, d in parts[-1].items()}
    if row and row.linear:
        operands = list(zip(node.args, parts))
        return {
            i: node.graph.apply(node.op, *(x if x.op == "array" else d.get(i, 0.0) for x, d in operands))
            for i in directions
        }
    if row and row.selector:
        # A choice, and not a product with 0 or 1, because the branch that is not taken may be NaN.
        first = row.selector(node, *node.args)
        return {i: where(first, parts[-2].get(i, 0), parts[-1].get(i, 0)) for i in directions}
    rule = row.partials if row else more.get(node.op)
    if rule is None:
        return {}
    partials = rule(node, *node.args)
    return {i: node.graph.total(d[i] * by for d, by in zip(parts, partials) if i in d) for i in directions}


def tangents(
    outputs: Sequence[Node], seeds: Mapping[Node, Tangent], more: Partials | None = None
) -> list[Tangent]:
    """The tangent of each output, given those of the `seeds`. A jump adds nothing to it."""
    known = dict(seeds)
    for node in in_order(outputs, known=known.__contains__):
        parts = [known[arg] for arg in node.args]
        if node.op == "add" and parts[0].keys().isdisjoint(parts[1]):  # or a long sum would take n² steps
            known[node] = parts[0] | parts[1]
            continue
        found = chain_rule(node, parts, more or {})
        known[node] = {i: slope for i, slope in found.items() if slope.constant != 0}
    return [known[output] for output in outputs]


def gradients(
    graph: Graph, outputs: Sequence[Node], variables: Sequence[Node], more: Partials | None = None
) -> list[Tangent]:
    """For each output, its non-zero derivatives by the index of the variable."""
    return tangents(outputs, {variable: {i: graph.lift(1.0)} for i, variable in enumerate(variables)}, more)


def pulled_back(node: Node, cotangent: Node) -> list[Node]:
    """The cotangent of each of a node's arguments. The leaves under it must have their whole shapes."""
    row, lift = OPERATIONS.get(node.op), node.graph.lift
    if row and row.transposed:
        return list(map(lift, row.transposed(node, cotangent)))
    if node.op == "pick":
        parts = [lift(0.0), *(where(equal(node.args[0], k), cotangent, 0) for k in range(len(node.args) - 1))]
    elif row and row.selector:
        first = row.selector(node, *node.args)
        parts = [lift(0.0)] * (len(node.args) - 2) + [where(first, cotangent, 0), where(first, 0, cotangent)]
    elif rule := row and row.partials:
        parts = [cotangent * by for by in rule(node, *node.args)]
    else:
        parts = [lift(0.0)] * len(node.args)
    return [x if x.constant == 0 else summed_to(x, node.shape, arg.shape) for x, arg in zip(parts, node.args)]


def gradient_in(output: Node, x: Node) -> Node:
    """Of one number by an array, in reverse mode."""
    order = in_order([output], known=lambda node: node is x)
    varying, cotangents = {x}, {output: x.graph.lift(1.0)}
    varying.update(node for node in order if not varying.isdisjoint(node.args))
    for node in reversed(order):
        if node in varying and node in cotangents:
            for arg, part in zip(node.args, pulled_back(node, cotangents[node])):
                cotangents[arg] = part + cotangents.get(arg, 0.0)
    return x.graph.lift(cotangents.get(x, 0.0))


def slopes_in(output: Node, state: Sequence[Node]) -> Tangent:
    """The derivatives that are not 0 by scalar components, or by one wide component that has its shape."""
    if state[0].shape:
        return {0: gradient_in(output, state[0])}
    return gradients(output.graph, [output], state)[0]


def with_derivatives(roots: Sequence[Node], symbols: Sequence[Node], order: int) -> list[Node]:
    """The roots, and their derivatives up to this order along one generic direction in the symbols.

    Those show what a shift would bring in, such as shape(t) in p * shape(t) at p = 0. A jump has no
    derivative, so its arguments are differentiated too.
    """
    seeds = {node: {0: node.graph.lift(weight)} for node, weight in zip(symbols, irregular(len(symbols)))}
    found = list(roots)
    latest = found + [arg for node in in_order(roots) if continuity(node.op) == JUMP for arg in node.args]
    for _ in range(order):
        latest = [tangent[0] for tangent in tangents(latest, seeds) if tangent]
        found += latest
    return found


def _degree(node: Node, parts: Sequence[float], piecewise: bool) -> float:
    if not any(parts):
        return 0
    row = OPERATIONS.get(node.op)
    if row is None:
        return math.inf
    branches = row.continuity != SMOOTH or math.inf in parts or (node.op == "where" and parts[0])
    return math.inf if branches and not piecewise else row.degree(node, *parts)


def degrees(
    roots: Iterable[Node], variables: Mapping[Node, float], piecewise: bool = False
) -> dict[Node, float]:
    """The degree as a polynomial of each node under the roots, or infinity if it is no polynomial.

    `variables` gives the degrees of some leaves, and all others are constant. With `piecewise`, it is the
    degree between one kink or jump and the next.
    """
    found = dict(variables)
    for node in in_order(roots, known=found.__contains__):
        found[node] = _degree(node, [found[arg] for arg in node.args], piecewise)
    return found


def are_elementwise(roots: Sequence[Node], x: Node) -> bool:
    """Whether each entry of the roots reads no other entry of the array x than its own."""
    return not any(node.op in ON_ARRAYS and node is not x for node in dependents(roots, lambda y: y is x))


def affine_form(function: Function) -> list[tuple[float, float]] | None:
    """(intercept, slope) for each output of f(t, x). None unless all are affine in x, with no t or symbol."""
    graph = Graph()
    t, x = graph.inputs(2)
    found = [line for line in lines(function(graph, [t, x]), x) if line]
    return found if len(found) == len(function.outputs) else None
