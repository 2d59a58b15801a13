"""The choice between one exact level and many levels of leaps. Times are modelled nanoseconds.

An exact path costs in proportion to its reactions, and a path of leaps in proportion to its steps times the
kinds of reaction. So leaps pay only where each takes many firings at once, and their levels are well coupled.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import seeds
from ...approximations.normal import Dyadic
from ...candidates import Candidate
from ...compiler import prices
from ...floats import Floats
from ...kernels import dispatch
from ...kernels.plans import BLOCK
from ...mlmc.goal import Goal
from ...mlmc.state import take
from ...precisions import FLOAT32
from ...problems.payoffs.settling import settled_by
from ...problems.traced import TracedProblem
from ...sampling.jobs import Failure, KernelJob
from ...sampling.sources import TracedSource
from ...schemes.networks.exact import ExactPaths
from ...schemes.networks.leaps import equations_of
from ...schemes.networks.unbiased_leaps import UnbiasedLeaps
from ..record import Tuning
from ..selection.piloting import Freedom, Pilots, Samplers
from ..stability.search import MOST_BASE_STEPS
from .signs import check_signs

# The tuning that any other model gets, from a problem and the names of the choices that must stay.
GeneralTuning = Callable[[TracedProblem, frozenset[str]], Tuning]

_CHEAP = Candidate(Dyadic(), FLOAT32)  # as most samples of a long run
_SHORT_PILOT = 2**13  # turns: under a millisecond
_TURNS_OVER_GUESS = 8  # a longer pilot may take so many times the firings that were guessed
_LONGEST_PILOT = 2**20  # turns: a tenth of a second
_HOPELESS_FIRINGS = 1e11  # a single block of exact paths would take hours
_MOST_FIRINGS = 1e15  # stands for any larger number
_FIRINGS_IN_A_PASS = 2**18  # with more, float32's rounding of the clock adds up to whole waiting times
_MOST_PASSES = 2**16
# Below so many firings of each reaction in a leap of the coarsest grid, exact paths are taken with no more
# ado: a Poisson draw costs about a firing, and the finer levels multiply the work of level 0 about tenfold.
_FEWEST_FIRINGS_IN_A_LEAP = 10
_SHORT_RUN = 15e6  # a shorter exact run is taken at once: compiling and trying leaps would take as long
_FEWEST_EXACT_PATHS = 8 * BLOCK  # with its corrections and trials, any run costs so many cheap exact paths
_LEAP_PILOT_PATHS = 4 * BLOCK
_PILOTS_OF_LEAPS = 4  # the pilots of leaps are sized for a run this many times shorter than the exact one
# Leaps must be forecast to take under this share of the exact run's time, since their forecast leaves out
# their corrections, their look-ahead and any exact level.
_CLEAR_WIN = 0.5
# The fewest leaps in the mean lifetime of a scarce molecule. Longer ones cannot tell which reaction takes it.
_LEAPS_IN_A_LIFETIME = 2


def _as_exact(problem: TracedProblem, firings: float, open_grid: bool = True) -> TracedProblem:
    firings = min(firings, _MOST_FIRINGS)
    passes = min(math.ceil(firings / _FIRINGS_IN_A_PASS), _MOST_PASSES) if open_grid else problem.base_steps
    return replace(problem, scheme=ExactPaths.name, base_steps=max(passes, 1), firings=firings)


def _exact_job(problem: TracedProblem, firings: float, seed: int) -> KernelJob:
    key, build = seeds.stream_key(seed, "tuning", 0), dispatch.current()
    source = TracedSource(_as_exact(problem, firings))
    return source.job(0, _CHEAP, "cheap", key, build, prices.current(build.isa))


def _exact_time(problem: TracedProblem, firings: float, samples: float) -> float:
    return _exact_job(problem, firings, 0).cost * max(samples, _FEWEST_EXACT_PATHS)


def _samples_for(goal: Goal, means: Floats, variances: Floats) -> float:
    with np.errstate(all="ignore"):
        return float((np.sqrt(variances) / goal.tolerances(means)).max() ** 2)


class _ExactPilot(NamedTuple):
    firings: float  # on a path
    samples: float  # that the goal would take


def _exact_pilot(problem: TracedProblem, goal: Goal, seed: int, most_firings: float) -> _ExactPilot | None:
    """None if some path has more firings than that, or fails."""
    passes = len(problem.dates) + 1  # each takes some turns that fire nothing
    job = _exact_job(problem, most_firings / _TURNS_OVER_GUESS, seed)
    values, turns, _ = job.paths(0, BLOCK, round(most_firings) + _TURNS_OVER_GUESS * passes)
    if not np.isfinite(values).all():
        return None
    with np.errstate(all="ignore"):
        return _ExactPilot(
            max(turns - passes, 1.0), _samples_for(goal, values.mean(axis=1), values.var(axis=1))
        )


def _first_pilot(problem: TracedProblem, goal: Goal, seed: int) -> _ExactPilot | None:
    """A short pilot of exact paths; None if it fails, or if the rate equations predict too many firings.

    The equations are not asked for a linear network, where they have not been solved yet. Nor are they where
    paths end at an exit, and so may fire far less often than predicted.
    """
    equations = equations_of(problem)
    exits = all(settled_by(payoff, problem.dimension) for payoff in problem.payoffs)
    worthwhile = equations.is_linear or exits or equations.firings < _SHORT_PILOT / 2
    return _exact_pilot(problem, goal, seed, _SHORT_PILOT) if worthwhile else None


def _scarce_steps(problem: TracedProblem) -> float:
    return _LEAPS_IN_A_LIFETIME * equations_of(problem).scarce_rate * problem.T


def _leaps_pay(problem: TracedProblem, firings: float, goal: Goal, sampler_of: Samplers) -> bool:
    """Whether leaps are forecast to be clearly quicker than exact paths, by pilots of their first levels.

    The variance of level 0 stands for that of exact paths.
    """
    most_steps = firings / len(problem.network.changes) / _FEWEST_FIRINGS_IN_A_LEAP
    if problem.steps(0) >= min(most_steps, MOST_BASE_STEPS) or _scarce_steps(problem) >= most_steps:
        return False
    if firings > _LONGEST_PILOT * BLOCK:  # even the fewest exact paths would take a minute
        return True
    leaps = replace(problem, scheme=UnbiasedLeaps.name, firings=_MOST_FIRINGS)
    try:
        (moments,) = take(sampler_of(leaps), "trial", 0, _CHEAP, {"cheap": _LEAP_PILOT_PATHS}).terms
    except Failure:  # the search for a stable grid may yet mend them
        return firings > _LONGEST_PILOT
    exact_time = _exact_time(problem, firings, _samples_for(goal, moments.mean, moments.variance))
    pilots = Pilots(Freedom(True, False, True, "sobol"), goal, sampler_of)
    return pilots.best_option(leaps, exact_time / _PILOTS_OF_LEAPS).time < _CLEAR_WIN * exact_time


def _exact_if_quicker(problem: TracedProblem, goal: Goal, seed: int, sampler_of: Samplers) -> float | None:
    """The firings on a path, if exact paths are the quicker. A guess at them must be borne out by a pilot."""
    pilot = _first_pilot(problem, goal, seed)
    if pilot and _exact_time(problem, *pilot) < _SHORT_RUN:
        return pilot.firings
    firings = pilot.firings if pilot else max(equations_of(problem).firings, _SHORT_PILOT / 2)
    while not _leaps_pay(problem, firings, goal, sampler_of):
        if pilot or _TURNS_OVER_GUESS * firings > _LONGEST_PILOT:
            return firings
        pilot = _exact_pilot(problem, goal, seed, _TURNS_OVER_GUESS * firings)
        if pilot and pilot.firings < 2 * firings:
            return pilot.firings
        firings = pilot.firings if pilot else _TURNS_OVER_GUESS * firings
    return None


def _firings_despite_the_guess(problem: TracedProblem, goal: Goal, seed: int, guess: float) -> float:
    """The rate equations may explode where the paths die out or exit first, so the longest pilot is tried."""
    if pilot := _exact_pilot(problem, goal, seed, _LONGEST_PILOT):
        return pilot.firings
    raise ValueError(
        f"the counts explode, or the network is too stiff for leaps and too busy for exact paths: one would "
        f"fire {min(guess, _MOST_FIRINGS):.0e} reactions or more; shorten T, or bound the propensities"
    )


def _for_exact_paths(problem: TracedProblem, stated: frozenset[str], general: GeneralTuning) -> Tuning:
    """Exact paths follow rates that depend on t with no grid, so only other functions of t call for one.

    Dates at a condition's switches spare a path the bisection, and Gauss's rule for an integrand that reads t
    needs steps that resolve it.
    """
    if any(0 in function.inputs_used for function in problem.timed_functions[1:]):
        return general(problem, stated | {"scheme"})
    return Tuning(problem)


def _for_leaps(problem: TracedProblem, stated: frozenset[str], general: GeneralTuning) -> Tuning:
    """No bias estimate is believed until the leaps resolve the scarce species, or the level is exact."""
    # _MOST_FIRINGS puts the exact level beyond every pilot. `refine` counts as stated: a level's variance
    # rests on a few large differences, which pilots miss, so they would wrongly favour refine=2.
    tuning = general(replace(problem, firings=_MOST_FIRINGS), stated | {"refine"})
    problem = replace(tuning.problem, firings=min(equations_of(problem).firings, _MOST_FIRINGS))
    steps, level = min(_scarce_steps(problem), _MOST_FIRINGS), 0
    while problem.steps(level) < steps:
        level += 1
    min_level = min(max(level, tuning.min_level), problem.exact_level or math.inf)
    return replace(tuning, problem=problem, min_level=int(min_level))


def tuned_network(
    problem: TracedProblem,
    stated: frozenset[str],
    goal: Goal,
    seed: int,
    sampler_of: Samplers,
    general: GeneralTuning,
) -> Tuning:
    """A free run may take exact paths, unless `base_steps` is stated, which asks for leaps."""
    open_grid, firings = "base_steps" not in stated, None
    if problem.method is ExactPaths:
        pilot = _first_pilot(problem, goal, seed)
        firings = pilot.firings if pilot else equations_of(problem).firings
    elif goal.extrapolate and open_grid and "scheme" not in stated and not ExactPaths.why_not(problem):
        firings = _exact_if_quicker(problem, goal, seed, sampler_of)
    if firings is not None and firings > _HOPELESS_FIRINGS:
        firings = _firings_despite_the_guess(problem, goal, seed, firings)
    check_signs(problem, seed, firings)
    if firings is None:
        return _for_leaps(problem, stated, general)
    return _for_exact_paths(_as_exact(problem, firings, open_grid), stated, general)
