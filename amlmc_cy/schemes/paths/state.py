"""The state of one path, fine or coarse, at one setting of the parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...graph.functions import absolute, exp, less, maximum, where
from ...graph.nodes import Node, Operand
from ...graph.operations.arrays import reshaped
from ...graph.straight_line import Function
from ...problems.models.dynamics import LAWS, Diffusion, Network, Wall
from ...problems.payoffs.readings.simulated import Bridge, Quantity, further
from ...problems.traced import TracedProblem
from .dates import observation_dates
from .graph import Changes, PathGraph
from .readings import RunningReadings
from .tilting import PathMeasure


class Logarithms(NamedTuple):
    """The components that are x = origin + scale exp(y), and whose variable is y.

    A jump or an event puts the new x in the scale and sets y to 0, so x may pass to the origin's other side.
    """

    moved: Mapping[int, bool]  # for each of them, whether a jump or an event moves it
    origins: Sequence[float]  # for every component


class PathState:
    """The variables of one path, and the calls of the user's functions on them.

    `length` is the number of fine steps in one of its steps, and `payoffs` lists those that it pays.
    """

    def __init__(
        self,
        problem: TracedProblem,
        paths: PathGraph,
        length: int,
        symbols: Sequence[Node],
        payoffs: Sequence[int],
        logarithms: Logarithms,
        is_twin: bool = False,
    ) -> None:
        self.problem, self.paths, self.graph = problem, paths, paths.graph
        self.symbols, self.payoffs, self.differentiated = symbols, payoffs, problem.differentiated
        self.length, self.dt = length, paths.dt(length)
        self.is_twin = is_twin
        self.measure: PathMeasure | None = None  # under importance sampling
        dynamics = problem.dynamics
        self.floored = dynamics.floored if isinstance(dynamics, Diffusion) else (False,) * problem.dimension
        self._walls: list[list[Wall]] = [[] for _ in dynamics.x0]
        for wall in dynamics.walls if isinstance(dynamics, Diffusion) else ():
            self._walls[wall.component].append(wall)
        self.x0: Sequence[Operand] = (
            self.admissible(self.call(dynamics.start)) if dynamics.start else list(dynamics.x0)
        )
        if paths.form.registers:
            self.variables = [paths.variable(0)]
            paths.pinned += self.variables
        else:
            starts = [0.0 if i in logarithms.moved else value for i, value in enumerate(self.x0)]
            if shape := problem.state_shape:
                starts = [reshaped(self.graph.lift(starts[0]), shape, shape)]
            self.variables = [paths.initialised(value, i, summed=True) for i, value in enumerate(starts)]
        self.origins, self.scales = logarithms.origins, dict[int, Node]()
        self.guarded = list(self.variables)  # the variables that must stay finite
        for i, moved in logarithms.moved.items():
            self.scales[i] = self.graph.lift(self.x0[i] - self.origins[i])
            if moved:
                self.scales[i] = paths.initialised(self.scales[i], i)
                self.guarded.append(self.scales[i])
        self.x = self.state_at(self.variables)
        self.log_likelihood = paths.initialised(0.0)  # of its jumps or reactions, for derivatives
        if paths.form.records_failure:
            self.is_finite = paths.initialised(1.0)
            self.last_finite = [paths.initialised(0.0), *map(paths.initialised, self.x)]  # time and state

    def start_readings(self, interpolates: bool) -> None:
        """`interpolates` says whether the scheme can split a coarse step at the fine times."""
        self.readings = RunningReadings(self.problem, self.paths, self, observation_dates(self.problem))
        self.readings.start(self.payoffs, interpolates and self.length > 1)

    def admissible(self, state: Sequence[Node]) -> list[Node]:
        """The nearest state that the model allows: no count is negative, and nothing is beyond a wall."""
        if isinstance(self.problem.dynamics, Network):
            reals = set(self.problem.dynamics.reals)
            return [x if i in reals else maximum(x, 0) for i, x in enumerate(state)]
        return [self._within(self._walls[i], x, pushing=True) for i, x in enumerate(state)]

    def _within(self, walls: Sequence[Wall], value: Node, pushing: bool) -> Node:
        """The value clipped at those walls whose `Wall.pushes` equals `pushing`."""
        for wall in walls:
            if wall.pushes == pushing:
                value = further(-wall.side, value, self.call(wall.level)[0])
        return value

    def state_at(self, variables: Sequence[Node]) -> list[Node]:
        """The state x for these values of the variables."""
        scales, origins = self.scales, self.origins
        return [scales[i] * exp(y) + origins[i] if i in scales else y for i, y in enumerate(variables)]

    def in_logarithm(self, component: int) -> Bridge | None:
        """A component as a bridge of no length, if it is stepped in its logarithm above a fixed origin."""
        y, scale = self.variables[component], self.scales.get(component)
        if scale is None or not (scale.constant or 0) > 0:
            return None
        return Bridge(y, y, self.graph.lift(0.0), scale=scale, origin=self.origins[component])

    def moved_to(self, state: Sequence[Operand]) -> Changes:
        """The changes that put the path in this state."""
        changes: Changes = {}
        for i, new in enumerate(map(self.graph.lift, state)):
            if new is self.x[i]:
                continue
            if i in self.scales:
                changes |= {self.scales[i]: new - self.origins[i], self.variables[i]: self.graph.lift(0.0)}
            else:
                changes[self.variables[i]] = new
        return changes

    def time(self, substep: float) -> Node:
        """After so many fine steps of the pass."""
        return self.paths.time(substep)

    def call(self, function: Function, *inputs: Operand) -> list[Node]:
        """With this path's values of the parameters."""
        return function(self.graph, inputs, self.symbols)

    def of_time(self, function: Function, time: Node, side: int) -> list[Node]:
        """A function of t, just before the time (side -1), at it (0) or just after it (1)."""
        return self.call(function, self.paths.within(function, time, side))

    def timed(self, function: Function, time: Node, side: int, *inputs: Operand) -> list[Node]:
        """A function of (t, *x, ...) at the current state. `side` is as in `of_time`."""
        return self.call(function, self.paths.within(function, time, side), *self.observed(self.x), *inputs)

    def observed(self, state: Sequence[Node]) -> list[Node]:
        """The state as the user's functions see it."""
        return [self.seen(i, x) for i, x in enumerate(state)]

    def seen(self, component: int, value: Node) -> Node:
        """Functions see no value beyond a wall. Under full truncation, they see max(x, 0)."""
        if value is not self.x[component]:  # the state itself is never beyond a wall that pushes
            value = self._within(self._walls[component], value, pushing=True)
        value = self._within(self._walls[component], value, pushing=False)
        return maximum(value, 0) if self.floored[component] else value

    @property
    def law(self) -> dict[str, Node]:
        """The parameters of a named model."""
        law = self.problem.law
        assert law is not None
        return dict(zip(LAWS[law.name], self.call(law.parameters)))

    def added(self, variable: Node, increment: Node) -> Changes:
        return self.paths.added(variable, increment)

    def extreme_uniform(self, component: Quantity, side: int, substep: int) -> Node:
        """The draw for an extreme within a fine step. Its column follows those of the scheme."""
        first = self.problem.method.columns(self.problem)
        shape = self.problem.state_shape
        column = first + self.problem.bridged.index((component, side)) * math.prod(shape)
        return self.paths.draw("UNIFORM", substep, column, shape if isinstance(component, int) else ())

    def change(self, changes: Changes, time: Node, while_negative: Node | None = None) -> None:
        """Write a statement.

        Under `Form.records_failure`, it also keeps the time and the state before the first non-finite change.
        """
        if changes and self.paths.form.records_failure:
            finite = self.is_finite
            kept = {old: where(finite, new, old) for old, new in zip(self.last_finite, [time, *self.x])}
            for value in changes.values():
                finite = finite * less(self.paths.total(absolute(value)), np.inf)
            changes = changes | kept | {self.is_finite: finite}
        self.paths.assign(changes, while_negative)

    def apply(self, event: Function) -> None:
        state = self.admissible(self.call(event, *self.observed(self.x)))
        self.change(self.moved_to(state), self.paths.start)

    def end_if_settled(self, time: Node, observe: bool) -> None:
        """Hold the path at x0 once barriers have fixed all its payoffs, so that it cannot go on to fail.

        `observe` says that the readings have yet to see the current state.
        """
        if (unsettled := self.readings.unsettled) is not None:
            if observe:
                self.readings.observe(time)
            starts = dict(zip(self.variables, self.x0)) | {self.variables[i]: 0.0 for i in self.scales}
            starts |= {s: self.x0[i] - self.origins[i] for i, s in self.scales.items() if s in self.guarded}
            self.paths.assign({variable: where(unsettled, variable, x0) for variable, x0 in starts.items()})

    def integrate(self, time: Node, side: int, weight: Operand) -> None:
        """Add a point of the trapezoidal rule to the integrals. Its weight is in steps."""
        self.change(self.readings.in_quadrature(time, side, weight), time)

    def add_log_likelihood(self, increment: Node) -> None:
        self.paths.assign({self.log_likelihood: self.paths.advanced(self.log_likelihood, increment)})
