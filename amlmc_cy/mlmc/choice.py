"""Which candidate a level runs.

Trials have streams of their own and are then thrown away: samples that won a contest are no longer fair.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

from ..kernels.plans import BLOCK
from .candidates import STANDARD, Candidate
from .sampler import Sampler
from .state import LevelState, Tally, take

_FIRST_NANOSECONDS = 20e6
_CLEAR_LOSS = 0.9  # a gain below this is not the cost model's error
_ENOUGH_EVENTS = 20  # samples / kurtosis counts the events behind a variance


def score(costs: Sequence[float], variances: Sequence[float]) -> float:
    """The sum of sqrt(cost * variance). A run's time is proportional to the square of its levels' total."""
    return sum(math.sqrt(cost * variance) for cost, variance in zip(costs, variances, strict=True))


def level_score(sampler: Sampler, level: int, state: LevelState) -> float:
    costs = [sampler.cost(level, state.candidate, term) for term in state.candidate.terms]
    return score(costs, [term.variance.max() for term in state.terms])


def standard_score(sampler: Sampler, level: int, state: LevelState) -> float:
    return score([sampler.cost(level, STANDARD, "cheap")], [state.exact_variance.max()])


def gain(standard: float, nested: float) -> float:
    """How many times faster than standard MLMC, from the two scores."""
    return (standard / nested) ** 2 if nested else 1.0


def first_samples(sampler: Sampler, level: int) -> int:
    """Enough to see a variance, and fewer where paths are long or dear."""
    if sampler.traits.certain:
        return BLOCK
    affordable = int(_FIRST_NANOSECONDS / BLOCK / sampler.cost(level, STANDARD, "cheap"))
    return BLOCK * max(2, min(16, 2**12 // sampler.steps(level), affordable))


def _trial_counts(sampler: Sampler, level: int) -> dict[str, int]:
    count = first_samples(sampler, level)
    return {"cheap": 2 * count, "correction": count}


def _contest(
    sampler: Sampler, level: int, candidates: Sequence[Candidate]
) -> Generator[None, None, tuple[Candidate, str]]:
    nested = sorted((c for c in candidates if c.nested), key=lambda c: sampler.cost(level, c, "cheap"))
    scores: dict[Candidate, float] = {}
    overflows: dict[Candidate, FloatingPointError] = {}
    variance = 0.0
    for candidate in nested:
        # Even with no correction at all it would score this, so a trial could not change the choice.
        if scores and score([sampler.cost(level, candidate, "cheap")], [variance]) >= min(scores.values()):
            break
        try:
            trial = yield from take(sampler, "trial", level, candidate, _trial_counts(sampler, level))
        except FloatingPointError as error:
            overflows[candidate] = error
            continue
        scores[candidate], variance = level_score(sampler, level, trial), trial.exact_variance.max()
    standard = candidates[0].standard
    if standard in candidates:
        scores[standard] = score([sampler.cost(level, standard, "cheap")], [variance])
    if not scores:
        raise overflows[nested[-1]]

    best = min(scores, key=scores.__getitem__)  # with no variance seen, the first and cheapest
    reasons = [f"{candidate} overflowed" for candidate in overflows]
    rivals = sorted((c for c in scores if c != best), key=scores.__getitem__)
    if rivals and scores[best]:
        reasons.append(f"{rivals[0]} would take {gain(scores[rivals[0]], scores[best]):.2g}x as long")
    return best, "; ".join(reasons) or "cheapest"


def nesting_loses(sampler: Sampler, level: int, state: LevelState, growth: float) -> bool:
    """Whether starting again without nesting is quicker than going on to `growth` times the samples.

    A trial is too short to see a correction that is a rare event, as a digital's is.
    """
    if not state.candidate.nested:
        return False
    standard, nested = standard_score(sampler, level, state), level_score(sampler, level, state)
    if not standard or gain(standard, nested) >= _CLEAR_LOSS * (1 - 1 / growth):
        return False
    return all(_ENOUGH_EVENTS * term.kurtosis.max() < term.count for term in state.terms)


def without_nesting(sampler: Sampler, level: int, state: LevelState) -> Generator[None, None, LevelState]:
    """The level again, from new samples, and as accurate as it was."""
    loss = gain(level_score(sampler, level, state), standard_score(sampler, level, state))
    noise = sum(term.variance.max() / term.count for term in state.terms)
    count = max(first_samples(sampler, level), BLOCK * math.ceil(state.exact_variance.max() / noise / BLOCK))
    fresh = yield from take(sampler, "estimate", level, state.candidate.standard, {"cheap": count})
    return replace(fresh, reason=f"{state.candidate} was taking {loss:.2g}x as long")


def new_level(
    sampler: Sampler, level: int, candidates: Sequence[Candidate]
) -> Generator[None, None, LevelState]:
    if len(candidates) == 1:
        candidate, reason = candidates[0], "as asked"
    elif sampler.traits.certain and candidates[0].standard in candidates:
        candidate, reason = candidates[0].standard, "nothing is random"
    else:
        candidate, reason = yield from _contest(sampler, level, candidates)
    return LevelState(
        candidate, tuple(Tally.new(first_samples(sampler, level)) for _ in candidate.terms), reason
    )
