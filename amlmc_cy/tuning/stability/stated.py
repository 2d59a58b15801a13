"""A grid that must stay as the user stated it, and may be unstable."""

import math

from ...alerts import Doubt
from ...mlmc.goal import Goal
from ...problems.traced import TracedProblem
from ...sampling.jobs import PathFailure
from ..pilots import samples_to_eps
from ..record import Tuning
from .search import MOST_BASE_STEPS, StableGrid, coarsest_stable_grid

_STABLE_REFINEMENT = 4  # the bias is believed once the levels have this many times the steps of a stable grid
_MOST_PILOT_STEPS = MOST_BASE_STEPS // 64  # a pilot on a finer grid would take seconds
# An unstable level is refused if its samples would take over _HOPELESS_STEPS steps in all, which is minutes
# of work, and also over _HOPELESS_RATIO times the steps that a stable grid's samples would.
_HOPELESS_STEPS = 1e11
_HOPELESS_RATIO = 100


def unstable_base_steps(problem: TracedProblem, stable_steps: int) -> str:
    return (
        f"base_steps={problem.base_steps} is unstable for this model; "
        f"pass base_steps={stable_steps}, or leave it out"
    )


def _hopeless_level(problem: TracedProblem, stable: StableGrid, goal: Goal, seed: int) -> int | None:
    """An unstable level whose variance would keep the run from ever ending."""
    if problem.steps(stable.unstable_levels) > _MOST_PILOT_STEPS:
        return None
    stable_work = stable.problem.steps(0) * samples_to_eps(stable.problem, 0, goal, seed)
    for level in range(stable.unstable_levels):
        if goal.max_level is not None and level > goal.max_level:
            break
        work = problem.steps(level) * samples_to_eps(problem, level, goal, seed)
        if math.isnan(work):
            break  # the run will meet that path, and say where it failed
        if work > max(_HOPELESS_STEPS, _HOPELESS_RATIO * stable_work):
            return level
    return None


def on_stated_grid(problem: TracedProblem, goal: Goal, seed: int) -> Tuning:
    """The run must go on to stable levels. It warns of unstable ones, or is refused if they are hopeless."""
    stable = coarsest_stable_grid(problem, seed)
    steps, min_level = math.ceil(stable.equal_steps), 0
    if steps > problem.base_steps:
        min_level = math.ceil(
            math.log(_STABLE_REFINEMENT * steps / problem.base_steps, problem.refine) - 1e-9
        )
    if not stable.unstable_levels:
        return Tuning(problem, min_level=min_level)
    message = unstable_base_steps(problem, steps)
    if (level := _hopeless_level(problem, stable, goal, seed)) is not None:
        raise PathFailure(f"paths grow without bound on level {level}: {message}")
    never_stable = goal.max_level is not None and goal.max_level <= stable.unstable_levels
    return Tuning(problem, (Doubt(f"{message}.", never_stable),), min_level=min_level)
