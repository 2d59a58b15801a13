"""Pilots of one scheme's first levels, and the grid that they favour. Times are modelled nanoseconds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...approximations.normal import Dyadic
from ...candidates import Candidate
from ...floats import TINY, Floats
from ...mlmc.counts import power_of_two
from ...mlmc.goal import Goal
from ...mlmc.sampler import Sampler
from ...mlmc.state import take
from ...precisions import FLOAT32
from ...problems.traced import TracedProblem
from ...sampling.jobs import Failure
from ..stability.search import MOST_BASE_STEPS, finer
from .convergence import Convergence, LevelPilot
from .forecast import Forecast, forecast

Samplers = Callable[[TracedProblem], Sampler]

CLEAR_WIN = 0.8  # a smaller saving may be the pilots' noise

_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2**15  # of one level's pilot
_LEVEL_SHARE = 0.004  # the share of a run's time for one level's pilot
_DEEPEST_SHARE = 0.015  # the most for the pilot of one more level, which shows more than extra samples would
_FIRST_LEVELS = 3  # level 0, and two differences to give their rates
_COUPLED_SHARE = 0.05  # the most of a run's time for the pilots of a finer level 0
# Limits on Var[P(h / 2) - P(h)] / Var[P], for the payoff P and the step h of level 0. At these, the fine and
# the coarse payoff differ by about a third and a seventh of P's standard deviation.
_POORLY_COUPLED, _WELL_COUPLED = 0.1, 0.02
_WORTH_KNOWING = 4  # pilots do not grow with a forecast beyond so many times the expected time
# To compile and plan the levels of one scheme: so much, and so much more for each operation of the model.
_SETUP_TIME, _SETUP_TIME_PER_OPERATION = 6e6, 0.6e6


class Freedom(NamedTuple):
    """What a run may choose besides its scheme."""

    base_steps: bool
    refine: bool
    extrapolation: bool
    uniforms: str  # the best that it may take

    @classmethod
    def of(cls, base_steps: bool, refine: bool, goal: Goal, candidates: Sequence[Candidate]) -> "Freedom":
        sobol = any(candidate.sobol for candidate in candidates)
        return cls(base_steps, refine, goal.extrapolate, "sobol" if sobol else "independent")


class Option(NamedTuple):
    problem: TracedProblem
    time: float  # that its run is forecast to take; infinite if a pilot failed


def _setup_time(problem: TracedProblem) -> float:
    return _SETUP_TIME + _SETUP_TIME_PER_OPERATION * len(problem.timed_functions[0].steps)


def _time_to_share(forecast_time: float, expected: float) -> float:
    """The time of which pilots may take a share. A hopeless scheme's forecast must not buy it long pilots."""
    return min(forecast_time, _WORTH_KNOWING * expected or math.inf)


