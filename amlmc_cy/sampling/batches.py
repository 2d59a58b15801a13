"""From the adaptive loop's requests to batches of samples.

A request is cut into batches whose size depends on the job alone. A runner takes them on threads or on a
cluster, and their moments are merged in order. So the bits do not depend on where the batches ran.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .. import seeds
from ..candidates import Candidate
from ..compiler import prices as price_lists
from ..compiler.prices import Prices
from ..floats import Floats
from ..kernels.dispatch import Build
from ..mlmc.sampler import Outcomes, Request
from .jobs import Job, KernelJob
from .sources import Source

_NO_KEY = np.zeros(8, np.uint64)
_CHUNKS_PER_THREAD = 4  # of the dearest kind, so that the threads which share a group finish about together


class Batch(NamedTuple):
    """Consecutive samples of one job."""

    request: int  # the index of the request that it serves
    job: Job
    first: int
    size: int


class Runner(Protocol):
    def __call__(self, batches: Iterable[Batch], nanoseconds: float) -> Outcomes:
        """Run the batches, whose modelled time in all is given, and yield their outcomes in order."""


def grouped(
    batches: Iterable[Batch], wanted: Callable[[float], float], threads: int, most: float = math.inf
) -> Iterator[list[Batch]]:
    """Runs of at most so many batches, each to be shared among the threads.

    `wanted` gives the modelled time that a run should take at least, from that of the runs before it.
    """
    group, cost, dearest, done = list[Batch](), 0.0, 0.0, 0.0
    for batch in batches:
        group.append(batch)
        cost += batch.job.cost * batch.size
        if threads > 1 and isinstance(batch.job, KernelJob):
            dearest = max(dearest, batch.job.cost * min(batch.size, batch.job.plan.chunk))
        if cost >= max(wanted(done), _CHUNKS_PER_THREAD * threads * dearest) or len(group) >= most:
            yield group
            group, cost, dearest, done = [], 0.0, 0.0, done + cost
    if group:
        yield group


def _interleave(requests: Sequence[Request], jobs: Sequence[Job]) -> Iterator[Batch]:
    """The next batch is of the term that has the smallest share of its samples.

    All terms then grow together, and a run that is stopped early has spent its time in proportion.
    """
    ends = {request[:4]: request.end for request in requests}  # the requests of one term come in order
    queue = [(r.first / ends[r[:4]], i, r.first) for i, r in enumerate(requests) if r.first < r.end]
    heapq.heapify(queue)
    while queue:
        _, i, first = heapq.heappop(queue)
        end = requests[i].end
        size = min(jobs[i].batch, end - first)
        yield Batch(i, jobs[i], first, size)
        if first + size < end:
            heapq.heappush(queue, ((first + size) / ends[requests[i][:4]], i, first + size))


class JobSampler:
    """The `Sampler` of the adaptive loop, for a problem and a seed.

    `prices` is the cost model that the run began with; by default, this CPU's.
    """

    def __init__(
        self, source: Source, seed: int, build: Build, runner: Runner, prices: Prices | None = None
    ) -> None:
        self.traits, self.steps, self.has_level = source.traits, source.steps, source.has_level
        self._source, self._seed, self._build, self._runner = source, seed, build, runner
        self._prices = price_lists.completed(prices, build.isa)
        self._unkeyed = source.priced.setdefault((build, tuple(self._prices.values())), {})
        self._jobs: dict[tuple[str, int, Candidate, str], Job] = {}

    def unkeyed(self, level: int, candidate: Candidate, term: str) -> Job:
        """The job without the key of its random stream, which is slow to make and not needed for a cost."""
        name = (level, candidate, term)
        if (job := self._unkeyed.get(name)) is None:
            job = self._unkeyed[name] = self._source.job(*name, _NO_KEY, self._build, self._prices)
        return job

    def job(self, purpose: str, level: int, candidate: Candidate, term: str) -> Job:
        name = (purpose, level, candidate, term)
        if name not in self._jobs:
            key = seeds.stream_key(self._seed, purpose, level, term, candidate.nested, candidate.sobol)
            self._jobs[name] = replace(self.unkeyed(level, candidate, term), key=key)
        return self._jobs[name]

    def values(self, request: Request) -> Floats:
        """A row for each output and a column for each path, taken at once on this thread."""
        return self.job(*request[:4]).values(request.first, request.end - request.first)

    def offered(self, level: int, candidates: Sequence[Candidate]) -> Sequence[Candidate]:
        return self._source.offered(level, candidates)

    def cost(self, level: int, candidate: Candidate, term: str) -> float:
        return self.unkeyed(level, candidate, term).price

    def run(self, requests: Sequence[Request]) -> Outcomes:
        jobs = [self.job(*request[:4]) for request in requests]
        nanoseconds = sum(job.cost * (request.end - request.first) for request, job in zip(requests, jobs))
        return self._runner(_interleave(requests, jobs), nanoseconds)
