"""`paths`: sample paths themselves, from the samplers' own step code."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, seeds
from ..candidates import STANDARD
from ..compiler import prices
from ..control.stability.agreement import PILOT_PATHS
from ..floats import Floats
from ..graph.nodes import Graph
from ..graph.operations.arrays import reshaped
from ..graph.probing import FEW_PROBES, PROBES
from ..graph.straight_line import Function
from ..kernels import dispatch
from ..kernels.threads import run_kernel, thread_count
from ..problems import limits
from ..problems.grid import INSTANT, whole_steps
from ..problems.models.model import Model, checked_times
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.named import PathPayoff, Terminal
from ..problems.payoffs.readings import At
from ..problems.problem import Problem
from ..problems.traced import TracedProblem
from ..sampling.jobs import negative_rate, not_finite
from ..sampling.sources import TracedSource
from .estimation import estimate
from .execution import INTERRUPTED
from .result import Result
from .terms import explained

_LEAST_ERROR = 1e-5  # of how far a component moves; one with no noise has no sampling error to go by


def _problem(model: Model, times: Floats, **choices: Any) -> TracedProblem:
    """Its outputs are the state at each time. They are written down, since there may be too many to trace."""
    T = float(times.max()) or INSTANT
    problem = Problem(model, Terminal(), T=T, **choices).traced.with_dates(times.tolist())
    d, (distinct, places) = problem.dimension, np.unique(times, return_inverse=True)
    before = distinct[distinct < T].tolist()
    rows = np.where(places < len(before), places + 1, 0)  # a payoff's first inputs are the final state
    shape = problem.state_shape
    states = [reshaped(x, shape, shape) for x in Graph().inputs(d * (1 + len(before)))]
    value = Function.of([states[i] for i in (d * rows[:, None] + np.arange(d)).ravel().tolist()])
    readings = tuple(At(i, time) for time in before for i in range(d))
    problem = replace(
        problem, payoffs=(Functional(value, readings),), shape=(len(times), d * math.prod(shape))
    )
    limits.check_simulable(problem)
    return problem


def _simulated(problem: TracedProblem, n: int, seed: int, threads: int) -> Floats:
    source, level, build = TracedSource.of(problem), problem.exact_level or 0, dispatch.current()
    key, out = seeds.stream_key(seed, "sample", level, "fine"), np.empty((problem.outputs, n))
    job = source.job(level, STANDARD, "fine", key, build, prices.current(build.isa))
    with explained(source):
        failed = run_kernel(
            lambda stop: dispatch.core().keep_samples(job.plan, key, threads, stop, out), threads, math.inf
        )
        if failed & 1:
            raise job.blamed(negative_rate(level), 0, n)
        if failed:
            first = int(np.isfinite(out).all(axis=0).argmin()) // job.plan.chunk * job.plan.chunk
            raise job.blamed(not_finite(level, STANDARD), first, min(job.plan.chunk, n - first))
    return np.moveaxis(out.reshape(*problem.shape, n), -1, 0)  # a view: a transposed copy is a third slower


def _estimated(problem: Problem, eps: Any, **options: Any) -> tuple[Result, TracedProblem]:
    """The result, and the problem as it was run. The seed is fixed, so that the grid is the model's alone."""
    result = estimate(problem, eps, seed=0, progress=False, **options)
    if any(INTERRUPTED in note for note in result.notes):
        raise KeyboardInterrupt
    assert isinstance(result.problem, Problem)
    return result, result.problem.traced


