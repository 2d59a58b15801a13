"""Which build of the kernels all the workers of a Dask cluster can run."""

import contextlib
from typing import Any

from ..kernels.dispatch import ISAS, Build
from . import worker
from .waiting import answer_within

_WAIT_FOR_WORKERS_SECONDS = 300  # long enough for a batch system or a cloud to start one
_ANSWER_SECONDS = 3.0  # a worker that takes longer to name its build may be frozen, and is not waited for


def _builds_of_all(client: Any) -> set[Build]:
    """A worker that dies meanwhile is left out."""
    with contextlib.suppress(OSError):
        answers = client.run(worker.build, on_error="return").values()
        return {answer for answer in answers if isinstance(answer, Build)}
    return set()


def _build_of_any(client: Any) -> Build:
    """By a task, which also makes an adaptive cluster start a worker."""
    future = client.submit(worker.build, pure=False)
    try:
        if build := answer_within(future.result, _WAIT_FOR_WORKERS_SECONDS):
            return build
    finally:
        future.cancel()
    raise ValueError(f"client has had no worker for {_WAIT_FOR_WORKERS_SECONDS} s; start some")


def common_build(client: Any, own: Build, fixed: bool) -> Build:
    """The best build that the client and every worker can run. If `fixed`, it must be the run's `own`.

    A cheap term from one instruction set and a correction from another would not cancel exactly.
    """
    builds = answer_within(lambda: _builds_of_all(client), _ANSWER_SECONDS) or {_build_of_any(client)}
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
