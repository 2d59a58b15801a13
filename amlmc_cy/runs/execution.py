"""Carrying a run out: where its samples are taken, and the clock that watches it."""

import math
import time
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from .. import checks
from ..kernels import dispatch
from ..kernels.threads import thread_count
from ..mlmc import loop
from ..mlmc.goal import Goal
from ..reports.progress import Progress
from ..reports.records import Report
from ..sampling import cluster
from ..sampling.batches import JobSampler, Runner
from ..sampling.local import LocalRunner
from ..sampling.sources import TracedSource
from .files import checkpoints
from .run import Run
from .summary import summarise

INTERRUPTED = "the run was interrupted"
GRACE_SECONDS = 5.0  # how far past max_seconds a run may go for its very first estimate


class Options(NamedTuple):
    """How a run is carried out. None of it changes the samples."""

    threads: int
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
            threads = 1 if threads is None else checks.integer("threads", threads, 1)  # for each task
        return cls(
            thread_count(threads) if client is None else threads,
            None if max_seconds is None else checks.real("max_seconds", max_seconds, above=0),
            progress,
            None if checkpoint is None else checkpoints.Checkpoint(checkpoint),
            client,
        )


def tighten(run: Run, eps: Any, max_level: Any, options: Options) -> tuple[Report, Run]:
    run = run.aimed(Goal.checked(eps, run.goal.max_level if max_level is None else max_level))
    if run.source is None:
        raise ValueError(
            "a file cannot hold the functions of a Custom problem; go on with "
            "estimate(problem, eps, checkpoint=the file) instead"
        )
    if options.checkpoint:
        run = options.checkpoint.resume(run, any_seed=False)
    return carry_out(run, options)


def _runner(run: Run, options: Options) -> tuple[Run, Runner]:
    """Where the samples are taken. A run that has begun must keep its build."""
    if options.client is not None:
        build = cluster.common_build(options.client, run.build, fixed=bool(run.state.levels))
        # A Custom problem may need what only the workers have.
        runs_here = dispatch.can_run(build) and isinstance(run.source, TracedSource)
        return replace(run, build=build), cluster.ClusterRunner(options.client, options.threads, runs_here)
    if not dispatch.can_run(run.build):
        raise ValueError(
            f"these samples came from {run.build}, and this process has {dispatch.current()}. Mixing them "
            "would bias the estimate: go on where the run began, or start a new one"
        )
    return run, LocalRunner(options.threads)


def carry_out(run: Run, options: Options) -> tuple[Report, Run]:
    started = time.perf_counter()
    run, runner = _runner(run, options)
    assert run.source is not None
    sampler = JobSampler(run.source, run.seed, run.build, runner)
    state, stopped = run.state, ""

    def result(stopped: str) -> tuple[Report, Run]:
        now = replace(run, state=state, seconds=run.seconds + time.perf_counter() - started)
        return summarise(state, sampler, run.goal, seed=run.seed, seconds=now.seconds, stopped=stopped), now

    def usable() -> bool:
        return bool(state.levels) and state.levels[0].started

    moves = loop.advance(state, sampler, run.goal, run.candidates)
    try:
        with closing(Progress(options.progress, sampler, run.goal)) as progress, closing(moves):
            for newer in moves:
                state = newer or state
                overtime = time.perf_counter() - started - (options.max_seconds or math.inf)
                if not usable():
                    if overtime > GRACE_SECONDS:
                        raise TimeoutError(
                            f"max_seconds={options.max_seconds:g} ran out before the first samples "
                            "of level 0 were done; raise it, or lower base_steps"
                        )
                    continue
                progress.show(state)
                if options.checkpoint and options.checkpoint.due():
                    options.checkpoint.write(*result("this is a checkpoint of a run that was under way"))
                if overtime > 0:
                    stopped = f"max_seconds={options.max_seconds:g} ran out"
                    break
    except KeyboardInterrupt:
        if not usable():
            raise
        stopped = INTERRUPTED
    except Exception:
        if options.checkpoint and usable():
            options.checkpoint.write(*result("the run failed"))
        raise
    final = result(stopped)
    if options.checkpoint:
        options.checkpoint.write(*final)
    return final
