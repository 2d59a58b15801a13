"""A path that ran away in the course of a run, but stayed finite.

Under a drift that pulls back faster than linearly, explicit steps are unstable beyond some state. On a grid
that pilots found stable, a long run may still meet one path that gets there. Its payoff then swamps a level.
"""

import numpy as np

from ...analysis.growth import has_steep_drift
from ...mlmc.error_estimate import ErrorEstimate
from ...problems.models.dynamics import Diffusion
from ..record import Tuning

_LONE = 2  # effective samples; with fewer, one path holds a term's variance
# A sample is taken for a runaway if it is so many times `problem.scale` from the mean. Each unstable step
# raises the state to a power, so few runaways stay below that.
_OUTLIER = 1e4
_MOST_RESTARTS = 2  # each halving of the step makes such paths many orders of magnitude rarer


def shows_runaway(tuning: Tuning, estimate: ErrorEstimate) -> bool:
    """Whether the run should start again on a finer grid."""
    problem = tuning.problem
    if not tuning.open_grid or tuning.restarts >= _MOST_RESTARTS:
        return False
    if estimate.squared_deviations.max() < (_OUTLIER * min(problem.scale, 1e100)) ** 2:
        return False
    deviations, samples = np.sqrt(estimate.squared_deviations), np.array(estimate.samples)[:, None]
    matters = deviations > np.maximum(_OUTLIER * problem.scale, samples * estimate.budget)
    if not (matters & (estimate.effective_samples < _LONE)).any():
        return False
    return isinstance(problem.dynamics, Diffusion) and has_steep_drift(problem)
