"""What a reading sees of a path while a scheme writes that path's statements."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from ....floats import LARGE
from ....graph.functions import absolute, exp, log, maximum, minimum, sqrt
from ....graph.nodes import Graph, Node, Operand
from ....graph.straight_line import Function

Changes = dict[Node, Node]  # the new value of each variable
Quantity = int | Function  # what a reading watches: the index of a component, or a function of (t, *x)


class Bridge(NamedTuple):
    """One quantity over one step, taken as a Brownian bridge."""

    start: Node
    end: Node
    variance: Node  # over the whole step
    shocks: Sequence[Node] = ()  # what the noise of each fine step adds, where the scheme knows that
    scale: Node | None = None  # if given, the bridge is that of log((x - origin) / scale), with scale > 0
    skew: Node | None = None  # the slope of `variance` in the component, where the scheme allows for one
    # Near a wall or an event, the step depends on the bridge's extreme, so that has been sampled already.
    exponential: Node | None = None  # its standard exponential, as `bridge_extreme` takes it
    limits: Mapping[int, Node] = MappingProxyType({})  # by side, the level at which the path is stopped
    leeway: Operand = 0.0  # the tolerance on `limits`, as a fraction of sqrt(variance) + |end - start|
    origin: float = 0.0

    def variance_toward(self, side: Operand, gaps: Node) -> Node:
        """The variance to use for the chance of hitting a level on this side: v + side skew gaps / 4.

        `gaps` is the sum of the level's distances from the two ends. A path that hits the level lies on
        average about gaps / 4 further that way, so its variance is taken there. This is Lamperti's
        transformation to first order. Where the variance would vanish on the way, the level is out of reach.
        """
        return (
            self.variance
            if self.skew is None
            else maximum(self.variance + self.skew * gaps * (0.25 * side), 0)
        )

    def coordinate(self, value: Node) -> Node:
        """A value of the component, in the units of `start` and `end`."""
        if self.scale is None:
            return value
        return log(maximum((value - self.origin) / self.scale, 1 / LARGE))  # finite in float32

    def value(self, coordinate: Node) -> Node:
        return coordinate if self.scale is None else self.scale * exp(coordinate) + self.origin


def further(side: int, a: Node, b: Node) -> Node:
    """The greater for side 1, and the lesser for side -1."""
    return maximum(a, b) if side > 0 else minimum(a, b)


def bridge_extreme(
    start: Node, end: Node, variance: Node, exponential: Node, side: int, skew: Node | None = None
) -> Node:
    """A sample of the maximum (side 1) or the minimum (side -1) of a Brownian bridge from a to b.

    It is (a + b ± r) / 2, where r² = (b - a)² + 2 v E, v is the variance, and E is a standard exponential.
    See Glasserman, "Monte Carlo Methods in Financial Engineering", section 6.4. With a skew, v is that of
    `Bridge.variance_toward`, which depends on r.
    """
    rise = end - start
    square = rise * rise + 2 * variance * exponential
    if skew is None:
        return 0.5 * (start + end + side * sqrt(square))
    shift = skew * (0.25 * side) * exponential
    return 0.5 * (start + end + side * maximum(shift + sqrt(shift * shift + square), absolute(rise)))


def points_at_fine_times(start: Node, end: Node, shocks: Sequence[Node]) -> list[Node]:
    """A coarse step interpolated by the fine path's own Brownian motion.

    This keeps the two paths close, and leaves the law of one extreme as it was (Giles, "Improved multilevel
    Monte Carlo convergence using the Milstein scheme", 2008).
    """
    slope = (end - start - start.graph.total(shocks)) * (1 / len(shocks))
    inner = itertools.accumulate(shocks[:-1], lambda point, shock: point + (slope + shock), initial=start)
    return [*inner, end]


class Step(NamedTuple):
    """One step of one path, before its jumps."""

    substep: int  # the fine step of the pass on which it starts
    after: list[Node]  # the state at its end
    bridge: Callable[[Any], Bridge] | None = None  # of a `Quantity`; None if the path is watched on its grid


class Contact(NamedTuple):
    """How a step meets an SDE's walls and events."""

    near: Node  # 1 on the paths that may meet one
    bridge: Callable[[Quantity], Bridge]  # for those paths; its `exponential` is drawn


class SimulatedPath(Protocol):
    """The part of `schemes.paths.state.PathState` that readings use. Its methods are documented there."""

    graph: Graph
    length: int
    dt: Node
    floored: tuple[bool, ...]
    differentiated: bool

    @property
    def x(self) -> list[Node]: ...

    def time(self, substep: float) -> Node: ...

    def seen(self, component: int, value: Node) -> Node: ...

    def in_logarithm(self, component: int) -> Bridge | None: ...

    def call(self, function: Function, *inputs: Operand) -> list[Node]: ...

    def of_time(self, function: Function, time: Node, side: int) -> list[Node]: ...

    def timed(self, function: Function, time: Node, side: int, *inputs: Operand) -> list[Node]: ...

    def added(self, variable: Node, increment: Node) -> Changes: ...

    def extreme_uniform(self, component: Quantity, side: int, substep: int) -> Node: ...


def measured(path: SimulatedPath, quantity: Quantity, state: Sequence[Node]) -> Node:
    """A quantity's value in a state that is first truncated and kept within its walls, as `seen` does."""
    if isinstance(quantity, int):
        return path.seen(quantity, state[quantity])
    return path.call(quantity, 0.0, *(path.seen(i, x) for i, x in enumerate(state)))[0]


class Running(NamedTuple):
    """One reading on one path."""

    path: SimulatedPath
    variable: Node  # holds the reading so far
    interpolated: bool  # whether a coarse step is split at the fine times, by `points_at_fine_times`
    source: "Running | None" = None  # that of `Reading.source`
