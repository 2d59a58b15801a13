"""A limit on the threads of NumPy's and SciPy's linear algebra, for the length of a run."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()  # the limit is the whole process's, so only one run at a time sets and restores it


@functools.cache
def _libraries(has_scipy: bool) -> ThreadpoolController:
    """Finding them takes milliseconds. SciPy brings its own when it is imported."""
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def limited(threads: int | None) -> Iterator[None]:
    if threads is None or not _LOCK.acquire(blocking=False):
        yield
        return
    try:
        with _libraries("scipy.linalg" in sys.modules).limit(limits=threads):
            yield
    finally:
        _LOCK.release()
