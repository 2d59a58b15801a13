"""One term at a time: `sample` on our random bits, and `payoffs` on the caller's uniforms."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks, deadlines, precisions, seeds
from ..approximations import normal
from ..approximations.normal import Approximation, Dyadic, Exact
from ..candidates import UNIFORMS, Candidate
from ..compiler import planning
from ..control.diagnosis.failures import explained_failure
from ..floats import Floats
from ..graph.probing import VALUES_AT_ONCE
from ..kernels import dispatch
from ..kernels.plans import BLOCK
from ..mlmc.loop import MOST_WORK
from ..mlmc.state import take
from ..problems.custom import Custom
from ..problems.problem import Problem
from ..problems.traced import TracedProblem
from ..reports.records import Term, term_record
from ..sampling.batches import JobSampler
from ..sampling.jobs import PathFailure, negative_rate, not_finite
from ..sampling.local import LocalRunner
from ..sampling.sources import CustomSource, Source, TracedSource, checked_level, source_of
from ..schemes.simulation import columns


def local_sampler(source: Source, seed: seeds.Seed, threads: int | None) -> JobSampler:
    return JobSampler(source, seeds.as_integer(seed), dispatch.current(), LocalRunner.of(threads))


@contextlib.contextmanager
def explained(source: Source) -> Iterator[None]:
    """A path that fails in here raises the error that names its cause."""
    try:
        yield
    except PathFailure as failure:
        if not isinstance(source, TracedSource):
            raise
        raise explained_failure(source.problem, failure) from None


def checked_count(source: Source, level: int, n: Any, least: int) -> int:
    count = checks.integer("n", n, least)
    if count * source.steps(level) > MOST_WORK:
        raise ValueError(
            f"n={checks.shown(n)} on level {level} would take more than 2**60 steps; pass a smaller n"
        )
    return count


def sample(
    problem: Problem | Custom,
    level: int,
    n: int,
    *,
    term: str = "cheap",
    approximation: Approximation = Dyadic(),
    precision: Any = "float32",
    uniforms: str = "independent",
    seed: seeds.Seed = None,
    threads: int | None = None,
) -> Term:
    """Take exactly `n` samples of one term of one level.

    Parameters
    ----------
    term : {"cheap", "correction"}
        The approximate level difference, or the exact one less the approximate one.
    problem, approximation, precision, uniforms, seed, threads
        As in `estimate`, with one approximation and one precision.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> sample(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), level=2, n=1001, seed=1).samples
    1001
    """
    source = source_of(problem)
    level = checked_level(source, "level", level)
    counts = {checks.one_of("term", term, ("cheap", "correction")): checked_count(source, level, n, 1)}
    candidate = Candidate(
        normal.checked(approximation),
        precisions.checked(precision),
        checks.one_of("uniforms", uniforms, UNIFORMS),
    )
    sampler = local_sampler(source, seed, threads)
    with explained(source):
        (tally,) = take(sampler, "sample", level, candidate, counts).tallies
    cost = sampler.cost(level, candidate, term)
    return term_record(tally.moments[: source.traits.outputs], cost, tally.seconds, source.traits.shape)


def _checked_uniforms(u: ArrayLike, steps: int, draws: int) -> NDArray[Any]:
    uniforms = checks.real_array("u", u)
    if uniforms.shape[1:] != (steps, draws) and (uniforms.shape[1:] != (steps,) or draws != 1):
        wanted = f"(paths, {steps})" if draws == 1 else f"(paths, {steps}, {draws})"
        raise ValueError(f"u has shape {uniforms.shape}, but this level needs {wanted}; pass that shape")
    if uniforms.size and not 0 <= uniforms.min() <= uniforms.max() <= 1:
        raise ValueError("u has NaN or values outside [0, 1]; pass uniforms, not Normals")
    return uniforms.reshape(len(uniforms), steps * draws)


def _narrowed(u: NDArray[Any], candidate: Candidate) -> NDArray[Any]:
    """u in the kernel's precision, without rounding a value just inside (0, 1) onto its edge."""
    narrow: NDArray[Any] = u.astype(candidate.precision.storage)
    limits = np.finfo(narrow.dtype)
    return np.where((u > 0) & (u < 1), np.clip(narrow, limits.smallest_subnormal, 1 - limits.epsneg), narrow)


def _traced_payoffs(
    problem: TracedProblem, level: int, u: NDArray[Any], candidate: Candidate
) -> tuple[Floats, Floats]:
    plan, order = planning.on_given_uniforms(problem, level, candidate)
    values = np.empty((-(-len(u) // BLOCK), 2 * problem.outputs, BLOCK))
    blocks = max(1, VALUES_AT_ONCE // (BLOCK * u.shape[1]))
    for start in range(0, len(values), blocks):
        part = _narrowed(u[start * BLOCK : (start + blocks) * BLOCK], candidate)
        part = np.pad(part, ((0, -len(part) % BLOCK), (0, 0)), "edge")
        # The kernel reads each block's uniforms in the order that its program draws them.
        drawn = part[:, order].reshape(len(part) // BLOCK, BLOCK, len(order)).transpose(0, 2, 1)
        out = values[start : start + blocks]
        if dispatch.core().trace_paths(plan, np.ascontiguousarray(drawn), out, deadlines.check):
            raise negative_rate(level)
    both = values.transpose(0, 2, 1).reshape(-1, 2, *problem.shape)[: len(u)]
    return both[:, 0] * problem.discount, both[:, 1] * problem.discount


def payoffs(
    problem: Problem | Custom,
    level: int,
    u: ArrayLike,
    *,
    approximation: Approximation = Exact(),
    precision: Any = "float64",
) -> tuple[Floats, Floats]:
    """Run the samplers' own step code on the caller's uniforms.

    Parameters
    ----------
    u : array_like
        Of shape ``(paths, steps)``, or ``(paths, steps, draws per step)``. docs/models.md gives the order
        of a step's draws. For a `Custom` problem, ``(paths, draws(level))``.

    Returns
    -------
    fine, coarse : ndarray
        The discounted payoffs in float64, with a column for each payoff of a list. On level 0, `coarse`
        is zero.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> payoffs(am.Problem(am.GBM(1, 0.05, 0.2), am.Terminal()), 0, [[0.5]])
    (array([1.05]), array([0.]))
    """
    source = source_of(problem)
    level = checked_level(source, "level", level)
    candidate = Candidate(normal.checked(approximation), precisions.checked(precision))
    if candidate == Candidate(Exact(), precisions.FIXED16):  # the default gives way to its own Normals
        candidate = candidate._replace(approximation=Dyadic())
    if isinstance(source, CustomSource):
        planning.offered(None, level, [candidate])
        z = candidate.approximation(_narrowed(_checked_uniforms(u, source.steps(level), 1), candidate))
        rounded = candidate.precision.normals(z, seeds.stream_key(0, "variates"), 0)
        fine, coarse = source.custom.evaluate(level, rounded)
    elif source.problem.method.iterations(source.problem, level):
        raise ValueError(
            f"level {level} of scheme={source.problem.scheme!r} takes exact paths, whose number of draws is "
            "not known in advance, so u cannot hold them; use scheme='euler'"
        )
    else:
        uniforms = _checked_uniforms(u, source.steps(level), columns(source.problem))
        fine, coarse = _traced_payoffs(source.problem, level, uniforms, candidate)
    if not (np.isfinite(fine).all() and np.isfinite(coarse).all()):
        raise not_finite(level, candidate)
    return fine, coarse
