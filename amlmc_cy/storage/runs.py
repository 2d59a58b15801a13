"""The records of a run in a file: its goal, what it chose and its samples. schema.py has their rules.

This is the only part of storage/ that knows the inside of a `Run`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np

from .. import alerts, checks, statistics, tuning
from ..candidates import Candidate
from ..compiler import prices
from ..graph.operations import cells
from ..kernels import dispatch
from ..kernels.plans import REPLICATES
from ..mlmc import goal
from ..mlmc.loop import MOST_WORK
from ..mlmc.moments import Moments
from ..mlmc.state import LevelState, State, Tally
from ..problems import limits
from ..problems.problem import CHOICES
from ..problems.traced import TracedProblem
from ..reports.records import Report
from ..sampling.sources import CustomSource
from . import candidates, problems, reported, schema
from .fingerprints import Fingerprint
from .run import MOST_APPROXIMATIONS, Run
from .schema import Array, Extended, Reader, Record, Untagged, Writer, holds

Count = Annotated[int, msgspec.Meta(ge=0, le=MOST_WORK)]
Size = Annotated[float, msgspec.Meta(ge=0)]


@holds(goal.Goal)
class Goal(Record):
    eps: float | tuple[float, ...]
    max_level: int | None = None
    rtol: float = 0.0
    extrapolate: bool = False
    min_level: int = 0
    shared_bias: tuple[Extended, ...] = ()


@holds(alerts.Doubt)
class Doubt(Record):
    message: str
    decisive: bool
    below: Extended = Extended("inf")


@holds(statistics.Centre)
class Centre(Record):
    values: tuple[Extended, ...] = ()
    half_width: Extended = Extended(0)
    cells: int = 0
    atoms: tuple[float, ...] = ()
    spacing: Extended = Extended(0)


@holds(tuning.Tuning)
class Tuning(Record):
    problem: problems.TracedProblem  # the file has only the keys that differ from the stated problem's
    doubts: tuple[Doubt, ...] = ()
    open_grid: bool = False
    restarts: int = 0
    min_level: int = 0
    wide: bool = False
    bump_bias: tuple[Size, ...] = ()
    narrowings: int = 0
    review_work: Extended = Extended("inf")
    reviews: int = 0
    untilted_work: Extended = Extended(0)
    centres: tuple[Centre, ...] = ()
    tolerances: tuple[Extended, ...] = ()
    recentrings: int = 0


class Build(Untagged):
    machine: str
    isa: str
    revision: int


class Term(Untagged):
    samples: Count
    target: Count
    seconds: Size
    moments: list[tuple[float, Size, float, Size]]  # of each quantity: the mean, and summed central powers
    replicates: Array | None = None  # on Sobol points, the mean of each quantity under each shift


class Level(Untagged):
    candidate: int  # an index into the run's candidates
    reason: str
    terms: tuple[Term, ...]
    reviewed: Size = 0.0


class SavedRun(Untagged, kw_only=True):
    problem: problems.TracedProblem | problems.Fingerprint
    stated: tuple[str, ...]
    migrated: bool
    tuning: Tuning | None
    seed: str  # in hexadecimal, since many JSON tools would round a long integer
    candidates: tuple[candidates.Candidate, ...]
    goal: Goal
    build: Build
    prices: dict[str, Size] | None  # format 1 had none
    tolerance: Annotated[float, msgspec.Meta(gt=0)] | None
    heavy: tuple[int, ...] = ()
    levels: Annotated[tuple[Level, ...], msgspec.Meta(min_length=1, max_length=65)]
    arrays: list[str]


def _term(tally: Tally, write: Writer) -> Term:
    moments = tally.moments
    replicates = None if moments.replicates is None else write(cells.Array.of(moments.replicates))
    counts = write((moments.count, tally.target, tally.seconds))
    return Term(counts[0], counts[1], counts[2], moments.rows[:, 1:5].tolist(), replicates)


def stored(run: Run) -> dict[str, Any]:
    """The run as JSON data."""
    write, problem, state = Writer(), run.problem, run.state
    if isinstance(problem, CustomSource):
        problem = Fingerprint.of(problem, len(state.levels))
    saved = SavedRun(
        problem=write(problem),
        stated=tuple(sorted(run.stated)),
        migrated=run.migrated,
        tuning=write(run.tuning),
        seed=hex(run.seed),
        candidates=candidates.stored(run.candidates, write),
        goal=write(run.goal),
        build=Build(*run.build),
        prices={kind: write(price) for kind, price in run.prices.items()},
        tolerance=write(state.tolerance) if math.isfinite(state.tolerance) else None,
        heavy=write(state.heavy),
        levels=tuple(
            Level(
                run.candidates.index(level.candidate),
                level.reason,
                tuple(_term(tally, write) for tally in level.tallies),
                write(level.reviewed),
            )
            for level in state.levels
        ),
        arrays=write.arrays,
    )
    data: dict[str, Any] = msgspec.to_builtins(saved)
    if chosen := data["tuning"]:
        chosen["problem"] = {k: item for k, item in chosen["problem"].items() if item != data["problem"][k]}
    return data


def _tally(term: Term, quantities: int, sobol: bool, read: Reader) -> Tally:
    if len(term.moments) != (quantities if term.samples else 0):
        raise ValueError("a term's moments do not fit the result")
    rows, replicates = Moments.empty(len(term.moments)).rows, None
    rows[:, 0], rows[:, 1:5] = term.samples, np.reshape(term.moments, (-1, 4))
    if sobol and term.samples:
        means = read(term.replicates).values
        replicates = checks.finite_array("replicates", means).reshape(quantities, REPLICATES)
    return Tally(Moments(term.samples, rows, replicates), term.target, term.seconds)


def _level(level: Level, offered: Sequence[Candidate], outputs: int, read: Reader) -> LevelState:
    candidate = offered[checks.integer("a level's candidate", level.candidate, 0, len(offered) - 1)]
    if len(level.terms) != len(candidate.terms):
        raise ValueError("a level's terms do not fit its candidate")
    tallies = (
        _tally(term, (1 + correction) * outputs, candidate.sobol and not correction, read)
        for correction, term in enumerate(level.terms)
    )
    return LevelState(candidate, tuple(tallies), level.reason, level.reviewed)


def _check_tuning(run: Run) -> None:
    """The outputs that were sampled must be the stated ones, or what the stated statistics need."""
    chosen, system = run.tuning, run.system
    if chosen is None:
        fits = system is None
    else:
        ran = chosen.problem
        limits.check(ran)
        if system:
            fits = system.fits(chosen.centres, chosen.tolerances) and ran.shape == (len(chosen.tolerances),)
        else:
            fits = ran.shape == run.problem.shape and not chosen.tolerances
        fits = fits and not ran.statistics and len(chosen.bump_bias) in (0, ran.outputs * bool(ran.bumps))
    if not fits:
        raise ValueError("the problem as it was run does not fit the result")


def _run(saved: SavedRun) -> Run:
    read = Reader(saved.arrays)
    problem, chosen, aim = read(saved.problem), read(saved.tuning), saved.goal
    if isinstance(problem, TracedProblem):
        limits.check(problem)
    eps = np.reshape(aim.eps, problem.shape) if isinstance(aim.eps, tuple) else aim.eps
    isa = checks.one_of("isa", saved.build.isa, dispatch.ISAS)
    run = Run(
        problem,
        frozenset(checks.one_of("stated", name, CHOICES) for name in saved.stated),
        checks.integer("seed", int(saved.seed, 16), 0),
        candidates.restored(saved.candidates, read, MOST_APPROXIMATIONS),
        goal.Goal.checked(eps, aim.max_level, aim.rtol, aim.extrapolate),
        dispatch.Build(saved.build.machine, isa, saved.build.revision),
        prices.reference(isa) if saved.prices is None else saved.prices,
        chosen,
        migrated=saved.migrated,
    )
    _check_tuning(run)
    outputs = math.prod((chosen.problem if chosen else problem).shape)
    state = State(
        tuple(_level(level, run.candidates, outputs, read) for level in saved.levels),
        saved.tolerance or math.inf,
        tuple(checks.integer("a heavy output", i, 0, outputs - 1) for i in saved.heavy),
    )
    return replace(run, state=state)


def _check_report(report: Report, run: Run) -> None:
    """It must be of these samples. A linearised payoff's means are reported in other units than sampled."""
    problem = run.tuning.problem if run.tuning else run.problem
    if np.isnan(report.value).any() and (report.converged or run.system is None):
        raise ValueError("value is missing")
    for i, (level, state) in enumerate(zip(report.levels, run.state.levels)):
        steps = problem.draws[i] if isinstance(problem, Fingerprint) else problem.steps(i)
        if level.steps != steps:
            raise ValueError(f"level {i} took {level.steps} steps, and the problem has {steps}")
        for term, moments in zip(filter(None, (level.cheap, level.correction)), state.terms):
            same_mean = run.system is not None or np.allclose(np.ravel(term.mean), moments.mean, 1e-12, 0)
            if not (0 < term.samples == moments.count and same_mean):
                raise ValueError("the samples do not fit the result")


def _migrated(data: dict[str, Any], version: int) -> dict[str, Any]:
    """The data of an older format as those of the present one. Format 1 arrives in the layout of format 3."""
    return data | {"migrated": True} if version < 3 else data


def restored(data: dict[str, Any], result: dict[str, Any], version: int, edited: bool) -> tuple[Report, Run]:
    """From the "run" of a file, without its seal, and the "result"."""
    if chosen := data["tuning"]:
        data = data | {"tuning": chosen | {"problem": problems.migrated(data["problem"] | chosen["problem"])}}
    data = data | {"problem": problems.migrated(data["problem"])}
    run = _run(schema.checked(_migrated(data, version), SavedRun))
    report = reported.restored(result, run.problem.shape, run.seed, [s.candidate for s in run.state.levels])
    _check_report(report, run)
    return report, replace(run, seconds=report.seconds, edited=edited)
