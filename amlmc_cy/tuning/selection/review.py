"""When a run reviews its scheme and its grid, and what it then compares. Times are modelled nanoseconds.

A run opens on the most promising scheme, with no pilots. Only if its own samples show a long way ahead does
it compare others, so a short run pays nothing. It does so again if it proves far longer than was forecast.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...analysis.timeline.dates import with_cuts
from ...analysis.timeline.features import features_of
from ...candidates import Candidate
from ...compiler.derivatives.methods import by_differences
from ...compiler.sizing import with_widest_bumps
from ...mlmc.error_estimate import ErrorEstimate
from ...mlmc.goal import Goal
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ..record import Tuning
from .choice import quickest
from .piloting import Freedom, Samplers
from .schemes import under_each_scheme

LONG_RUN = 60e6  # a shorter run is not reviewed, since pilots take a few ms even on compiled programs

_OVERRUN = 4  # a run whose plan is so many times its forecast is reviewed again
# A review waits until this share of `Tuning.review_work` is done, since a plan from few samples is noisy.
_SPENT = 1 / 8


def is_due(tuning: Tuning, estimate: ErrorEstimate) -> bool:
    """Whether the planned work calls for a review.

    Never while every output's variance rests on a few samples, since pilots would then show nothing.
    """
    if estimate.work(estimate.samples) < _SPENT * tuning.review_work or estimate.unresolved.all():
        return False
    return estimate.work(estimate.planned) > tuning.review_work


def _rivals(tuning: Tuning, stated_problem: TracedProblem, stated: frozenset[str]) -> Iterator[TracedProblem]:
    """The run's problem under each other scheme, on that scheme's own first grid."""
    current = tuning.problem
    choices = {name: getattr(stated_problem, name) for name in ("scheme", "refine", "base_steps")}
    for rival in under_each_scheme(replace(current, smoothed=False, **choices), stated):
        if rival.scheme != current.scheme:
            rival = with_cuts(rival, features_of(rival).cuts, may_shorten=tuning.open_grid)
            yield _with_own_bumps(rival, current)


def _with_own_bumps(rival: TracedProblem, current: TracedProblem) -> TracedProblem:
    """The steps of the differences stay, unless the rival takes differences of other payoffs."""
    if not current.differentiated or by_differences(rival) == by_differences(current):
        return rival
    return with_widest_bumps(replace(rival, bumps=(), difference_sides=()))


def reviewed(
    tuning: Tuning,
    estimate: ErrorEstimate,
    stated_problem: TracedProblem,
    stated: frozenset[str],
    goal: Goal,
    seed: int,
    candidates: Sequence[Candidate],
    sampler_of: Samplers,
) -> Tuning:
    """With the same problem, or with one that is forecast to end sooner although it must start again.

    The scheme stays under importance sampling, whose tilt was fitted for that scheme. So does a network's,
    since its schemes are compared before the run starts.
    """
    current, planned = tuning.problem, estimate.work(estimate.planned)
    open_scheme = goal.extrapolate and "scheme" not in stated and not isinstance(current.dynamics, Network)
    rivals = _rivals(tuning, stated_problem, stated) if open_scheme and not current.tilt else ()
    freedom = Freedom.of(tuning.open_grid, open_scheme and "refine" not in stated, goal, candidates)
    # A first plan may be far too long, since the levels are not yet nested.
    trusted = planned if tuning.reviews else 0.0
    problems, goal = itertools.chain([current], rivals), replace(goal, shared_bias=())
    best = quickest(
        problems, freedom, goal, seed, sampler_of, planned, trusted, estimate.work(estimate.samples)
    )
    review_work = _OVERRUN * max(best.time if best.time < math.inf else planned, trusted, tuning.review_work)
    tuning = replace(tuning, review_work=review_work, reviews=tuning.reviews + 1)
    if best.problem == current:
        return tuning
    return replace(tuning, problem=best.problem, bump_bias=())
