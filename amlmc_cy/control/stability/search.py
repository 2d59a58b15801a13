"""The one search for the coarsest stable grid.

It starts from a problem's own grid, and only ever refines. Linear stability comes first, and settles a linear
or a mild drift. Any other takes pilots on finer and finer grids, until two in a row behave alike.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cache import cached
from ...kernels.plans import BLOCK
from ...problems.limits import MOST_CHOSEN_STEPS
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, FinalStates, Pilots
from .agreement import blew_up, runs_away, spreads_agree
from .rates import log_amplification, required_rates, steps_for_tails, with_rates

# A level is unstable if its steps amplify a linear mode by this factor beyond its true growth. The level's
# variance then swamps the payoff's.
_RUNAWAY_AMPLIFICATION = 30
_RUNAWAY_REFINEMENT = 8  # a grid that needs so many times its steps is unstable, whatever its pilot showed
_MOST_FOR_TAILS = 4  # the factor in steps that a pilot's furthest path may ask for, since that is one sample
_MOST_LEVELS = 32
_PATHS = 512
# Modelled nanoseconds of one pilot:
# The search ends at one this long if only the spreads still differ, as the model's own tails may cause that.
_LONGEST_FOR_SPREADS = 20e6
_LONGEST_FOR_OVERFLOW = 400e6  # it ends at one this long even if paths still blow up


class StableGrid(NamedTuple):
    problem: TracedProblem  # on the coarsest stable grid, or on the best guess at it
    equal_steps: float  # a `base_steps` that would do with no added dates
    unstable_levels: int = 0  # on the given grid, the levels up to the last on which paths run away
    by_pilots: bool = False  # whether linear stability did not settle it
    explodes: bool = False  # whether paths blew up on every grid that was tried


def finer(problem: TracedProblem, factor: float = 2) -> TracedProblem:
    """With about so many times the steps on level 0, even where dates rather than base_steps set them."""
    wanted, base_steps = problem.steps(0) * (1 + factor) / 2, math.ceil(problem.base_steps * factor)
    while (found := replace(problem, base_steps=base_steps)).steps(0) < wanted:
        base_steps *= 2
    return found


@cached
def _by_linear_stability(problem: TracedProblem) -> StableGrid:
    """`by_pilots` says whether pilots must go on from here."""
    if problem.method.always_stable or problem.unbiased:
        return StableGrid(problem, problem.base_steps)
    required = required_rates(problem)
    stable, steps = with_rates(problem, required), max(problem.base_steps, required.equal_steps(problem.T))
    unstable_levels = 0
    if required.eigenvalues is not None:
        for level in range(
            min(math.ceil(math.log(steps / problem.base_steps, problem.refine)), _MOST_LEVELS)
        ):
            if log_amplification(problem, required, level) > math.log(_RUNAWAY_AMPLIFICATION):
                unstable_levels = level + 1
    return StableGrid(
        stable, steps, unstable_levels, not required.conclusive and stable.steps(0) <= MOST_CHOSEN_STEPS
    )


def needs_pilots(problem: TracedProblem) -> bool:
    """Whether linear stability does not settle its grid, so that its levels may be poorly coupled too."""
    return _by_linear_stability(problem).by_pilots


def unstable_base_steps(problem: TracedProblem, stable_steps: int) -> str:
    return (
        f"base_steps={problem.base_steps} is unstable for this model; "
        f"pass base_steps={stable_steps}, or leave it out"
    )


def _pilot(problem: TracedProblem, pilots: Pilots) -> tuple[FinalStates, float]:
    """With its modelled time."""
    job = pilots.job(problem, "last state")
    paths = BLOCK * max(1, int(min(_PATHS, ALLOWANCE / job.cost)) // BLOCK)
    return FinalStates.of(pilots.paths(job, paths).values), job.cost * paths


def _by_pilots(problem: TracedProblem, pilots: Pilots) -> tuple[TracedProblem | None, bool]:
    """The first grid that agrees with the next, if any; and whether paths ran away on the very first."""
    first, first_ran_away = problem, False
    bounded = None  # the coarsest grid from which on no path has run away
    paths, time = _pilot(problem, pilots)
    while problem.base_steps <= MOST_CHOSEN_STEPS and time < (
        _LONGEST_FOR_SPREADS if bounded else _LONGEST_FOR_OVERFLOW
    ):
        overflowed = blew_up(problem, paths)
        hopeless = overflowed and paths.failed_before(problem.T).all() and time > ALLOWANCE / 8
        following = finer(problem, 4 if hopeless else 2)
        next_paths, time = _pilot(following, pilots)
        with np.errstate(all="ignore"):
            if overflowed or blew_up(following, next_paths) or runs_away(problem, paths, next_paths):
                bounded, first_ran_away = None, first_ran_away or problem is first
            elif spreads_agree(problem, paths, next_paths):
                steps = min(steps_for_tails(problem, next_paths.states), _MOST_FOR_TAILS * problem.base_steps)
                return replace(problem, base_steps=max(problem.base_steps, math.ceil(steps))), first_ran_away
            else:
                bounded = bounded or problem
        problem, paths = following, next_paths
    return bounded or (None if blew_up(problem, paths) else problem), first_ran_away


def coarsest_stable_grid(problem: TracedProblem, pilots: Pilots, force_pilots: bool = False) -> StableGrid:
    """The problem's own grid or a finer one. `force_pilots` is for when a path is known to have failed."""
    linear = _by_linear_stability(problem)
    if not (linear.by_pilots or (force_pilots and linear.problem.steps(0) <= MOST_CHOSEN_STEPS)):
        return linear
    stable, ran_away = _by_pilots(linear.problem, pilots)
    if stable is None:
        return linear._replace(by_pilots=False, explodes=True)
    steps, unstable_levels = max(linear.equal_steps, stable.base_steps), linear.unstable_levels
    if ran_away or steps > _RUNAWAY_REFINEMENT * problem.base_steps:
        coarser_levels = math.floor(math.log(steps / problem.base_steps, problem.refine))
        unstable_levels = max(1, unstable_levels, coarser_levels)
    return StableGrid(stable, steps, unstable_levels, by_pilots=True)
