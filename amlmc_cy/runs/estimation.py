"""`estimate`: from its arguments to a run."""

from collections.abc import Sequence
from typing import Any

from .. import checks, seeds
from ..approximations.normal import Approximation, Dyadic
from ..kernels import dispatch
from ..mlmc.candidates import UNIFORMS, candidates
from ..mlmc.goal import Goal
from ..mlmc.state import State
from ..problems.custom import Custom
from ..problems.problem import Problem
from ..sampling.sources import source_of
from .execution import Options, carry_out
from .files.documents import Path
from .result import Result, warned
from .run import Run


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
        candidates(approximation, precision, uniforms),
        checks.one_of("uniforms", uniforms, UNIFORMS),
        dispatch.current(),
        Goal.checked(eps, max_level),
        State(),
        0.0,
    )
    options = Options.checked(threads, max_seconds, progress, checkpoint, client)
    if options.checkpoint:
        run = options.checkpoint.resume(run, any_seed=seed is None)
    return warned(Result.of(*carry_out(run, options)))
