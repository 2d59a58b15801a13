"""Integrating the last step out, where a payoff jumps as a linear function of the final state crosses 0.

The payoff gains its jump times (the chance of the crossing - the indicator of the crossing). That term has
mean zero whatever the payoff is, and it cancels the jump. A coarse path is conditioned on all its noise but
that of the last fine step (Giles, 2008), which keeps it close to the fine path.
"""

import math
from collections.abc import Callable, Sequence

from ...graph.functions import absolute, less, log, maximum, ndtr, where
from ...graph.nodes import Node
from ...graph.operations.arrays import summed
from ...problems.payoffs import crossings
from .state import PathState

# Takes the intercept and the slopes of a linear function of the final state. Returns the chance that it ends
# positive, and a number that is zero where the last step has no noise in that direction.
Chance = Callable[[Node, Sequence[Node]], tuple[Node, Node]]


def lognormal_chance(intercept: Node, factor: Node, mean: Node, spread: Node) -> tuple[Node, Node]:
    """The `Chance` of intercept + factor exp(Y), where Y is Normal with this mean and standard deviation."""
    above = ndtr((mean - log(maximum(-intercept / factor, 0))) / spread)
    return where(less(factor, 0), 1 - above, above), spread * factor


def is_sum(path: PathState, intercept: Node) -> bool:
    """Whether this is the intercept of one line in all the entries of a wide state."""
    return bool(path.problem.state_shape and not intercept.shape)


def along(path: PathState, intercept: Node, slopes: Sequence[Node], state: Sequence[Node]) -> Node:
    """The product b · x of the line with this intercept."""
    total = path.graph.total(slope * x for slope, x in zip(slopes, state))
    return summed(total, path.problem.state_shape) if is_sum(path, intercept) else total


def smoothing_terms(
    path: PathState, middle: Sequence[Node], after: Sequence[Node], chance: Chance
) -> dict[tuple[int, int], Node]:
    """jump * (P(crossed) - crossed), for each payoff and output. Call it before the last step is taken.

    `after` is the state at the end of that step, and `middle` is that state with a last increment of 0. The
    jump is evaluated where `middle` projects onto the payoff's discontinuity.
    """
    terms = dict[tuple[int, int], Node]()
    for k in path.payoffs:
        readings = path.readings.results(k)
        for crossing in crossings.found_in(path.problem.payoffs[k], path.floored, path.problem.state_shape):
            intercept, *slopes = path.call(crossing.line, *middle, *readings)
            height = intercept + along(path, intercept, slopes, middle)
            distance = height / along(path, intercept, slopes, slopes)
            projected = path.observed([x - slope * distance for x, slope in zip(middle, slopes)])
            (jump,) = path.call(crossing.jump, *projected, *readings)
            (crossed,) = path.call(crossing.beyond, *path.observed(after), *readings)
            probability, spread = chance(intercept, slopes)
            term = where(spread * less(absolute(jump), math.inf), jump * (probability - crossed), 0)
            terms[k, crossing.output] = summed(term, crossing.summed) + terms.get((k, crossing.output), 0.0)
    return {place: path.paths.let(term) for place, term in terms.items()}
