"""Taking the samples on this machine's threads.

OpenMP threads spin while they wait for one another at both ends of a parallel region. Where other processes
want the same cores, that wastes some 5 ms a region. So the batches of all the terms of a round go into one
region, or a few long ones, and a round that is too short to repay its threads gets fewer. These choices
read the clock, which is safe since the samples do not depend on them.
"""

import time
from collections.abc import Iterable, Iterator

from ..kernels import dispatch
from ..kernels.threads import run_kernel, thread_count
from ..mlmc.sampler import Outcome, Outcomes
from .batches import Batch, grouped
from .jobs import CustomJob, KernelJob

# Bounds on the seconds of work for each thread in one parallel region. Both are long beside the spinning.
_SHORTEST_REGION, _LONGEST_REGION = 0.025, 0.2
# A round gets one thread for each `_SHORTEST_REGION` of work, or for each so many seconds.
_STATED_SHARE_SECONDS = 0.001  # if the cores are free: a few times what it takes to start a team


class LocalRunner:
    """`stated` is whether the caller asked for these threads, and so vouches that the cores are free."""

    def __init__(self, threads: int, stated: bool = True) -> None:
        self._threads = threads
        self._share = _STATED_SHARE_SECONDS if stated else _SHORTEST_REGION
        # The kernels' time so far, measured and modelled. Their ratio fits the cost model to this machine.
        # They start as if a tenth of a millisecond had gone as modelled.
        self._seconds, self._nanoseconds = 1e-4, 1e5

    @classmethod
    def of(cls, threads: int | None) -> "LocalRunner":
        return cls(thread_count(threads), stated=threads is not None)

    def __call__(self, batches: Iterable[Batch], nanoseconds: float) -> Outcomes:
        pace = self._seconds / self._nanoseconds
        threads = max(1, int(min(self._threads, nanoseconds * pace / self._share)))
        for region in grouped(batches, lambda _: self._region_nanoseconds(threads), threads):
            if isinstance(region[0].job, CustomJob):
                yield from map(_run_custom, region)
            else:
                yield from self._run_kernels(region, threads)

    def _region_nanoseconds(self, threads: int) -> float:
        """The modelled work of the next region. On one thread only short batches share one.

        A stop loses the region that is under way, so it is half of the work so far, within the bounds above.
        """
        seconds = min(max(self._seconds / threads / 2, _SHORTEST_REGION), _LONGEST_REGION)
        return (
            (threads * seconds if threads > 1 else _STATED_SHARE_SECONDS) * self._nanoseconds / self._seconds
        )

    def _run_kernels(self, region: list[Batch], threads: int) -> Iterator[Outcome]:
        """Run the batches in one kernel call, and split its wall time in proportion to their thread time."""
        started = time.perf_counter()
        jobs = [batch.job for batch in region if isinstance(batch.job, KernelJob)]
        ranges = [job.range(batch.first, batch.size) for job, batch in zip(jobs, region)]
        nanoseconds = sum(job.nanoseconds(batch.size) for job, batch in zip(jobs, region))
        # The dearest chunks go first, so that the threads finish together.
        order = sorted(range(len(jobs)), key=lambda i: -jobs[i].cost * jobs[i].plan.chunk)
        core, queue = dispatch.core(jobs[0].build), [ranges[i] for i in order]
        done = run_kernel(lambda stop: core.sample_ranges(queue, threads, stop), threads, nanoseconds)
        wall, busy = time.perf_counter() - started, sum(seconds for _, seconds in done)
        self._seconds += busy
        self._nanoseconds += nanoseconds
        for i, (rate_was_negative, seconds) in sorted(zip(order, done)):
            moments = jobs[i].moments_of(ranges[i], rate_was_negative)
            yield Outcome(region[i].request, moments, wall * seconds / busy if busy else 0.0)


def _run_custom(batch: Batch) -> Outcome:
    """A user's functions run on the calling thread."""
    assert isinstance(batch.job, CustomJob)
    started = time.perf_counter()
    moments = batch.job.moments(batch.first, batch.size)
    return Outcome(batch.request, moments, time.perf_counter() - started)
