"""How many threads a kernel gets, and from which thread it is called."""

import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import checks
from . import dispatch

T = TypeVar("T")

HEARTBEAT_SECONDS = 0.05

# libgomp keeps a pool for each calling thread, and after a fork it waits for ever on workers that the
# child does not have. A new thread has no pool yet, so a forked child calls the kernels from one.
forked = False


def _note_fork() -> None:
    global forked
    forked = True


os.register_at_fork(after_in_child=_note_fork)


def thread_count(asked: int | None = None) -> int:
    """The caller's number; else OpenMP's (OMP_NUM_THREADS, threadpoolctl), within the CPU affinity."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if asked is not None:
        # Far more threads than CPUs gain nothing, and OpenMP aborts the process if it cannot start them.
        count = min(checks.integer("threads", asked, 1), max(64, 4 * cpus))
    elif any(os.environ.get(name) for name in ("OMP_NUM_THREADS", "OMP_PROC_BIND", "OMP_PLACES")):
        count = dispatch.portable.max_threads()  # binding narrows this thread's affinity to one CPU
    else:
        count = min(dispatch.portable.max_threads(), cpus)
    return count if dispatch.portable.OPENMP else 1


def stop_flag() -> NDArray[np.int32]:
    return np.zeros(1, np.int32)


def in_background(call: Callable[[NDArray[np.int32]], T]) -> Generator[None, None, T]:
    """Run a kernel on a new thread, yielding while it works. Leaving early raises its stop flag."""
    stop = stop_flag()
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call(stop))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="amlmc_cy kernel", daemon=True)
    thread.start()
    try:
        while not wait([outcome], HEARTBEAT_SECONDS).done:
            yield None
    finally:
        stop[0] = 1
        thread.join()
    return outcome.result()


def finish(work: Generator[None, None, T]) -> T:
    """Wait for work that yields heartbeats, and return what it returns."""
    try:
        while True:
            next(work)
    except StopIteration as done:
        return done.value
    finally:
        work.close()


def build_info() -> dict[str, Any]:
    """Say which kernels are in use.

    Returns
    -------
    dict
        ``isa``: the active instruction set, which ``AMLMC_ISA`` can choose. ``available``: those that
        this CPU runs. ``openmp``: whether the build has OpenMP. ``threads``: the default thread count.

    Examples
    --------
    >>> info = build_info()
    >>> info["isa"] in info["available"]
    True
    """
    return {
        "isa": dispatch.active,
        "available": list(dispatch.AVAILABLE),
        "openmp": bool(dispatch.portable.OPENMP),
        "threads": thread_count(),
    }
