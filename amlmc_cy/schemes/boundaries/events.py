"""Events on the state of an SDE.

A step is first taken as if there were no event. If its bridge crosses the condition's boundary, the event
changes the state at the crossing, and the rest of the step is taken again from there, by Euler's rule on the
rest of the same Brownian increment. No overshoot is lost, so the weak order is 1; and a fine and a coarse
path that fire on different steps stay close.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...graph.functions import absolute, less, maximum, sqrt, where
from ...graph.nodes import Node
from ...problems.models.conditions import (
    Condition,
    Equality,
    Inequality,
    by_entry,
    gaps_in,
    parsed,
    waits_for_step,
    with_leeway,
)
from ...problems.models.dynamics import Trigger
from ..paths.bridges import StepNoise, is_by_entry
from ..paths.graph import Changes
from ..paths.state import PathState
from .gaps import Gap, chosen, furthest, nearest

# As a share of the step's size: the error in the crossing point, which comes from a linearisation.
CROSSING_LEEWAY = 1 / 16


class Firing(NamedTuple):
    fired: Node  # 1 or 0
    crossing: list[Node]  # the state at the crossing, before the event
    end: list[Node]  # the state at the end of the step, fired or not
    noisy: Node  # whether noise drives the gap
    undone: Node  # whether the event, if fired, made its own condition false


class _Rest(NamedTuple):
    """The part of a step that comes after a crossing."""

    time: Node
    increments: dict[int, Node]  # of the Brownian motions
    moves: list[Node]  # of the components, had there been no event


def _deciding_gap(noise: StepNoise, condition: Condition) -> Gap:
    """An "and" turns true with the inequality that is furthest from holding, and an "or" with the nearest."""
    if isinstance(condition, Inequality):
        return Gap.of(noise.bridge(condition.gap), noise.row(condition.gap))
    if isinstance(condition, Equality):  # the gap is measured toward the side on which the step starts
        (start, end, *_), row = noise.bridge(condition.difference), noise.row(condition.difference)
        side = where(less(start, 0), -1, 1) * (-1.0 if condition.negated else 1.0)
        row = {j: b * side for j, b in row.items()}
        return Gap.of(noise.between(start * side, end * side, row), row)
    gaps = [_deciding_gap(noise, part) for part in condition.parts]
    return furthest(gaps) if condition.needs_all else nearest(gaps)


def _rest_of_step(noise: StepNoise, gap: Gap) -> _Rest:
    """A bridge from a to b crosses at about the share a / (a + |b|) of the step, by the reflection principle.

    At that time each Brownian motion is interpolated linearly, and then conditioned on a gap of 0: it is
    shifted by -(the interpolated gap) Cov(dW, gap) / Var(gap).
    """
    path, graph, (start, end, variance, *_) = noise.path, noise.path.graph, gap.bridge
    start = maximum(start, 0)
    before = where(start, start / (start + absolute(end)), 0)
    on_the_chord = 2 * before * maximum(end, 0)
    scale = where(variance, on_the_chord * path.dt / variance, 0)
    shifts, increments = {}, {}
    for j in sorted({j for row in noise.rows for j in row}):
        shifts[j] = scale * noise.noises.covariance(j, gap.row)
        whole = graph.total(z[j] for z in noise.normals) * path.paths.root_h
        increments[j] = (1 - before) * whole + shifts[j]
    moves = [
        (1 - before) * (after - x) + graph.total(b * shifts[j] for j, b in row.items())
        for x, after, row in zip(path.x, noise.step.after, noise.rows)
    ]
    return _Rest((1 - before) * path.dt, increments, moves)


class StateEvent:
    """One event on one path. It is armed while its condition is false."""

    def __init__(self, path: PathState, trigger: Trigger) -> None:
        self._path, self._trigger = path, (trigger := by_entry(path.problem.sde, trigger))
        self._change = with_leeway(trigger, len(path.x))
        self.shape = path.problem.state_shape * is_by_entry(trigger.condition, path.problem.state_shape)
        self._holds, self._fails = (parsed(path.problem.sde, trigger, negated) for negated in (False, True))
        self._armed = 1 - self._truth(path.graph.lift(0.0), list(map(path.graph.lift, path.x0)))
        # A reset to a fixed state where the condition fails leaves the event armed for good.
        time = path.time(0)
        after_firing = self._truth(time, path.call(trigger.change, time, *path.observed(path.x)))
        if not (self._armed.constant == 1 and after_firing.constant == 0):
            self._armed = path.paths.initialised(self._armed)
            path.guarded.append(self._armed)

    def _arming(self, armed: Node) -> Changes:
        return {self._armed: armed} if self._armed.constant is None else {}

    def _truth(self, time: Node, state: Sequence[Node]) -> Node:
        return self._path.call(self._trigger.condition, time, *self._path.observed(state))[0]

    def gap(self, noise: StepNoise) -> Gap:
        """From the boundary of the condition, on whichever side the path is.

        Noise that reaches the boundary from where the condition holds crosses it and crosses back at once,
        which fires the event too. Without noise, the path only leaves.
        """
        inside = _deciding_gap(noise, self._fails)
        inside = inside._replace(remoteness=where(inside.bridge.variance, inside.remoteness, math.inf))
        return chosen(self._armed, _deciding_gap(noise, self._holds), inside)

    def over_step(self, noise: StepNoise, gap: Gap, exponential: Node, end: list[Node]) -> Firing:
        """`end` is where the step ends, after the events that come before this one."""
        graph, trigger = self._path.graph, self._trigger
        crossed, (holds_at_end,) = (
            gap.is_crossed(exponential),
            noise.at_end(trigger.condition, noise.step.after),
        )
        noisy = less(graph.lift(0.0), gap.bridge.variance)
        fired = where(self._armed, maximum(crossed, holds_at_end), crossed * noisy)
        waits = waits_for_step(self._path.problem.sde, trigger)
        start, stop = (graph.lift(1.0), graph.lift(0.0)) if waits else gap.bridge[:2]
        rest = _rest_of_step(noise, gap._replace(bridge=gap.bridge._replace(start=start, end=stop)))
        crossing = [x - move for x, move in zip(end, rest.moves)]
        size = 0.0 if waits else sqrt(gap.bridge.variance) + absolute(stop - start)
        changed = noise.at_start(self._change, crossing, size * CROSSING_LEEWAY)
        new_end = list(end)
        old, new = (zip(state, *noise.coefficients(state)) for state in (crossing, changed))
        for i, (was, (x, drift, row)) in enumerate(zip(old, new)):
            if was != (x, drift, row):
                shock = graph.total(b * rest.increments[j] for j, b in row.items())
                new_end[i] = where(fired, x + (drift * rest.time + shock), end[i])
        return Firing(fired, crossing, new_end, noisy, self._is_undone(noise, crossing, changed))

    def _is_undone(self, noise: StepNoise, crossing: list[Node], changed: list[Node]) -> Node:
        """Whether the event made its condition false. At the crossing, rounding alone might seem to."""
        widened = [
            less(maximum(noise.at_end(gap, crossing)[0], 0), noise.at_end(gap, changed)[0])
            for gap in gaps_in(self._holds)
        ]
        return functools.reduce(maximum, widened) * (1 - noise.at_end(self._trigger.condition, changed)[0])

    def rearmed(self, noise: StepNoise, firing: Firing, end: Sequence[Node]) -> Changes:
        """`end` is the step's last state. A condition that has turned true again fires at the next chance."""
        fails = 1 - noise.at_end(self._trigger.condition, end)[0]
        # Without noise, a step that fires and still fails the condition has ended on its boundary.
        after_firing = maximum(firing.undone, fails * firing.noisy)
        return self._arming(where(firing.fired, after_firing, maximum(self._armed, fails)))

    def at_state(self, time: Node) -> None:
        """Fire if a jump or another event has made the condition true."""
        path = self._path
        fired = self._armed * self._truth(time, path.x)
        changed = path.admissible(path.call(self._trigger.change, time, *path.observed(path.x)))
        state = [where(fired, new, x) for new, x in zip(changed, path.x)]
        path.change(path.moved_to(state) | self._arming(1 - self._truth(time, state)), time)
