"""The centres at which a problem's statistics are linearised into means, and the tolerances of those."""

from collections.abc import Sequence

import numpy as np

from ...floats import Floats
from ...mlmc.counts import power_of_two
from ...problems.traced import TracedProblem
from ...statistics import ANY_ERROR, Centre, Estimates, System
from ..adviser import Adviser, Situation
from ..design import Design
from ..pilots import ALLOWANCE, SHARE, Pilots
from ..run import Run
from ..stability.agreement import PILOT_PATHS
from ..tails.pilot import on_pilot_grid
from ..tails.search import tail_sample
from ..transforms import Linearise, Reweight, Smooth

_MOST_PATHS = 2**13  # of a pilot; they take about a millisecond to sort
_PATHS_IN_A_TAIL = 8  # with fewer beyond a quantile, importance sampling finds it instead
_MOST_RECENTRINGS = 40  # each narrows a quantile's grid at least twofold, or widens it
# A statistic that may have no error bar at all is given up after so many modelled nanoseconds and samples.
_LONGEST_ATTEMPT, _FEWEST_SAMPLES = 6e8, 2**16


def _finite(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Without the paths that failed. The run itself will meet such a path, and explain it."""
    sound = np.isfinite(values).all(axis=0)
    return (values[:, sound], weights[sound]) if sound.any() else (np.zeros_like(values), weights)


def _first_centres(system: System, problem: TracedProblem, may_tilt: bool, pilots: Pilots) -> list[Centre]:
    """The Normals of the pilot are exact, since approximate ones would give false atoms."""
    job = pilots.job(on_pilot_grid(problem), exact=True)
    affordable = power_of_two(min(SHARE * ALLOWANCE / job.cost, _MOST_PATHS))
    paths, centres = max(affordable, PILOT_PATHS), []
    values = pilots.paths(job, paths).values
    for equation, inputs in zip(system.equations, system.inputs):
        own, weights = values[inputs], np.full(paths, 1 / paths)
        if abs(equation.tail) * paths < _PATHS_IN_A_TAIL and may_tilt and not problem.certain:
            far, weights = tail_sample(problem, inputs.start, equation.tail, pilots)
            own = far[None]
        centres.append(equation.centre_from(*_finite(own, weights)))
    return centres


def _centred(design: Design, system: System, centres: Sequence[Centre], pilots: Pilots) -> Design:
    """It sets no tolerances, until the first samples give them. A tilt stays, with new baselines."""
    design = design.transformed(Linearise(system, tuple(centres)))
    if reweight := design.transform(Reweight):
        plain = design.without(Reweight, Smooth)
        values = pilots.paths(pilots.job(plain), PILOT_PATHS).values
        baselines = np.nan_to_num(np.median(values, axis=1)) * np.exp(plain.discount_rate * plain.T)
        design = design.transformed(
            Reweight.of(plain, reweight.tilt, baselines, np.ones(plain.outputs, bool))
        )
    return design.knowing(tolerances=(ANY_ERROR,) * design.problem.outputs)


class Centres(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        assert isinstance(run.problem, TracedProblem) and run.design.paths is not None
        if not run.problem.statistics:
            return None
        system = System.of(run.problem)
        return _centred(
            run.design, system, _first_centres(system, run.design.paths, run.goal.free, pilots), pilots
        )

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        """Once the means meet their tolerances: tighter ones or new centres, until the goal is met."""
        (run, _, now), design, estimate = situation, situation.design, situation.estimate
        if not now.is_last or not (linearised := design.transform(Linearise)):
            return None
        if estimate.ratios.max() > 1 or now.state.heavy or design.faults:
            return None
        means = Estimates(estimate.value, estimate.std_error, estimate.bias)
        if (advice := linearised.system.advice(linearised.centres, means, run.goal)) is None:
            return None
        if advice.centres:
            # An atom of the distribution lies at another value on each level. So on all the coarse levels it
            # may miss a quantile's narrow grid of thresholds, and those levels would then seem to agree. A
            # smooth distribution takes two moves at most, and after those no start takes fewer levels.
            moves, moved = (
                run.restarts("Centres"),
                _centred(design, linearised.system, advice.centres, pilots),
            )
            if moves >= 2:
                moved = moved.knowing(levels=len(now.state.levels))
            return moved if moves < _MOST_RECENTRINGS and not moved.shares_samples(design) else None
        tried = estimate.work_done > _LONGEST_ATTEMPT and estimate.samples[0] > _FEWEST_SAMPLES
        if (advice.obstacles and tried) or (advice.tolerances >= means.error).all():
            return None
        # None is ever loosened, or two means whose errors follow their tolerances could take turns for ever.
        return design.knowing(tolerances=tuple(np.minimum(advice.tolerances, design.tolerances).tolist()))
