"""The centres of a problem's statistics: the points at which they are linearised into means of payoffs.

A pilot gives the first centres, and `centred` gives the run's tuning at any.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..floats import Floats
from ..mlmc.counts import power_of_two
from ..mlmc.goal import Goal
from ..problems.traced import TracedProblem
from ..statistics import ANY_ERROR, Centre, System
from .pilots import job_of, values_of
from .record import Tuning
from .selection.schemes import smoothed
from .tilting import tail_sample

_PILOT_TIME = 1e6  # modelled nanoseconds, within these limits on its paths and its values
_FEWEST_PATHS, _MOST_PATHS, _MOST_VALUES = 512, 2**13, 2**21
_PATHS_IN_A_TAIL = 8  # with fewer beyond a quantile, importance sampling finds it instead
_USUAL_RECENTRINGS = 2  # a smooth distribution takes no more
_LEAST_STEPS = 8  # a coarser grid would put the centres too far from where the run ends


def _pilot_values(problem: TracedProblem, seed: int) -> Floats:
    """A row for each output. The Normals are exact, since approximate ones would give false atoms."""
    if not problem.unbiased:
        problem = replace(problem, base_steps=max(2 * problem.base_steps, _LEAST_STEPS))
    job = job_of(replace(problem, smoothed=False), 0, "fine", seed, exact=True)
    paths = min(_PILOT_TIME / job.cost, _MOST_PATHS, _MOST_VALUES / problem.outputs)
    return values_of(job, 0, max(power_of_two(paths), _FEWEST_PATHS))


def _finite(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Without the paths that failed. The run itself will meet such a path, and explain it."""
    sound = np.isfinite(values).all(axis=0)
    return (values[:, sound], weights[sound]) if sound.any() else (np.zeros_like(values), weights)


def first_centres(system: System, problem: TracedProblem, goal: Goal, seed: int) -> tuple[Centre, ...]:
    """`problem` has the system's own payoffs, on the grid and the scheme of the run."""
    values, centres = _pilot_values(problem, seed), []
    paths = values.shape[1]
    for equation, inputs in zip(system.equations, system.inputs):
        own, weights = values[inputs], np.full(paths, 1 / paths)
        if abs(equation.tail) * paths < _PATHS_IN_A_TAIL and goal.extrapolate and not problem.certain:
            far, weights = tail_sample(problem, inputs.start, equation.tail, seed)
            own = far[None]
        centres.append(equation.centre_from(*_finite(own, weights)))
    return tuple(centres)


def centred(tuning: Tuning, system: System, centres: Sequence[Centre], goal: Goal, levels: int = 0) -> Tuning:
    """The tuning for a new start at these centres. It sets no tolerances, until the first samples give them.

    `levels` is the number of levels that the last start took. Once the centres keep moving, no start takes
    fewer. An atom of the distribution lies at another value on each level, so on all the coarse levels it may
    miss a quantile's narrow grid of thresholds, and those levels would then seem to agree.
    """
    restless, declined = tuning.recentrings >= _USUAL_RECENTRINGS, tuning.untilted_work < math.inf
    problem = system.linearised(tuning.problem, centres)
    return replace(
        tuning,
        problem=smoothed(problem) if goal.extrapolate else problem,
        centres=tuple(centres),
        tolerances=(ANY_ERROR,) * problem.outputs,
        recentrings=tuning.recentrings + bool(tuning.centres),
        min_level=max(tuning.min_level, levels - 1) if restless else tuning.min_level,
        untilted_work=tuning.untilted_work if declined else 0.0,
        bump_bias=(),
    )
