"""Expression graphs: constants are folded, and equal subexpressions are one node."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Union

import numpy as np

MOST_OPERATIONS = 100_000

# What a traced function is made of. Saved files hold these names.
PRIMITIVES: dict[str, Callable[..., Any]] = {
    "add": operator.add, "multiply": operator.mul, "divide": np.divide,
    "maximum": np.maximum, "minimum": np.minimum,
    "less": operator.lt, "less_equal": operator.le, "equal": operator.eq, "where": np.where,
    "absolute": np.absolute, "copysign": np.copysign, "floor": np.floor, "rint": np.rint, "fmod": np.fmod,
    "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "power": np.power,
    "sin": np.sin, "cos": np.cos, "arctan": np.arctan,
}  # fmt: skip
_COMMUTATIVE = {"add", "multiply", "maximum", "minimum", "equal"}

Operand = Union["Node", float]


class Node:
    """One value in a graph. Nodes compare by identity, which sharing makes equality."""

    __slots__ = ("args", "constant", "graph", "op", "value")

    def __init__(self, graph: "Graph", op: str, args: tuple["Node", ...], value: Any) -> None:
        self.graph, self.op, self.args, self.value = graph, op, args, value
        self.constant: float | None = value if op == "constant" else None

    def apply(self, op: str, *others: Operand) -> "Node":
        return self.graph.apply(op, self, *others)

    def __add__(self, other: Operand) -> "Node":
        return self.graph.apply("add", self, other)

    def __mul__(self, other: Operand) -> "Node":
        return self.graph.apply("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Node":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Node":
        return self + -other

    def __rsub__(self, other: Operand) -> "Node":
        return -self + other

    def __truediv__(self, other: Operand) -> "Node":
        return self.graph.apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> "Node":
        return self.graph.apply("divide", other, self)

    def scaled(self) -> tuple[float, "Node"]:
        """(k, x) such that this node is k x."""
        if self.op == "multiply" and self.args[1].constant is not None:
            return self.args[1].constant, self.args[0]
        return 1.0, self


class Graph:
    """Makes nodes. Its rewrites keep every finite result, bit for bit but for the sign of a zero."""

    def __init__(self, limit: float = math.inf) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._limit = limit

    def node(self, op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
        """A node as given, with no rewriting."""
        key = (op, args, value.hex() if op == "constant" else value)
        found = self._nodes.get(key)
        if found is None:
            if len(self._nodes) >= self._limit:
                raise ValueError(
                    f"the traced function has more than {MOST_OPERATIONS} operations; "
                    "simplify it, or simulate it yourself with Custom"
                )
            found = self._nodes[key] = Node(self, op, args, value)
        return found

    def lift(self, operand: Operand) -> Node:
        return operand if isinstance(operand, Node) else self.node("constant", (), float(operand))

    def inputs(self, count: int) -> list[Node]:
        return [self.node("input", (), i) for i in range(count)]

    def total(self, terms: Iterable[Operand]) -> Node:
        return self.lift(sum(terms, self.lift(0.0)))

    def apply(self, op: str, *operands: Operand) -> Node:
        args = tuple([self.lift(operand) for operand in operands])
        first, last = args[0], args[-1]
        if first.constant is not None:
            if all(arg.constant is not None for arg in args):
                with np.errstate(all="ignore"):
                    return self.lift(PRIMITIVES[op](*(arg.constant for arg in args)))
            if op == "where":
                return args[1] if first.constant else last
            if op in _COMMUTATIVE:
                args = first, last = last, first
        k = last.constant
        if (op == "add" and k == 0) or (op in ("multiply", "divide", "power") and k == 1):
            return first
        if op == "multiply" and k == 0:
            return self.lift(0.0)
        if op == "multiply" and k is not None:
            inner, base = first.scaled()
            if base is not first and -1 in (inner, k):
                return base * (inner * k)
        if op == "where" and args[1] is last:
            return last
        return self.node(op, args)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """The nodes that the roots need, depth first, each after its arguments."""
    order: list[Node] = []
    seen: set[Node] = set()
    for root in roots:
        stack = [(root, False)]
        while stack:
            node, expanded = stack.pop()
            if expanded:
                order.append(node)
            elif node not in seen:
                seen.add(node)
                stack.append((node, True))
                stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


@dataclass(frozen=True)
class Function:
    """A traced function as plain data, apart from any graph.

    A step is ("input", index), ("constant", its repr), or a primitive and the earlier steps that it reads.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, outputs: Sequence[Node]) -> "Function":
        position = {node: i for i, node in enumerate(in_order(outputs))}
        steps = tuple(
            (node.op, *(position[arg] for arg in node.args))
            if node.args
            else (node.op, node.value if node.op == "input" else repr(node.value))
            for node in position
        )
        return cls(steps, tuple(position[node] for node in outputs))

    @property
    def inputs_used(self) -> set[int]:
        return {step[1] for step in self.steps if step[0] == "input"}

    @property
    def constants(self) -> list[float]:
        return [float(step[1]) for step in self.steps if step[0] == "constant"]

    def __call__(self, graph: Graph, inputs: Sequence[Operand]) -> list[Node]:
        """The outputs as nodes of `graph`."""
        nodes: list[Node] = []
        for op, *args in self.steps:
            if op == "input":
                nodes.append(graph.lift(inputs[args[0]]))
            elif op == "constant":
                nodes.append(graph.lift(float(args[0])))
            else:
                nodes.append(graph.apply(op, *[nodes[i] for i in args]))
        return [nodes[i] for i in self.outputs]

    def at(self, inputs: Sequence[float]) -> list[float]:
        """The outputs at a point."""
        return [node.value for node in self(Graph(), inputs)]
