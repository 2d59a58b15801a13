"""A level 0 on which the scheme is stable, or the levels that a stated one needs."""

import math
from dataclasses import replace

import numpy as np

from ...alerts import Doubt
from ...analysis.growth import has_steep_drift
from ...analysis.timeline.dates import with_cuts
from ...analysis.timeline.features import features_of
from ...kernels.plans import BLOCK
from ...mlmc.goal import Goal
from ...problems.limits import MOST_CHOSEN_STEPS, too_stiff
from ...problems.models.dynamics import Diffusion
from ...problems.traced import TracedProblem
from ...sampling.jobs import PathFailure
from ...schemes.networks.exact import ExactPaths
from ..adviser import Adviser, Situation
from ..design import Design
from ..pilots import Pilots
from ..run import Run
from ..stability.agreement import PILOT_PATHS, RUNAWAY_RATIO
from ..stability.search import StableGrid, coarsest_stable_grid, finer, unstable_base_steps, unstable_levels

_STABLE_REFINEMENT = 4  # the bias is believed once the levels have this many times the steps of a stable grid
# An unstable level is refused if its samples would take so many steps in all, which is minutes of work, and
# also `RUNAWAY_RATIO` times the steps that a stable grid's samples would.
_HOPELESS_STEPS = 1e11
# A sample is taken for a runaway if it is so many times `problem.scale` from the mean. Each unstable step
# raises the state to a power, so few runaways stay below that.
_OUTLIER = 1e4


def resolving_time(problem: TracedProblem, open_grid: bool) -> TracedProblem:
    """With steps short enough for its smooth functions of t."""
    return with_cuts(problem, features_of(problem).cuts, may_shorten=open_grid)


class Grid(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        design, problem, open_grid = run.design, run.design.paths, run.may_choose("base_steps")
        assert problem is not None
        if problem.method.grid_is_payoff or (
            problem.method is ExactPaths and not problem.timed_functions[1:]
        ):
            return None
        if run.goal.max_level is None:
            problem = resolving_time(problem, open_grid)
        stable = coarsest_stable_grid(problem, pilots)
        if not open_grid:
            goal = replace(run.goal, eps=run.goal.finest) if run.problem.statistics else run.goal  # type: ignore[union-attr]
            return _on_stated_grid(design.on_grid_of(problem), problem, stable, goal, pilots)
        if stable.problem.steps(0) > MOST_CHOSEN_STEPS:
            raise too_stiff(stable.equal_steps)
        return design.on_grid_of(stable.problem)

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        """Start again on twice the steps if a path ran away, but stayed finite.

        Under a drift that pulls back faster than linearly, explicit steps are unstable beyond some state. On
        a grid that pilots found stable, a long run may still meet one path that gets there. Each halving of
        the step makes such paths many orders of magnitude rarer, so two are enough.
        """
        run, estimate, paths = situation.run, situation.estimate, situation.design.paths
        assert paths is not None
        if estimate.largest_seen.max() < _OUTLIER * paths.scale or not run.open_grid:
            return None
        deviations, samples = np.sqrt(estimate.squared_deviations), np.array(estimate.samples)[:, None]
        matters = deviations > np.maximum(_OUTLIER * paths.scale, samples * estimate.budget)
        held_by_one_path = (matters & (estimate.effective_samples < 2)).any()
        if not held_by_one_path or run.restarts("Grid", "Failures") >= 2:
            return None
        is_steep = isinstance(paths.dynamics, Diffusion) and has_steep_drift(paths)
        return situation.design.on_grid_of(finer(paths)) if is_steep else None


def _steps_to_eps(problem: TracedProblem, level: int, goal: Goal, pilots: Pilots) -> float:
    """Of the independent samples that this level's payoff would take; NaN if a path failed."""
    values = pilots.paths(pilots.job(problem, "fine", level), PILOT_PATHS).values
    with np.errstate(all="ignore"):
        ratios = values.std(axis=1) / goal.tolerances(np.median(values, axis=1))
        return problem.steps(level) * float(ratios.max() ** 2) if np.isfinite(values).all() else math.nan


def _hopeless_level(
    problem: TracedProblem, unstable: int, stable: StableGrid, goal: Goal, pilots: Pilots
) -> int | None:
    """An unstable level whose variance would keep the run from ever ending."""
    if problem.steps(unstable) * BLOCK > MOST_CHOSEN_STEPS:  # its pilot would take seconds
        return None
    most = max(_HOPELESS_STEPS, RUNAWAY_RATIO * _steps_to_eps(stable.problem, 0, goal, pilots))
    for level in range(unstable):
        if goal.max_level is not None and level > goal.max_level:
            break
        if math.isnan(steps := _steps_to_eps(problem, level, goal, pilots)):
            break  # the run will meet that path, and say where it failed
        if steps > most:
            return level
    return None


def _on_stated_grid(
    design: Design, problem: TracedProblem, stable: StableGrid, goal: Goal, pilots: Pilots
) -> Design:
    """The run must go on to stable levels. It warns of unstable ones, or is refused if they are hopeless."""
    steps = math.ceil(stable.equal_steps)
    if steps > problem.base_steps:
        design = design.knowing(
            stable_steps=_STABLE_REFINEMENT * steps / problem.base_steps * problem.steps(0)
        )
    if not (unstable := unstable_levels(problem, stable, pilots)):
        return design
    message = unstable_base_steps(problem, steps)
    if (level := _hopeless_level(problem, unstable, stable, goal, pilots)) is not None:
        raise PathFailure(f"paths grow without bound on level {level}: {message}")
    never_stable = goal.max_level is not None and goal.max_level <= unstable
    return design.knowing(doubts=(*design.doubts, Doubt(f"{message}.", never_stable)))
