"""Whether a run's samples call for a tilt, and the run's tuning with one. Times are modelled nanoseconds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...alerts import Doubt
from ...analysis.shapes import is_continuous
from ...candidates import Candidate
from ...floats import Floats
from ...mlmc import loop
from ...mlmc.error_estimate import ErrorEstimate
from ...mlmc.goal import Goal
from ...mlmc.state import State
from ...problems.traced import TracedProblem
from ...sampling.jobs import Failure
from ..record import Tuning
from ..selection.choice import quickest
from ..selection.piloting import Freedom, Samplers
from .mixture import Mixture, found_for, keeps_smoothing
from .search import SearchTooLong
from .windows import with_windows

_RARE_KURTOSIS = 30  # about 1 / p for an event of probability p; a tilt gains too little on commoner ones
_HEAVY_KURTOSIS = 1000  # a level with more suggests a heavy tail; a kink alone gives some hundreds
_LONG_RUN = 1.5e9  # that is weak evidence, so it starts a search only in a run planned to take longer
_HIDDEN = 100  # an output may hide a rare event if level 0's B**2 is this many times the largest s**2 seen
# A search, with the compilation that follows, is taken to cost this time plus this many paths of level 0.
_SEARCH_TIME = 10e6
_SEARCH_PATHS = 2**15
# A tilt for a rarer event is kept without comparing forecasts, as the coarsest grid may make it seem common.
_SURELY_RARE = 1e-4
_CLEAR_GAIN = 2  # the least forecast speed-up for which a tilt is kept; a smaller one may be noise
_RETRY_GROWTH = 64  # after a tilt is rejected, the work ahead must grow by this factor before another search
# The same two under a heavy tail, where the forecast without a tilt is too low, and grows with the samples.
_HEAVY_GAIN, _HEAVY_RETRY_GROWTH = 1, 2
# Where plain samples already show the rare values, a search may take as long as the work ahead, and at least
# _LEAST_SEARCH_LIMIT. One that runs out is tried again once the work ahead is _LIMIT_GROWTH times that limit.
_LEAST_SEARCH_LIMIT, _LIMIT_GROWTH = 0.2e9, 4
# A tilt that may miss part of the value is refused while plain sampling would take less than _WORTH_WAITING.
# That needs an event that the samples already show, or one with a probability above _SOON_SEEN.
_SOON_SEEN, _WORTH_WAITING = 1e-5, 60e9
_MOST_OUTPUTS = 512  # that one search serves


def _heavy_on_fine_levels(problem: TracedProblem, estimate: ErrorEstimate) -> NDArray[np.bool_]:
    """A coarse level 0 can hide a heavy tail, as under a lognormal volatility, that the finer levels show.

    The differences of a payoff that jumps are rare for another reason, which no tilt removes.
    """
    cheap = list(estimate.first_terms)
    effective, samples = estimate.effective_samples[cheap], np.array(estimate.samples)[cheap, None]
    heavy = ((effective > 0) & (effective * _HEAVY_KURTOSIS < samples)).any(axis=0)
    counts = heavy.any() and estimate.work(estimate.planned) > _LONG_RUN and is_continuous(problem)
    return np.logical_and(heavy, counts)


def _rare_outputs(problem: TracedProblem, estimate: ErrorEstimate) -> NDArray[np.bool_]:
    effective = estimate.effective_samples[0]
    hidden = estimate.squared_bounds[0] > _HIDDEN * estimate.squared_deviations.max(axis=0)
    rare = (effective > 0) & (effective * _RARE_KURTOSIS < estimate.samples[0])
    return estimate.unresolved | hidden | rare | _heavy_on_fine_levels(problem, estimate)


def shows_rarity(tuning: Tuning, estimate: ErrorEstimate) -> bool:
    """Whether rare outputs hold the run up for longer than a search would, or cannot be resolved at all."""
    if tuning.untilted_work == math.inf or not (rare := _rare_outputs(tuning.problem, estimate)).any():
        return False
    if estimate.search_fell_short.any() and not tuning.untilted_work:
        return True
    variances = estimate.forecast.variances(estimate.samples).sum(axis=0)
    if variances[rare].max() < max(1, variances.max() / 2):
        return False
    ahead = estimate.work(estimate.planned) - estimate.work(estimate.samples)
    return ahead > max(_SEARCH_TIME + _SEARCH_PATHS * estimate.costs[0], tuning.untilted_work)


def _tilted(problem: TracedProblem, mixture: Mixture, means: Floats) -> TracedProblem:
    """`means` are the run's estimates so far, which serve as the baselines of outputs that are not rare."""
    assert mixture.tilt is not None
    plain = iter((means * math.exp(problem.discount_rate * problem.T)).tolist())
    outputs, payoffs = iter(range(problem.outputs)), []
    for payoff in problem.payoffs:
        own = [(next(outputs), next(plain)) for _ in payoff.value.outputs]
        baselines = tuple(0.0 if payoff.by else mixture.baselines.get(i, mean) for i, mean in own)
        payoffs.append(
            replace(payoff, baselines=baselines, tilted=tuple(i in mixture.baselines for i, _ in own))
        )
    tilted = replace(problem, payoffs=tuple(payoffs), tilt=mixture.tilt)
    return with_windows(replace(tilted, smoothed=keeps_smoothing(tilted)), mixture.tilt.edges.values)


