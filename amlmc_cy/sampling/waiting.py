"""Waiting for a Dask cluster, without keeping the deadline or Ctrl-C waiting."""

import math
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

from .. import deadlines
from ..kernels import threads


def answer_within(call: Callable[[], Any], seconds: float = math.inf) -> Any:
    """The call's result, or None on timeout. It gets its own thread, since a frozen worker may block it."""
    (_, answer), end = threads.in_new_thread(call), time.monotonic() + seconds
    while not wait([answer], threads.POLL_SECONDS).done:
        if time.monotonic() > end:
            return None
        deadlines.check()
    return answer.result()
