"""Where a payoff jumps as a linear function of the final state crosses a level."""

import math
from typing import NamedTuple

from ...cache import cached
from ...graph.calculus import are_elementwise, degrees, gradient_in, gradients
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import is_inequality
from ...graph.operations.arrays import reshaped
from ...graph.operations.layouts import Shape
from ...graph.rewriting import rewritten, substituted
from ...graph.straight_line import Function
from .functionals import Functional

# Limits on the search for a payoff's jumps, here and in analysis/stopping.py.
MOST_IN_AN_OUTPUT = 4  # conditions on the final state; each takes more copies of the output
MOST_CONDITIONS = 256  # more would take longer to compile than smoothing them saves
MOST_NODES = 200_000  # visited in all, since the time is quadratic in the outputs or the dates


class Crossing(NamedTuple):
    """A discontinuity: one output changes by `jump` where a + b · X(T) becomes positive.

    The three functions take the same inputs as the payoff. On a wide state, b · X(T) is a sum over its
    entries if a is one number, and otherwise each entry has a line of its own.
    """

    output: int
    beyond: Function  # 1 where the line is positive, as the payoff itself computes it
    line: Function  # the intercept, then the slope in each component; they do not read the final state
    jump: Function
    summed: Shape = ()  # of an array of lines, if the output adds up their jumps


def _linear_conditions(order: list[Node], final: list[Node], floored: tuple[bool, ...]) -> list[Node]:
    """The inequalities that are linear in the final state. A truncated component, max(x, 0), is not."""
    degree = degrees(order, {x: math.inf if truncated else 1 for x, truncated in zip(final, floored)})
    return [node for node in order if is_inequality(node.op) and max(map(degree.__getitem__, node.args)) == 1]


def _jump(output: Node, condition: Node) -> tuple[Node, Shape] | None:
    """With the shape over which it is summed. None for an output that is nonlinear in a sum of conditions."""
    graph, shape = output.graph, condition.shape
    if not shape or are_elementwise([output], condition):
        above, below = (substituted([output], {condition: graph.lift(value)})[0] for value in (1, 0))
        return above - below, ()
    share = reshaped(graph.node("share"), shape, shape)

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op == "where" and args[0] is share:
            return args[2] + share * (args[1] - args[2])
        return share if node is condition else None

    (total,) = rewritten([output], rule)
    is_linear = not total.shape and degrees([total], {share: 1})[total] == 1
    return (gradient_in(total, share), shape) if is_linear else None


def _line(height: Node, final: list[Node]) -> list[Node] | None:
    """The intercept and the slopes. None if an array of lines reads other entries than its own."""
    graph, x, zero = height.graph, final[0], height.graph.lift(0.0)
    (intercept,), (slopes,) = (
        substituted([height], dict.fromkeys(final, zero)),
        gradients(graph, [height], final),
    )
    if x.shape and not height.shape:
        return [intercept, gradient_in(height, x)]
    if not slopes or (x.shape and not (height.shape == x.shape and are_elementwise([height], x))):
        return None
    return [
        reshaped(intercept, height.shape, height.shape),
        *(slopes.get(i, zero) for i in range(len(final))),
    ]


@cached
def found_in(payoff: Functional, floored: tuple[bool, ...], shape: Shape = ()) -> tuple[Crossing, ...]:
    """The crossings that smoothing can remove. `shape` is that of a wide state.

    Smoothing evaluates the size of a jump before the last step. So the size and the line may use only those
    readings that are `known_before_last_step`.
    """
    if not 0 < sum(is_inequality(step[0]) for step in payoff.value.steps) <= MOST_CONDITIONS:
        return ()
    graph, d = Graph(), len(floored)
    inputs = graph.inputs(d + len(payoff.readings))
    inputs[0] = reshaped(inputs[0], shape, shape)
    outputs, final, found, visited = payoff.value(graph, inputs), inputs[:d], [], 0
    if shape and payoff.readings:  # whose shapes are not known here
        return ()
    moving = {x for x, reading in zip(inputs[d:], payoff.readings) if not reading.known_before_last_step}
    for k, output in enumerate(outputs):
        order = in_order([output])
        if (visited := visited + len(order)) > MOST_NODES:
            break
        conditions = _linear_conditions(order, final, floored)
        for condition in conditions if len(conditions) <= MOST_IN_AN_OUTPUT else ():
            height = condition.args[1] - condition.args[0]
            line, jump = _line(height, final), _jump(output, condition)
            if line and jump and moving.isdisjoint(in_order([jump[0], height])):
                beyond, size = Function.of([condition]), Function.of(jump[:1])
                found.append(Crossing(k, beyond, Function.of(line), size, jump[1]))
    return tuple(found)
