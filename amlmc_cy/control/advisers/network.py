"""The choice between one exact level and many levels of leaps. Times are modelled nanoseconds.

An exact path costs in proportion to its reactions, and a path of leaps in proportion to its steps times the
kinds of reaction. So leaps pay only where each takes many firings at once, and their levels are well coupled.
"""

import math
from dataclasses import replace

import numpy as np

from ...kernels.plans import BLOCK
from ...problems.grid import whole_steps
from ...problems.limits import MOST_CHOSEN_STEPS
from ...problems.models import dynamics
from ...problems.models.rate_equations import MOST_DENSE
from ...problems.payoffs.settling import settled_by
from ...problems.traced import TracedProblem
from ...sampling.jobs import NegativeRate
from ...schemes.networks.exact import ExactPaths, expected_firings
from ...schemes.networks.leaps import equations_of
from ...schemes.networks.unbiased_leaps import UnbiasedLeaps
from ..adviser import Adviser, Situation
from ..design import Design
from ..diagnosis.signs import check_signs
from ..forecast import Forecaster
from ..pilots import Pilots, compile_time
from ..run import Run
from ..stability.search import coarsest_stable_grid
from .grid import resolving_time
from .levels import shortest_time_scale
from .scheme import quickest

_SHORT_PILOT = 2**13  # iterations: a few milliseconds
_HOPELESS_FIRINGS = 1e11  # a single block of exact paths would take hours
_FIRINGS_IN_A_PASS = 2**18  # with more, float32's rounding of the clock adds up to whole waiting times
# Below so many firings of each reaction in a leap of the coarsest grid, leaps cannot pay: a Poisson draw
# costs about a firing, and the finer levels multiply the work of level 0 about tenfold.
_FEWEST_FIRINGS_IN_A_LEAP = 10


def _as_exact(problem: TracedProblem, firings: float, open_grid: bool = True) -> TracedProblem:
    passes = (
        math.ceil(min(firings, _HOPELESS_FIRINGS) / _FIRINGS_IN_A_PASS) if open_grid else problem.base_steps
    )
    return replace(problem, scheme=ExactPaths.name, base_steps=max(passes, 1), firings=firings)


def _as_leaps(
    problem: TracedProblem, firings: float, fewest: float = _FEWEST_FIRINGS_IN_A_LEAP
) -> TracedProblem | None:
    """On their default grid, unless they are unsound or a leap would hold too few firings."""
    leaps = replace(problem, scheme=UnbiasedLeaps.name, firings=firings)
    most_steps = min(firings / len(problem.network.net_changes) / fewest, MOST_CHOSEN_STEPS)
    if (
        most_steps <= 1
        or not UnbiasedLeaps.is_advisable(leaps)
        or shortest_time_scale(leaps).steps >= most_steps
    ):
        return None
    steps = max(UnbiasedLeaps.default_steps(leaps, 0.0), 1)
    return replace(leaps, base_steps=whole_steps(steps)) if steps < most_steps else None


def _counted_firings(problem: TracedProblem, pilots: Pilots, most: int) -> float | None:
    """The mean on a block of exact paths; None if some path has more than `most`, or fails."""
    passes = len(problem.dates) + 1  # each takes some iterations that fire nothing
    job = pilots.job(_as_exact(problem, most / 8), "cheap")  # whose code the run will share
    values, iterations, _ = pilots.paths(job, BLOCK, most_iterations=most + 8 * passes)
    return max(iterations - passes, 1.0) if np.isfinite(values).all() else None


def _firings(problem: TracedProblem, pilots: Pilots) -> float:
    """On one path: by a short pilot, or else by the rate equations.

    The pilot is tried where exits or events, which the equations ignore, may change the count. So it is where
    the rates at x0 allow, and the network is so large that solving the equations in Python takes longer.
    """
    exits = all(settled_by(payoff, problem.dimension) for payoff in problem.payoffs)
    is_wanted = problem.network.triggers or problem.dimension > MOST_DENSE
    is_short = exits or (is_wanted and expected_firings(problem) < _SHORT_PILOT)
    counted = _counted_firings(problem, pilots, _SHORT_PILOT) if is_short else None
    return counted or min(equations_of(problem).firings, 1e15)


class Network(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        """A free run takes exact paths unless they are very long, or leaps are sure to pay.

        A stated `base_steps` asks for leaps.
        """
        design, paths, open_grid = run.design, run.design.paths, "base_steps" not in run.stated
        assert paths is not None
        if not isinstance(paths.dynamics, dynamics.Network):
            return None
        may_be_exact = run.may_choose("scheme") and not ExactPaths.why_not(paths)
        firings, leaps = _firings(paths, pilots), None
        if paths.method is not ExactPaths and not may_be_exact:
            steps = min(paths.method.default_steps(paths, 0.0), MOST_CHOSEN_STEPS) * run.may_choose(
                "base_steps"
            )
            leaps = replace(paths, firings=firings, base_steps=max(paths.base_steps, whole_steps(steps)))
        elif may_be_exact and not open_grid:
            leaps = replace(paths, scheme=UnbiasedLeaps.name, firings=firings)
        elif may_be_exact and firings > _FIRINGS_IN_A_PASS:
            leaps = _as_leaps(paths, firings)
        elif may_be_exact and firings > _SHORT_PILOT:  # a narrower win is left to `search`
            leaps = _as_leaps(paths, firings, 10 * _FEWEST_FIRINGS_IN_A_LEAP)
        if leaps is None and firings > _HOPELESS_FIRINGS:
            # The rate equations may explode where the paths die out or exit first.
            guess, firings = firings, _counted_firings(paths, pilots, _FIRINGS_IN_A_PASS) or 0.0
            if not firings:
                raise ValueError(
                    "the counts explode, or the network is too stiff for leaps and too busy for exact paths: "
                    f"one would fire {guess:.0e} reactions or more; shorten T, or bound the propensities"
                )
        if (
            leaps or firings > _FIRINGS_IN_A_PASS
        ):  # shorter exact paths soon report a negative rate themselves
            check_signs(paths, pilots)
        return design.on_grid_of(leaps or _as_exact(paths, firings, open_grid))

    def rescue(self, run: Run, error: Exception, pilots: Pilots) -> None:
        """Name the reaction whose rate turned negative."""
        paths = run.design.paths
        if type(error) is NegativeRate and paths and isinstance(paths.dynamics, dynamics.Network):
            check_signs(paths, pilots)

    def funds(self, situation: Situation) -> float:
        run, paths = situation.run, situation.design.paths
        assert paths is not None
        if not isinstance(paths.dynamics, dynamics.Network) or not run.may_choose("base_steps"):
            return 0.0
        funds = situation.funds
        is_enough = funds > (paths.refine + 2) * compile_time(paths)
        return funds if is_enough and not situation.estimate.unresolved.all() else 0.0

    def search(self, situation: Situation, pilots: Pilots) -> Design | None:
        design, paths, rival = situation.design, situation.design.paths, None
        assert paths is not None
        if situation.run.may_choose("scheme") and design.problem.tilt is None:
            if paths.method is not ExactPaths:
                usable = paths.firings < _HOPELESS_FIRINGS and not ExactPaths.why_not(paths)
                rival = _as_exact(paths, paths.firings) if usable else None
            elif leaps := _as_leaps(paths, paths.firings):
                rival = coarsest_stable_grid(resolving_time(leaps, True), pilots).problem
        if rival is None and paths.unbiased:
            return None
        rivals = [design.on_grid_of(rival).knowing(stable_steps=0)] if rival else []
        return quickest(Forecaster(situation, pilots), design, rivals)
