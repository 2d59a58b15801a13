"""`estimate`: from its arguments to a run."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import seeds
from ..approximations.normal import Approximation
from ..candidates import candidates, is_free
from ..control.run import Run, check_approximations
from ..mlmc.goal import Goal
from ..problems.custom import Custom
from ..problems.models.dynamics import Network
from ..problems.problem import Problem
from ..sampling.sources import CustomSource, TracedSource, source_of
from ..storage.disk import Path
from .execution import Options, carry_out
from .result import Result, warned


def estimate(
    problem: Problem | Custom,
    eps: ArrayLike,
    *,
    rtol: float = 0.0,
    approximation: Approximation | str | Sequence[Approximation] = "auto",
    precision: Any = "auto",
    uniforms: str = "auto",
    seed: seeds.Seed = None,
    threads: int | None = None,
    max_level: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
    checkpoint: Path | None = None,
    client: Any = None,
) -> Result:
    """Estimate an expectation to a root-mean-square error of `eps`, by nested multilevel Monte Carlo.

    The run reads the problem first, and makes its grid safe. With ``precision="auto"`` and no `max_level`
    it also chooses the scheme, smoothing and extrapolation. `Result.problem` shows what it chose.

    Parameters
    ----------
    problem : Problem or Custom
    eps : float or array_like
        The absolute root-mean-square error wanted: one for all outputs, or one for each.
    rtol : float
        An output is done at ``max(eps, rtol * abs(value))``.
    approximation, precision : one, or a sequence
        The candidates, from which each level chooses. The approximation ``"auto"`` is ``Dyadic()``, with a
        cubic on Sobol points. The precision ``"auto"`` stands for float32, ``"float32-fast"`` (with
        approximate functions), float64 and no nesting.
        ``Exact()`` with ``"float64"`` is standard MLMC.
    uniforms : {"auto", "independent", "pairwise", "sobol"}
        With ``precision="auto"``, each level chooses between independent uniforms and randomised Sobol
        points; otherwise ``"auto"`` is ``"independent"``. Pairwise independent paths take fewer random bits.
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
    source = TracedSource(problem.draft) if isinstance(problem, Problem) else source_of(problem)
    tried = candidates(approximation, precision, uniforms)
    check_approximations(len({candidate.approximation for candidate in tried}))
    goal = Goal.checked(eps, max_level, rtol, is_free(precision, max_level), source.shape)
    if isinstance(problem, Problem):
        # A free run of a network counts its firings first, and may never need the grid of its leaps.
        is_open = goal.free and problem.stated <= {"refine"} and isinstance(problem.draft.dynamics, Network)
        stated = problem.draft if is_open else problem.traced
        run = Run(stated, problem.stated, seeds.as_integer(seed), tried, goal, typed=problem)
    else:
        assert isinstance(source, CustomSource)
        run = Run(source, frozenset(), seeds.as_integer(seed), tried, goal)
    options = Options.checked(threads, max_seconds, progress, checkpoint, client)
    return warned(Result.of(*carry_out(run, options, any_seed=seed is None)))
