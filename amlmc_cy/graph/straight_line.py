"""A traced function as a straight-line program, which can be compared, pickled and run again."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .folding import evaluated, folded
from .leaves import LEAVES, Leaf
from .nodes import Graph, Node, Operand, in_order
from .operations import JUMP, ON_ARRAYS, OPERATIONS, continuity
from .operations.layouts import Entries
from .tape import elemental, number


@dataclass(frozen=True)
class Function:
    """A traced function as plain data, apart from any graph.

    A step is an operation and the earlier steps that it reads, or a leaf: ("input", index), ("constant", its
    repr), ("array", an Array), or ("symbol", which). A symbol is a `Leaf` until a problem numbers it.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.steps, self.outputs))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what is cached: a hash does not hold in another process."""
        return Function, (self.steps, self.outputs)

    @classmethod
    def of(cls, outputs: Sequence[Node]) -> "Function":
        position = {node: i for i, node in enumerate(in_order(outputs))}
        steps = [
            (node.op, *map(position.__getitem__, node.args))
            if node.args
            else (node.op, repr(node.value) if type(node.value) is float else node.value)
            for node in position
        ]
        return cls(tuple(steps), tuple(map(position.__getitem__, outputs)))

    @property
    def inputs_used(self) -> set[int]:
        return {step[1] for step in self.steps if step[0] == "input"}

    @property
    def constants(self) -> list[float]:
        return [number(step[1]) for step in self.steps if step[0] == "constant"]

    @property
    def symbols(self) -> list[Any]:
        return [step[1] for step in self.steps if step[0] == "symbol"]

    def changed(self, first: int) -> list[int]:
        """The components that a function of the state changes. The state is its inputs from `first` on."""
        return [i for i, output in enumerate(self.outputs) if self.steps[output] != ("input", first + i)]

    @cached_property
    def has_arrays(self) -> bool:
        return any(step[0] in ON_ARRAYS for step in self.steps)

    @cached_property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        """Of its outputs. A payoff's may be arrays, which it broadcasts to their full shapes."""
        if not self.has_arrays:
            return ((),) * len(self.outputs)
        graph = Graph()
        inputs: Any = {i: graph.node("input", (), i) for i in self.inputs_used}
        return tuple(output.shape for output in self(graph, inputs))

    @cached_property
    def size(self) -> int:
        """The numbers in those outputs."""
        return sum(map(math.prod, self.shapes))

    def for_each_number(self, facts: Sequence[Any]) -> list[Any]:
        """From a fact about each output."""
        return [each for fact, shape in zip(facts, self.shapes) for each in [fact] * math.prod(shape)]

    @property
    def has_jumps(self) -> bool:
        """Whether any of its operations is discontinuous, other than those that are `no_kink`."""
        jumps = (step[1:] for step in self.steps if continuity(step[0]) == JUMP)
        return any(all(self.steps[arg][0] != "no_kink" for arg in args) for args in jumps)

    @property
    def is_singular(self) -> bool:
        """Whether finite inputs may give NaN or a pole."""
        return any(OPERATIONS[step[0]].singular for step in self.steps if step[0] in OPERATIONS)

    def fold(self, leaf: Callable[[str, Any], Any], operate: Callable[..., Any]) -> list[Any]:
        """The outputs, where `leaf(kind, which)` gives each leaf and `operate(op, *args)` each other step."""
        found: list[Any] = []
        for step in self.steps:
            op = step[0]
            if op in LEAVES:
                found.append(leaf(op, step[1]))
            elif len(step) == 3:  # the commonest, and twice as quick when spelt out
                found.append(operate(op, found[step[1]], found[step[2]]))
            else:
                found.append(operate(op, *[found[i] for i in step[1:]]))
        return [found[i] for i in self.outputs]

    def numbered(self, numbers: Mapping[Leaf, int]) -> "Function":
        """With these leaves as numbered symbols, and any other as if its plain value had been written."""
        if not self.symbols:
            return self
        graph = Graph()
        given = {
            leaf: graph.node("symbol", (), numbers[leaf]) if leaf in numbers else leaf.value
            for leaf in self.symbols
        }
        inputs = {i: graph.node("input", (), i) for i in self.inputs_used}
        return Function.of(self._replay(graph, inputs, given, at_plain_values=True))

    def __call__(self, graph: Graph, inputs: Sequence[Operand], symbols: Any = None) -> list[Node]:
        """The outputs as nodes of `graph`. `symbols[which]` stands for a symbol; without them, it stays."""
        return self._replay(graph, inputs, symbols, at_plain_values=False)

    def _replay(self, graph: Graph, inputs: Any, symbols: Any, at_plain_values: bool) -> list[Node]:
        def leaf(kind: str, which: Any) -> Node:
            if kind == "input":
                return graph.lift(inputs[which])
            if kind == "constant":
                return graph.lift(number(which))
            if kind == "symbol" and symbols is not None:
                return graph.lift(symbols[which])
            return graph.node(kind, (), which)

        def operate(op: str, *args: Node) -> Node:
            if op != "nominal":
                return graph.apply(op, *args)
            expression, plain = args
            return plain if at_plain_values and expression.op in ("constant", "entries") else expression

        return self.fold(leaf, graph.apply if symbols is None else operate)

    def evaluate(
        self,
        inputs: Sequence[Any] | Mapping[int, Any],
        symbols: Any = None,
        operate: Callable[..., Any] = evaluated,
    ) -> list[Any]:
        """The outputs in NumPy, from numbers or arrays. Without `symbols`, each `Leaf` takes its value."""

        def leaf(kind: str, which: Any) -> Any:
            if kind == "constant":
                return np.float64(which)
            if kind == "symbol":
                return np.asarray(which.value if symbols is None else symbols[which], float)
            if kind == "array":
                return which.values
            return inputs[which] if type(inputs[which]) is Entries else np.asarray(inputs[which], float)

        with np.errstate(all="ignore"):
            return self.fold(leaf, operate)

    def at(self, inputs: Sequence[float], symbols: Any = None) -> list[float]:
        """The outputs at a point. One that is an array gives its entry that is furthest from 0."""
        if self.has_arrays or Entries in map(type, inputs):
            return _at(self, inputs, symbols)

        def leaf(kind: str, which: Any) -> Any:
            if kind == "symbol":
                return number(which.value if symbols is None else symbols[which])
            return which if kind == "array" else number(inputs[which] if kind == "input" else which)

        return self.fold(leaf, folded)


@elemental
def _at(function: Function, inputs: Any, symbols: Any) -> list[float]:
    outputs = map(np.ravel, function.evaluate(inputs, symbols))
    return [float(output[np.abs(output).argmax()]) for output in outputs]