def _well_coupled(problem: TracedProblem, convergence: Convergence, finest: int) -> TracedProblem | None:
    """If level 0 is poorly coupled to a grid of twice its steps, the coarsest grid that is well coupled.

    Otherwise None, as also if that grid has over half of the `finest` steps that the bias asks for.
    """

    def parting(grid: TracedProblem) -> float:
        return convergence.sampling(2 * grid.steps(0), 2).variance / (
            convergence.coarsest.sampling.variance + TINY
        )

    if parting(problem) < _POORLY_COUPLED:
        return None
    while parting(problem) > _WELL_COUPLED:
        if (problem := finer(problem)).steps(0) > min(finest // 2, MOST_BASE_STEPS):
            return None
    return problem


class Pilots:
    """All the pilots of one run. `spent` is the time that they have taken."""

    def __init__(self, freedom: Freedom, goal: Goal, sampler_of: Samplers) -> None:
        self._freedom, self._goal, self._sampler_of = freedom, goal, sampler_of
        self._tolerances: Floats | None = None  # from the first pilot, so that all schemes have the same
        self._step_cost = self.spent = 0.0

    def _level(self, sampler: Sampler, level: int, candidate: Candidate, time: float) -> LevelPilot:
        cost = sampler.cost(level, candidate, "cheap")
        samples = power_of_two(min(max(time / cost, _FEWEST_SAMPLES), _MOST_SAMPLES))
        (moments,) = take(sampler, "trial", level, candidate, {"cheap": samples}).terms
        if self._tolerances is None:
            self._step_cost = cost / sampler.steps(level)
            self._tolerances = self._goal.tolerances(abs(moments.mean) + moments.variance_of_mean**0.5)
        self.spent += cost * samples
        return LevelPilot.of(sampler.steps(level), cost, moments, self._tolerances)

    def _sampling_time(self, problem: TracedProblem) -> float:
        """Of the fewest pilot samples, if a step costs as much as on the very first pilot."""
        return _FEWEST_SAMPLES * self._step_cost * sum(problem.steps(level) for level in range(_FIRST_LEVELS))

    def least_time(self, problem: TracedProblem) -> float:
        """That the pilots of another scheme would take."""
        return _setup_time(problem) + self._sampling_time(problem)

    def _best_grid(
        self, problem: TracedProblem, convergence: Convergence, finest_pilot: int
    ) -> tuple[TracedProblem, Forecast]:
        grids, freedom = [problem], self._freedom
        while freedom.base_steps and 2 * grids[-1].steps(0) <= min(finest_pilot, MOST_BASE_STEPS):
            grids.append(finer(grids[-1]))
        options = [
            (grid, forecast(convergence, grid.steps(0), problem.refine, freedom.extrapolation))
            for grid in grids
        ]
        for grid in grids if freedom.refine else ():
            other = forecast(
                convergence, grid.steps(0), 2 if problem.refine == 4 else 4, freedom.extrapolation
            )
            options.append((grid, other._replace(time=other.time + _setup_time(problem))))
        grid, best = min(options, key=lambda option: option[1].time)
        if best.time > CLEAR_WIN * options[0][1].time:
            grid, best = options[0]
        return replace(grid, refine=best.refine), best

    def _piloted(self, problem: TracedProblem, expected: float) -> tuple[Option, TracedProblem | None]:
        """The best grid from this level 0 up, and any finer level 0 that should have pilots of its own.

        The pilots are in float32 with the cubic inverse CDF, as most samples of a long run are.
        """
        sampler, candidate = (
            self._sampler_of(problem),
            Candidate(Dyadic(degree=3), FLOAT32, self._freedom.uniforms),
        )
        levels = [
            self._level(sampler, level, candidate, _LEVEL_SHARE * expected) for level in range(_FIRST_LEVELS)
        ]
        while True:
            convergence = Convergence(levels, sampler.traits)
            grid, best = self._best_grid(problem, convergence, levels[-1].steps)
            time = _time_to_share(best.time, expected)
            is_cheap = _FEWEST_SAMPLES * levels[-1].cost * problem.refine < _DEEPEST_SHARE * time
            if not is_cheap or levels[-1].steps * problem.refine >= min(best.finest, MOST_BASE_STEPS):
                return Option(grid, best.time), _well_coupled(problem, convergence, best.finest)
            levels.append(self._level(sampler, len(levels), candidate, _LEVEL_SHARE * time))

    def best_option(self, problem: TracedProblem, expected: float) -> Option:
        """The scheme on its best grid. `expected` is about the time that the run will take, or 0 if unknown.

        On a grid too coarse to follow the paths, the payoff is a rough function of the noise, and Sobol
        points gain little. That says nothing of their gain on a finer grid, which therefore has pilots of its
        own.
        """
        self.spent += _setup_time(problem)
        try:
            best, coupled = self._piloted(problem, expected)
            allowed = _COUPLED_SHARE * _time_to_share(best.time, expected)
            if self._freedom.base_steps and coupled and self._sampling_time(coupled) < allowed:
                best = min(
                    best, self._piloted(coupled, min(expected, best.time))[0], key=lambda option: option.time
                )
            return best
        except Failure:  # if this scheme is taken all the same, the run will meet that path and explain it
            return Option(problem, math.inf)
