"""Where a payoff jumps as a linear function of the final state crosses a level."""

import math
from typing import NamedTuple

from ...cache import cached
from ...graph.calculus import degrees, gradients
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import is_inequality
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from .functionals import Functional

# Limits on the search for a payoff's jumps, here and in analysis/stopping.py.
MOST_IN_AN_OUTPUT = 4  # conditions on the final state; each takes more copies of the output
MOST_CONDITIONS = 256  # more would take longer to compile than smoothing them saves
MOST_NODES = 200_000  # visited in all, since the time is quadratic in the outputs or the dates


class Crossing(NamedTuple):
    """A discontinuity: one output changes by `jump` where a + b · X(T) becomes positive.

    The three functions take the same inputs as the payoff.
    """

    output: int
    beyond: Function  # 1 where the line is positive, as the payoff itself computes it
    line: Function  # the intercept, then the slope in each component; they do not read the final state
    jump: Function


def _linear_conditions(order: list[Node], final: list[Node], floored: tuple[bool, ...]) -> list[Node]:
    """The inequalities that are linear in the final state. A truncated component, max(x, 0), is not."""
    degree = degrees(order, {x: math.inf if truncated else 1 for x, truncated in zip(final, floored)})
    return [node for node in order if is_inequality(node.op) and max(map(degree.__getitem__, node.args)) == 1]


@cached
def found_in(payoff: Functional, floored: tuple[bool, ...]) -> tuple[Crossing, ...]:
    """The crossings that smoothing can remove.

    Smoothing evaluates the size of a jump before the last step. So the size and the line may use only those
    readings that are `known_before_last_step`.
    """
    if not 0 < sum(is_inequality(step[0]) for step in payoff.value.steps) <= MOST_CONDITIONS:
        return ()
    graph, d = Graph(), len(floored)
    inputs = graph.inputs(d + len(payoff.readings))
    final, found, visited = inputs[:d], [], 0
    moving = {x for x, reading in zip(inputs[d:], payoff.readings) if not reading.known_before_last_step}
    for k, output in enumerate(payoff.value(graph, inputs)):
        order = in_order([output])
        if (visited := visited + len(order)) > MOST_NODES:
            break
        conditions = _linear_conditions(order, final, floored)
        for condition in conditions if len(conditions) <= MOST_IN_AN_OUTPUT else ():
            line = condition.args[1] - condition.args[0]
            (slopes,) = gradients(graph, [line], final)
            above, below = (substituted([output], {condition: graph.lift(value)})[0] for value in (1, 0))
            if not slopes or not moving.isdisjoint(in_order([above - below, line])):
                continue
            zero = graph.lift(0.0)
            intercept = substituted([line], dict.fromkeys(final, zero))
            parts = [condition], [*intercept, *(slopes.get(i, zero) for i in range(d))], [above - below]
            found.append(Crossing(k, *map(Function.of, parts)))
    return tuple(found)