def _doubts(mixture: Mixture) -> tuple[Doubt, ...]:
    """A warning if the search reached some modes of an output but not all. Its error bar cannot show that."""
    if not (missed := [size for output, size in mixture.missed.items() if output in mixture.baselines]):
        return ()
    message = (
        "A rare payoff can come about in several ways, and importance sampling could not reach them all, so "
        f"the value may be off by up to about {max(missed):.0e}. Estimate each way as a problem of its own."
    )
    return (Doubt(message, decisive=True, below=max(missed)),)


def _work_ahead(
    problem: TracedProblem, goal: Goal, candidates: Sequence[Candidate], sampler_of: Samplers
) -> float:
    """The work that the goal would take on this problem, as forecast from the first samples of a new run."""
    sampler = sampler_of(problem)
    ending = loop.advance(State(), sampler, goal, candidates, until=lambda estimate: True)
    return ending.estimate.work(ending.estimate.planned)


def with_tilt(
    tuning: Tuning,
    estimate: ErrorEstimate,
    goal: Goal,
    seed: int,
    candidates: Sequence[Candidate],
    sampler_of: Samplers,
) -> Tuning:
    """With a tilted problem, from which the run starts again; or with the same one, if no tilt would pay."""
    problem, outputs = tuning.problem, np.flatnonzero(_rare_outputs(tuning.problem, estimate))
    ahead = estimate.work(estimate.planned) - estimate.work(estimate.samples)
    outputs = outputs[np.unique(np.linspace(0, len(outputs) - 1, _MOST_OUTPUTS).astype(int))]
    is_seen = (estimate.effective_samples[0, outputs] > 0).all() and not estimate.search_fell_short.any()
    limit = max(ahead, _LEAST_SEARCH_LIMIT) if is_seen else math.inf
    try:
        mixture = found_for(problem, outputs.tolist(), sampler_of(problem).traits.ranges, seed, limit)
    except SearchTooLong:
        return replace(tuning, untilted_work=_LIMIT_GROWTH * limit)
    if mixture.tilt is None:
        return replace(tuning, untilted_work=math.inf)
    doubts = _doubts(mixture)
    if doubts and (is_seen or mixture.commonest > _SOON_SEEN) and ahead < _WORTH_WAITING:
        return replace(tuning, untilted_work=_WORTH_WAITING)
    tilted, goal = _tilted(problem, mixture, estimate.value), replace(goal, shared_bias=())
    if tuning.open_grid and not tilted.unbiased:
        # Tails need finer steps than the bulk does, which the first choice of grid could not see.
        tilted = quickest([tilted], Freedom.of(True, False, goal, candidates), goal, seed, sampler_of).problem
    if mixture.rarest > _SURELY_RARE and not estimate.unresolved[list(mixture.baselines)].any():
        is_heavy = _heavy_on_fine_levels(problem, estimate).any()
        gain, growth = (_HEAVY_GAIN, _HEAVY_RETRY_GROWTH) if is_heavy else (_CLEAR_GAIN, _RETRY_GROWTH)
        try:
            pays = gain * _work_ahead(tilted, goal, candidates, sampler_of) < ahead
        except Failure:
            pays = False
        if not pays:
            return replace(tuning, untilted_work=growth * ahead)
    return replace(
        tuning, problem=tilted, doubts=(*tuning.doubts, *doubts), untilted_work=math.inf, bump_bias=()
    )
