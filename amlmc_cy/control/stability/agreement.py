"""Whether pilot paths on two grids behave alike.

They are judged by their final states, since a bounded payoff hides a path that has run away.
"""

import math

import numpy as np

from ...analysis.nan_origin import domain_error
from ...floats import TINY
from ...mlmc.sampler import SIGNIFICANT
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ..pilots import FinalStates

_EXAMINED = 4  # failed paths whose cause is looked up
_RUNAWAY_RATIO = 100  # between the furthest paths of two grids; no tail differs that much by chance
# Two grids agree if their spreads are within this ratio. Euler's stationary standard deviations for
# dx = -k x dt + dW differ by about as much between k h = 1 and k h = 1/2.
_SPREAD_RATIO = 1.25
# A distance or a spread counts as at least this share of the state's size, so that one near 0 proves nothing.
_LEAST_DISTANCE, _LEAST_SPREAD = 0.01, 1e-3


def _resolution(problem: TracedProblem) -> float:
    """The least change of the state."""
    return 1.0 if isinstance(problem.dynamics, Network) else TINY


def blew_up(problem: TracedProblem, paths: FinalStates) -> bool:
    """Whether a path overflowed. One that only left a function's domain is for the run to explain."""
    lost = np.flatnonzero(paths.failed_before(problem.T))[:_EXAMINED].tolist()
    return any(domain_error(problem, paths.times[i], paths.states[:, i]) is None for i in lost)


def runs_away(problem: TracedProblem, coarse: FinalStates, fine: FinalStates) -> bool:
    """Whether the furthest path of one grid ends _RUNAWAY_RATIO times as far from x0 as that of the other.

    It may be either grid, since an unstable linear mode can grow more on the finer one.
    """
    x0 = problem.first_state[:, None]
    least = _LEAST_DISTANCE * np.abs(x0).max() + _resolution(problem)
    nearer, further = sorted(np.abs(paths.states - x0).max() + least for paths in (coarse, fine))
    return bool(further > _RUNAWAY_RATIO * nearer and nearer > TINY)


def spreads_agree(problem: TracedProblem, coarse: FinalStates, fine: FinalStates) -> bool:
    """Whether each component has the same mean deviation on both grids, as far as so few paths can tell.

    A drift that saturates never lets a path run away, but a step that is too long throws it to and fro.
    """
    x0, logs, variance = problem.first_state, [], 0.0
    for paths in (coarse, fine):
        middle = np.sort(paths.states)[:, len(paths.times) // 2]
        least = _LEAST_SPREAD * (np.abs(x0) + np.abs(middle)) + _resolution(problem)
        deviations = np.abs(paths.states - middle[:, None]) + least[:, None]
        spread = deviations.mean(axis=1)
        logs.append(np.log(spread))
        variance = variance + (deviations / spread[:, None]).var(axis=1) / len(paths.times)
    allowed = math.log(_SPREAD_RATIO) + SIGNIFICANT * np.sqrt(variance)
    return bool((np.abs(logs[0] - logs[1]) <= allowed).all())
