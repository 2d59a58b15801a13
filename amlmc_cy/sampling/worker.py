"""What runs on a Dask worker."""

import contextlib
import pickle
import threading
from collections.abc import Callable
from typing import Any

from ..kernels import dispatch, threads
from ..kernels.dispatch import Build
from . import parcels
from .local import LocalRunner

_turns: dict[tuple[str, int], threading.Semaphore] = {}


def build() -> Build:
    return dispatch.current()


def _is_wanted(worker: Any, key: str) -> Callable[[], bool]:
    """Dask cannot stop a task that has begun; it only marks it."""
    return lambda: getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"


def run_batches(key: str, packed: bytes, names: list[str], thread_count: int, *data: bytes) -> bytes:
    """Tasks of several threads take turns, so that together they keep to the worker's threads."""
    from distributed import get_worker

    worker, outcomes = get_worker(), []
    is_wanted, at_once = _is_wanted(worker, key), max(1, worker.state.nthreads // thread_count)
    with _turns.setdefault((worker.id, at_once), threading.Semaphore(at_once)):
        batches = parcels.unpack(packed, dict(zip(names, data))) if is_wanted() else []
        with contextlib.closing(LocalRunner(threads.thread_count(thread_count))(batches, 0)) as running:
            for outcome in running:
                if not is_wanted():
                    break
                outcomes += [outcome] * (outcome is not None)
    if not is_wanted():  # never a part of the samples, should Dask take the task up again
        raise InterruptedError("the task was cancelled")
    return pickle.dumps(outcomes, protocol=4)
