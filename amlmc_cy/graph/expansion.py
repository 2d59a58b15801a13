"""From arrays to scalars: the one way out for whatever has no rule on whole arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import deadlines
from .nodes import Graph, Node, in_order
from .operations import OPERATIONS, arrays
from .operations.layouts import Entries, Shape
from .straight_line import Function


def elements(node: Node, shape: Shape) -> Any:
    """An array of objects with a node for each entry. Each picks its entry out of the whole."""
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    pick = np.frompyfunc(lambda place: arrays.gathered(node, shape, np.array(place)), 1, 1)
    return np.asarray(pick(places), object)


def expanded(function: Function, graph: Graph, inputs: Sequence[Any], shape: Shape) -> list[Node]:
    """A node for each entry of a result of this shape, with no arrays behind it. An input may be an array."""
    lift = np.frompyfunc(graph.lift, 1, 1)

    def leaf(kind: str, which: Any) -> Any:
        if kind == "input":
            return inputs[which]
        return graph.lift(float(which)) if kind == "constant" else graph.node(kind, (), which)

    def operate(op: str, *args: Any) -> Any:
        deadlines.check()
        if op == "pick":  # it may have more arguments than a ufunc can
            rows = np.stack(np.broadcast_arrays(*(np.asarray(x, object) for x in args)), -1)
            picks = [graph.apply(op, *row) for row in rows.reshape(-1, len(args))]
            return np.array(picks, object).reshape(rows.shape[:-1])[()]
        if not OPERATIONS[op].linear:
            return np.frompyfunc(lambda *own: graph.apply(op, *own), len(args), 1)(*args)
        tables = [x.value.values for x in args if type(x) is Node and x.op == "array"]
        operands = [Entries(np.asarray(x, object), np.ndim(x)) for x in args[len(tables) :]]
        return lift(OPERATIONS[op].value(*tables, *operands))

    with np.errstate(all="ignore"):
        outputs = function.fold(leaf, operate)
    return np.ravel(np.broadcast_to(outputs[0], shape) if len(outputs) == 1 else outputs).tolist()


def without_arrays(function: Function, shape: Shape) -> Function:
    """A function of scalars, with an output for each entry of its result."""
    if not function.has_arrays and len(function.outputs) == math.prod(shape):
        return function
    graph = Graph()
    inputs: Any = {i: graph.node("input", (), i) for i in function.inputs_used}
    return Function.of(expanded(function, graph, inputs, shape))


def scalar_operations(function: Function, shapes: Mapping[int, Shape]) -> int:
    """About the operations that `expanded` would make, given the shapes of the inputs that are arrays."""
    graph = Graph()
    inputs = {i: graph.node("input", (), i) for i in function.inputs_used}
    inputs |= {i: arrays.reshaped(inputs[i], shape, shape) for i, shape in shapes.items() if i in inputs}
    count = 0
    for node in in_order(function(graph, inputs)):  # type: ignore[arg-type]
        if node.op == "product":
            before, _, after = node.args[0].value.folded
            count += 2 * before * after * len(node.args[1].value.values)
        elif node.op in ("sum", "cumsum"):
            count += int(np.prod(node.args[0].value.source))
        elif node.args and not OPERATIONS[node.op].linear:
            count += node.size
    return count


def representative(function: Function, share: float = 0.5) -> Function:
    """A scalar function with the same operations, for analyses that only look for a function's features.

    Each constant array is replaced by its entry at this share of its length, and no entries are moved.
    """
    if not function.has_arrays:
        return function
    graph = Graph()

    def leaf(kind: str, which: Any) -> Node:
        return graph.lift(float(which)) if kind == "constant" else graph.node(kind, (), which)

    def operate(op: str, *args: Node) -> Node:
        if op == "entries":
            values = args[1].value.values
            return graph.lift(values[round(share * (len(values) - 1))])
        return (
            graph.total(x for x in args if x.op != "array")
            if OPERATIONS[op].linear
            else graph.apply(op, *args)
        )

    return Function.of(function.fold(leaf, operate))
