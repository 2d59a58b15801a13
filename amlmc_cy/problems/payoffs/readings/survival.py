"""Whether, and when, a path touches a barrier."""

import itertools
import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

import numpy as np

from ....floats import LARGE
from ....graph.functions import absolute, expm1, less, less_equal, maximum, sqrt, where
from ....graph.intervals import Bounds
from ....graph.nodes import Graph, Node
from ....graph.straight_line import Function
from .base import Dates, FunctionCheck, Reading
from .dated import check_quantity
from .simulated import (
    Bridge,
    Changes,
    Quantity,
    Running,
    SimulatedPath,
    Step,
    further,
    measured,
    points_at_fine_times,
)


def _chance_of_no_touch(gaps: Sequence[Node], variance: Node, differentiated: bool) -> Node:
    """The probability that a chain of Brownian bridges never hits a barrier.

    `gaps` are the distances from the barrier at their ends, and they share the variance equally.

    A bridge from a > 0 to b > 0 with variance v stays positive with the chance 1 - exp(-2 a b / v).
    """
    chance = variance.graph.lift(1.0)
    for start, end in itertools.pairwise(gaps):
        product = maximum(start, 0) * maximum(end, 0)
        exponent = -2 * (len(gaps) - 1) * product / variance
        if differentiated:  # with no variance, the derivative would be 0 times infinity
            exponent = maximum(exponent, -math.log(LARGE))
        chance = chance * where(product, -expm1(exponent), 0)
    return chance


def _escapes(bridge: Bridge, starts: dict[int, Node], ends: dict[int, Node]) -> Node:
    """The survival, 1 or 0, over a step whose extreme has been sampled for a wall or an event.

    With distances a and b from a barrier at its ends (`starts` and `ends`, by side), the bridge hits it if
    a b <= v E / 2. A hit counts only if the barrier is within the bridge's `limits`, where the path stops.
    """
    assert bridge.exponential is not None
    escaped = bridge.start.graph.lift(1.0)
    tolerance = bridge.leeway * (sqrt(bridge.variance) + absolute(bridge.end - bridge.start))
    for side, start in starts.items():
        touches = less_equal(maximum(start, 0) * ends[side], 0.5 * bridge.variance * bridge.exponential)
        level = further(-side, bridge.start + side * start, bridge.end + side * ends[side])
        escaped = escaped * (1 - touches * less_equal(side * (level - bridge.limits[side]), tolerance))
    return escaped


