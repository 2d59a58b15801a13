"""Taking the samples on a Dask cluster. Batches go out in tasks, and only their moments come back."""

import collections
import functools
import itertools
import math
import pickle
import sys
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from .. import checks
from ..kernels import dispatch, threads
from ..kernels.dispatch import ISAS, Build
from ..mlmc.sampler import Outcome, Outcomes
from .batches import Batch
from .local import LocalRunner

TASK_NANOSECONDS = 2e9  # long beside the scheduler's cost for a task, short beside a long run
_SHORTEST_TASK_NANOSECONDS = 80e6
LOCAL_NANOSECONDS = 100e6  # a shorter round is done here sooner than a worker could answer
_POLL_SECONDS = 0.005  # a future's own wait wakes the client's event loop, which costs far more
_RECOUNT_SECONDS = 2.0  # workers come and go
_TASKS_PER_SLOT = 3  # in flight, so that a worker never waits on the client
_WAIT_FOR_WORKERS_SECONDS = 300


def check_client(client: Any) -> None:
    distributed = sys.modules.get("distributed")  # a real client has already imported it
    if distributed is None or not isinstance(client, distributed.Client) or client.asynchronous:
        raise TypeError(
            f"client must be a synchronous dask.distributed.Client, got {checks.shown(client)}; "
            "pass Client(address), after pip install 'amlmc_cy[dask]'"
        )
    if client.status != "running":
        raise ValueError(f"client is {client.status}; pass one that is connected")


def _worker_build() -> Build:
    return dispatch.current()


def common_build(client: Any, own: Build, fixed: bool) -> Generator[None, None, Build]:
    """The best build that every worker runs; `own` or nothing, if that is `fixed`.

    A cheap term from one instruction set and a correction from another would not cancel exactly.
    """
    from distributed import TimeoutError

    yield

    if not client.nthreads():  # a task wakes an adaptive cluster
        try:
            client.submit(_worker_build, pure=False).result(timeout=_WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise ValueError(
                f"client has had no worker for {_WAIT_FOR_WORKERS_SECONDS} s; start some"
            ) from None
    builds = set(client.run(_worker_build).values())
    weakest = min(builds, key=lambda build: ISAS.index(build.isa))
    if weakest.machine == own.machine and ISAS.index(own.isa) < ISAS.index(weakest.isa):
        weakest = own
    mixed = any(build.machine != weakest.machine or build.revision != own.revision for build in builds)
    if mixed or (fixed and weakest != own):
        raise ValueError(
            f"this run needs {own} on every worker, but client has {'; '.join(sorted(map(str, builds)))}. "
            "Use workers of one architecture, with the same amlmc_cy as here"
        )
    return weakest


def _packed(items: list[Batch] | list[Outcome]) -> bytes:
    """Dask would send arrays out of band, and they would arrive unaligned, which the kernels cannot read."""
    import cloudpickle

    return cloudpickle.dumps(items, protocol=4)


def run_batches(packed: bytes, thread_count: int) -> bytes:
    runner = LocalRunner(threads.thread_count(thread_count))
    return _packed([outcome for outcome in runner(pickle.loads(packed), 0) if outcome is not None])


def _grouped(batches: Iterable[Batch], left: float, slots: int, threads: int) -> Iterator[list[Batch]]:
    """Tasks shrink with the nanoseconds that are left, so that the workers finish together."""
    group: list[Batch] = []
    cost = 0.0
    for batch in batches:
        group.append(batch)
        cost += batch.job.cost * batch.size
        wanted = min(TASK_NANOSECONDS * threads, max(_SHORTEST_TASK_NANOSECONDS, left / (2 * slots)))
        if cost >= wanted or len(group) >= 1024:
            yield group
            group, cost, left = [], 0.0, left - cost
    if group:
        yield group


class ClusterRunner:
    """The grouping of batches into tasks does not change the result: each is merged on its own, in order."""

    def __init__(self, client: Any, threads: int, runs_here: bool) -> None:
        self._client, self._threads, self._runs_here = client, threads, runs_here
        self._count, self._counted = 1, -math.inf

    def _slots(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._count, self._counted = max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._count

    def __call__(self, batches: Iterable[Batch], nanoseconds: float) -> Outcomes:
        if self._runs_here and nanoseconds < LOCAL_NANOSECONDS:
            yield from LocalRunner(threads.thread_count())(batches, nanoseconds)
            return
        groups = _grouped(batches, nanoseconds, self._slots(), self._threads)
        flying: collections.deque[Any] = collections.deque()
        try:
            while True:
                for group in itertools.islice(groups, max(0, _TASKS_PER_SLOT * self._slots() - len(flying))):
                    task = functools.partial(run_batches, _packed(group), self._threads)
                    flying.append(self._client.submit(task, key=f"amlmc_cy-{uuid.uuid4().hex}", retries=2))
                if not flying:
                    return
                while not flying[0].done():
                    time.sleep(_POLL_SECONDS)
                    yield None
                yield from pickle.loads(flying.popleft().result())
        finally:
            if flying:
                self._client.cancel(list(flying))
