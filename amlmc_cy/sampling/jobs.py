"""One term, ready to turn any range of its samples into moments, here or on a worker."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..candidates import STANDARD, Candidate
from ..compiler import bridge, planning
from ..floats import Floats
from ..kernels import dispatch
from ..kernels.dispatch import Build
from ..kernels.plans import BLOCK, INDEPENDENT, NARROW, PAIRWISE, REPLICATES, SOBOL, Plan, Range, Supply
from ..kernels.threads import Stop, run_kernel
from ..mlmc.moments import Moments
from ..precisions import FLOAT32, FLOAT64
from ..problems.custom import Custom

BATCH_NANOSECONDS = 25e6
CUSTOM_VALUES = 2**17  # Normals in one call of a user's function, unless one sample has more


class Failure(Exception):
    """An error in sampling. `Job.blamed` records the batch in it, so that the paths can be run again."""

    level: int
    candidate: Candidate
    term: str
    key: NDArray[np.uint64]
    build: Build
    first: int
    count: int


class PathFailure(Failure, FloatingPointError):
    pass


class NegativeRate(Failure, ValueError):
    pass


class NegativeFastRate(NegativeRate, FloatingPointError):
    """A negative rate in "float32-fast". Like an overflow, it rules the candidate out if there is another."""


def not_finite(level: int, candidate: Candidate) -> PathFailure:
    """The general error for NaN or infinity, which stands unless a rerun of the paths finds the cause."""
    precision = candidate.precision
    remedy = "guard sqrt and log with np.maximum, and keep the payoff below 1e75"
    if precision.single:
        remedy = f"if a value may pass {precision.largest:.5g}, use a wider precision; otherwise {remedy}"
    return PathFailure(
        f"a path or its payoff became NaN or infinite on level {level} in {precision.name}; {remedy}"
    )


def negative_rate(level: int) -> NegativeRate:
    return NegativeRate(
        f"a jump rate or a propensity turned negative on level {level}; correct it, or if it is meant to "
        "stop at 0, as where a step overshoots a bound on the state, write np.maximum(rate, 0)"
    )


@dataclass(frozen=True, eq=False)
class Job:
    """One term of one level: the cheap difference, fine less coarse, or its correction, exact less cheap.

    A correction's moments have two rows for each output: first the corrections, then the exact differences.
    """

    level: int
    candidate: Candidate
    term: str
    key: NDArray[np.uint64]
    build: Build
    cost: float  # modelled nanoseconds for one sample on this CPU
    modelled_cost: float | None = field(default=None, kw_only=True)  # on the hardware that `cost=` describes

    @property
    def price(self) -> float:
        """The cost by which a run chooses its candidates and shares out its samples."""
        return self.cost if self.modelled_cost is None else self.modelled_cost

    @property
    def batch(self) -> int:
        """Samples in one call. It fixes the order of merging, so it must not depend on threads or workers."""
        raise NotImplementedError

    @property
    def block(self) -> int:
        """The fewest samples that are worth asking for: any fewer take as long."""
        return BLOCK

    def values(self, first: int, count: int) -> Floats:
        """A row for each output of the candidate's own side, and a column for each sample, NaN or not."""
        raise NotImplementedError

    def blamed(self, failure: Failure, first: int, count: int) -> Failure:
        """The failure, with what it takes to run its samples again."""
        failure.level, failure.candidate, failure.term = self.level, self.candidate, self.term
        failure.key, failure.build, failure.first, failure.count = self.key, self.build, first, count
        return failure

    def checked(self, moments: Moments, first: int) -> Moments:
        if not moments.finite:
            raise self.blamed(not_finite(self.level, self.candidate), first, moments.count)
        return moments


AnyJob = TypeVar("AnyJob", bound=Job)


def with_modelled_cost(job: AnyJob, cost_of: Callable[[Candidate, str], float]) -> AnyJob:
    """Where its format has a `cost`, the job with its cheap side at that multiple of float32's cost."""
    multiple, in_float32 = job.candidate.precision.cost, job.candidate._replace(precision=FLOAT32)
    if multiple is None:
        return job
    cheap = cost_of(in_float32, "cheap")
    exact = cost_of(in_float32, "correction") - cheap if job.term == "correction" else 0.0
    return replace(job, modelled_cost=multiple * cheap + exact)


class Paths(NamedTuple):
    """Samples that are kept one by one."""

    values: Floats  # as from `Job.values`
    iterations: float  # of the loop over single reactions, on average over the paths
    rate_was_negative: bool


