"""One term, ready to turn any range of its samples into moments, here or on a worker."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..compiler.planning import lead_bits
from ..kernels import dispatch
from ..kernels.dispatch import Build
from ..kernels.plans import BLOCK, Plan
from ..mlmc.candidates import STANDARD, Candidate
from ..mlmc.moments import Moments
from ..problems.custom import Custom

_BATCH_NANOSECONDS = 25e6
_CUSTOM_VALUES = 2**17  # Normals in one call of a user's function, unless one sample has more


def not_finite(level: int, candidate: Candidate) -> FloatingPointError:
    cause = (
        "the scheme is unstable at this step (raise base_steps), a coefficient or the payoff left its "
        "domain (guard sqrt and log with np.maximum), or the payoff is above 1e75 (rescale it)"
    )
    if candidate.precision.single:
        largest = "65504" if candidate.precision.base == "float16" else "3e38"
        cause = f"a value passed {largest} (use a wider precision, or 'auto'), {cause}"
    return FloatingPointError(
        f"a path or its payoff became NaN or infinite on level {level} in {candidate.precision.name}. "
        f"Likely causes: {cause}"
    )


def negative_propensity(level: int) -> ValueError:
    return ValueError(
        f"a propensity turned negative on level {level}; a leap can overshoot a bound on a count, so write "
        "np.maximum(rate, 0) in propensities"
    )


@dataclass(frozen=True, eq=False)
class Job:
    """A correction has two quantities for each output: first the corrections, then the exact differences."""

    level: int
    candidate: Candidate
    key: NDArray[np.uint64]
    build: Build
    cost: float  # modelled nanoseconds for one sample

    @property
    def batch(self) -> int:
        """Samples in one call. It fixes the order of merging, so it must not depend on threads or workers."""
        raise NotImplementedError

    def _moments(self, first: int, count: int, threads: int, stop: NDArray[np.int32]) -> Moments:
        raise NotImplementedError

    def run(self, first: int, count: int, threads: int, stop: NDArray[np.int32]) -> Moments:
        moments = self._moments(first, count, threads, stop)
        if not moments.finite:
            raise not_finite(self.level, self.candidate)
        return moments


@dataclass(frozen=True, eq=False)
class KernelJob(Job):
    plan: Plan
    discount: float

    @property
    def batch(self) -> int:
        chunk_cost = self.cost * self.plan.chunk
        enough_for_threads = min(64, max(8, int(1e9 / chunk_cost)))
        return self.plan.chunk * max(int(_BATCH_NANOSECONDS / chunk_cost), enough_for_threads)

    def nanoseconds(self, count: int, threads: int) -> float:
        """The modelled wall time of a call. Paths come in whole blocks, and threads take whole chunks."""
        return self.cost * max(BLOCK, min(count, self.plan.chunk), count / min(threads, 4))

    def _moments(self, first: int, count: int, threads: int, stop: NDArray[np.int32]) -> Moments:
        rows = Moments.empty(len(self.plan.first.program.outputs) * (1 + (self.plan.exact is not None))).rows
        if dispatch.core(self.build).sample_range(self.plan, self.key, first, count, threads, stop, rows):
            raise negative_propensity(self.level)
        return Moments(count, rows).scaled(self.discount)


@dataclass(frozen=True, eq=False)
class CustomJob(Job):
    custom: Custom
    term: str
    shape: tuple[int, ...]  # of one sample's payoff

    @property
    def batch(self) -> int:
        by_time = max(16, int(_BATCH_NANOSECONDS / self.cost))
        return max(1, min(_CUSTOM_VALUES // self.custom.draws_on(self.level), by_time, 2**14))

    def _values(self, candidate: Candidate, first: int, count: int) -> NDArray[np.float64]:
        bits, pairwise = lead_bits(self.candidate), self.candidate.uniforms == "pairwise"
        draws, table = self.custom.draws_on(self.level), candidate.approximation.table
        # Pairwise uniforms are shared along a row, so there a row must be one draw of every sample.
        z: NDArray[np.floating] = np.empty(
            (draws, count) if pairwise else (1, count * draws), candidate.precision.storage
        )
        trailing = not candidate.nested and bits < 52
        dispatch.core(self.build).draw(table, bits, trailing, pairwise, self.key, first, z)
        z = np.ascontiguousarray(z.T) if pairwise else z.reshape(count, draws)
        fine, coarse = self.custom.evaluate(self.level, candidate.precision.round(z))
        if fine.shape[1:] != self.shape:
            raise ValueError(
                f"payoffs returned shape {fine.shape} on level {self.level}, but {(count, *self.shape)} on "
                "level 0; return the same quantities on every level"
            )
        with np.errstate(all="ignore"):
            return (fine if self.term == "fine" else fine - coarse).reshape(count, -1).T

    def _moments(self, first: int, count: int, threads: int, stop: NDArray[np.int32]) -> Moments:
        values = self._values(self.candidate, first, count)
        if self.term == "correction":
            exact = self._values(STANDARD, first, count)
            with np.errstate(all="ignore"):
                values = np.vstack([exact - values, exact])
        return Moments.of(np.ascontiguousarray(values))
