"""Narrowing a table's picks to the row or the column that a constant coordinate leaves."""

from typing import Any

from .nodes import Graph, Node
from .rewriting import rewritten
from .straight_line import Function


def _narrowed_pick(node: Node, args: tuple[Node, ...]) -> Node | None:
    """Its index is stride * cell + offset, as `lookups.among` wrote it."""
    if node.op != "pick":
        return None
    index, values, offset = args[0], args[1:], 0
    while index.op == "add" and index.args[1].constant is not None:
        index, offset = index.args[0], offset + int(index.args[1].value)
    if index.constant is not None:
        return values[offset + int(index.constant)]
    factor, cell = index.scaled()
    if cell.op != "cell":
        return None
    if (stride := int(factor)) > 1:
        return (cell + float(offset // stride)).apply("pick", *values[offset % stride :: stride])
    count = int(cell.args[1].value) + 2  # the points along that axis
    return (cell + float(offset % count)).apply("pick", *values[offset - offset % count :][:count])


def narrowed(function: Function) -> Function:
    """A table read at 40 fixed places would otherwise have all its parameters in each of 160 picks."""
    if all(step[0] != "pick" for step in function.steps):
        return function
    graph = Graph()
    inputs: Any = {i: graph.node("input", (), i) for i in function.inputs_used}
    return Function.of(rewritten(function(graph, inputs), _narrowed_pick))
