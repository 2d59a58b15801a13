"""All the walls and events of one path, and what its readings see of a step that meets them.

A wall adds to the step as much as the step's bridge went beyond it (Lépingle, "Euler scheme for reflected
stochastic differential equations", Math. Comput. Simulation 38, 1995). That is exact for constant
coefficients and one wall, and of weak order 1 in general.
"""

import functools
import math
from collections.abc import Callable, Sequence

from ...graph.functions import absolute, less, log, minimum, where
from ...graph.nodes import Node
from ...graph.operations.layouts import Shape
from ...problems.models.dynamics import Wall
from ...problems.payoffs.readings.simulated import (
    Bridge,
    Contact,
    Quantity,
    bridge_extreme,
    further,
    measured,
)
from ..paths.bridges import StepNoise, is_by_entry
from ..paths.graph import Changes
from ..paths.state import PathState
from .events import CROSSING_LEEWAY, Firing, StateEvent
from .gaps import Gap, coarse_exponential

_REMOTE = 20.0  # a step is near a boundary if it reaches that with a chance above exp(-20), about 2e-9
_MOST_ROUNDS = 4  # on a date, a chain of events that set one another off is followed for so many rounds
# A barrier at the very level of a wall or an event must count as reached. So it counts if the path stops
# within a share of the step's size from it: `CROSSING_LEEWAY` at an event, and at a wall this, for rounding.
_WALL_LEEWAY = 1e-4


class Boundaries:
    def __init__(self, path: PathState) -> None:
        self._path, self._walls = path, [wall for wall in path.problem.sde.walls if wall.pushes]
        self._events = [StateEvent(path, trigger) for trigger in path.problem.sde.triggers]
        # Of the gap to each. That of a wide state has entries, each of which meets the boundary by itself.
        self._shapes = [path.problem.state_shape for _ in self._walls] + [each.shape for each in self._events]

    def __bool__(self) -> bool:
        """Whether any of them acts on a step."""
        return bool(self._walls or self._events)

    def _level(self, wall: Wall) -> Node:
        return self._path.call(wall.level)[0]

    def _wall_gap(self, noise: StepNoise, wall: Wall) -> Gap:
        """An entry whose wall is at infinity stays at the distance 1."""
        i, level, inward = wall.component, self._level(wall), -wall.side
        exists = less(absolute(level), math.inf) if level.shape else level.graph.lift(1.0)
        row = {j: b * (exists * inward) for j, b in noise.row(i).items()}
        start, end = (where(exists, (x - level) * inward, 1) for x in (self._path.x[i], noise.step.after[i]))
        return Gap.of(noise.between(start, end, row), row)

    def _exponential(self, gaps: Sequence[Gap], uniforms: Sequence[Node]) -> Node:
        """A wide state's entries draw independent ones on a fine step, so they must on a coarse one too.

        Interpolation would tie them to each other through shared noises, and to any bridge of one number.
        """
        problem, exponentials = self._path.problem, [-log(u) for u in uniforms]
        is_shared = problem.sde.mixing or not problem.sde.diagonal or problem.has_bridges
        are_tied = any(self._shapes) and (is_shared or not all(self._shapes))
        return exponentials[0] if are_tied or len(uniforms) == 1 else coarse_exponential(gaps, exponentials)

    def over_step(self, noise: StepNoise, uniforms: Callable[[Shape], list[Node]]) -> tuple[Changes, Contact]:
        """What the boundaries change of a step, and what its readings need to know of them.

        `uniforms` gives a draw of a shape for each fine step, or just one if the scheme cannot interpolate.
        """
        path, free_end = self._path, noise.step.after
        wall_gaps = [self._wall_gap(noise, wall) for wall in self._walls]
        gaps = wall_gaps + [event.gap(noise) for event in self._events]
        exponentials = {
            shape: self._exponential(
                [gap for gap, own in zip(gaps, self._shapes) if own == shape], uniforms(shape)
            )
            for shape in dict.fromkeys(self._shapes)
        }
        end, firings = list(free_end), []
        pushes = self._pushes(wall_gaps, exponentials[self._shapes[0]])
        for event, gap in zip(self._events, gaps[len(wall_gaps) :]):
            firing = event.over_step(noise, gap, exponentials[event.shape], end)
            for i in pushes:  # a component that an event sends elsewhere has left its bridge
                if firing.end[i] is not end[i]:
                    pushes[i] = where(firing.fired, 0, pushes[i])
            end = firing.end
            firings.append(firing)
        end = path.admissible([x + pushes.get(i, 0.0) for i, x in enumerate(end)])

        changes = path.moved_to([x if new is free else new for x, new, free in zip(path.x, end, free_end)])
        for event, firing in zip(self._events, firings):
            changes |= event.rearmed(noise, firing, end)
        near = less(functools.reduce(minimum, [gap.remoteness for gap in gaps]), _REMOTE)
        near = path.graph.lift(1.0) if any(self._shapes) else near  # some entry always is
        bridge = functools.partial(self._sampled_bridge, noise, exponentials, firings)
        return changes, Contact(path.paths.node("stop_gradient", near), bridge)

    def _pushes(self, gaps: Sequence[Gap], exponential: Node) -> dict[int, Node]:
        """What the walls add to each component. Without noise, it is enough to cut the step's end off."""
        pushes: dict[int, Node] = {}
        for wall, (bridge, row, _) in zip(self._walls, gaps):
            if row:
                least = bridge_extreme(bridge.start, bridge.end, bridge.variance, exponential, -1)
                pushes[wall.component] = minimum(least, 0) * wall.side + pushes.get(wall.component, 0.0)
        return pushes

    def _sampled_bridge(
        self, noise: StepNoise, exponentials: dict[Shape, Node], firings: Sequence[Firing], quantity: Quantity
    ) -> Bridge:
        """The Brownian bridge of a quantity, with the exponential that the boundaries drew for its extreme.

        The path follows it only as far as a wall, or as the crossing at which an event fires.
        """
        bridge, limits, shape = noise.bridge(quantity), {}, self._path.problem.state_shape
        if not is_by_entry(quantity, shape):
            firings = [firing for firing, event in zip(firings, self._events) if not event.shape]
            shape = ()
        if (exponential := exponentials.get(shape, exponentials.get(()))) is None:
            return bridge
        for side in (-1, 1):
            walls = [wall for wall in self._walls if (wall.component, wall.side) == (quantity, side)]
            limit = self._level(walls[0]) if walls else self._path.graph.lift(side * math.inf)
            for firing in firings:
                reached = further(side, bridge.start, measured(self._path, quantity, firing.crossing))
                limit = where(firing.fired, further(-side, limit, reached), limit)
            limits[side] = limit
        leeway = self._path.graph.lift(_WALL_LEEWAY)
        for firing in firings:
            leeway = where(firing.fired, CROSSING_LEEWAY, leeway)
        return bridge._replace(exponential=exponential, limits=limits, leeway=leeway)

    def after_step(self, time: Node) -> None:
        """Jumps stop at the walls. They may set events off, and so may one event another."""
        path = self._path
        if path.problem.jumps:
            path.change(path.moved_to(path.admissible(path.x)), time)
        if path.problem.jumps or len(self._events) > 1:
            self._fire_those_due(time)

    def on_date(self, time: Node) -> None:
        for _ in range(min(len(self._events), _MOST_ROUNDS)):
            self._fire_those_due(time)

    def _fire_those_due(self, time: Node) -> None:
        for event in self._events:
            self._path.readings.observe(time)
            event.at_state(time)
