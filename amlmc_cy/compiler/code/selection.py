"""The instruction that computes a node.

Neighbouring operations share one pass over the tile where an instruction exists for them. Such an
instruction still rounds after each operation, so this never changes a bit of a user's expression.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...graph.nodes import Node, is_made_of
from ...graph.operations import ON_ARRAYS, OPERATIONS

# Leaves that are alike for all paths.
_ALIKE = ("constant", "register", "array")
# The operations that only fusing.py and the schemes write, and how many of their arguments are slots.
FUSED = {"add_product": 3, "step": 4, "root_step": 2, "growth": 2, "mix": 4, "stairs": 4, "positive": 1}
# These have no scalar form, even where their arguments are alike for all paths.
_ON_SLOTS = {"keyed", "quantile", "poisson", "chi_square", "wait", "choice", "advance", "copy", *FUSED}
_ON_SLOTS |= {*ON_ARRAYS, "solve", "call"}
# Whether a node is alike for all paths, and so computed once, in a scalar register.
is_shared = functools.partial(is_made_of, _ALIKE, _ON_SLOTS)


class Step(NamedTuple):
    """An instruction whose operands are still nodes: `args` are read from slots, and `k` are scalars."""

    op: str
    args: tuple[Node, ...] = ()
    # A node or a float goes in a scalar register, and an int in the instruction itself. An emulated precision
    # rounds the nodes, and leaves the floats.
    k: tuple[Node | float, ...] = ()
    results: tuple[Node, ...] = ()  # where it computes more than one node, or a node behind a TABULATE


COPY = Step("LINEAR", k=(1.0, -0.0))  # adding -0.0 leaves every number as it is, 0.0 too


class Selector(NamedTuple):
    """Called on a node, it gives the step that computes it."""

    is_number: Callable[[Node], bool]  # whether a node may be one of an instruction's k
    uses: Counter[Node]
    fuse: bool  # if not, an instruction is one operation, or one and a negation
    joint: Mapping[Node, Step]  # as in joint.py; no neighbour may absorb these

    def _split(self, node: Node) -> tuple[Node, Node] | None:
        """The two arguments, if the second can be a k."""
        a, b = node.args
        return (a, b) if self.is_number(b) else (b, a) if self.is_number(a) else None

    def _scaled(self, node: Node) -> tuple[Node | float, Node]:
        """(k, x) such that the node is k x, with k = 1 if it is no such product."""
        absorbable = node.op == "multiply" and not self.is_number(node) and node not in self.joint
        parts = self._split(node) if absorbable else None
        return (parts[1], parts[0]) if parts and (self.fuse or parts[1].constant == -1) else (1.0, node)

    def _absorbs(self, node: Node, op: str) -> bool:
        """Whether the node is that operation on two slots, and its only user may compute it in passing."""
        alone = self.uses[node] == 1 and node not in self.joint
        return self.fuse and node.op == op and alone and self._split(node) is None

    def _product(self, node: Node) -> tuple[Node | float, Node, Node]:
        a, b = node.args if self._scaled(node.args[0])[0] != 1 else node.args[::-1]
        return (*self._scaled(a), b)

    def _sum(self, node: Node) -> Step:
        if parts := self._split(node):
            if self._absorbs(parts[0], "add") and (inner := self._sum(parts[0])).op.startswith("SCALED"):
                return Step("SCALED_SUM", inner.args, (*(*inner.k, 1.0)[:2], parts[1]))
            factor, base = self._scaled(parts[0])
            return Step("LINEAR", (base,), (factor, parts[1]))
        a, b = node.args
        if self._absorbs(a, "add") and self._absorbs(a.args[0], "add"):
            four = (*a.args[0].args, a.args[1], b)
            if all(x.op != "multiply" for x in four):
                return Step("SUM_OF_FOUR", four)
        for term, rest in ((b, a), (a, b)):
            if self._absorbs(term, "multiply"):
                factor, first, second = self._product(term)
                return Step("PRODUCT_ADD", (first, second, rest), (factor,))
            if term.scaled()[0] == -1 and self.uses[term] == 1 and self._absorbs(term.args[0], "multiply"):
                return Step("PRODUCT_ADD", (*term.args[0].args, rest), (-1.0,))
        (j, first), (k, second) = self._scaled(a), self._scaled(b)
        if second is b:
            return Step("SCALED_ADD", (first, b), (j,))
        if first is a or not self.fuse:
            return Step("SCALED_ADD", (second, a), (k,))
        return Step("SCALED_SUM", (first, second), (j, k, -0.0))

    def _bound(self, node: Node) -> Step | None:
        """A CLAMP for a maximum or a minimum with a constant, unless that is NaN: CLAMP would ignore it."""
        a, k = node.args[0], node.args[1].constant
        if k is None or not -math.inf <= k <= math.inf:
            return None
        return Step(
            "CLAMP", (a,), (node.args[1], math.inf) if node.op == "maximum" else (-math.inf, node.args[1])
        )

    def __call__(self, node: Node) -> Step:
        op, args = node.op, node.args
        if node in self.joint:
            return self.joint[node]
        if self.is_number(node):
            return Step("FILL", (), (node,))
        if op == "copy":
            return Step("FILL", (), args) if self.is_number(args[0]) else COPY._replace(args=args)
        if op == "draw":
            return Step(node.value.kind, (), (node.value.column,))
        if op in FUSED:
            return Step(op.upper(), args[: FUSED[op]], args[FUSED[op] :])
        if op == "combine":
            if self.is_number(args[1]):
                return Step("LINEAR", args[2:], (1.0, args[0] * args[1]))
            return (
                Step("SCALED_ADD", args[1:], args[:1])
                if self.is_number(args[0])
                else self._sum(args[0] * args[1] + args[2])
            )
        if op == "multiply":
            if parts := self._split(node):
                return Step("LINEAR", parts[:1], (parts[1], -0.0))
            factor, a, b = self._product(node)
            return Step("PRODUCT", (a, b), (factor,))
        if op == "add":
            return self._sum(node)
        if op == "cell":
            return Step("CLAMP", (args[0].apply("floor"),), (0.0, args[1].value))
        if op in ("keyed", "chi_square"):
            return Step(op.upper(), args[: 1 if op == "keyed" else 2])
        if op not in OPERATIONS:  # one of the schemes' own, which has the name of its instruction
            return Step(op.upper(), args)
        row = OPERATIONS[op]
        clamp = self._bound(node) if op in ("maximum", "minimum") else None
        return clamp or Step(str(row.instruction), args[row.reads_table :])
