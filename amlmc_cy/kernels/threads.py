"""How many threads a kernel gets, and from which thread it is called."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import checks, deadlines
from . import dispatch, quotas

T = TypeVar("T")

# How a kernel learns that it must end: from a flag that another thread raises, or by calling a function
# that raises an exception. stopping.pxi says more.
Stop = NDArray[np.int32] | Callable[[], None]

POLL_SECONDS = 0.05  # between looks at the deadline, while another thread works

# Far more threads than CPUs gain nothing, and each needs a workspace. So `threads` is capped at a few for
# each CPU. The cap is at least `_LEAST_CAP`, so that even a small machine can test that the results do not
# depend on the number of threads.
_THREADS_PER_CPU, _LEAST_CAP = 4, 64


def thread_count(asked: int | None = None) -> int:
    """The caller's number; else OpenMP's (OMP_NUM_THREADS, threadpoolctl), within the CPUs allowed."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = max(_LEAST_CAP, _THREADS_PER_CPU * cpus)
    if asked is not None:
        count = checks.integer("threads", asked, 1)
    elif os.environ.get("OMP_NUM_THREADS"):
        count = dispatch.portable.max_threads()
    else:
        # These variables make OpenMP pin the main thread, whose affinity then says nothing of the process.
        pinned = os.environ.get("OMP_PROC_BIND") or os.environ.get("OMP_PLACES")
        count = min(dispatch.portable.max_threads(), cap if pinned else cpus, quotas.cpus())
    return min(count, cap) if dispatch.portable.OPENMP else 1


def stop_flag() -> NDArray[np.int32]:
    return np.zeros(1, np.int32)


def in_new_thread(call: Callable[[], T]) -> tuple[threading.Thread, "Future[T]"]:
    """A daemon thread, so that a call which never returns cannot keep the program from ending."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="amlmc_cy", daemon=True)
    thread.start()
    return thread, outcome


def run_kernel(kernel: Callable[[Stop], T], threads: int, nanoseconds: float) -> T:
    """Call a kernel that will use so many threads for about so long, in a way that lets it be stopped.

    A call on several threads is made from a new thread. GNU OpenMP keeps a team for each thread that has
    opened a parallel region, and a child forked from that thread would wait for ever for the team it lacks.
    The team also ends with its thread, where it would otherwise spin on cores that other processes want.
    """
    if threads == 1 and nanoseconds < 1e9 * POLL_SECONDS:  # a longer call would delay Ctrl-C
        return kernel(deadlines.check)
    stop, thread = stop_flag(), None
    try:
        try:
            thread, outcome = in_new_thread(lambda: kernel(stop))
        except RuntimeError:  # Python starts no thread once it is shutting down, as in an atexit handler
            return kernel(stop)
        while not wait([outcome], POLL_SECONDS).done:
            deadlines.check()
    finally:
        stop[0] = 1
        if thread:
            thread.join()
    return outcome.result()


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
