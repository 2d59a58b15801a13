"""`survey`: every candidate on every level, side by side."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import checks, seeds
from ..alerts import warn
from ..approximations.normal import Approximation
from ..candidates import STANDARD, Candidate, candidates
from ..compiler import planning
from ..floats import ROUNDING, TINY, Floats
from ..kernels.plans import REPLICATES
from ..mlmc.comparison import saves_too_little
from ..mlmc.counts import power_of_two
from ..mlmc.gains import gain, level_score, standard_score
from ..mlmc.goal import Goal
from ..mlmc.moments import Moments
from ..mlmc.priors import RESOLVED
from ..mlmc.sampler import SIGNIFICANT
from ..mlmc.state import LevelState, take
from ..precisions import FLOAT64
from ..problems.custom import Custom
from ..problems.problem import Problem
from ..reports import frames, plots, tables
from ..reports.records import Findings, Level, descriptive, level_record, public_value, term_record
from ..sampling.batches import JobSampler
from ..sampling.sources import Source, checked_level, source_of
from .estimation import estimate
from .result import Result
from .terms import checked_count, explained, local_sampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ORDINARY_KURTOSIS = 10  # a variance that is not `RESOLVED` under this is put down to the n that was chosen
_RETRY = 4  # halves the standard error


@dataclass(frozen=True, eq=False)
class Survey(Findings):
    """What each candidate costs and buys on each level. ``print(survey)`` marks the best.

    Attributes
    ----------
    rows : tuple of Level
        One for each level and candidate.
    alpha, beta, gamma : float or None
        Standard MLMC's level means fall as h**alpha, its variances as h**beta, and its costs grow as
        h**-gamma; for a `Custom` problem h halves on each level. They are fitted to the levels above 0,
        and are None without two of those. `alpha` takes only the means that differ significantly from 0.
    runs : tuple of Result
        One for each of `eps`.
    """

    runs: tuple[Result, ...] = descriptive(())

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in tables.of_survey(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in tables.of_survey(self))

    def plot(self) -> "Figure":
        """Draw the plots of Giles's convergence test, then each candidate's cost and gain.

        They are the variance, the mean, the consistency and the kurtosis by level and, with `eps`, the
        samples and the cost of each run. Returns the Matplotlib figure.
        """
        return plots.of_survey(self)

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each level and candidate, and columns such as `cheap_variance`."""
        return frames.of_survey(self)


class _Exact(NamedTuple):
    """Standard MLMC on one level: the difference, and the fine payoff from other samples."""

    state: LevelState
    difference: Moments
    fine: Moments
    fine_seconds: float


def consistency(difference: Moments, fine: Moments, previous: Moments) -> float:
    """|E[D] - (E[P] - E[P on the level before])| over three times the sum of their standard errors.

    Above 1, a coarse path is not distributed as the fine path of the level before, and the sum is biased.
    """
    gap = np.abs(difference.mean - fine.mean + previous.mean)
    noise = 3 * sum(np.sqrt(m.variance / m.count) for m in (difference, fine, previous))
    return float(np.max(gap / (noise + ROUNDING * np.abs(fine.mean) + TINY)))


def _rate(sizes: dict[int, Floats | float], refine: int, sign: int) -> float | None:
    """`sign` times the least-squares slope of log(size) against log(1 / h), on the levels above 0.

    A level's size is that of its largest output.
    """
    points = {level: float(np.max(size)) for level, size in sizes.items() if level and np.max(size) > 0}
    if len(points) < 2:
        return None
    return sign * float(np.polyfit(list(points), np.log(list(points.values())), 1)[0]) / math.log(refine)


def _significant(difference: Moments) -> Floats:
    size = np.abs(difference.mean)
    return size[size > SIGNIFICANT * np.sqrt(difference.variance_of_mean)]


