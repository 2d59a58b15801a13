"""The Brownian bridge of any function of the state over one step.

By Itô's formula, the noise of g(X) is the gradient of g times the noise of X. Both are frozen at the start
of the step (Gobet, "Euler schemes and half-space approximation for the simulation of diffusion in a
domain", ESAIM: Probability and Statistics 5, 2001).
"""

import math
from collections.abc import Sequence

from ...graph.calculus import are_elementwise, slopes_in
from ...graph.functions import absolute, less, where
from ...graph.nodes import Graph, Node, Operand
from ...graph.operations.arrays import reshaped
from ...graph.straight_line import Function
from ...problems.grid import INSTANT
from ...problems.payoffs.readings.simulated import Bridge, Quantity, Step
from .noises import Noises
from .state import PathState

Row = dict[int, Node]  # a sparse row of the diffusion matrix: the coefficient b_j of each dW_j


def _gradient(function: Function, dimension: int, shape: tuple[int, ...]) -> tuple[list[int], Function]:
    """The components that a function of (t, *x) depends on, and its slope in each.

    A slope that is not finite, as that of a distance at its centre, is taken as 0.
    """
    graph = Graph()
    t, *x = graph.inputs(1 + dimension)
    x = [reshaped(each, shape, shape) for each in x]
    slopes = slopes_in(function(graph, [t, *x])[0], x)
    finite = [where(less(absolute(slope), math.inf), slope, 0) for slope in slopes.values()]
    return list(slopes), Function.of(finite)


def is_by_entry(quantity: Quantity, shape: tuple[int, ...]) -> bool:
    """Whether it has a value for each entry of a wide state. Any other function of that is one number."""
    if not shape or isinstance(quantity, int):
        return bool(shape)
    t, x = Graph().inputs(2)
    return 1 in quantity.inputs_used and are_elementwise(quantity(t.graph, [t, x]), x)


def combined(weights: Sequence[Node], rows: Sequence[Row]) -> Row:
    """The factors of the noises in a weighted sum of the components."""
    total = Row()
    for weight, row in zip(weights, rows):
        for j, b in row.items() if weight.constant != 0 else ():
            total[j] = weight * b + total.get(j, 0.0)
    return total


class StepNoise:
    """The noise of one step of one path.

    `normals` are the correlated Normals of each of its fine steps, if the scheme is driven by such.
    """

    def __init__(
        self, path: PathState, step: Step, noises: Noises, normals: Sequence[Sequence[Node]]
    ) -> None:
        self.path, self.step, self.noises, self.normals = path, step, noises, normals
        self.start_time, self.end_time = path.time(step.substep), path.time(step.substep + path.length)
        self._instant = INSTANT * path.problem.T
        self.rows = self.coefficients(path.x)[1]

    def at_start(self, function: Function, state: Sequence[Node], *others: Operand) -> list[Node]:
        """A function of (t, *x), just after the step's start.

        A condition on t may switch just at an end of the step, so it and its gaps are read inside the step.
        """
        return self.path.call(function, self.start_time + self._instant, *self.path.observed(state), *others)

    def at_end(self, function: Function, state: Sequence[Node]) -> list[Node]:
        return self.path.call(function, self.end_time - self._instant, *self.path.observed(state))

    def coefficients(self, state: Sequence[Node]) -> tuple[list[Node], list[Row]]:
        """The drifts, and the factors of the noises in each component."""
        path, sde, dimension = self.path, self.path.problem.sde, len(state)
        time = path.paths.within(sde.coefficients, self.start_time, 1)
        values = path.call(sde.coefficients, time, *path.observed(state))
        return values[:dimension], sde.by_component(values[dimension:])

    def row(self, quantity: Quantity) -> Row:
        """The factors of the noises in a component, or in a function of (t, *x)."""
        if isinstance(quantity, int):
            return self.rows[quantity]
        sde = self.path.problem.sde
        components, slopes = _gradient(quantity, len(self.rows), sde.shape)
        total = combined(self.at_start(slopes, self.path.x), [self.rows[i] for i in components])
        return total if is_by_entry(quantity, sde.shape) else self.noises.of_sum(total)

    def between(self, start: Node, end: Node, row: Row) -> Bridge:
        shocks = [self.noises.shock(row, z) for z in self.normals]
        return Bridge(start, end, self.noises.rate(row) * self.path.dt, shocks)

    def bridge(self, quantity: Quantity) -> Bridge:
        x, after = self.path.x, self.step.after
        if isinstance(quantity, int):
            return self.between(x[quantity], after[quantity], self.row(quantity))
        (start,), (end,) = self.at_start(quantity, x), self.at_end(quantity, after)
        return self.between(start, end, self.row(quantity))
