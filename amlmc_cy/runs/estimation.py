"""`estimate`: checking its arguments, driving the loop by the clock, and reporting the end."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from .. import checks, seeds
from ..approximations.normal import Approximation, Dyadic
from ..kernels import dispatch
from ..kernels.threads import thread_count
from ..mlmc import loop
from ..mlmc.assessment import Assessment, Goal
from ..mlmc.candidates import UNIFORMS, candidates
from ..mlmc.choice import gain, level_score, standard_score
from ..mlmc.state import State
from ..problems.custom import Custom
from ..problems.problem import Problem
from ..reports.progress import Progress
from ..reports.records import level_record, public_value
from ..sampling import cluster
from ..sampling.batches import JobSampler, LocalRunner, Runner
from ..sampling.sources import TracedSource, source_of
from . import checkpoints
from .result import Path, Result, Run, warned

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


def estimate(
    problem: Problem | Custom,
    eps: float,
    *,
    approximation: Approximation | Sequence[Approximation] = Dyadic(),
    precision: Any = "auto",
    uniforms: str = "independent",
    seed: seeds.Seed = None,
    threads: int | None = None,
    max_level: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
    checkpoint: Path | None = None,
    client: Any = None,
) -> Result:
    """Estimate an expectation to a root-mean-square error of `eps`, by nested multilevel Monte Carlo.

    Parameters
    ----------
    problem : Problem or Custom
    eps : float
        The absolute root-mean-square error wanted.
    approximation, precision : one, or a sequence
        The candidates, from which each level chooses. ``"auto"`` stands for float32, float64 and no
        nesting. ``Exact()`` with ``"float64"`` is standard MLMC.
    uniforms : {"independent", "pairwise"}
        Whether different paths may be only pairwise independent, which takes fewer random bits.
    seed : int or numpy.random.SeedSequence, optional
        A seed gives the same bits on any number of threads or workers. Streams may change between releases.
    threads : int, optional
        By default all that OpenMP and the CPU affinity allow; with `client`, one for each task.
    max_level : int, optional
        The finest level. 0 gives the two-level estimator on `base_steps` steps.
    max_seconds : float, optional
        Stop after this long with the estimate so far.
    progress : bool, optional
        By default a bar shows on a terminal or in a notebook, once the run passes two seconds.
    checkpoint : path, optional
        Save the run here every few seconds, and resume from it if it exists.
    client : dask.distributed.Client, optional
        Take the samples on this cluster.

    Returns
    -------
    Result
        If the run stops short of `eps`, Ctrl-C included, it has ``converged=False`` and comes with a
        `ConvergenceWarning`.

    Raises
    ------
    FloatingPointError
        If a path turns NaN or infinite.
    TimeoutError
        If there is still no estimate at all, five seconds after `max_seconds`.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> result = estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), eps=1e-4, seed=1)
    >>> round(result.value, 2), result.converged
    (0.11, True)
    """
    source = source_of(problem)
    run = Run(
        source,
        None,
        seeds.as_integer(seed),
        candidates(approximation, precision),
        checks.one_of("uniforms", uniforms, UNIFORMS),
        dispatch.current(),
        Goal.checked(eps, max_level),
        State(),
        0.0,
    )
    options = Options.checked(threads, max_seconds, progress, checkpoint, client)
    if options.checkpoint:
        run = options.checkpoint.resume(run, any_seed=seed is None)
    return warned(_carry_out(run, options))


def tighten(run: Run, eps: Any, max_level: Any, options: Options) -> Result:
    run = checkpoints.with_goal(
        run, Goal.checked(eps, run.goal.max_level if max_level is None else max_level)
    )
    if run.source is None:
        raise ValueError(
            "a file cannot hold the functions of a Custom problem; go on with "
            "estimate(problem, eps, checkpoint=the file) instead"
        )
    if options.checkpoint:
        run = options.checkpoint.resume(run, any_seed=False)
    return _carry_out(run, options)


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


def _carry_out(run: Run, options: Options) -> Result:
    started = time.perf_counter()
    run, runner = _runner(run, options)
    assert run.source is not None
    sampler = JobSampler(run.source, run.seed, run.uniforms, run.build, runner)
    state, stopped = run.state, ""

    def result(stopped: str) -> Result:
        return _summarise(
            replace(run, state=state, seconds=run.seconds + time.perf_counter() - started), sampler, stopped
        )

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
                    options.checkpoint.write(result("this is a checkpoint of a run that was under way"))
                if overtime > 0:
                    stopped = f"max_seconds={options.max_seconds:g} ran out"
                    break
    except KeyboardInterrupt:
        if not usable():
            raise
        stopped = INTERRUPTED
    except Exception:
        if options.checkpoint and usable():
            options.checkpoint.write(result("the run failed"))
        raise
    final = result(stopped)
    if options.checkpoint:
        options.checkpoint.write(final)
    return final


def _shortfall(now: Assessment, goal: Goal, stopped: str) -> str:
    errors = f"the standard error is {now.std_error.max():.2g} and the bias about {now.bias.max():.2g}"
    if stopped:
        remedy = f"result.tighten({goal.eps:g}) goes on from here"
        return f"Short of eps={goal.eps:g}: {stopped}, and {errors}. {remedy}."
    if now.bias.max() == float("inf"):
        return f"Short of eps={goal.eps:g}: one level cannot show its own bias. Raise max_level."
    return (
        f"Short of eps={goal.eps:g}: level {len(now.levels) - 1} is the last allowed, and {errors}. "
        "Raise max_level, base_steps or eps."
    )


def _summarise(run: Run, sampler: JobSampler, stopped: str) -> Result:
    assess = Assessment.midway if stopped else Assessment
    now, traits = assess(run.state, sampler, run.goal), sampler.traits
    finished = not stopped or run.state.tolerance <= run.goal.eps  # earlier, levels may still be missing
    converged = finished and bool(max(now.std_error.max(), now.bias.max()) <= run.goal.share)
    notes = [] if converged else [_shortfall(now, run.goal, stopped)]
    if now.unseen:
        notes.append(
            f"A payoff never varied in {now.samples.sum():.0e} samples; a rarer event would be missed."
        )
    standard, nested = (
        sum(score(sampler, i, level) for i, level in enumerate(now.levels))
        for score in (standard_score, level_score)
    )
    return Result(
        public_value(now.value, traits.listed),
        public_value(now.std_error, traits.listed),
        public_value(now.bias, traits.listed),
        converged,
        run.seed,
        run.seconds,
        gain(standard, nested),
        tuple(level_record(sampler, i, level) for i, level in enumerate(now.levels)),
        (*notes, *traits.notes),
        run,
    )
