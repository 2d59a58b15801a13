"""The adaptive loop. It knows nothing of SDEs, threads or clocks.

It works toward a tolerance that steps down to eps, so that at any moment the levels and the samples are
in balance. Each move depends on the state alone, so a run resumed from any state ends on the same bits.
"""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..kernels.plans import BLOCK
from .assessment import Assessment
from .candidates import Candidate
from .choice import nesting_loses, new_level, without_nesting
from .goal import Goal
from .sampler import Request, Sampler
from .state import State

MOST_STEPS = 2**60
_TOLERANCE_STEP = 3
_MOST_GROWTH = 32  # in one round: a variance from few samples is not trusted with more
_MARGIN = 0.995  # aim just under the tolerance, or chance would call for another round half the time
_HOPELESS = 30  # once a bias that no level can remove is this many standard errors, sampling stops


def aimed(state: State, goal: Goal) -> State:
    """The state of a run that turns to another goal. The samples that it owed the old one are let go."""
    owed = [
        tally.moments.count if level.started else tally.target
        for level in state.levels
        for tally in level.tallies
    ]
    return replace(state.with_targets(owed), tolerance=max(state.tolerance, goal.finest))


def advance(
    state: State, sampler: Sampler, goal: Goal, candidates: Sequence[Candidate]
) -> Generator[State | None, None, None]:
    """Yield each new state, and None as a heartbeat, until the goal is met or out of reach."""
    while True:
        state = yield from _reach_targets(state, sampler)
        level = len(state.levels)
        can_deepen = _allows(sampler, goal, level)
        deepen = can_deepen and level < _fewest_levels(sampler)
        if not deepen:
            now, share = Assessment(state, sampler, goal), state.tolerance / math.sqrt(2)
            if now.noise > share:
                state = yield from _top_up(state, sampler, goal, candidates, now)
            elif now.bias.max() > share and can_deepen:
                deepen = True
            elif state.tolerance > goal.finest:
                _check_feasible(now, goal)
                if not can_deepen and goal.max_level != 0 and _is_hopeless(now, goal):
                    return
                reached = min(state.tolerance, now.noise * math.sqrt(2))
                state = replace(state, tolerance=max(goal.finest, reached / _TOLERANCE_STEP))
            else:
                return
        if deepen:
            state = replace(state, levels=(*state.levels, (yield from new_level(sampler, level, candidates))))
        yield state


def _top_up(
    state: State, sampler: Sampler, goal: Goal, candidates: Sequence[Candidate], now: Assessment
) -> Generator[None, None, State]:
    """Set the targets that reach the tolerance; but first, drop nesting where it is not paying."""
    if candidates[0].standard in candidates:
        growths = iter((now.samples_for(goal.share) / now.samples).tolist())
        for i, level in enumerate(state.levels):
            if nesting_loses(sampler, i, level, min([next(growths) for _ in level.tallies])):
                return state.with_level(i, (yield from without_nesting(sampler, i, level)))
    wanted = np.minimum(now.samples_for(_MARGIN * state.tolerance / math.sqrt(2)), _MOST_GROWTH * now.samples)
    return state.with_targets([BLOCK * math.ceil(samples / BLOCK) for samples in wanted.tolist()])


def _fewest_levels(sampler: Sampler) -> int:
    """Down to a sixteenth of the first step: coarser grids can miss the payoff altogether."""
    return 3 if sampler.traits.fastest_decay > 2 else 5


def _allows(sampler: Sampler, goal: Goal, level: int) -> bool:
    if goal.max_level is None:
        return sampler.has_level(level, asked_for=False)
    return level <= max(goal.max_level, sampler.traits.can_probe) and sampler.has_level(level)


def _is_hopeless(now: Assessment, goal: Goal) -> bool:
    return bool(
        ((now.bias > max(_HOPELESS * now.noise, goal.share)) | (now.std_error <= goal.share)).all()
        and now.bias.max() > goal.share
    )


def _check_feasible(now: Assessment, goal: Goal) -> None:
    steps = float(now.samples_for(goal.share) @ now.steps)
    if steps > MOST_STEPS:
        floor = now.noise * math.sqrt(2 * float(now.samples @ now.steps) / MOST_STEPS)
        raise ValueError(
            f"eps={goal.finest:g} would take about {steps:.0e} steps, more than 2**60; eps is an absolute "
            f"error, and here it must be well above {floor:.0e}"
        )


def _reach_targets(state: State, sampler: Sampler) -> Generator[State | None, None, State]:
    places, requests = [], []
    for i, level in enumerate(state.levels):
        for j, (term, tally) in enumerate(zip(level.candidate.terms, level.tallies)):
            if tally.moments.count < tally.target:
                places.append((i, j))
                requests.append(
                    Request("estimate", i, level.candidate, term, tally.moments.count, tally.target)
                )
    with closing(sampler.run(requests)) as outcomes:
        for outcome in outcomes:
            if outcome is not None:
                i, j = places[outcome.request]
                state = state.with_tally(i, j, state.levels[i].tallies[j].plus(outcome))
            yield state
    return state
