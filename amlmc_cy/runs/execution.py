"""Carrying a run out: where its samples are taken, and the clock that watches it."""

import math
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks, deadlines
from ..alerts import warn
from ..control import driver
from ..control.adviser import Adviser, Situation
from ..control.advisers import ADVISERS
from ..control.repeats import Repeat
from ..control.run import Run
from ..kernels import blas, dispatch
from ..mlmc.loop import Loop
from ..mlmc.state import State
from ..problems.traced import TracedProblem
from ..reports.progress import Progress
from ..reports.records import Report
from ..sampling import cluster
from ..sampling.batches import Runner
from ..sampling.local import LocalRunner
from ..storage import checkpoints
from . import resuming
from .summary import summarise

INTERRUPTED = "the run was interrupted"
GRACE_SECONDS = 5.0  # how far past max_seconds a run may go for its very first estimate


class Options(NamedTuple):
    """How a run is carried out. None of it changes the samples."""

    threads: int | None
    max_seconds: float | None
    progress: bool | None
    checkpoint: checkpoints.Checkpoint | None
    client: Any

    @classmethod
    def checked(
        cls, threads: Any, max_seconds: Any, progress: Any, checkpoint: Any, client: Any
    ) -> "Options":
        if progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, got {checks.shown(progress)}")
        if client is not None:
            cluster.check_client(client)
        return cls(
            None if threads is None else checks.integer("threads", threads, 1),
            None if max_seconds is None else checks.real("max_seconds", max_seconds, above=0),
            progress,
            None if checkpoint is None else checkpoints.Checkpoint(checkpoint),
            client,
        )


def _has_samples(state: State) -> bool:
    return bool(state.levels) and state.levels[0].started


class _Execution:
    """One call's work on a run."""

    def __init__(self, run: Run, options: Options, repeat: Repeat | None = None) -> None:
        self._repeat = repeat
        self.run, self._options, self._started = run, options, time.perf_counter()
        self._loop: Loop | None = None  # of `run`, whose latest samples are in `_state`
        self._state = run.state
        self._bar = Progress(options.progress)
        self._ending: Situation | None = None

    @property
    def _usable(self) -> bool:
        return self._loop is not None and _has_samples(self._state)

    def _runner(self) -> Runner:
        """Local threads, or the cluster. A run that has samples must keep the same build of the kernels."""
        run, options = self.run, self._options
        here = LocalRunner.of(options.threads)
        if options.client is None:
            return here
        build = cluster.common_build(options.client, run.build, fixed=bool(run.state.levels))
        self.run = run.on(build)
        # A Custom problem may need what only the workers have.
        runs_here = dispatch.can_run(build) and isinstance(run.problem, TracedProblem)
        return cluster.ClusterRunner(options.client, options.threads or 1, here if runs_here else None)

    def _keep(self, run: Run, loop: Loop, state: State) -> None:
        """A run that starts again still reports its earlier estimate, until it has a new one."""
        if _has_samples(state) or not self._usable:
            self.run, self._loop, self._state = run, loop, state

    def _work(self) -> None:
        if _has_samples(self._state):
            self._loop = self.run.loop(LocalRunner(1))  # lets a resumed run report if no worker comes
        runner = self._runner()
        run, is_traced = self.run, isinstance(self.run.problem, TracedProblem)
        advisers: Sequence[Adviser] = [each for each in ADVISERS if is_traced or each.takes_custom]
        # Our own matrices are small, and their bits must not depend on the threads. A user's are theirs.
        with blas.limited(1 if is_traced else self._options.threads), np.errstate(all="ignore"):
            if is_traced and run.design.paths is None:
                run = driver.opened(run, runner, advisers)
            self._ending = (self._repeat or driver).drive(run, runner, advisers, self._keep)
        self._keep(self._ending.run, self._ending.loop, self._ending.run.state)

    def _outcome(self, stopped: str) -> tuple[Report, Run]:
        assert self._loop is not None
        seconds = self.run.seconds + time.perf_counter() - self._started
        run = replace(self.run, state=self._state, seconds=seconds)
        estimate = self._ending.estimate if self._ending and not stopped else None
        stopped = stopped or (self._repeat.shortfall if self._repeat else "")
        return summarise(run, self._loop, estimate, stopped, is_repeat=bool(self._repeat)), run

    def _watch(self) -> None:
        """What `deadlines.check` does during this run."""
        checkpoint, usable = self._options.checkpoint, self._usable
        if usable and self._loop:
            self._bar.show(self._state, self._loop)
        if usable and checkpoint and checkpoint.due():
            checkpoint.write(*self._outcome("this is a checkpoint of a run that was under way"))
        allowed = (self._options.max_seconds or math.inf) + (0 if usable else GRACE_SECONDS)
        if time.perf_counter() - self._started > allowed:
            raise deadlines.Overdue

    def _work_in_time(self) -> str:
        """Do the work under the clock, and say what stopped it, if anything did."""
        max_seconds = self._options.max_seconds
        with suppress(deadlines.Overdue), deadlines.watched(self._watch):
            self._work()
            return ""
        if self._usable:
            return f"max_seconds={max_seconds:g} ran out"
        remedy = "lower base_steps" if self._options.client is None else "see that client has workers"
        raise TimeoutError(
            f"max_seconds={max_seconds:g} ran out before the first samples of level 0 were done; "
            f"raise it, or {remedy}"
        )

    def finish(self) -> tuple[Report, Run]:
        checkpoint = self._options.checkpoint
        try:
            stopped = self._work_in_time()
        except KeyboardInterrupt:
            if not self._usable:
                raise
            stopped = INTERRUPTED
        except Exception:
            if checkpoint and self._usable:
                checkpoint.write(*self._outcome("the run failed"))
            raise
        finally:
            self._bar.close()
        final = self._outcome(stopped)
        if checkpoint:
            checkpoint.write(*final)
        return final


def carry_out(
    run: Run, options: Options, any_seed: bool = False, report: Report | None = None
) -> tuple[Report, Run]:
    """`report` is that of the samples which the run has already."""
    on_a_cluster = options.client is not None
    with options.checkpoint or nullcontext():
        if report and resuming.stands(report, run, on_a_cluster):
            return report, run
        run = resuming.continued(run, on_a_cluster)
        if options.checkpoint:
            report, run = resuming.resumed(options.checkpoint, run, any_seed, on_a_cluster)
            if report:
                return report, run
        return _Execution(run, options).finish()


def carry_out_again(repeat: Repeat, options: Options) -> tuple[Report, Run]:
    run = repeat.run
    if reason := resuming.why_afresh(run, options.client is not None):
        warn(f"This repeat has other random numbers than the first run: {reason}.", UserWarning)
        run = replace(run, build=dispatch.current())
    return _Execution(run, options, repeat).finish()
