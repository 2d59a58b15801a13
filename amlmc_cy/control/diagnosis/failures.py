"""Why a path became NaN or infinite, and whether a finer grid or a wider precision would mend it.

The batch that failed is taken again, by a program that records each path's last finite time and state.
"""

from typing import NamedTuple

import numpy as np

from ...analysis.nan_origin import domain_error
from ...compiler import prices
from ...floats import Floats
from ...graph.probing import VALUES_AT_ONCE
from ...precisions import FLOAT64
from ...problems.traced import TracedProblem
from ...sampling.jobs import Failure, KernelJob, PathFailure
from ...sampling.sources import TracedSource
from ...schemes.networks.events import endless_cascade
from ..pilots import FinalStates, Pilots
from ..stability.search import coarsest_stable_grid, finer, on_level, unstable_base_steps
from .steps import shown_state, step_trouble

_RUNAWAY_STATE = 1e12  # a state so many times a typical one has run away, even if it is finite


class Cause(NamedTuple):
    kind: str  # "domain", "payoff", "growth", "precision" or "size"
    where: str = ""  # the time and the state
    what: str = ""  # the operation that left its domain, or what is wrong with the steps


def _replay(job: KernelJob, failure: Failure, pilots: Pilots) -> tuple[FinalStates, int | None]:
    """The first piece of the batch in which a path fails, and the path that does so first. If none fails,
    the piece with the furthest state, and None."""
    chunk, end = job.plan.chunk, failure.first + failure.count
    size = chunk * max(1, VALUES_AT_ONCE // (chunk * len(job.plan.first.program.outputs)))
    furthest: list[FinalStates] = []
    for first in range(failure.first, end, size):
        paths = FinalStates.of(pilots.paths(job, min(size, end - first), first).values)
        if paths.failed.any():
            return paths, int(np.where(paths.failed, paths.times, np.inf).argmin())
        furthest = [max([*furthest, paths], key=lambda piece: np.abs(piece.states).max())]
    return furthest[0], None


def _place(t: float, state: Floats) -> str:
    return f"at t={t:.4g}, x={shown_state(state)}"


def _ran_away(problem: TracedProblem, state: Floats) -> bool:
    return bool(np.abs(state).max() > _RUNAWAY_STATE * problem.scale)


def _holds_in_float64(source: TracedSource, failure: Failure, pilots: Pilots) -> bool:
    candidate = failure.candidate._replace(precision=FLOAT64)
    job = source.job(
        failure.level, candidate, "last state", failure.key, failure.build, prices.reference("avx2")
    )
    paths, failed = _replay(job, failure, pilots)
    sizes = np.abs(paths.states).max(axis=0)
    return failed is None and sizes.max() < _RUNAWAY_STATE * (np.median(sizes) + source.problem.scale)


def cause_of(problem: TracedProblem, failure: Failure, pilots: Pilots) -> Cause:
    source, finite = TracedSource(problem), []
    for job in source.replays(failure):
        paths, failed = _replay(job, failure, pilots)
        if failed is None:
            finite.append(paths.states)
            continue
        t, state = float(paths.times[failed]), paths.states[:, failed]
        if t < 0:
            raise endless_cascade(-1 - t) from None
        t = problem.T if abs(t / problem.T - 1) < np.finfo(np.float32).eps else t  # as float32 recorded it
        if what := domain_error(problem, t, state):
            return Cause("domain", _place(t, state), what)
        if job.plan.first.single and _holds_in_float64(source, failure, pilots):
            return Cause("precision", _place(t, state))
        if t < problem.T or _ran_away(problem, state):
            return Cause("growth", _place(t, state), step_trouble(problem, pilots, state))
        return Cause("payoff", _place(t, state))
    # Every path and payoff was finite, so it was their powers that overflowed.
    states = np.hstack(finite)
    if _ran_away(problem, furthest := states[:, np.abs(states).max(axis=0).argmax()]):
        return Cause("growth", _place(problem.T, furthest), step_trouble(problem, pilots, furthest))
    too_narrow = failure.candidate.precision.single and _holds_in_float64(source, failure, pilots)
    return Cause("precision" if too_narrow else "size")


def _why_it_grew(problem: TracedProblem, level: int, trouble: str, pilots: Pilots, tried_finer: bool) -> str:
    if problem.method.iterations(problem, level):
        return "the counts explode, and an exact path would never end; shorten T, or bound the propensities"
    if not tried_finer:
        stable = coarsest_stable_grid(finer(on_level(problem, level)), pilots, force_pilots=True)
        if not stable.explodes:
            return unstable_base_steps(problem, int(np.ceil(stable.equal_steps)))
    return (
        trouble
        or "the solution explodes at every base_steps that was tried; shorten T, or bound the coefficients"
    )


def explained(
    problem: TracedProblem, failure: Failure, cause: Cause, pilots: Pilots, tried_finer: bool
) -> PathFailure:
    precision = failure.candidate.precision
    if cause.kind == "domain":
        why = (
            f"{cause.what}; keep its argument in range, as with np.maximum, "
            "since a step can overshoot a bound"
        )
    elif cause.kind == "payoff":
        why = "the path was finite, but not the payoff; guard its sqrt, log, exp or division with np.clip"
    elif cause.kind == "precision" and precision.fast:
        why = "the same path is finite with accurate functions in float64; use another precision"
    elif cause.kind == "precision":
        why = (
            f"a value passed {precision.largest:.5g}, the most that {precision.base} holds; "
            "use a wider precision"
        )
    elif cause.kind == "size":
        why = "the payoff is above 1e75, too large for its variance; rescale it"
    else:
        why = _why_it_grew(problem, failure.level, cause.what, pilots, tried_finer)
    place = f"{cause.where} on level {failure.level} in {precision.name}".strip()
    return PathFailure(f"a path or its payoff became NaN or infinite {place}: {why}")


def explained_failure(problem: TracedProblem, failure: PathFailure) -> PathFailure:
    """The error that names the cause."""
    pilots = Pilots()
    return explained(problem, failure, cause_of(problem, failure, pilots), pilots, tried_finer=False)
