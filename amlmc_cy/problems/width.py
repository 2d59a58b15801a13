"""Whether a wide model is better written out in scalars, for the analyses and schemes that need those."""

import math

from ..graph.expansion import scalar_operations
from ..graph.nodes import Graph
from ..graph.operations import is_inequality
from ..graph.straight_line import Function
from .models.conditions import crossings_are_bridged
from .traced import TracedProblem

# Operations in a step. So many compile in a few milliseconds, and in about a tenth of a second.
_FEW, _AFFORDABLE = 256, 1024


def need_for_scalars(problem: TracedProblem, operations: float) -> str:
    """The reason, or nothing. `operations` is the size of a step in scalars."""
    if problem.why_not(problem.scheme) and problem.scheme != "exact" and operations < math.inf:
        return f"scheme={problem.scheme!r}"
    if operations <= _AFFORDABLE and not crossings_are_bridged(problem.sde):
        return "a condition on each component"
    shapes = {0: problem.state_shape}
    if operations <= _AFFORDABLE:
        operations += sum(scalar_operations(payoff.value, shapes) for payoff in problem.distinct_payoffs)
    if operations <= _FEW:
        return "a short step"
    # Scalars have smoothing and importance sampling for a jump, and steps that respect the zero of a root.
    graph = Graph()
    noise = Function.of(problem.sde.coefficients(graph, graph.inputs(2))[1:])
    has_jumps = any(
        is_inequality(step[0]) for payoff in problem.distinct_payoffs for step in payoff.value.steps
    )
    return "a jump or a root" if operations <= _AFFORDABLE and (has_jumps or noise.is_singular) else ""
