"""The scalar registers of a program: its constants, and the values that are alike for all paths."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...graph.nodes import Node
from ...graph.tape import elemental
from ...kernels.programs import Register
from .lookups import Tables
from .ordering import ordered
from .rows import Row
from .selection import Selector, Step

_SELECT = Selector(lambda node: node.constant is not None, Counter(), fuse=False, joint={})


@elemental
def _as_array(*values: float) -> NDArray[np.float64]:
    return np.array(values, np.float64)


class RegisterFile:
    """What every register holds as a tile of paths begins. New numbers change these values alone."""

    def __init__(self) -> None:
        self._values: list[float] = [0.0] * len(Register)
        self._constants: dict[Any, int] = {}

    def new(self, value: float = 0.0) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def constant(self, value: float) -> int:
        key = value or repr(value)  # repr tells -0.0 from 0.0
        if key not in self._constants:
            self._constants[key] = self.new(value)
        return self._constants[key]

    def values(self) -> NDArray[np.float64]:
        return _as_array(*self._values)


class ScalarCode:
    """The scalar instructions of one part: those that all its passes share, and those of each pass."""

    def __init__(self, file: RegisterFile, tables: Tables) -> None:
        self._file, self._tables = file, tables
        self.once: list[Row] = []
        self.each_pass: list[Row] = []
        self._registers: dict[Node, int] = {}
        self._changing: set[Node] = set()  # from pass to pass

    def register(self, root: Node) -> int:
        """The register of a node that is alike for all paths, which is computed if it has not been."""
        if root.constant is not None:
            return self._file.constant(root.value)
        if root in self._registers:
            return self._registers[root]
        for node, step in ordered([root], _SELECT, self._is_ready).items():
            if node.op == "register":
                self._registers[node] = node.value
                if node.value == Register.ITERATION:
                    self._changing.add(node)
                continue
            if not self._changing.isdisjoint(step.args):
                self._changing.add(node)
            out = self._registers[node] = self._file.new()
            row = Row(step.op, out, [self.register(arg) for arg in step.args], self.numbers(node, step), True)
            (self.each_pass if node in self._changing else self.once).append(row)
        return self._registers[root]

    def _is_ready(self, node: Node) -> bool:
        return node in self._registers or node.constant is not None

    def numbers(self, node: Node, step: Step) -> list[int]:
        """An instruction's k: where its table is, or else its registers and whole numbers."""
        if step.op in ("LOCATE", "CUBIC", "BILINEAR"):
            return list(self._tables.place(node.args[0], step.op == "LOCATE"))
        return [
            k if type(k) is int else self.register(k) if isinstance(k, Node) else self._file.constant(k)
            for k in step.k
        ]
