"""Which candidate a level runs, and when that is reviewed. Times are modelled nanoseconds.

A level of a free run opens without nesting, and on Sobol points where it may, since most levels then need
too little work to repay a pilot. It may then follow a coarser level. The choice is reviewed once the work
ahead is worth it, and again as that work grows. Pilots have streams of their own and are thrown away, since
samples that won a comparison carry a selection bias.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..candidates import Candidate
from . import counts
from .allocation import allocate
from .comparison import MOST_SAVING, Comparison
from .error_estimate import ErrorEstimate
from .goal import Goal
from .sampler import CLEAR_WIN, PilotSampler, Sampler, Traits
from .state import LevelState, Tally, take
from .variances import total_cost, total_variance

_MOST_SHORTFALL = 3  # a winner competes again if its real samples predict this many times its pilot's time


def usable(candidates: Sequence[Candidate], traits: Traits) -> Sequence[Candidate]:
    """Without Sobol points where they do not suit the problem, unless nothing else was offered."""
    others = [candidate for candidate in candidates if not candidate.sobol]
    return others if others and (traits.deterministic or not traits.takes_sobol) else candidates


def _opening(
    sampler: Sampler, level: int, plain: Candidate, candidates: Sequence[Candidate]
) -> tuple[Candidate, str]:
    """The candidate on which a new level starts, and the reason.

    That is `plain`, without nesting, unless its first samples are dear. A nested candidate then takes its
    place if its own first samples cost less, or if its cheap ones cost far less.
    """
    cost, first = sampler.cost(level, plain, "cheap"), counts.first_samples(sampler, level, plain)
    nested = next((c for c in candidates if c.sobol == plain.sobol and c.nested), None)
    if nested and cost * first > counts.SHORT_TIME:
        cheap, corrections = sampler.cost(level, nested, "cheap"), 2 * sampler.traits.block
        if cheap * first + (cheap + cost) * corrections < cost * first or cost > 2 * MOST_SAVING * cheap:
            return nested, f"an exact sample costs {cost / cheap:.2g}x as much"
    return plain, "too little work to nest"


def new_level(
    sampler: Sampler, pilots: PilotSampler, level: int, goal: Goal, candidates: Sequence[Candidate]
) -> LevelState:
    deterministic, reviewed, candidates = (
        sampler.traits.deterministic,
        0.0,
        sampler.offered(level, candidates),
    )
    plain = sorted((c for c in candidates if not c.nested), key=lambda c: not c.sobol)
    if len(candidates) == 1:
        candidate, reason = candidates[0], "as asked"
    elif plain and deterministic:
        candidate, reason = plain[0], "nothing is random"
    elif plain and (goal.free or plain[0].sobol):
        candidate, reason = _opening(sampler, level, plain[0], candidates)
    else:
        with np.errstate(over="ignore"):
            units = np.minimum(goal.absolute / goal.finest, 1e100)
        comparison = Comparison(pilots, level, units, np.zeros(sampler.traits.outputs), lambda _: math.inf)
        comparison.run(candidates)
        candidate = comparison.best
        reason, reviewed = comparison.reason(candidate), counts.SHORT_TIME
    tallies = tuple(Tally.new(counts.first_samples(sampler, level, candidate, t)) for t in candidate.terms)
    return LevelState(candidate, tallies, reason, reviewed)


def _work_left(estimate: ErrorEstimate, terms: slice) -> float:
    return estimate.work(estimate.planned, terms) - estimate.work(estimate.samples, terms)


def following(
    sampler: Sampler,
    level: int,
    levels: Sequence[LevelState],
    estimate: ErrorEstimate,
    wanted: Sequence[float],
) -> LevelState | None:
    """A level that has had no review, on the nested candidate that won on the nearest coarser level.

    That takes no pilots, so it pays long before a review would.
    """
    state, terms = levels[level], estimate.terms_of(level)
    source = next((i for i in reversed(range(level)) if levels[i].reviewed), level)
    candidate, taken = levels[source].candidate, estimate.samples[terms.start]
    if state.reviewed or state.candidate.nested or not candidate.nested or wanted[terms.start] == taken:
        return None
    first = counts.first_samples(sampler, level, state.candidate, "correction")
    overhead = counts.SHORT_TIME + 2 * first * estimate.costs[terms.start]
    if _work_left(estimate, terms) < overhead:
        return None
    if candidate not in sampler.offered(level, (candidate, state.candidate)):
        return None
    tallies = Tally.new(counts.power_of_two(taken)), Tally.new(first)
    return LevelState(
        candidate, tallies, f"as on level {source}", max(estimate.work(wanted, terms), overhead)
    )


def is_due(
    sampler: PilotSampler, level: int, state: LevelState, estimate: ErrorEstimate, wanted: Sequence[float]
) -> bool:
    """Whether a review could repay itself, now that the level is about to have the `wanted` samples."""
    terms = estimate.terms_of(level)
    exact = sampler.cost(level, state.candidate.standard, "cheap")
    overhead = counts.SHORT_TIME + 4 * sampler.traits.block * exact  # a pilot, and the fewest samples
    if estimate.work(wanted, terms) < max(overhead / 2, counts.GROWTH * state.reviewed):
        return False
    return overhead < min(_work_left(estimate, terms) / 2, sampler.budget)


def reviewed(
    sampler: Sampler,
    pilots: PilotSampler,
    level: int,
    state: LevelState,
    candidates: Sequence[Candidate],
    estimate: ErrorEstimate,
    wanted: Sequence[float],
) -> LevelState:
    """The level after its candidates have been compared by pilots.

    If another candidate would reach the goal clearly sooner, the level's samples are replaced by enough of
    that candidate's to give about the same variance.
    """
    terms, current = estimate.terms_of(level), state.candidate
    work, taken = estimate.work(wanted, terms), estimate.samples[terms]
    models = estimate.forecast.worst_models(estimate.costs, estimate.planned)[terms]
    comparison = Comparison(
        pilots,
        level,
        estimate.units[level],
        estimate.squared_bounds[level],
        lambda candidate: estimate.floor_cap(level, candidate),
        budget=total_variance(models, estimate.planned[terms]),
        pilot_time=counts.PILOT_SHARE * work,
    )
    comparison.fit_cheap_term(current, state.tallies[0].moments)
    # Its rivals on the same points have its floor, which is lower where the samples are stratified.
    cheap = comparison.cheap[current.sobol] = comparison.cheap[current.sobol]._replace(floor=models[0].floor)
    comparison.enter(current, [cheap, *models[1:]])
    comparison.run(sampler.offered(level, candidates))
    while True:
        best = comparison.best
        predicted = comparison.times[best]
        if predicted >= CLEAR_WIN * (comparison.times[current] - total_cost(models, taken)):
            return replace(state, reason=comparison.reason(current), reviewed=work)
        fresh = _begun_again(sampler, comparison, best, total_variance(models, taken))
        if best.nested:
            correction = comparison.model(best, "correction", fresh.tallies[1].moments)
            comparison.enter(best, [comparison.models[best][0], correction])
        if comparison.times[best] <= _MOST_SHORTFALL * predicted:
            # `reviewed` at least doubles, so that no level can turn to and fro for ever.
            ahead = max(work * predicted / comparison.times[current], 2 * state.reviewed)
            return replace(fresh, reason=comparison.reason(best), reviewed=ahead)


def _begun_again(
    sampler: Sampler, comparison: Comparison, candidate: Candidate, variance: float
) -> LevelState:
    """The level on another candidate, with the samples that bring its mean to this variance."""
    level = comparison.level
    least = [float(counts.first_samples(sampler, level, candidate, term)) for term in candidate.terms]
    numbers = [counts.rounded(n, False) for n in allocate(comparison.models[candidate], least, variance)]
    if candidate.sobol:
        numbers[0] = counts.power_of_two(math.sqrt(2) * numbers[0])  # the nearest power of two
    return take(sampler, "estimate", level, candidate, dict(zip(candidate.terms, numbers)))
