"""The shapes of a sample's variables. Schemes and readings are written as if each were one number."""

from collections.abc import Sequence

import numpy as np

from ...graph.nodes import Node, in_order
from ...graph.operations import ON_ARRAYS, arrays
from ...graph.operations.layouts import Shape
from ...graph.rewriting import rewritten
from .graph import PathGraph, Statement, Variable


def _inferred(changes: list[tuple[Node, Node]]) -> dict[Node, Shape]:
    """A variable takes the shape to which all its values broadcast."""
    order, shapes, grew = in_order(value for _, value in changes), dict[Node, Shape](), True
    takers: dict[Node, list[Node]] = {}
    for variable, value in changes:
        takers.setdefault(value, []).append(variable)

    def joined(nodes: Sequence[Node], shape: Shape) -> Shape:
        found = {shapes.get(node, ()) for node in nodes} - {(), shape}
        return np.broadcast_shapes(shape, *found) if found else shape

    while grew:
        grew = False
        for node in order:
            if node.op not in ("state", "total"):
                shapes[node] = node.shape if node.op in ON_ARRAYS else joined(node.args, node.shape)
            for variable in takers.get(node, ()):
                if (shape := joined([node], shapes.get(variable, ()))) != shapes.get(variable, ()):
                    shapes[variable], grew = shape, True
    return shapes


def with_shapes(paths: PathGraph, outputs: Sequence[Node]) -> list[Node]:
    """Give every variable in the statements its shape, once. Returns the outputs in those variables."""
    if not paths.has_arrays:
        return list(outputs)
    statements = [statement for part in paths.parts.values() for statement in part.statements]
    shapes = _inferred([change for statement in statements for change in statement.changes.items()])
    for variable in list(paths.ranks):
        if shapes.get(variable) and not variable.shape:
            paths.shaped[variable] = paths.graph.node("state", (), Variable(variable.value, shapes[variable]))
    paths.ranks = {paths.shaped.get(variable, variable): rank for variable, rank in paths.ranks.items()}

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        return arrays.summed(args[0], args[0].shape) if node.op == "total" else paths.shaped.get(node)

    old = [*outputs, *(node for changes, _ in statements for change in changes.items() for node in change)]
    new = dict(zip(old, rewritten(old, rule)))
    for part in paths.parts.values():
        part.statements = [
            Statement({new[variable]: new[value] for variable, value in changes.items()}, condition)
            for changes, condition in part.statements
        ]
    return [new[output] for output in outputs]
