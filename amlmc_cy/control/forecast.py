"""The modelled nanoseconds that a design would take to reach eps, by mlmc's own allocation and bias."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.regularity import steps_to_resolve_barriers
from ..approximations.normal import Dyadic
from ..candidates import Candidate
from ..floats import TINY
from ..kernels.plans import BLOCK, REPLICATES
from ..mlmc import bias
from ..mlmc.allocation import allocate
from ..mlmc.counts import FIRST_SAMPLES, PILOT_SHARE, power_of_two
from ..mlmc.error_estimate import FEWEST_TO_EXTRAPOLATE
from ..mlmc.look_ahead import level_past_barrier
from ..mlmc.sampler import CLEAR_WIN
from ..mlmc.state import take
from ..mlmc.variances import VarianceModel, total_cost
from ..precisions import FLOAT32
from ..problems.limits import MOST_CHOSEN_STEPS
from ..problems.traced import TracedProblem
from ..sampling.jobs import Failure
from ..sampling.sources import FIRST_LEVELS, TracedSource
from .adviser import Situation
from .convergence import Convergence, LevelSummary, Sampling
from .design import Design
from .pilots import Pilots
from .stability.search import finer

_FEWEST_SAMPLES, _MOST_SAMPLES = 4 * BLOCK, 2**15  # of one level's pilot
# Limits on Var[P(h / 2) - P(h)] / Var[P], for the payoff P and the step h of level 0. At these, the fine and
# the coarse payoff differ by about a third and a seventh of P's standard deviation.
_POORLY_COUPLED, _WELL_COUPLED = 0.1, 0.02
# A finer level 0 must win by more, since it gives up the large means that show the bias's rate.
FINER_WIN = CLEAR_WIN**2


class Forecast(NamedTuple):
    design: Design
    time: float  # infinite if a pilot failed
    as_given: float = math.inf  # the time on the grid that the design came with
    coupled: Design | None = None  # on a finer level 0, whose gain only pilots of its own can show


def _time(models: Sequence[VarianceModel], least: Sequence[float], bias_left: float = 0.0) -> float:
    budget = 1 - min(max(bias_left**2, 0.2), 0.5)  # of the variance, as in `ErrorEstimate.error_budget`
    return total_cost(models, allocate(models, least, budget))


def _level_0(convergence: Convergence, steps: int) -> VarianceModel:
    """On a finer grid it is the sum of the coarsest level and the differences that it replaces.

    Their gains from Sobol points are matched at about the number of samples that the level will take.
    """
    first, cost = convergence.coarsest, convergence.cost(steps, None)
    halvings = round(math.log2(steps / first.steps))
    parts = [first.sampling, *(convergence.sampling(steps / 2**k, 2) for k in range(halvings))]
    models, samples = [part.model(cost) for part in parts], float(FIRST_SAMPLES)
    samples = max(samples, *(model.coefficient ** (1 / model.rate) for model in models))
    gain = first.sampling.variance / (samples * sum(model.variance(samples) for model in models))
    rate = math.log(max(gain, 1)) / math.log(samples / REPLICATES)
    return Sampling(first.sampling.variance, rate).model(cost)


def time_to_eps(
    convergence: Convergence, coarsest: int, may_extrapolate: bool, least_steps: float = 0
) -> tuple[float, int]:
    """With so many steps on level 0, and at least `least_steps` on the last. It returns those too.

    The means are given a term of the next order, as large as the first on the coarsest stable grid, since
    that is what extrapolation leaves. Where they show nothing, a run takes order 1/2.
    """
    order = convergence.weak_order if convergence.shows_bias else 0.5
    fewest, refine = convergence.traits.fewest_levels, convergence.traits.refine
    steps, samplings, means = [coarsest], list[Sampling](), list[float]()
    while True:
        steps.append(steps[-1] * refine)
        samplings.append(convergence.sampling(steps[-1], refine))
        means.append(convergence.mean(steps[-1]) * (1 + convergence.coarsest.steps / steps[-1]))
        if len(steps) < fewest or steps[-1] < least_steps:
            continue
        column, variances = np.array(means)[:, None], np.array([[each.variance] for each in samplings])
        (left,) = bias.remaining_bias(column, 0 * column, variances, refine, order)
        if may_extrapolate and convergence.has_expansion and len(steps) >= FEWEST_TO_EXTRAPOLATE:
            left = min(left, *bias.extrapolated_bias(column, 0 * column, variances, refine, order))
        if left * left <= 0.5 or steps[-1] > MOST_CHOSEN_STEPS * coarsest:
            break
    models = [_level_0(convergence, coarsest)]
    models += [each.model(convergence.cost(n, refine)) for each, n in zip(samplings, steps[1:])]
    # The last levels need enough samples that two standard errors of their means stay within the bias
    # allowed.
    decay = min(refine**order, max(variances.item(-2) / (variances.item(-1) + TINY), math.sqrt(refine)))
    least = [float(FIRST_SAMPLES)] * len(models)
    for age in range(min(bias.levels_in_tail(refine), len(samplings))):
        allowed = math.sqrt(0.5) * (decay - 1) * decay**age / 2
        least[-1 - age] = max(least[-1 - age], samplings[-1 - age].variance / allowed**2)
    return _time(models, least, left), steps[-1]


class Forecaster:
    """Forecasts for the designs that one search compares. They share the run's tolerances and its candidate.

    The pilots are in float32 with the cubic inverse CDF, as most samples of a long run are.
    """

    def __init__(self, situation: Situation, pilots: Pilots) -> None:
        self._situation, self._pilots, self._run = situation, pilots, situation.run
        self._time_for_a_level = PILOT_SHARE * min(pilots.limit, pilots.budget + situation.funds)
        self._sobol = any(candidate.sobol for candidate in self._run.candidates)
        self.tolerances = situation.estimate.tolerances
        self._own: Convergence | None = None  # of the run's design, once that has been forecast

    def _summaries(self, design: Design, problem: TracedProblem, levels: range) -> list[LevelSummary]:
        """The run's own samples serve where it has more of them than a pilot would take."""
        sampler, found = self._pilots.sampler(TracedSource.of(problem)), []
        uniforms = "sobol" if self._sobol and sampler.traits.takes_sobol else "independent"
        candidate = Candidate(Dyadic(degree=3), FLOAT32, uniforms)
        kept = self._situation.estimate.sampled_levels if design is self._run.design else []
        for level in levels:
            cost = sampler.cost(level, candidate, "cheap")
            count = power_of_two(min(max(self._time_for_a_level / cost, _FEWEST_SAMPLES), _MOST_SAMPLES))
            if level < len(kept) and 2 * kept[level].terms[0].count >= count:
                moments = kept[level].terms[0]
            else:
                (moments,) = take(sampler, "trial", level, candidate, {"cheap": count}).terms
            found.append(LevelSummary.of(sampler.steps(level), cost, moments, self.tolerances))
        return found

    def _on_best_grid(
        self, design: Design, problem: TracedProblem, levels: list[LevelSummary]
    ) -> tuple[Forecast, int]:
        """Of the grids within those that were sampled; with the steps of its last level."""
        assert design.paths is not None
        convergence, grids = Convergence(levels, TracedSource.of(problem).traits), [design.paths]
        if design is self._run.design:
            self._own = convergence
        elif self._own and problem.tilt and not self._run.design.problem.tilt:
            convergence.take_means_of(self._own)  # or their noise would decide between the two
        may_refine = self._may_refine and convergence.shows_bias  # or else the last level is a guess
        while may_refine and 2 * grids[-1].steps(0) <= min(levels[-1].steps, MOST_CHOSEN_STEPS):
            grids.append(finer(grids[-1]))
        options, barrier_steps, refine = [], steps_to_resolve_barriers(problem), problem.refine
        for grid in grids:
            coarsest = max(grid.steps(0), levels[0].steps)
            least = coarsest * refine ** level_past_barrier(barrier_steps, coarsest, refine)
            least = max(least, design.findings.stable_steps)
            options.append((*time_to_eps(convergence, coarsest, self._run.goal.free, least), grid))
        best = min(options, key=lambda option: option[0])
        time, finest, grid = best if best[0] < FINER_WIN * options[0][0] else options[0]
        coupled = _well_coupled(design.paths, convergence, finest) if self._may_refine else None
        chosen = design.on_grid_of(grid)
        return Forecast(chosen, time, options[0][0], design.on_grid_of(coupled) if coupled else None), finest

    @property
    def _may_refine(self) -> bool:
        return self._run.may_choose("base_steps")

    def __call__(self, design: Design) -> Forecast:
        """The design on its best grid."""
        problem, is_own = design.problem, design is self._run.design
        own = self._run.design.problem
        if (problem.scheme, problem.refine, problem.tilt) != (own.scheme, own.refine, own.tilt):
            self._pilots.compile(problem, "cheap", 1 if problem.unbiased else problem.refine + 2)
        try:
            if problem.unbiased:
                ((_, cost, _, _, sampling, _),) = self._summaries(design, problem, range(1))
                time = _time([sampling.model(cost)], [2 * _FEWEST_SAMPLES])
                return Forecast(design, time, time)
            if problem.exact_level is not None:  # an exact level would hide how the leaps converge
                problem = replace(problem, firings=math.inf)
            count = max(FIRST_LEVELS, is_own * len(self._situation.estimate.sampled_levels))
            count = min(count, max(FIRST_LEVELS, design.problem.exact_level or count))
            levels = self._summaries(design, problem, range(count))
            if not is_own and not levels[0].resolved:  # its pilot may have missed most of the variance
                return Forecast(design, math.inf)
            while True:
                found, finest = self._on_best_grid(design, problem, levels)
                # One more level shows more than extra samples would, so it may take several times as long.
                is_dear = _FEWEST_SAMPLES * levels[-1].cost > self._time_for_a_level * 4 / problem.refine
                if is_dear or levels[-1].steps * problem.refine >= min(finest, MOST_CHOSEN_STEPS):
                    return found
                levels += self._summaries(design, problem, range(len(levels), len(levels) + 1))
        except Failure:  # if it is taken all the same, the run will meet that path and explain it
            return Forecast(design, math.inf)

    def time_left(self, own: Forecast) -> float:
        """If the run stays as it is, from the forecast of its own design.

        That may count on levels which the run will never need. So where it exceeds the run's own plan, the
        geometric mean of the two is taken.
        """
        estimate = self._situation.estimate
        forecast = own.as_given * estimate.work_left / (estimate.work_done + estimate.work_left)
        return min(forecast, math.sqrt(forecast * estimate.work_left))


def _well_coupled(problem: TracedProblem, convergence: Convergence, finest: int) -> TracedProblem | None:
    """If level 0 is poorly coupled to a grid of twice its steps, the coarsest grid that is well coupled.

    On a grid too coarse to follow the paths, the payoff is a rough function of the noise, and Sobol points
    gain little. That says nothing of their gain on a finer grid. It is None if that grid has over half of the
    `finest` steps that the bias asks for.
    """

    def variance_ratio(grid: TracedProblem) -> float:
        halving = convergence.sampling(2 * grid.steps(0), 2)
        return halving.variance / (convergence.coarsest.sampling.variance + TINY)

    if variance_ratio(problem) < _POORLY_COUPLED:
        return None
    while variance_ratio(problem) > _WELL_COUPLED:
        if (problem := finer(problem)).steps(0) > min(finest // 2, MOST_CHOSEN_STEPS):
            return None
    return problem