def _fine_enough(model: Model, times: Floats, n: int, threads: int, **choices: Any) -> dict[str, Any]:
    """The scheme and grid on which the bias of n paths is below their sampling error.

    A first run finds a scheme and a stable grid. A second estimates the centre and the width of each
    component's law to that error, and the grid is that of its finest level.
    """
    later, d = np.unique(times[times > 0]), np.size(model.definition.state.typical)
    some = np.arange(0, d, -(-d // PROBES)) if model.definition.state.wide else slice(None)
    count = min(len(later), max(3, FEW_PROBES // d))  # at least the first, the middle and the last
    judged = later[np.linspace(len(later) - 1, 0, count).round().astype(int)]
    states = Problem(
        model, PathPayoff(lambda path: path.at(judged).reshape(count, d)[:, some]), T=judged[0], **choices
    )
    _, stable = _estimated(states, np.finfo(np.float32).max, threads=threads)
    choices = {"scheme": stable.scheme, "base_steps": stable.base_steps, "dates": stable.dates}

    pilot = _simulated(_problem(model, np.r_[0, judged], **choices), PILOT_PATHS, 0, threads)[..., some]
    reach = np.ptp(pilot, axis=(0, 1))
    least = _LEAST_ERROR * np.where(reach, reach, 1) * math.sqrt(n)
    centre, spread = pilot[:, 1:].mean(axis=0), np.maximum(pilot[:, 1:].std(axis=0), least)

    def paths(path: Any) -> Any:
        z = (path.at(judged).reshape(count, d)[:, some] - centre) / spread
        return [z, 2.5 * np.sqrt(1 + z * z)]  # for a Normal z, each has a standard deviation of about 1

    law = Problem(model, PathPayoff(paths), T=judged[0], refine=2, **choices)
    # A list of precisions rules out extrapolation, which would leave more bias on the finest level.
    result, ran = _estimated(law, n**-0.5, precision=["auto"], threads=threads)
    edges, counts = ran.grid(result.levels[-1].level)
    lengths = np.diff(edges) / counts
    # Where dates lie close together, the levels split the steps between them too.
    short = [
        np.linspace(edges[i], edges[i + 1], counts[i] + 1)
        for i in np.flatnonzero(lengths < lengths.max() / 2)
    ]
    steps = whole_steps(ran.T / lengths.max())
    return choices | {"base_steps": steps, "dates": np.concatenate([edges, *short])}


def _check_size(n: int, values: int) -> None:
    needed, memory = 8 * n * values, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > memory:
        raise ValueError(
            f"n={checks.shown(n)} paths of {values} values would take more than this machine's "
            f"{memory / 2**30:.3g} GiB; pass a smaller n or fewer times, or use estimate"
        )


def paths(
    model: Model,
    times: ArrayLike,
    n: int,
    *,
    scheme: str | None = None,
    steps: int | None = None,
    seed: seeds.Seed = None,
    threads: int | None = None,
) -> Floats:
    """Simulate `n` independent paths, in float64 and with exact inverse CDFs.

    Parameters
    ----------
    model : GBM, OrnsteinUhlenbeck, CIR, Heston, SDE or ReactionNetwork
    times : sequence of float
        When the state is wanted, in any order. Paths start at time 0.
    n : int
    scheme : str, optional
        As in `Problem`. With `steps` the default is "euler". Without, it is "exact" where the model has such
        a scheme, and otherwise the one that `estimate` would take.
    steps : int, optional
        No step is longer than ``max(times) / steps``, and each of `times` ends one. By default the grid is
        so fine that its bias is below the sampling error of n paths.
    seed : int or numpy.random.SeedSequence, optional
        A seed gives the same array on any number of threads.
    threads : int, optional

    Returns
    -------
    ndarray
        Of shape ``(n, len(times), *state)``, where the state has the shape of x0. In memory the paths'
        values at one time lie side by side.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> paths(am.Heston(100, 0.04, 0.03, 1.5, 0.04, 0.5, -0.7), [0, 0.5, 1], n=5, seed=1).shape
    (5, 3, 2)
    """
    times, n = checked_times("times", times), checks.integer("n", n, 1)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"times has shape {times.shape}; give a flat sequence of at least one time")
    choices: dict[str, Any] = {} if scheme is None else {"scheme": scheme}
    if steps is not None:
        choices["base_steps"] = checks.integer("steps", steps, 1, limits.MOST_STEPS)
    stream, threads = seeds.as_integer(seed), thread_count(threads)
    first = Problem(model, Terminal(), T=times.max() or INSTANT, **choices).draft
    _check_size(n, len(times) * len(first.first_state))
    if steps is None and times.any():
        if scheme is None and not first.why_not("exact"):
            first, choices = replace(first, scheme="exact"), {"scheme": "exact"}
        if first.exact_level is None:  # a few paths still get the grid of a pilot's many
            choices = _fine_enough(model, times, max(n, PILOT_PATHS), threads, **choices)
    found = _simulated(_problem(model, times, **choices), n, stream, threads)
    return found.reshape(n, len(times), *np.shape(model.definition.state.typical))
