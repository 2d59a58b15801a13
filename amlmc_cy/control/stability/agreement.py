"""Whether pilot paths on two grids behave alike.

They are judged by their final states, since a bounded payoff hides a path that has run away.
"""

import math
from typing import Any

import numpy as np

from ...analysis.linearisation import LOCAL
from ...analysis.nan_origin import domain_error
from ...floats import TINY
from ...kernels.plans import BLOCK
from ...mlmc.sampler import SIGNIFICANT
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, FinalStates, Pilots

PILOT_PATHS = 8 * BLOCK  # enough for a spread to about 3 %
RUNAWAY_RATIO = 100  # between the furthest paths of two grids; no tail differs that much by chance
# Two grids agree if their spreads are within this ratio. Euler's stationary standard deviations for
# dx = -k x dt + dW differ by about as much between k h = 1 and k h = 1/2.
_SPREAD_RATIO = 1.25


def pilot(problem: TracedProblem, pilots: Pilots) -> tuple[FinalStates, float]:
    """On the grid of level 0, with its modelled time."""
    job = pilots.job(problem, "last state")
    paths = BLOCK * max(1, int(min(PILOT_PATHS, ALLOWANCE / job.cost)) // BLOCK)
    return FinalStates.of(pilots.paths(job, paths).values), job.cost * paths


def _least(problem: TracedProblem, size: Any) -> Any:
    """What a distance or a spread counts as at least, so that one near 0 proves nothing."""
    return LOCAL * size + (1.0 if isinstance(problem.dynamics, Network) else TINY)


def blew_up(problem: TracedProblem, paths: FinalStates) -> bool:
    """Whether the first path to fail overflowed. The run explains one that only left a function's domain."""
    i = int(np.where(paths.failed, paths.times, np.inf).argmin())
    return paths.failed_before(problem.T)[i] and not domain_error(problem, paths.times[i], paths.states[:, i])


def runs_away(problem: TracedProblem, paths: FinalStates, others: FinalStates) -> bool:
    """Whether a path overflowed, or ended `RUNAWAY_RATIO` times as far from x0 as all the others."""
    x0 = problem.first_state[:, None]
    own, other = (
        np.abs(each.states - x0).max() + _least(problem, np.abs(x0).max()) for each in (paths, others)
    )
    return blew_up(problem, paths) or bool(own > RUNAWAY_RATIO * other and other > TINY)


def spreads_agree(problem: TracedProblem, coarse: FinalStates, fine: FinalStates) -> bool:
    """Whether each component has the same mean deviation on both grids, as far as so few paths can tell.

    A drift that saturates never lets a path run away, but a step that is too long throws it to and fro.
    """
    x0, logs, variance = problem.first_state, [], 0.0
    for paths in (coarse, fine):
        middle = np.sort(paths.states)[:, len(paths.times) // 2]
        least = _least(problem, np.abs(x0) + np.abs(middle))
        deviations = np.abs(paths.states - middle[:, None]) + least[:, None]
        spread = deviations.mean(axis=1)
        logs.append(np.log(spread))
        variance = variance + (deviations / spread[:, None]).var(axis=1) / len(paths.times)
    allowed = math.log(_SPREAD_RATIO) + SIGNIFICANT * np.sqrt(variance)
    return bool((np.abs(logs[0] - logs[1]) <= allowed).all())
