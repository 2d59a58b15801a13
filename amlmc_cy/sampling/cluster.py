"""Taking the samples on a Dask cluster. Batches go out in tasks, and only their moments come back."""

import collections
import functools
import itertools
import math
import pickle
import sys
import time
import uuid
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from .. import checks
from ..mlmc.sampler import Outcomes
from . import worker
from .batches import Batch, grouped
from .builds import common_build as common_build
from .local import LocalRunner
from .parcels import Packer
from .waiting import answer_within

# Times in nanoseconds are those of the cost model, and are not measured.
TASK_NANOSECONDS = 2e9  # for each thread: long beside the scheduler's cost, and short beside a long run
_MOST_BATCHES_IN_A_TASK = 1024  # bounds the moments that a task sends back
LOCAL_NANOSECONDS = 100e6  # less work is done on the client sooner than a worker could answer
_TASKS_PER_SLOT = 3  # in flight for each task that can run at once, so that no worker waits for the client
_RETRIES = 2  # of a task that raises, as one does when a worker is shut down under it


def check_client(client: Any) -> None:
    distributed = sys.modules.get("distributed")  # a real client has already imported it
    if distributed is None or not isinstance(client, distributed.Client) or client.asynchronous:
        raise TypeError(
            f"client must be a synchronous dask.distributed.Client, got {checks.shown(client)}; "
            "pass Client(address), after pip install 'amlmc_cy[dask]'"
        )
    if client.status != "running":
        raise ValueError(f"client is {client.status}; pass one that is connected")


class _Submitted(NamedTuple):
    future: Any
    address: str | None  # the worker that it was meant for


class ClusterRunner:
    """Runs batches on a Dask cluster.

    Their grouping into tasks does not change the result: each batch is merged on its own, in order.

    Each task takes `threads` threads. `here` takes the short rounds, if they can run on the client.
    """

    def __init__(self, client: Any, threads: int, here: LocalRunner | None) -> None:
        self._client, self._threads, self._here = client, threads, here
        self._workers: dict[str, int] = {}  # the threads of each
        self._counted = -math.inf  # when they were last counted
        self._packer = Packer()
        self._sent: dict[str, Any] = {}  # the future of each parcel

    def _slots(self) -> int:
        """How many tasks the workers can run at once. Workers come and go, so it counts them now and then."""
        if time.monotonic() - self._counted > TASK_NANOSECONDS / 1e9:
            self._workers, self._counted = self._client.nthreads(), time.monotonic()
        return max(1, sum(max(1, count // self._threads) for count in self._workers.values()))

    def _parcel(self, name: str) -> Any:
        """It is sent as a task rather than scattered, so the scheduler can remake it if its worker dies."""
        if name not in self._sent:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                data = self._packer.parcels.pop(name)
                self._sent[name] = self._client.submit(bytes, data, key=f"amlmc_cy_data-{name}")
        return self._sent[name]

    def _least_busy(self, pending: Iterable[_Submitted]) -> str:
        busy = collections.Counter(task.address for task in pending if not task.future.done())
        return min(self._workers, key=lambda address: busy[address] / self._workers[address])

    def _submit(self, batches: list[Batch], pending: Iterable[_Submitted]) -> _Submitted:
        key = f"amlmc_cy-{uuid.uuid4().hex}"
        packed, parcel_names = self._packer.pack(batches)
        # Left to itself, Dask would put every task on the worker that already has the parcels.
        address = self._least_busy(pending) if parcel_names and self._workers else None
        placement = {"workers": [address], "allow_other_workers": True} if address else {}
        task = functools.partial(worker.run_batches, key, packed, parcel_names, self._threads)
        parcels = [self._parcel(name) for name in parcel_names]
        return _Submitted(
            self._client.submit(task, *parcels, key=key, retries=_RETRIES, **placement), address
        )

    def __call__(self, batches: Iterable[Batch], nanoseconds: float) -> Outcomes:
        if self._here and nanoseconds < LOCAL_NANOSECONDS:
            yield from self._here(batches, nanoseconds)
            return
        slots, longest = self._slots(), TASK_NANOSECONDS * self._threads

        def wanted(done: float) -> float:
            """At most half of a slot's share of the work left, so that the workers finish together."""
            return min(longest, max(LOCAL_NANOSECONDS, (nanoseconds - done) / (2 * slots)))

        tasks = grouped(batches, wanted, self._threads, _MOST_BATCHES_IN_A_TASK)
        pending: collections.deque[_Submitted] = collections.deque()
        try:
            while True:
                room = max(0, _TASKS_PER_SLOT * self._slots() - len(pending))
                for task in itertools.islice(tasks, room):
                    pending.append(self._submit(task, pending))
                if not pending:
                    return
                data = answer_within(pending[0].future.result)
                pending.popleft()
                yield from pickle.loads(data)
        finally:
            if pending:
                self._client.cancel([task.future for task in pending])
