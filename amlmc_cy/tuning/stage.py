"""From a problem as stated to the problem as it is run."""

import functools
import math
from dataclasses import replace

from ..analysis.timeline.dates import with_cuts, with_dates
from ..analysis.timeline.features import features_of, unresolved
from ..analysis.timeline.knots import needed_knots
from ..compiler.sizing import with_shared_steps, with_widest_bumps
from ..mlmc.goal import Goal
from ..problems.models.dynamics import Network
from ..problems.traced import TracedProblem
from .networks.choice import tuned_network
from .record import Tuning
from .selection.piloting import Samplers
from .selection.review import LONG_RUN
from .selection.schemes import smoothed, under_first_scheme
from .stability.search import MOST_BASE_STEPS, coarsest_stable_grid
from .stability.stated import on_stated_grid


def _on_open_grid(problem: TracedProblem, seed: int) -> Tuning:
    """On its coarsest stable grid. Where that took pilots, a finer one may couple the levels better."""
    stable = coarsest_stable_grid(problem, seed)
    if stable.problem.steps(0) > MOST_BASE_STEPS:
        raise ValueError(
            f"this model is so stiff that it needs {stable.equal_steps:.3g} steps to be stable; "
            "shorten T, or choose base_steps yourself"
        )
    review_work = LONG_RUN if stable.by_pilots else math.inf
    return Tuning(stable.problem, open_grid=not problem.unbiased, review_work=review_work)


def _on_a_grid(problem: TracedProblem, stated: frozenset[str], goal: Goal, seed: int) -> Tuning:
    if problem.method.grid_is_payoff:
        return Tuning(problem)
    features = features_of(problem)
    dated = with_dates(problem, features.jumps)
    knots, doubts = needed_knots(dated, features.kinks, goal.finest, goal.rtol)
    if goal.max_level is not None:
        tuning = on_stated_grid(problem, goal, seed)
        return replace(
            tuning, doubts=(*features.doubts, *unresolved(problem, features, knots), *tuning.doubts)
        )

    dated, doubts = with_shared_steps(with_dates(dated, knots)), (*features.doubts, *doubts)
    open_grid, open_scheme = "base_steps" not in stated, goal.extrapolate and "scheme" not in stated
    if open_scheme:
        problem = under_first_scheme(dated, stated)
    else:
        problem = smoothed(dated) if goal.extrapolate else dated
    problem = with_cuts(problem, features.cuts, may_shorten=open_grid)
    tuning = _on_open_grid(problem, seed) if open_grid else on_stated_grid(problem, goal, seed)
    if problem.unbiased or problem.certain:
        tuning = replace(tuning, review_work=math.inf)
    elif open_scheme and not tuning.min_level:
        tuning = replace(tuning, review_work=LONG_RUN)
    return replace(tuning, problem=with_widest_bumps(tuning.problem), doubts=(*doubts, *tuning.doubts))


def tune(
    problem: TracedProblem, stated: frozenset[str], goal: Goal, seed: int, sampler_of: Samplers
) -> Tuning:
    """`stated` names the choices that the user made, and `sampler_of` gives a sampler for pilots.

    Only a free run, which has precision="auto" and no max_level, chooses a scheme and `refine`.
    `goal.extrapolate` marks one. These are its first choices, which `selection.review` may change if the run
    proves long.
    """
    on_a_grid = functools.partial(_on_a_grid, goal=goal, seed=seed)
    if isinstance(problem.dynamics, Network):
        return tuned_network(problem, stated, goal, seed, sampler_of, on_a_grid)
    return on_a_grid(problem, stated)
