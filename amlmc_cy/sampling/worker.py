"""What runs on a Dask worker."""

import pickle
import threading

from .. import deadlines
from ..kernels import dispatch, threads
from ..kernels.dispatch import Build
from . import parcels
from .local import LocalRunner

# The semaphores that limit concurrent tasks, keyed by the worker's id and the limit.
_turns: dict[tuple[str, int], threading.Semaphore] = {}


def build() -> Build:
    return dispatch.current()


def run_batches(key: str, packed: bytes, names: list[str], thread_count: int, *data: bytes) -> bytes:
    """The pickled outcomes of one task. `data` has the parcels of those names.

    Dask counts a task as one thread. Those that take several wait their turn, so that together they use no
    more threads than the worker has.
    """
    from distributed import get_worker

    worker, outcomes = get_worker(), []

    def stop_if_cancelled() -> None:
        """Dask cannot stop a task that has begun; it only marks it."""
        if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
            raise InterruptedError("the task was cancelled")

    at_once = max(1, worker.state.nthreads // thread_count)
    turn = _turns.setdefault((worker.id, at_once), threading.Semaphore(at_once))
    with turn, deadlines.watched(stop_if_cancelled):
        deadlines.check()
        batches = parcels.unpack(packed, dict(zip(names, data)))
        nanoseconds = sum(batch.job.cost * batch.size for batch in batches)
        for outcome in LocalRunner(threads.thread_count(thread_count))(batches, nanoseconds):
            outcomes.append(outcome)
            deadlines.check()
    return pickle.dumps(outcomes, protocol=parcels.PROTOCOL)
