"""The conditions of a network's events, made fit for paths that test them only at some instants."""

from dataclasses import replace

from ...graph.calculus import gradients
from ...graph.functions import less, less_equal, maximum
from ...graph.nodes import Graph, Node, in_order
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from ...graph.switches import is_nan_test
from ..grid import INSTANT
from .dynamics import Event, Network
from .timed_conditions import solved

RESOLUTION = 2.0**-32  # of time on an exact path in float64, as a share of T


def timed_equalities(truth: Node) -> dict[Node, Node]:
    """Those whose roots differ from path to path, as t == x[0] does, and the slope in t of each one's gap."""
    graph, found = truth.graph, {}
    for node in in_order([truth]):
        if node.op == "equal" and not is_nan_test(node):
            gap = Function.of([node.args[0] - node.args[1]])
            (slopes,) = gradients(graph, [node.args[0] - node.args[1]], graph.inputs(1))
            if slopes and (gap.inputs_used != {0} or gap.symbols):
                found[node] = slopes[0]
    return found


def _widened(condition: Function, T: float) -> Function:
    """An equality between the time and the state holds just long enough for bisection to find it.

    gap / slope is the time since the root, and bisection ends within three times the resolution.
    """
    graph, wider = Graph(), {}
    (truth,) = condition(graph, graph.inputs(1 + max(condition.inputs_used)))
    for node, slope in timed_equalities(truth).items():
        since, unit = (node.args[0] - node.args[1]) * slope, slope * slope * T
        wider[node] = maximum(node, less_equal(-INSTANT * unit, since) * less(since, 16 * RESOLUTION * unit))
    return Function.of(substituted([truth], wider))


def with_solved_conditions(network: Network, T: float) -> tuple[Network, list[float], list[Event]]:
    """Also the dates on which its conditions must be tested, and an event that makes a date of t = 0."""
    triggers, dates, graph = list(network.triggers), [], Graph()
    for k, trigger in enumerate(triggers):
        if 0 in trigger.condition.inputs_used:
            condition, times = solved(trigger.condition, T)
            triggers[k] = replace(trigger, condition=_widened(condition, T))
            dates += times.tolist()
    at_start = any(trigger.fires_at_start for trigger in triggers)
    events = [Event(0.0, Function.of(graph.inputs(len(network.x0))))] if at_start else []
    return replace(network, triggers=tuple(triggers)), dates, events
