"""After a path has failed: a more accurate precision, a finer grid, or the error that names the cause."""

from dataclasses import replace

from ...mlmc.loop import OutOfReach
from ...problems.limits import MOST_CHOSEN_STEPS
from ...sampling.jobs import NegativeFastRate, PathFailure
from ..adviser import Adviser
from ..design import Design
from ..diagnosis.failures import cause_of, explained
from ..diagnosis.steps import step_trouble
from ..pilots import Pilots
from ..run import Run
from ..stability.search import finer

# How often a run starts again on four times the steps. Shorter steps mend growth if anything does, but they
# only make it rarer for a step to overshoot the edge of a domain.
_MOST_RESTARTS = {"domain": 2, "payoff": 2, "growth": 6}


def _barring(run: Run, kind: str) -> Design | None:
    """Without the precisions of this kind, unless that was tried or leaves no candidate."""
    barred = tuple(sorted({*run.design.barred, kind}))
    left = any(not any(getattr(c.precision, each) for each in barred) for c in run.candidates)
    return replace(run.design, barred=barred) if left and barred != run.design.barred else None


class Failures(Adviser):
    takes_custom = True

    def rescue(self, run: Run, error: Exception, pilots: Pilots) -> Design | None:
        design, paths = run.design, run.design.paths
        is_fast = isinstance(error, PathFailure | NegativeFastRate) and error.candidate.precision.fast
        if is_fast and (accurate := _barring(run, "fast")):
            return accurate
        if paths and isinstance(error, OutOfReach) and (trouble := step_trouble(paths, pilots)):
            raise PathFailure(f"paths grow so large that no eps is within reach: {trouble}") from error
        if paths is None or not isinstance(error, PathFailure):
            return None
        cause, restarts = cause_of(design.problem, error, pilots), run.restarts("Failures", "Grid")
        if cause.kind == "precision" and (wide := _barring(run, "single")):
            return wide
        if (
            run.open_grid
            and 16 * paths.steps(0) < MOST_CHOSEN_STEPS
            and restarts < _MOST_RESTARTS.get(cause.kind, 0)
        ):
            return design.on_grid_of(finer(paths, 4))
        raise explained(design.problem, error, cause, pilots, run.open_grid and restarts > 0) from None
