"""What the graph proves of the outputs: their ranges and their continuity.

Both limit how far the samples still to come can differ from those that a run has seen.
"""

import itertools
import math

import numpy as np

from ..graph.intervals import Bounds, bounds_of
from ..graph.nodes import Graph
from ..graph.operations import JUMP, continuity
from ..problems.grid import INSTANT
from ..problems.models.dynamics import Network
from ..problems.payoffs import crossings
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings.base import UNBOUNDED
from ..problems.traced import TracedProblem, functions_in
from .dependencies import moving_components

_NOT_NEGATIVE = (np.float64(0), UNBOUNDED[1])
_WIDEST_RANGE = 1e20  # a wider one comes from an unbounded input


def _is_at_equilibrium(problem: TracedProblem) -> bool:
    """Whether the state never leaves x0."""
    sde = problem.dynamics
    if problem.jumps or problem.events or sde.start is not None or sde.triggers:
        return False
    if isinstance(sde, Network) and sde.rules is not None:
        return False
    function = sde.propensities if isinstance(sde, Network) else sde.coefficients
    if any(function.at([0, *sde.x0], problem.symbol_values)):
        return False
    graph = Graph()
    return all(node.constant == 0 for node in function(graph, [*graph.inputs(1), *sde.x0]))


def _ranges(problem: TracedProblem) -> list[Bounds]:
    """Bounds on each component of the true process. A scheme may stray a little further."""
    dynamics = problem.dynamics
    if _is_at_equilibrium(problem):
        return [(np.float64(x), np.float64(x)) for x in dynamics.x0]
    if isinstance(dynamics, Network):
        moving, reals = moving_components(problem), set(dynamics.reals)
        return [
            (UNBOUNDED if i in reals else _NOT_NEGATIVE) if i in moving else (np.float64(x), np.float64(x))
            for i, x in enumerate(dynamics.x0)
        ]
    grows = dynamics.law is not None and dynamics.law.name in ("GBM", "Heston") and dynamics.start is None
    grows = grows and not problem.jumps and not problem.events
    not_negative = [floored or (grows and x > 0) for x, floored in zip(dynamics.x0, dynamics.floored)]
    ranges = [_NOT_NEGATIVE if positive else UNBOUNDED for positive in not_negative]
    for wall in dynamics.walls:
        if not wall.level.symbols:
            level = wall.side * np.max(wall.side * np.asarray(wall.level.evaluate([])[0]))  # the outermost
            low, high = ranges[wall.component]
            ranges[wall.component] = (level, high) if wall.side < 0 else (low, level)
    return ranges


def _spans(problem: TracedProblem, payoff: Functional, ranges: list[Bounds]) -> list[float]:
    if payoff.by:
        return [math.inf] * payoff.value.size
    if payoff.stopping:
        return [span if span < _WIDEST_RANGE else math.inf for span in payoff.stopping.spans]
    dynamics, at_start = problem.dynamics, ranges
    if dynamics.start is None and not any(event.time <= INSTANT * problem.T for event in problem.events):
        at_start = [(np.float64(x), np.float64(x)) for x in dynamics.x0]  # the first point of a time course
    inputs = [*ranges, *(r.bounds(at_start if r.observed_on == (0,) else ranges) for r in payoff.readings)]
    found = bounds_of(payoff.value, inputs, [UNBOUNDED] * len(problem.symbols))
    widths = [float(high - low) if high - low < _WIDEST_RANGE else math.inf for low, high in found]
    return payoff.value.for_each_number(widths)


def spans(problem: TracedProblem) -> tuple[float, ...]:
    """How far apart two values of each output can be."""
    discount, ranges = problem.discount, _ranges(problem)
    with np.errstate(all="ignore"):
        return tuple(
            discount * span for payoff in problem.payoffs for span in _spans(problem, payoff, ranges)
        )


def moves_by_one_firing(problem: TracedProblem) -> tuple[float, ...]:
    """For a network, how far each output can move if each count in x0 moves by its largest single change."""
    if not isinstance(problem.dynamics, Network):
        return ()
    x0, moves = problem.dynamics.x0, [0.0] * problem.dimension
    for component, change in itertools.chain.from_iterable(problem.dynamics.net_changes):
        moves[component] = max(moves[component], abs(change))
    ends, found = (x0, [x + move for x, move in zip(x0, moves)]), list[float]()
    symbols = [(np.float64(value),) * 2 for value in problem.generic_values]
    for payoff in problem.payoffs:
        points = np.array([[*x, *(reading.at_rest(x) for reading in payoff.readings)] for x in ends])
        bounds = bounds_of(payoff.value, list(zip(points.min(axis=0), points.max(axis=0))), symbols)
        widths = [float(high - low) if high - low < _WIDEST_RANGE else 1.0 for low, high in bounds]
        found += payoff.value.for_each_number(widths)
    return tuple(found)


def is_smoothed_out(problem: TracedProblem, payoff: Functional) -> bool:
    """Whether each output has just one jump, and smoothing cancels it exactly."""
    if not problem.smoothed or isinstance(problem.dynamics, Network) or payoff.readings:
        return False
    found = crossings.found_in(payoff, problem.dynamics.floored, problem.state_shape)
    exact = (problem.dimension == 1 and not problem.state_shape) or not any(
        crossing.jump.inputs_used for crossing in found
    )
    jumps = sum(continuity(step[0]) == JUMP for step in payoff.value.steps)
    one_each = [crossing.output for crossing in found] == list(range(len(payoff.value.outputs)))
    return exact and one_each and jumps == len({crossing.beyond for crossing in found})


def is_continuous(problem: TracedProblem) -> bool:
    """Whether the outputs are sure to be continuous in the Normals."""
    if isinstance(problem.dynamics, Network) or problem.differentiated:
        return False
    if any(jump.rate.inputs_used or jump.rate.symbols for jump in problem.jumps):
        return False
    if all(payoff.stopping and payoff.stopping.is_continuous for payoff in problem.payoffs):
        return not problem.sde.coefficients.has_jumps
    if not all(r.is_continuous(problem.on_grid) for payoff in problem.payoffs for r in payoff.readings):
        return False
    payoffs = tuple(payoff for payoff in problem.payoffs if not is_smoothed_out(problem, payoff))
    return not any(f.has_jumps for f in functions_in((problem.dynamics, payoffs, problem.events)))