def _significant_means(sampler: JobSampler, exact: dict[int, _Exact]) -> dict[int, Floats | float]:
    """The sizes of the significant means above level 0, as far as the first level where noise hides them.

    A mean that stands out on a finer level than that is likely to be noise too, and would flatten the fit.
    Until there are two, a level is tried again with a few times the work of the finest level.
    """
    means: dict[int, Floats | float] = {}
    levels = [level for level in exact if level]
    for level in levels if len(levels) > 1 else ():
        sizes, n = _significant(exact[level].difference), exact[level].difference.count
        if not sizes.size and len(means) < 2:
            n *= _RETRY * min(max(sampler.steps(levels[-1]) // sampler.steps(level), 1), _RETRY**2)
            sizes = _significant(take(sampler, "sample", level, STANDARD, {"cheap": n}).terms[0])
        if sizes.size:
            means[level] = sizes
        elif len(means) > 1 or level > levels[1]:
            break
    return means


def _checked_eps(eps: Any, source: Source) -> list[Any]:
    several = isinstance(eps, Iterable) and not isinstance(eps, str) and getattr(eps, "ndim", None) != 0
    targets = list(eps) if several else [] if eps is None else [eps]
    for target in targets:
        Goal.checked(target, None, shape=source.shape)
    return targets


def _rounding(sampler: JobSampler, level: int, candidate: Candidate, n: int) -> Floats | None:
    """None for "fixed16", whose Normals float64 does not share."""
    if candidate.precision.name == "fixed16":
        return None
    if candidate.precision == FLOAT64:
        return np.zeros(sampler.traits.outputs)
    (tally,) = take(sampler, "sample", level, candidate, {"rounding": n}).tallies
    return tally.moments.variance[: sampler.traits.outputs]


def _plain_cost(sampler: JobSampler, run: Result, variance: Floats) -> float:
    """Of plain Monte Carlo on the run's finest grid, for the part of eps that the bias leaves."""
    eps = np.ravel(run.eps)
    allowed = np.maximum(eps**2 - np.ravel(run.bias) ** 2, eps**2 / 2)
    return float(np.max(variance / allowed)) * sampler.cost(run.levels[-1].level, STANDARD, "fine")


def _checked_levels(source: Source, levels: Any) -> list[int]:
    if not isinstance(levels, Iterable) or isinstance(levels, str):
        raise TypeError(
            f"levels must be a sequence, got {checks.shown(levels)}; write range(5) for levels 0 to 4"
        )
    checked = sorted({checked_level(source, "each of levels", level) for level in levels})
    if not checked:
        raise ValueError("levels is empty; write range(5) for levels 0 to 4")
    return checked


def _try_all(
    sampler: JobSampler, level: int, n: int, tried: Sequence[Candidate], exact: _Exact
) -> tuple[list[Level], list[str]]:
    """A row for each candidate on one level, and a note for each that overflowed."""
    rows, notes, shape = [], [], sampler.traits.shape
    fine = term_record(exact.fine, sampler.cost(level, STANDARD, "fine"), exact.fine_seconds, shape)
    for candidate in tried:
        if saves_too_little(sampler, level, candidate, tried):
            continue
        try:
            state = (
                exact.state
                if candidate == STANDARD
                else take(sampler, "sample", level, candidate, dict.fromkeys(candidate.terms, n))
            )
            rounding = _rounding(sampler, level, candidate, n)
        except FloatingPointError:
            if len(tried) == 1:
                raise
            notes.append(f"{candidate} overflowed on level {level}, and has no row there.")
            continue
        over_standard = gain(standard_score(sampler, level, exact.state), level_score(sampler, level, state))
        useless = candidate.nested and (state.terms[1].variance > state.terms[0].variance).any()
        reason = "the correction has the variance of the whole level" if useless else ""
        row = level_record(sampler, level, replace(state, reason=reason), over_standard)
        rows.append(
            replace(row, fine=fine, rounding=None if rounding is None else public_value(rounding, shape))
        )
    return rows, notes


def _doubts(rows: Sequence[Level], checked: dict[int, float], n: int) -> list[str]:
    """The survey's warnings. `checked` has each level's `consistency`."""
    kurtoses = [
        (float(np.max(term.kurtosis)), row.level)
        for row in rows
        for term in (row.cheap, row.correction)
        if term and (term is row.cheap or row.precision != "fixed16")  # its Normals' tails are always heavy
    ]
    high = [(k, level) for k, level in kurtoses if k > max(n / RESOLVED, _ORDINARY_KURTOSIS)]
    doubts = [
        f"Level {level} fails the consistency check ({value:.2g} > 1): make each coarse path match the fine "
        "path of the level before."
        for level, value in checked.items()
        if value > 1
    ]
    if high:
        worst, levels = max(high)[0], ", ".join(map(str, sorted({level for _, level in high})))
        doubts.append(
            f"A kurtosis of up to {worst:.0f} makes some variances on level {levels} doubtful: they rest on "
            f"a few samples. Raise n above {2 * RESOLVED * worst:.0e}."
        )
    return doubts


def survey(
    problem: Problem | Custom,
    levels: Iterable[int],
    n: int,
    *,
    eps: Any = None,
    approximation: Approximation | str | Sequence[Approximation | str] = "auto",
    precision: Any = "auto",
    uniforms: str | Sequence[str] = "independent",
    seed: seeds.Seed = None,
    threads: int | None = None,
) -> Survey:
    """Take `n` samples of both terms, for each level and each candidate.

    It warns with a `ConvergenceWarning` where a high kurtosis makes a variance doubtful, and where the
    levels are not consistent with each other.

    Parameters
    ----------
    levels : sequence of int
    n : int
        At least 2. Sobol points are at their best where it is a power of two, and need at least 32.
    eps : sequence of float, optional
        Also run to each of these, on the problem's own scheme and grids, as Giles's `mlmc_test` does.
    uniforms : {"independent", "pairwise", "sobol", "auto"}, or a sequence
        ``"auto"`` sets Sobol points beside independent ones. What they gain grows with `n`.
    problem, approximation, precision, seed, threads
        As in `estimate`.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> found = survey(am.Problem(am.GBM(1, 0.05, 0.2), am.Terminal()), range(4), 100_000, seed=1)
    >>> round(found.beta, 1)
    1.0
    """
    source = source_of(problem)
    chosen, tried = _checked_levels(source, levels), candidates(approximation, precision, uniforms)
    n = checked_count(source, chosen[-1], n, 2)
    targets, traced = _checked_eps(eps, source), getattr(problem, "traced", None)
    sobol = any(candidate.sobol for candidate in tried)
    if sobol and n < 2 * REPLICATES:
        raise ValueError(
            f"n={n} is too few to judge Sobol points by their randomisations; pass at least {2 * REPLICATES}"
        )
    sampler = local_sampler(source, seed, threads)
    exact: dict[int, _Exact] = {}
    rows: list[Level] = []
    best: list[bool] = []
    notes = list(source.traits.notes)
    if sobol and n != power_of_two(n):
        notes.append(f"Sobol points gain most where n is a power of two, such as {2 * power_of_two(n)}.")
    for level in chosen:
        with explained(source):
            both = take(sampler, "sample", level, STANDARD, {"cheap": n, "fine": n})
            exact[level] = _Exact(
                LevelState(STANDARD, both.tallies[:1]), both.terms[0], both.terms[1], both.tallies[1].seconds
            )
            found, overflows = _try_all(
                sampler, level, n, planning.offered(traced, level, tried), exact[level]
            )
        winner = max(found, key=lambda row: row.gain, default=None)
        rows += found
        best += [row is winner for row in found]
        notes += overflows

    checked = {
        level: consistency(e.difference, e.fine, exact[level - 1].fine)
        for level, e in exact.items()
        if level - 1 in exact
    }
    doubts = _doubts(rows, checked, n)
    for doubt in doubts:
        warn(doubt)
    refine, fixed = (
        source.traits.refine,
        problem.as_run(problem.traced) if isinstance(problem, Problem) else problem,
    )
    alpha = _rate(_significant_means(sampler, exact), refine, -1)
    if alpha is None and sum(level > 0 for level in chosen) > 1:
        notes.append(
            "Fewer than two levels have a mean that stands out from its noise; alpha needs a larger n."
        )
    options: dict[str, Any] = {"approximation": approximation, "precision": precision, "uniforms": uniforms}
    # With a max_level, a run neither extrapolates nor changes the levels that were surveyed.
    runs = [
        estimate(fixed, target, seed=seed, threads=threads, max_level=64, **options) for target in targets
    ]
    return Survey(
        tuple(rows),
        alpha,
        _rate({level: e.difference.variance for level, e in exact.items()}, refine, -1),
        _rate({level: sampler.cost(level, STANDARD, "cheap") for level in exact}, refine, 1),
        tuple(best),
        tuple(checked.get(row.level) for row in rows),
        (*notes, *doubts),
        tuple(traced.T / row.steps if traced else 2.0**-row.level for row in rows),
        tuple(runs),
        tuple(_plain_cost(sampler, run, exact[chosen[-1]].fine.variance) for run in runs),
    )
