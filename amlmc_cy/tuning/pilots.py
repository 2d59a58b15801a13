"""Short runs whose paths are looked at one by one, and then thrown away."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import deadlines, seeds
from ..approximations.normal import Dyadic
from ..candidates import STANDARD, Candidate
from ..compiler import prices
from ..floats import Floats
from ..kernels import dispatch
from ..mlmc.goal import Goal
from ..precisions import FLOAT64
from ..problems.traced import TracedProblem
from ..sampling.jobs import KernelJob
from ..sampling.sources import TracedSource

_CANDIDATE = Candidate(
    Dyadic(), FLOAT64
)  # cheap Normals, in a precision that overflows only if a path runs away
_PATHS = 256  # they give a standard deviation to about 10 %


def values_of(job: KernelJob, first: int, count: int) -> Floats:
    deadlines.check()
    return job.values(first, count)


def job_of(problem: TracedProblem, level: int, term: str, seed: int, exact: bool = False) -> KernelJob:
    """The job that samples one term of a level for a pilot. With `exact`, it takes exact inverse CDFs.

    Its cost is at the reference prices, so that a stable grid does not depend on the machine.
    """
    key = seeds.stream_key(seed, "tuning", level)
    reference = prices.reference("avx2")
    candidate = STANDARD if exact else _CANDIDATE
    return TracedSource(problem).job(level, candidate, term, key, dispatch.current(), reference)


def samples_to_eps(problem: TracedProblem, level: int, goal: Goal, seed: int) -> float:
    """The independent samples that the variance of this level's payoff would take; NaN if a path failed."""
    values = values_of(job_of(problem, level, "fine", seed), 0, _PATHS)
    with np.errstate(all="ignore"):
        ratios = values.std(axis=1) / goal.tolerances(np.median(values, axis=1))
        return float(ratios.max() ** 2) if np.isfinite(values).all() else math.nan


class FinalStates(NamedTuple):
    """How paths ended: whether each failed, and its last finite time and state (a column each)."""

    failed: NDArray[np.bool_]
    times: Floats
    states: Floats

    @classmethod
    def of(cls, values: Floats) -> "FinalStates":
        return cls(~np.isfinite(values[0]), values[1], values[2:])

    def failed_before(self, T: float) -> NDArray[np.bool_]:
        """Whether each failed on its way, and not in its payoff."""
        return self.failed & (self.times < T)


def final_states_cost(problem: TracedProblem) -> float:
    """The modelled nanoseconds of one path of `final_states`."""
    return job_of(problem, 0, "witness", 0).cost


def final_states(problem: TracedProblem, seed: int, paths: int) -> FinalStates:
    """On the grid of level 0."""
    return FinalStates.of(values_of(job_of(problem, 0, "witness", seed), 0, paths))
