"""The graphs of traced values: one for each trace, and `UNBOUND` for those that are made outside any."""

from typing import Any

from ..graph.nodes import Graph, Node, Operand, in_order


class Recording(Graph):
    """The graph of one trace. It copies in the constants and symbols that the function takes from outside."""

    def __init__(self, limit: int) -> None:
        super().__init__(limit)
        self._copies: dict[Node, Node] = {}
        self.inexact: set[Node] = set()  # for exactness.py: results that may miss a whole number
        self.snapped: dict[Node, Node] = {}  # and each node's version in which they do not
        self.refused_an_index = False  # NumPy hides that refusal behind an IndexError of its own

    def close(self) -> None:
        """Let go of its nodes. They refer back to it, and such a cycle would never be freed."""
        self._copies, self.inexact, self.snapped = {}, set(), {}

    def lift(self, operand: Operand) -> Node:
        if not isinstance(operand, Node) or operand.graph is self:
            return super().lift(operand)
        if operand.graph is not UNBOUND:
            raise TypeError(
                "a traced value from another function cannot be traced; use only the function's own arguments"
            )
        if operand.constant is not None:
            return self.node("constant", (), operand.constant)
        copies = self._copies
        for node in in_order([operand], known=copies.__contains__):
            args = [copies[arg] for arg in node.args]
            copies[node] = self.apply(node.op, *args) if args else self.node(node.op, (), node.value)
        return copies[operand]


class _Unbound(Graph):
    """Constants, and expressions in symbols. It is shared by all threads, so it remembers no node."""

    def node(self, op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
        return Node(self, op, args, value)

    def applied(self, op: str, operands: tuple[Operand, ...]) -> Node:
        for operand in operands:
            if isinstance(operand, Node) and operand.graph is not self:
                return operand.graph.applied(op, operands)
        return super().applied(op, operands)


UNBOUND = _Unbound()
