"""Whether a propensity is negative in a state that the network can reach.

That is the user's error. But a leap may overshoot a bound into a state that no exact path reaches, so leaps
take a negative rate as 0 and report nothing. These pilots tell the two apart before a run.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...graph.functions import less
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ...kernels.plans import BLOCK
from ...mlmc.sampler import SIGNIFICANT
from ...problems.models.networks import reaction_name
from ...problems.payoffs.functionals import Functional
from ...problems.payoffs.readings import Integral
from ...problems.traced import TracedProblem
from ...schemes.networks.exact import ExactPaths
from ...schemes.networks.leaps import Leaps
from ...schemes.networks.propensities import NEGLIGIBLE_FIRINGS, guarded, propensities_of
from ..pilots import Pilots

_PATHS = 4 * BLOCK
_MOST_ITERATIONS = 2**13  # of the exact pilot: a few milliseconds
_REFINEMENTS = 4, 64  # two grids of leaps take so many times the stable steps
_MOST_STEPS = 2**15  # of a pilot of leaps


def _time_spent_negative(problem: TracedProblem, suspects: list[int]) -> TracedProblem:
    """The same paths, with an output for each of these reactions."""
    graph, facts, d = Graph(), propensities_of(problem), problem.dimension
    t, *x = graph.inputs(1 + d)
    laws = guarded(problem.network.propensities(graph, [t, *x]), facts, x)
    readings = tuple(
        Integral(Function.of([less(laws[r], -NEGLIGIBLE_FIRINGS / problem.T)])) for r in suspects
    )
    payoff = Functional(Function.of(graph.inputs(d + len(readings))[d:]), readings)
    return replace(problem, payoffs=(payoff,), shape=(len(suspects),), discount_rate=0.0)


def _negative_on_fine_leaps(probe: TracedProblem, pilots: Pilots) -> NDArray[np.bool_]:
    """For each suspect, whether shorter leaps fail to shorten the time for which its rate is negative.

    Overshoots get rarer in proportion to the step h. They are not the cause if it falls more slowly than √h.
    """
    stable = max(Leaps.default_steps(probe, 0.0), 1)
    if stable * _REFINEMENTS[-1] > _MOST_STEPS:  # on affordable grids, overshoots would not get rarer
        return np.zeros(probe.outputs, bool)
    grids = (replace(probe, scheme=Leaps.name, base_steps=round(stable * k)) for k in _REFINEMENTS)
    coarse, fine = (np.nan_to_num(pilots.paths(pilots.job(grid), _PATHS).values) for grid in grids)
    error = fine.std(axis=1) / np.sqrt(_PATHS)
    return fine.mean(axis=1) - SIGNIFICANT * error > coarse.mean(axis=1) * np.sqrt(np.divide(*_REFINEMENTS))


def check_signs(problem: TracedProblem, pilots: Pilots) -> None:
    """Raise the error that names the reaction.

    A pilot of exact paths comes first. If it is cut short, pilots of leaps cover the rest of [0, T].
    """
    suspects = [r for r, propensity in enumerate(propensities_of(problem)) if propensity.may_be_negative]
    if not suspects:
        return
    probe = _time_spent_negative(problem, suspects)
    exact = pilots.job(replace(probe, scheme=ExactPaths.name, base_steps=1))
    paths = pilots.paths(exact, _PATHS, most_iterations=_MOST_ITERATIONS)
    negative = (paths.values > 0).any(axis=1)
    if not negative.any() and np.isnan(paths.values).any():
        negative = _negative_on_fine_leaps(probe, pilots)
    if negative.any() or paths.rate_was_negative:
        name = reaction_name(problem.network, suspects[negative.argmax()]) if negative.any() else "a reaction"
        raise ValueError(
            f"a propensity turned negative: that of {name}, in a state that paths reach; if it is the net "
            "rate of a reversible reaction, split that in two, and if it is meant to stop at 0, write "
            "np.maximum(rate, 0)"
        )
