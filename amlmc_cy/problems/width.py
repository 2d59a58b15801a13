"""Whether a wide model is better written out in scalars, for the analyses and schemes that need those."""

import math

from ..graph.expansion import scalar_operations
from ..graph.nodes import Graph
from ..graph.straight_line import Function
from ..tracing.tracer import MOST_SCALARS
from .models.conditions import crossings_are_bridged
from .traced import TracedProblem

# Operations in a step. So many compile in a few milliseconds, and in about a tenth of a second.
_FEW, _AFFORDABLE = 256, 1024


def need_for_scalars(problem: TracedProblem, operations: float) -> str:
    """The reason, or nothing. `operations` is the size of a step in scalars."""
    if problem.why_not(problem.scheme) and problem.scheme != "exact" and operations < math.inf:
        return f"scheme={problem.scheme!r}"
    if operations > _AFFORDABLE:
        return ""
    operations += sum(
        scalar_operations(each.value, {0: problem.state_shape}) for each in problem.distinct_payoffs
    )
    if operations <= _FEW:
        return "a short step"
    # Scalars have a tilt for each noise, a crossing for each condition, and a law for each square root. With
    # many more noises, the search for that tilt fails.
    graph = Graph()
    noise = Function.of(problem.sde.coefficients(graph, graph.inputs(2))[1:])
    has_jumps = any(payoff.value.has_jumps for payoff in problem.distinct_payoffs)
    gains = has_jumps or noise.is_singular or not crossings_are_bridged(problem.sde)
    is_small = operations <= _AFFORDABLE and problem.sde.noises <= 2 * MOST_SCALARS
    return "a jump or a root" if gains and is_small else ""
