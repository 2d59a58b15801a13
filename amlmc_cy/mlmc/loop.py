"""The moves of the adaptive loop (Giles, 2015, section 3.1), with continuation. control/driver.py makes them.

A run works toward a tolerance that steps down to eps, so that at any moment the levels and the samples are
in balance. Each move depends on the state alone, so a run resumed from any state ends on the same bits.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import deadlines
from ..candidates import Candidate
from ..kernels.plans import REPLICATES
from . import counts, decisions, selection, tails
from .error_estimate import ErrorEstimate
from .findings import Findings
from .goal import Goal
from .sampler import PilotSampler, Request, Sampler, level_with
from .state import State

MOST_WORK = 2**60  # time steps in a whole run, which the kernels' counters can hold
# The test of feasibility assumes that Sobol points keep their faster rate only up to the first number of
# samples. It assumes no gain at all for a term that needs more than the second: 2**32 points a randomisation.
_LONGEST_GAIN = 2**24
_MOST_SOBOL = 2**36


class OutOfReach(ValueError):
    """The variances that a run has seen would take more steps than can be counted."""


class Round(NamedTuple):
    """Where a run stands once its terms have the samples that were asked for."""

    state: State
    estimate: ErrorEstimate
    ratio: float  # the tolerance of the present stage over the goal's
    wanted: list[float] | None  # the samples that each term should have next; None if they all have enough
    biased: bool  # whether the bias is too large for this stage
    can_deepen: bool  # whether another level is allowed
    is_new_stage: bool = False

    @property
    def is_last(self) -> bool:
        """Whether the goal is met, or neither samples nor levels can do more."""
        return self.wanted is None and not (self.biased and self.can_deepen)


def aimed(state: State) -> State:
    """The state with which to start on a new goal. It keeps its samples, and drops its unmet targets."""
    owed = [
        tally.moments.count if level.started else tally.target
        for level in state.levels
        for tally in level.tallies
    ]
    return State(state.with_targets(owed).levels)


class Loop:
    """The moves for one problem and goal."""

    def __init__(
        self, sampler: Sampler, goal: Goal, candidates: Sequence[Candidate], findings: Findings
    ) -> None:
        self.sampler, self.goal, self.findings = sampler, goal, findings
        self._candidates = selection.usable(candidates, sampler.traits)
        self.least_levels = max(
            sampler.traits.fewest_levels, findings.levels, 1 + level_with(sampler, findings.stable_steps)
        )

    def allows(self, level: int) -> bool:
        if self.goal.max_level is None:
            return self.sampler.has_level(level, asked_for=False)
        most = max(self.goal.max_level, self.sampler.traits.can_probe)
        return level <= most and self.sampler.has_level(level)

    def lacks_level(self, state: State) -> bool:
        return len(state.levels) < self.least_levels and self.allows(len(state.levels))

    def with_new_levels(self, state: State, pilots: PilotSampler) -> State:
        """One more, or all that are lacking. Level 0 comes alone, so that a run has a value soon."""
        while True:
            new = selection.new_level(self.sampler, pilots, len(state.levels), self.goal, self._candidates)
            state = replace(state, levels=(*state.levels, new))
            if len(state.levels) == 1 or not self.lacks_level(state):
                return state

    def sampled(self, state: State, keep: Callable[[State], None]) -> State:
        """With each term up to its target. `keep` is given each state on the way, in case of a stop."""
        keep(state)
        deadlines.check()
        places, requests = [], []
        for i, level in enumerate(state.levels):
            for j, (term, tally) in enumerate(zip(level.candidate.terms, level.tallies)):
                for first, end in tally.ranges_left():
                    places.append((i, j))
                    requests.append(Request("estimate", i, level.candidate, term, first, end))
        if not requests:
            return state
        with closing(self.sampler.run(requests)) as outcomes:
            for outcome in outcomes:
                i, j = places[outcome.request]
                state = state.with_tally(i, j, state.levels[i].tallies[j].plus(outcome))
                keep(state)
                deadlines.check()
        return state

    def estimate(self, state: State) -> ErrorEstimate:
        return ErrorEstimate(state, self.sampler, self.goal, self.findings)

    def assessed(self, state: State) -> Round:
        """The error of a state, and what it needs. The tolerance steps down past every stage that is met."""
        goal, can_deepen = self.goal, self.allows(len(state.levels))
        estimate = self.estimate(state)
        ratio = last_ratio = goal.tolerance_ratio(state.tolerance)
        if self.findings.stalled:
            return Round(state, estimate, ratio, None, True, False)
        while ratio > 1 and decisions.is_met(estimate, ratio, can_deepen):
            if not can_deepen and goal.max_level != 0 and decisions.is_hopeless(estimate):
                return Round(state, estimate, ratio, None, True, False)
            state = replace(state, tolerance=goal.finest * decisions.next_ratio(estimate, ratio))
            ratio = goal.tolerance_ratio(state.tolerance)
        wanted = decisions.more_samples(estimate, ratio, self.sampler.traits, can_deepen)
        is_new_stage = ratio != last_ratio
        if wanted is None and estimate.sampling_ratio > ratio:  # so far off that `advanced` will refuse it
            wanted, is_new_stage = estimate.planned, True
        biased = estimate.error_ratio(estimate.bias) > ratio
        return Round(state, estimate, ratio, wanted, biased, can_deepen, is_new_stage)

    def advanced(self, now: Round, pilots: PilotSampler) -> State:
        """The state with a new level, or with its targets raised toward the samples that are wanted.

        The targets stay as they are if an output's tails prove too heavy, or a review changes a level's
        candidate. The error must then be estimated again.
        """
        state, estimate, sampler = now.state, now.estimate, self.sampler
        if now.wanted is None:
            return self.with_new_levels(state, pilots)
        if now.is_new_stage:
            self._check_feasible(estimate)
        sobol = [term == "cheap" and state.levels[i].candidate.sobol for i, term in estimate.places]
        few = decisions.rests_on_few(estimate)
        terms = zip(estimate.samples, now.wanted, estimate.costs, sobol, few)
        targets = [counts.target(*term, estimate.work_done) for term in terms]
        for k, suspects in decisions.suspect_tails(estimate, targets, sampler.traits):
            heavy = suspects & tails.is_heavy(pilots, estimate.places[k][0], estimate.samples[k])
            if heavy.any():
                return replace(state, heavy=tuple(sorted({*state.heavy, *np.flatnonzero(heavy).tolist()})))
        changed = False
        for i, level in enumerate(state.levels if len(self._candidates) > 1 else ()):
            new = selection.following(sampler, i, state.levels, estimate, targets) or level
            if new is level and selection.is_due(pilots, i, level, estimate, targets):
                new = selection.reviewed(sampler, pilots, i, level, self._candidates, estimate, targets)
            state, changed = state.with_level(i, new), changed or new.candidate != level.candidate
        return state if changed else state.with_targets(targets)

    def _check_feasible(self, estimate: ErrorEstimate) -> None:
        rates = estimate.forecast.rate.min(axis=1).tolist()
        planned = list(map(_cautious_samples, estimate.planned, rates))
        taken, steps = (
            sum(n * self.sampler.steps(i) for n, (i, _) in zip(samples, estimate.places))
            for samples in (estimate.samples, planned)
        )
        if steps > max(MOST_WORK, taken):
            totals = estimate.forecast.variances(estimate.samples).sum(axis=0)
            worst = int(totals.argmax())
            least_eps = estimate.sampling_error[worst] * math.sqrt(2 * steps / MOST_WORK / totals[worst])
            raise OutOfReach(
                f"{self.goal} would take more than 2**60 steps; eps is an absolute error, and here it must "
                f"be well above {least_eps:.0e}"
            )


def _cautious_samples(planned: float, rate: float) -> float:
    """The samples that a term would need if its variance fell as N**-rate up to N0, and then as 1 / N.

    That is planned * (planned / N0)**(rate - 1), for a plan of more than N0 samples.
    """
    return planned * max(1, planned / (_LONGEST_GAIN if planned <= _MOST_SOBOL else REPLICATES)) ** (rate - 1)
