"""The only way to take samples that are thrown away, and the account of what deciding costs.

Times are modelled nanoseconds, so no decision reads the clock. Deciding may cost a share of the samples that
a run keeps, plus an allowance. That is the rule for renting or buying: a run that converges first never pays
for a search, and one that does pay has lost at most about as much again by waiting.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import deadlines, seeds
from ..approximations.normal import Dyadic
from ..candidates import STANDARD, Candidate
from ..compiler.prices import Prices, completed
from ..floats import Floats
from ..kernels import dispatch
from ..kernels.dispatch import Build
from ..mlmc.counts import GROWTH
from ..mlmc.error_estimate import ErrorEstimate
from ..mlmc.sampler import Outcomes, Request
from ..precisions import FLOAT64
from ..problems.traced import TracedProblem
from ..sampling.batches import JobSampler, Runner
from ..sampling.jobs import KernelJob, Paths
from ..sampling.local import LocalRunner
from ..sampling.sources import Source, TracedSource

SHARE, ALLOWANCE = 0.1, 10e6
# Compiling the steps of one path takes so long, and so much more for each operation; fitted to measurements.
_COMPILE_TIME, _OPERATION_TIME = 1e6, 0.1e6

_CHEAP_NORMALS = Candidate(Dyadic(), FLOAT64)  # in a precision that overflows only if a path runs away


def budget_of(estimate: ErrorEstimate) -> float:
    """What a run may spend on deciding by the end of its next stage, which is some `GROWTH` times longer."""
    done = estimate.work_done
    return ALLOWANCE + SHARE * min(done + estimate.work_left, GROWTH * done)


def compile_time(problem: TracedProblem) -> float:
    """For the steps of one path. A level above 0 takes `refine` + 1 times as long."""
    functions = (*problem.timed_functions, *(payoff.value for payoff in problem.distinct_payoffs))
    return _COMPILE_TIME + _OPERATION_TIME * sum(len(function.steps) for function in functions)


class OverBudget(Exception):
    """A search has run out of funds. Its argument is what it would have cost by the end of its next step."""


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


class Pilots:
    """The pilots of one decision. Their streams are not the run's, so a choice adds no bias.

    `spent` is what they have cost, and `limit` the most that they may. `budget` is what the run has
    left. A decision on which a right answer depends has no limit, but is paid for like any other.
    """

    def __init__(
        self,
        seed: int = 0,
        build: Build | None = None,
        prices: Prices | None = None,
        runner: Runner | None = None,
        budget: float = ALLOWANCE,
    ) -> None:
        self._run_seed, self._build, self._prices = seed, build or dispatch.current(), prices
        self.runner = runner or LocalRunner(1)
        self.budget, self.limit, self.spent = budget, math.inf, 0.0
        self._compiled: set[object] = set()

    @property
    def seed(self) -> int:
        return int.from_bytes(seeds.stream_key(self._run_seed, "tuning").astype("<u8").tobytes(), "little")

    def check(self, time: float) -> None:
        """Raise `OverBudget` unless so much more can be paid for."""
        if self.spent + time > self.limit:
            raise OverBudget(self.spent + time)

    def pay(self, time: float) -> None:
        """Before the work is done."""
        self.check(time)
        self.spent += time

    def compile(self, problem: TracedProblem, term: str, paths: float) -> None:
        """Pay for the steps of so many paths, unless only the grid or the numbers are new."""
        structure = problem.scheme, problem.payoffs, problem.tilt is None, term, paths
        if structure not in self._compiled:
            self.pay(paths * compile_time(problem))
            self._compiled.add(structure)

    def sampler(self, source: Source) -> "Sampler":
        return Sampler(self, source, self.seed, self._build, self.runner, self._prices)

    def job(
        self, problem: TracedProblem, term: str = "fine", level: int = 0, exact: bool = False
    ) -> KernelJob:
        """For `paths`. With `exact`, it takes exact inverse CDFs."""
        self.compile(problem, term, 1 + problem.refine * bool(level))
        key, build = seeds.stream_key(self._run_seed, "tuning", level), dispatch.current()
        prices = completed(self._prices, build.isa)
        candidate = STANDARD if exact else _CHEAP_NORMALS
        return TracedSource(problem).job(level, candidate, term, key, build, prices)

    def paths(self, job: KernelJob, count: int, first: int = 0, most_iterations: int = 0) -> Paths:
        """Samples that are looked at one by one. They are taken on this machine."""
        self.pay(job.nanoseconds(count))
        deadlines.check()
        return job.paths(first, count, most_iterations)

    def final_states(self, problem: TracedProblem, time: float, fewest: int, most: int) -> FinalStates:
        """On the grid of level 0, from as many paths as take about this time, within these limits."""
        job = self.job(problem, "last state")
        return FinalStates.of(self.paths(job, int(min(max(time / job.cost, fewest), most))).values)


class Sampler(JobSampler):
    """The `PilotSampler` of mlmc/."""

    def __init__(
        self, pilots: Pilots, source: Source, seed: int, build: Build, runner: Runner, prices: Prices | None
    ) -> None:
        super().__init__(source, seed, build, runner, prices)
        self._pilots = pilots

    @property
    def budget(self) -> float:
        return self._pilots.budget - self._pilots.spent

    def run(self, requests: Sequence[Request]) -> Outcomes:
        self._pilots.pay(
            sum(self.cost(*request[1:4]) * (request.end - request.first) for request in requests)
        )
        return super().run(requests)
