"""The parts of an event's condition that depend on t alone, solved for their times.

No grid or clock ever stops on the very float at which `t % 0.1 == 0` holds. So an equality in t is solved
here, for SDEs and networks alike, and is then true on dates that the grid holds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...floats import Floats
from ...graph.calculus import degrees, gradients
from ...graph.functions import floor, less, maximum, where
from ...graph.nodes import Graph, Node
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from ...graph.switches import is_nan_test
from ..grid import INSTANT, merged
from ..switch_times import MOST_SWITCHES, TooMuchStructure, find_switches, of_time_alone
from .dynamics import Diffusion, Event


class Solved(NamedTuple):
    """`condition` has each equality in t true at its roots, and false an `INSTANT` before and after."""

    condition: Function
    times: Floats  # rising, from 0 to T: wherever a part in t alone may switch, and both ends


def _equalities(truth: Node) -> list[Node]:
    """Those that hold at single instants, unlike floor(t) == 3."""
    degree = degrees([truth], {truth.graph.inputs(1)[0]: 1}, piecewise=True)
    equalities = (node for node in of_time_alone([truth]) if node.op == "equal" and not is_nan_test(node))
    return [node for node in equalities if any(degree[arg] for arg in node.args)]


def between_instants(truth: Node) -> Node:
    """The condition at all times but the roots of its equalities in t."""
    return substituted([truth], dict.fromkeys(_equalities(truth), truth.graph.lift(0.0)))[0]


def _switch_times(nodes: Sequence[Node], T: float) -> Floats:
    try:
        return np.concatenate(find_switches(nodes, T))
    except TooMuchStructure:
        raise ValueError(
            f"the condition of an event switches more than {MOST_SWITCHES} times up to T; shorten T"
        ) from None


def _roots(gap: Node, T: float) -> Floats:
    """A root is where the gap or its slope changes sign, or it jumps or bends, and it then grows from 0."""
    (slopes,) = gradients(gap.graph, [gap], gap.graph.inputs(1))
    signs = [less(node, 0) for node in (gap, *slopes.values())]
    times = np.array([0.0, *merged(_switch_times(signs, T).tolist(), T), T])
    # A simple root doubles its size from the first of these times to the second. One-sided, as t % 6 jumps.
    near, further = np.abs(Function.of([gap]).evaluate([times + INSTANT * T * np.array([[64], [128]])])[0])
    return times[(near <= 0.75 * further) | (Function.of([gap]).evaluate([times])[0] == 0)]


def _is_among(t: Node, times: Floats, T: float) -> Node:
    """1 within a quarter of an instant of these times, and else 0."""
    edges = np.concatenate([[-T], (times[:, None] + INSTANT * T / 4 * np.array([-1, 1])).ravel(), [2 * T]])
    return floor(t.graph.array(edges).apply("locate", t)).apply("fmod", 2.0)


def solved(condition: Function, T: float) -> Solved:
    """For a condition on (t, *x) whose symbols are numbered."""
    graph = Graph()
    inputs = graph.inputs(1 + max(condition.inputs_used, default=0))
    (truth,) = condition(graph, inputs)
    roots = {node: _roots(node.args[0] - node.args[1], T) for node in _equalities(truth)}
    times = np.concatenate([*roots.values(), _switch_times(of_time_alone([truth]), T)])
    on_dates = {node: maximum(node, _is_among(inputs[0], own, T)) for node, own in roots.items()}
    return Solved(Function.of(substituted([truth], on_dates)), np.array([0.0, *merged(times.tolist(), T), T]))


def firing_times(condition: Function, T: float, initially: bool | None = None) -> Floats:
    """The times in [0, T] at which a condition on t alone turns true.

    `initially` is its truth before t = 0. By default that is its truth at t = 0.
    """
    condition, times = solved(condition, T)
    near = times + INSTANT * T * np.array([[-1], [0], [1]])
    before, at, after = np.broadcast_to(condition.evaluate([near])[0], near.shape) == 1
    before[0] = initially is None or initially
    after[-1] = False
    # At T itself, t >= T has turned true and t > T has not.
    return times[(at & ~before) | (after & ~at)]


def with_dated_events(sde: Diffusion, T: float) -> tuple[Diffusion, list[Event]]:
    """The SDE without the firings whose times are known, and those as events on dates."""
    graph, triggers, events = Graph(), [], []
    inputs = graph.inputs(1 + len(sde.x0))
    x = inputs[:-1]  # an event on a date is a function of the state alone
    for trigger in sde.triggers:
        condition, (truth,) = trigger.condition, trigger.condition(graph, inputs)
        if condition.inputs_used <= {0} and not condition.symbols:
            change = Function.of(trigger.change(graph, [math.nan, *x]))  # an SDE's events do not read t
            events += [Event(time, change) for time in firing_times(condition, T).tolist()]
            continue
        if _equalities(truth):
            (condition, times), otherwise = solved(condition, T), Function.of([between_instants(truth)])
            for time in times[1:].tolist():
                fires = condition(graph, [time, *x])[0] * (1 - otherwise(graph, [time, *x])[0])
                changed = [where(fires, *pair) for pair in zip(trigger.change(graph, [time, *x]), x)]
                events += [Event(time, Function.of(changed))] * (changed != x)
            trigger = replace(trigger, condition=otherwise)
        if trigger.condition.inputs_used:
            triggers.append(trigger)
    return replace(sde, triggers=tuple(triggers)), events