@dataclass(frozen=True, eq=False)
class KernelJob(Job):
    plan: Plan
    discount: float

    @property
    def batch(self) -> int:
        return self.plan.chunk * max(1, int(BATCH_NANOSECONDS / (self.cost * self.plan.chunk)))

    @property
    def block(self) -> int:
        return NARROW if self.plan.starts_narrow else BLOCK

    def nanoseconds(self, count: int) -> float:
        """The modelled time of so many samples on one thread. Paths come in whole blocks."""
        return self.cost * max(self.block, count)

    def range(self, first: int, count: int) -> Range:
        """What the kernels take, to sum the moments of these samples."""
        outputs, means = len(self.plan.first.program.outputs), None
        if self._on_sobol_points(first):
            means = np.zeros((outputs, REPLICATES))
        rows = Moments.empty(outputs * (1 + (self.plan.exact is not None))).rows
        return Range(self.plan, self.key, first, count, rows, means)

    def moments_of(self, done: Range, rate_was_negative: bool) -> Moments:
        """The discounted moments of a range that the kernels have filled."""
        if rate_was_negative:
            # An approximate function can take a rate of 0 just below it, which is no fault of the model.
            failure = negative_rate(self.level)
            if self.candidate.precision.fast:
                failure = NegativeFastRate(
                    f"{failure}, or use precision='float32', whose functions are accurate"
                )
            raise self.blamed(failure, done.first, done.size)
        return self.checked(Moments(done.size, done.total, done.means).scaled(self.discount), done.first)

    def run(self, first: int, count: int, threads: int, stop: Stop) -> Moments:
        """One call of the kernels, from this thread."""
        samples = self.range(first, count)
        ((rate_was_negative, _),) = dispatch.core(self.build).sample_ranges([samples], threads, stop)
        return self.moments_of(samples, rate_was_negative)

    def values(self, first: int, count: int) -> Floats:
        return self.paths(first, count).values

    def paths(self, first: int, count: int, most_iterations: int = 0) -> Paths:
        """With `most_iterations`, an exact path of a network is given up as NaN after about so many."""
        self._on_sobol_points(first)
        core, out = dispatch.core(self.build), np.empty((len(self.plan.first.program.outputs), count))
        iterations, negative = run_kernel(
            lambda stop: core.sample_values(self.plan, self.key, first, stop, out, most_iterations),
            1,
            self.nanoseconds(count),
        )
        return Paths(out * self.discount, iterations / count, negative)

    def _on_sobol_points(self, first: int) -> bool:
        sobol = self.plan.first.supply.uniforms == SOBOL
        if sobol and first % REPLICATES:
            raise AssertionError(
                f"samples on Sobol points start at a multiple of {REPLICATES}, not at {first}"
            )
        return sobol


@dataclass(frozen=True, eq=False)
class CustomJob(Job):
    custom: Custom
    shape: tuple[int, ...]  # of one sample's payoff

    @property
    def batch(self) -> int:
        by_time = max(16, int(BATCH_NANOSECONDS / self.cost))
        return max(1, min(CUSTOM_VALUES // self.custom.draws_on(self.level), by_time, 2**14))

    def _normals(self, candidate: Candidate, supply: Supply, first: int, count: int) -> NDArray[np.floating]:
        draws, kind = self.custom.draws_on(self.level), candidate.precision.storage

        def drawn(supply: Supply, first: int, *shape: int) -> NDArray[np.floating]:
            z: NDArray[np.floating] = np.empty(shape, kind)
            dispatch.core(self.build).draw(candidate.approximation.table, supply, self.key, first, z)
            return z

        if supply.uniforms == PAIRWISE:  # shared along a row, so a row must be one draw of every sample
            return np.ascontiguousarray(drawn(supply, first, draws, count).T)
        if supply.uniforms == INDEPENDENT:
            return drawn(supply, first, 1, count * draws).reshape(count, draws)
        layout, skipped = bridge.columns(draws), first % REPLICATES
        leading = drawn(supply._replace(layout=layout), first - skipped, len(layout.others), skipped + count)
        rest = drawn(supply._replace(uniforms=INDEPENDENT), first, 1, count * (draws - len(leading)))
        return np.ascontiguousarray(
            np.hstack([leading[:, skipped:].T, rest.reshape(count, draws - len(leading))])
        )

    def _values(self, candidate: Candidate, supply: Supply, first: int, count: int) -> Floats:
        planning.offered(None, self.level, [candidate])
        z = self._normals(candidate, supply, first, count)
        fine, coarse = self.custom.evaluate(self.level, candidate.precision.normals(z, self.key, first))
        if fine.shape[1:] != self.shape:
            raise ValueError(
                f"payoffs returned shape {fine.shape} on level {self.level}, but {(count, *self.shape)} on "
                "level 0; return the same quantities on every level"
            )
        with np.errstate(all="ignore"):
            values = (fine if self.term == "fine" else fine - coarse).reshape(count, -1).T
        # As in the kernels, an overflow in an emulated format counts as 0 in both terms.
        return np.where(np.isfinite(values), values, 0.0) if candidate.precision.saturates else values

    def values(self, first: int, count: int) -> Floats:
        return self._values(self.candidate, planning.supply(self.candidate, self.term), first, count)

    def moments(self, first: int, count: int) -> Moments:
        values, supply = self.values(first, count), planning.supply(self.candidate, self.term)
        if self.term in ("correction", "rounding"):
            unrounded = self.candidate._replace(precision=FLOAT64), supply
            side = unrounded if self.term == "rounding" else (STANDARD, planning.replayed(supply))
            exact = self._values(*side, first, count)
            with np.errstate(all="ignore"):
                values = np.vstack([exact - values, exact])
        moments = self.checked(Moments.of(np.ascontiguousarray(values)), first)
        if supply.uniforms != SOBOL:
            return moments
        return replace(moments, replicates=_replicate_means(values, first))


def _replicate_means(values: Floats, first: int) -> Floats:
    """The mean under each Sobol randomisation, of samples numbered from `first`; 0 where it has no sample."""
    means = np.zeros((len(values), REPLICATES))
    with np.errstate(all="ignore"):
        for i in range(min(REPLICATES, values.shape[1])):
            means[:, (first + i) % REPLICATES] = values[:, i::REPLICATES].mean(axis=1)
    return means
