"""The one search for the coarsest stable grid.

It starts from a problem's own grid, and only ever refines. Linear stability comes first, and settles a linear
or a mild drift. Any other takes pilots on finer and finer grids, until two in a row behave alike.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cache import cached
from ...problems.limits import MOST_CHOSEN_STEPS
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, SHARE, Pilots
from .agreement import blew_up, pilot, runs_away, spreads_agree
from .rates import required_rates, steps_for_tails, with_rates

_MOST_FOR_TAILS = 4  # the factor in steps that a pilot's furthest path may ask for, since that is one sample
_LONGEST_PILOT = 400e6  # modelled nanoseconds; the search ends there even if paths still blow up


class StableGrid(NamedTuple):
    problem: TracedProblem  # on the coarsest stable grid, or on the best guess at it
    equal_steps: float  # a `base_steps` that would do with no added dates
    by_pilots: bool = False  # whether linear stability did not settle it
    explodes: bool = False  # whether paths blew up on every grid that was tried


def finer(problem: TracedProblem, factor: float = 2) -> TracedProblem:
    """With about so many times the steps on level 0, even where dates rather than base_steps set them."""
    wanted, base_steps = problem.steps(0) * (1 + factor) / 2, math.ceil(problem.base_steps * factor)
    while (found := replace(problem, base_steps=base_steps)).steps(0) < wanted:
        base_steps *= 2
    return found


def on_level(problem: TracedProblem, level: int) -> TracedProblem:
    """With a level 0 about as fine as that level."""
    return replace(problem, base_steps=problem.base_steps * problem.refine**level)


@cached
def _by_linear_stability(problem: TracedProblem) -> StableGrid:
    """`by_pilots` says whether pilots must go on from here."""
    if problem.method.always_stable or problem.unbiased:
        return StableGrid(problem, problem.base_steps)
    required = required_rates(problem)
    stable, steps = with_rates(problem, required), max(problem.base_steps, required.equal_steps(problem.T))
    return StableGrid(stable, steps, not required.conclusive and stable.steps(0) <= MOST_CHOSEN_STEPS)


def needs_pilots(problem: TracedProblem) -> bool:
    """Whether linear stability does not settle its grid, so that its levels may be poorly coupled too."""
    return _by_linear_stability(problem).by_pilots


def unstable_base_steps(problem: TracedProblem, stable_steps: int) -> str:
    return (
        f"base_steps={problem.base_steps} is unstable for this model; "
        f"pass base_steps={stable_steps}, or leave it out"
    )


def _by_pilots(problem: TracedProblem, pilots: Pilots) -> TracedProblem | None:
    """The first grid that agrees with the next, if any.

    If only the spreads still differ, it ends sooner, as the model's own tails may cause that.
    """
    bounded = None  # the coarsest grid from which on no path has run away
    paths, time = pilot(problem, pilots)
    while problem.base_steps <= MOST_CHOSEN_STEPS and time <= (ALLOWANCE if bounded else _LONGEST_PILOT):
        hopeless = time > SHARE * ALLOWANCE and paths.failed.all() and blew_up(problem, paths)
        following = finer(problem, 4 if hopeless else 2)
        next_paths, time = pilot(following, pilots)
        with np.errstate(all="ignore"):
            # An unstable linear mode can grow more on the finer grid.
            if runs_away(problem, paths, next_paths) or runs_away(problem, next_paths, paths):
                bounded = None
            elif spreads_agree(problem, paths, next_paths):
                steps = min(steps_for_tails(problem, next_paths.states), _MOST_FOR_TAILS * problem.base_steps)
                return replace(problem, base_steps=max(problem.base_steps, math.ceil(steps)))
            else:
                bounded = bounded or problem
        problem, paths = following, next_paths
    return bounded or (None if blew_up(problem, paths) else problem)


def coarsest_stable_grid(problem: TracedProblem, pilots: Pilots, force_pilots: bool = False) -> StableGrid:
    """The problem's own grid or a finer one. `force_pilots` is for when a path is known to have failed."""
    linear = _by_linear_stability(problem)
    if not (linear.by_pilots or (force_pilots and linear.problem.steps(0) <= MOST_CHOSEN_STEPS)):
        return linear
    if (stable := _by_pilots(linear.problem, pilots)) is None:
        return linear._replace(by_pilots=False, explodes=True)
    return StableGrid(stable, max(linear.equal_steps, stable.base_steps), by_pilots=True)


def unstable_levels(problem: TracedProblem, stable: StableGrid, pilots: Pilots) -> int:
    """How many of its first levels are unstable: up to the last whose paths run away beside the next's."""
    coarser = math.log(stable.equal_steps / problem.base_steps, problem.refine)
    if stable.by_pilots and stable.equal_steps > 2 * _MOST_FOR_TAILS * problem.base_steps:
        return math.floor(coarser)  # the search refused two grids or more, although a path may stay bounded
    found, paths = 0, None
    for level in range(math.ceil(coarser) + 1 if coarser > 0 else 0):
        before, (paths, time) = paths, pilot(on_level(problem, level), pilots)
        found = level if before and runs_away(problem, before, paths) else found
        if time > ALLOWANCE:  # the levels that are left are taken to be like the last
            return max(found, math.floor(coarser)) if found == level > 0 or blew_up(problem, paths) else found
    return found
