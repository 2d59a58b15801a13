"""Pathwise derivatives of a payoff that jumps, where the run samples a continuous form of it.

That form takes the chance of each jump, given all but one step's noise: a smoothed last step, a stop that is
conditioned on, or a bridge's chance of survival. Its level variances fall only as √h (Burgos and Giles,
2012), so differences are quicker for a few parameters. But one backward sweep serves any number.
"""

import math

import numpy as np

from ...analysis.linearisation import Coefficients
from ...analysis.shapes import is_smoothed_out
from ...analysis.thresholds import threshold
from ...floats import ROUNDING
from ...graph.nodes import Graph, Node
from ...graph.probing import PROBES, scattered
from ...graph.straight_line import Function
from ...problems.models.dynamics import Diffusion
from ...problems.payoffs.functionals import Functional
from ...problems.payoffs.stops import Stop
from ...problems.traced import TracedProblem, functions_in
from ...schemes.paths.stopping import REACH


def _is_solved(problem: TracedProblem, stop: Stop) -> bool:
    """Whether its condition is monotone on every path. It may not be if the path decides a factor's sign."""
    if stop.condition is None:
        return True
    graph, factors = Graph(), list[Node]()
    inputs = graph.inputs(1 + max(stop.condition.inputs_used))
    threshold(stop.condition(graph, inputs)[0], inputs[1 : 1 + problem.dimension], lambda _, y: y, factors)
    signs = Function.of(factors)
    if signs.inputs_used - {0} or problem.reads_random(signs):
        return False
    return all(np.min(sign) > 0 for sign in signs.evaluate([stop.dates], problem.symbol_values))


def _is_continuous(problem: TracedProblem, payoff: Functional) -> bool:
    if any(function.has_jumps for function in functions_in(payoff.readings)):
        return False
    if payoff.stopping:
        return payoff.stopping.is_continuous and all(_is_solved(problem, x) for x in payoff.stopping.stops)
    readings = all(reading.is_continuous(problem.on_grid) for reading in payoff.readings)
    return readings and (not payoff.value.has_jumps or is_smoothed_out(problem, payoff))


def longest_step(problem: TracedProblem, payoff: Functional) -> float:
    """The longest time step on which the sampled payoff is continuous; 0 if there is none.

    A chance is continuous only if the step has noise in every direction, which is tried at many points about
    x0. A stop also needs a step that rises with its Normal out to `REACH`, where Milstein's term may turn it.
    """
    sde = problem.dynamics
    if not isinstance(sde, Diffusion) or problem.has_arrays or problem.jumps or problem.has_boundaries:
        return 0.0
    if problem.method.variance_order(problem) < 2 or not _is_continuous(problem, payoff):
        return 0.0
    model, spread = Coefficients(problem), scattered(1 + problem.dimension, 4 * PROBES)
    times = problem.T * (1 + spread[0]) / 2
    reach = model.reach(times)
    relative = reach / (np.abs(model.x0) + reach)  # a state that starts far from 0 keeps its sign
    states = np.where(model.x0, model.x0 * (1 + relative) ** (2 * spread[1:]), reach * spread[1:])
    points = model.points(times, states)
    factors = np.zeros((len(times), problem.dimension, sde.noises))
    values = sde.coefficients.evaluate([times, *states], points.symbols)[problem.dimension :]
    for (i, j), value in zip(sde.entries, values):
        factors[:, i, j] = value
    with np.errstate(all="ignore"):
        factors /= np.linalg.norm(factors, axis=2, keepdims=True)
        cosines = np.nan_to_num(
            factors @ np.array(sde.correlation or np.eye(sde.noises)) @ factors.swapaxes(1, 2)
        )
        if np.linalg.eigvalsh(cosines).min() < math.sqrt(ROUNDING):
            return 0.0
        if not payoff.stopping:
            return math.inf
        watched = sorted({i - 1 for i in payoff.stopping.inputs_used if 0 < i <= problem.dimension})
        slope = np.abs(model.slopes(points, reach / PROBES)[1]).max()
        rises = (cosines[:, watched][..., watched].sum(axis=2) > 0).all()
        return float((2 * REACH * slope) ** -2) if rises else 0.0
