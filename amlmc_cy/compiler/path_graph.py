"""A loop written as a graph: variables, their first values, and their values after one pass."""

from dataclasses import dataclass

from ..tracing.graph import Graph, Node, Operand


@dataclass(eq=False)
class Variable:
    start: Node
    state: Node  # its value as a pass begins, and once the loop has ended
    value: Node  # its value at this point of the pass
    rank: int  # variables of equal rank are updated together, while their draws are still in cache
    lost: "Variable | None" = None  # what rounding took from the last addition, for Kahan's summation

    def add(self, increment: Node) -> None:
        if self.lost is None:
            self.value = self.value + increment
            return
        owed = increment - self.lost.value
        total = self.value + owed
        self.lost.value, self.value = (total - self.value) - owed, total


class PathGraph:
    """The paths of one level. A pass is one coarse step, or one fine step where there is no coarse path."""

    def __init__(self, iterations: int, substeps: int, h: float, kahan: bool, emulated: bool) -> None:
        self.graph = Graph()
        self.iterations, self.substeps, self.h = iterations, substeps, h
        self.kahan, self.emulated = kahan, emulated
        self.variables: list[Variable] = []
        self.outputs: list[Node] = []

    def variable(self, start: Operand, rank: int = 0, summed: bool = False) -> Variable:
        state = self.graph.node("state", (), len(self.variables))
        variable = Variable(self.graph.lift(start), state, state, rank)
        self.variables.append(variable)
        if summed and self.kahan:
            variable.lost = self.variable(0.0, rank)
        return variable

    def time(self, substep: int) -> Node:
        return self.graph.node("time", (), (self.substeps * self.h, substep * self.h))