@dataclass(frozen=True)
class Survival(Reading):
    """1 if the watched quantity never touches a barrier. Between the grid's points, the chance of that."""

    lower: Function | None  # of t
    upper: Function | None
    dates: Dates | None = None
    component: Quantity = 0

    known_before_last_step = True

    @property
    def observed_on(self) -> Dates | None:
        return self.dates

    @property
    def bridged(self) -> Reading | None:
        return self if self.dates is None else None

    def _barriers(self) -> dict[int, Function]:
        """By side: -1 for the lower and 1 for the upper."""
        return {side: barrier for side, barrier in ((-1, self.lower), (1, self.upper)) if barrier is not None}

    def step_functions(self) -> list[Function]:
        return list(self._barriers().values()) if self.dates is None else []

    def bounds(self, components: Sequence[Bounds]) -> Bounds:
        return np.float64(0), np.float64(1)

    def is_continuous(self, on_grid: bool) -> bool:
        return self.dates is None and not on_grid

    def is_exact_on(self, brownian: Container[int]) -> bool:
        """With two barriers, the product of the two chances ignores bridges that touch both."""
        first, *others = self._barriers().values()
        return self.component in brownian and not others and not first.inputs_used

    def at_rest(self, x0: Sequence[float]) -> float:
        return 1.0

    def check(self, dimension: int, check_function: FunctionCheck) -> None:
        for barrier in self._barriers().values():
            check_function("a barrier", barrier, 1, 1)
        check_quantity(self.component, dimension, check_function)

    def initial(self, path: SimulatedPath) -> float:
        return 1.0

    def overshoots(self, graph: Graph, point: Sequence[Node]) -> list[Node]:
        """How far beyond each barrier the point (t, *x) is."""
        watched = self.component
        x = point[1 + watched] if isinstance(watched, int) else watched(graph, point)[0]
        return [(x - barrier(graph, point[:1])[0]) * side for side, barrier in self._barriers().items()]

    def _gaps(
        self, path: SimulatedPath, x: Node, time: Node, when: int, units: Callable[[Node], Node] | None = None
    ) -> dict[int, Node]:
        """How far inside each barrier x is, by side. `units` puts a barrier's level in the units of x."""
        gaps, floored = {}, isinstance(self.component, int) and path.floored[self.component]
        for side, barrier in self._barriers().items():
            (level,) = path.of_time(barrier, time, when)
            # A truncated scheme may step below 0, but the process that it stands for never does.
            if not (floored and side < 0 and (level.constant or 0) < 0):
                level = units(level) if units else level
                gaps[side] = x - level if side < 0 else level - x
        return gaps

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return self.at_state(running, running.path.x, time)

    def at_state(self, running: Running, state: Sequence[Node], time: Node) -> Changes:
        path = running.path
        inside = path.graph.lift(1.0)
        x, units = measured(path, self.component, state), None
        if (
            isinstance(self.component, int)
            and (own := path.in_logarithm(self.component))
            and x is path.x[self.component]
        ):
            x, units = own.start, own.coordinate  # this spares an exponential on each date
        for gap in self._gaps(path, x, time, 0, units).values():
            inside = inside * less(path.graph.lift(0.0), gap)
        return {running.variable: running.variable * inside}

    def over_step(self, running: Running, step: Step) -> Changes:
        """Multiply by the probability of not hitting each barrier within the step.

        A coarse step is interpolated at the fine times for the nearer barrier only. Doing so for both would
        change the expectation of the product, and so break the telescoping sum.
        """
        assert step.bridge
        path, bridge, graph = running.path, step.bridge(self.component), running.path.graph
        starts = self._gaps(path, bridge.start, path.time(step.substep), 1, bridge.coordinate)
        ends = self._gaps(path, bridge.end, path.time(step.substep + path.length), -1, bridge.coordinate)
        if bridge.exponential is not None:
            return {running.variable: running.variable * _escapes(bridge, starts, ends)}
        sides = [[starts[side], ends[side], graph.lift(-side)] for side in starts]
        if running.interpolated and len(sides) == 2:
            lower_is_nearer = graph.node("stop_gradient", (less(starts[-1] + ends[-1], starts[1] + ends[1]),))
            sides = [[where(lower_is_nearer, a, b) for a, b in zip(*pair)] for pair in (sides, sides[::-1])]
        chance = graph.lift(1.0)
        for rank, (start, end, sign) in enumerate(sides):
            gaps = [start, end]
            if running.interpolated and rank == 0 and bridge.shocks:
                gaps = points_at_fine_times(start, end, [shock * sign for shock in bridge.shocks])
            variance = bridge.variance_toward(-sign, start + end)
            chance = chance * _chance_of_no_touch(gaps, variance, path.differentiated)
        return {running.variable: running.variable * chance}


@dataclass(frozen=True)
class Hit(Reading):
    """`weight` at the first touch of a barrier, or 0 if there is none.

    Each update adds weight(t) times the fall in the probability of survival over that update.
    """

    survival: Survival
    weight: Function  # of t

    @property
    def source(self) -> Survival:
        return self.survival

    @property
    def observed_on(self) -> Dates | None:
        return self.survival.dates

    @property
    def bridged(self) -> Reading | None:
        return self.survival.bridged

    def step_functions(self) -> list[Function]:
        return self.survival.step_functions()

    def is_continuous(self, on_grid: bool) -> bool:
        return self.survival.is_continuous(on_grid)

    def at_rest(self, x0: Sequence[float]) -> float:
        return 1.0

    def check(self, dimension: int, check_function: FunctionCheck) -> None:
        check_function("a rebate", self.weight, 1, 1)
        self.survival.check(dimension, check_function)

    def _gained(self, running: Running, survival_changes: Changes, time: Node) -> Changes:
        assert running.source
        alive, (weight,) = running.source.variable, running.path.call(self.weight, time)
        return {running.variable: running.variable + (alive - survival_changes[alive]) * weight}

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return self.at_state(running, running.path.x, time)

    def at_state(self, running: Running, state: Sequence[Node], time: Node) -> Changes:
        assert running.source
        return self._gained(running, self.survival.at_state(running.source, state, time), time)

    def over_step(self, running: Running, step: Step) -> Changes:
        """A touch within a step is dated at its middle."""
        assert running.source
        middle = running.path.time(step.substep + running.path.length / 2)
        return self._gained(running, self.survival.over_step(running.source, step), middle)
