"""The records of a run in a file: its goal, what it chose and its samples. schema.py has their rules.

This is the only part of storage/ that knows the inside of a `Run`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from .. import alerts, checks, statistics
from ..candidates import Candidate
from ..compiler import prices
from ..control import design, transforms
from ..control import run as run_module
from ..control.run import MOST_APPROXIMATIONS, Run
from ..graph.operations import cells
from ..kernels import dispatch
from ..kernels.plans import REPLICATES
from ..mlmc import findings, goal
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
from .schema import Array, Extended, Reader, Record, Untagged, Writer, holds

Count = Annotated[int, msgspec.Meta(ge=0, le=MOST_WORK)]
Size = Annotated[float, msgspec.Meta(ge=0)]


@holds(goal.Goal)
class Goal(Record):
    eps: float | tuple[float, ...]
    max_level: int | None = None
    rtol: float = 0.0
    free: bool = False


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


@holds(transforms.Linearise)
class Linearise(Record):
    centres: tuple[Centre, ...]


@holds(transforms.Difference)
class Difference(Record):
    steps: tuple[float, ...]
    sides: tuple[int, ...]
    shortenings: int


@holds(transforms.Reweight)
class Reweight(Record):
    tilt: problems.Tilt
    baselines: tuple[Extended, ...]
    tilted: tuple[bool, ...]


@holds(transforms.Smooth)
class Smooth(Record):
    pass


@holds(findings.Unseen)
class Unseen(Record):
    tolerances: tuple[Extended, ...]
    sizes: tuple[Extended, ...]
    chances: tuple[Size, ...]
    scales: tuple[Extended, ...]


@holds(findings.Findings)
class Findings(Record):
    levels: Count = 0
    stable_steps: Extended = Extended(0)
    shared_bias: tuple[Size, ...] = ()
    unseen: Unseen | None = None
    stalled: bool = False
    extrapolated: bool | None = None


@holds(design.Design)
class Design(Record):
    paths: problems.TracedProblem | None = None  # the file has only the keys that differ from the problem's
    transforms: tuple[Linearise | Difference | Reweight | Smooth, ...] = ()
    barred: tuple[Literal["fast", "single"], ...] = ()
    doubts: tuple[Doubt, ...] = ()
    faults: tuple[str, ...] = ()
    findings: Findings = msgspec.field(default_factory=Findings)
    tolerances: tuple[Extended, ...] = ()


@holds(run_module.Move)
class Move(Record):
    adviser: str
    restarted: bool
    again_at: Extended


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
    cuts: tuple[Count, ...] = ()  # where one range of samples ended and the next began


class Level(Untagged):
    candidate: int  # an index into the run's candidates
    reason: str
    terms: tuple[Term, ...]
    reviewed: Size = 0.0


class SavedRun(Untagged, kw_only=True):
    problem: problems.TracedProblem | problems.Fingerprint
    stated: tuple[str, ...]
    migrated: bool
    design: Design
    history: tuple[Move, ...] = ()
    spent: Size = 0.0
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
    return Term(counts[0], counts[1], counts[2], moments.rows[:, 1:5].tolist(), replicates, write(tally.cuts))


def stored(run: Run) -> dict[str, Any]:
    """The run as JSON data."""
    write, problem, state = Writer(), run.problem, run.state
    if isinstance(problem, CustomSource):
        problem = Fingerprint.of(problem, len(state.levels))
    saved = SavedRun(
        problem=write(problem),
        stated=tuple(sorted(run.stated)),
        migrated=run.migrated,
        design=write(run.design),
        history=write(run.history),
        spent=write(run.spent),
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
    if paths := data["design"]["paths"]:
        data["design"]["paths"] = {k: item for k, item in paths.items() if item != data["problem"][k]}
    return data


def _tally(term: Term, quantities: int, sobol: bool, read: Reader) -> Tally:
    if len(term.moments) != (quantities if term.samples else 0):
        raise ValueError("a term's moments do not fit the result")
    rows, replicates = Moments.empty(len(term.moments)).rows, None
    rows[:, 0], rows[:, 1:5] = term.samples, np.reshape(term.moments, (-1, 4))
    if sobol and term.samples:
        means = read(term.replicates).values
        replicates = checks.finite_array("replicates", means).reshape(quantities, REPLICATES)
    return Tally(
        Moments(term.samples, rows, replicates), term.target, term.seconds, tuple(sorted(set(term.cuts)))
    )


def _level(level: Level, offered: Sequence[Candidate], outputs: int, read: Reader) -> LevelState:
    candidate = offered[checks.integer("a level's candidate", level.candidate, 0, len(offered) - 1)]
    if len(level.terms) != len(candidate.terms):
        raise ValueError("a level's terms do not fit its candidate")
    tallies = (
        _tally(term, (1 + correction) * outputs, candidate.sobol and not correction, read)
        for correction, term in enumerate(level.terms)
    )
    return LevelState(candidate, tuple(tallies), level.reason, level.reviewed)


def _checked_outputs(run: Run) -> int:
    """The outputs that were sampled. They must be the stated ones, or what the stated statistics need."""
    chosen, stated = run.design, run.problem
    linearised, outputs = chosen.transform(transforms.Linearise), math.prod(stated.shape)
    fits = isinstance(stated, TracedProblem) == bool(chosen.paths) or (run.migrated and not chosen.transforms)
    fits = fits and bool(getattr(stated, "statistics", ())) == bool(linearised) == bool(chosen.tolerances)
    if fits and chosen.paths:
        limits.check(chosen.paths)
        if linearised:
            fits, outputs = (
                linearised.system.fits(linearised.centres, chosen.tolerances),
                len(chosen.tolerances),
            )
        reweight = chosen.transform(transforms.Reweight)
        fits = fits and (reweight is None or len(reweight.baselines) == len(reweight.tilted) == outputs)
        if fits:
            limits.check(ran := chosen.problem)
            fits = ran.outputs == outputs and not ran.statistics
    by_output = [*(chosen.findings.unseen or ()), *filter(None, [chosen.findings.shared_bias])]
    if not fits or any(len(row) != outputs for row in by_output):
        raise ValueError("the problem as it was run does not fit the result")
    return outputs


def _design(saved: Design, problem: Any, read: Reader) -> design.Design:
    """A file leaves out the equations of the statistics, which follow from the problem."""
    found = tuple(
        transforms.Linearise(statistics.System.of(problem), read(each.centres))
        if isinstance(each, Linearise)
        else read(each)
        for each in saved.transforms
    )
    return replace(read(msgspec.structs.replace(saved, transforms=())), transforms=found)


def _run(saved: SavedRun) -> Run:
    read = Reader(saved.arrays)
    problem, aim = read(saved.problem), saved.goal
    if isinstance(problem, TracedProblem):
        limits.check(problem)
    eps = np.reshape(aim.eps, problem.shape) if isinstance(aim.eps, tuple) else aim.eps
    isa = checks.one_of("isa", saved.build.isa, dispatch.ISAS)
    run = Run(
        problem,
        frozenset(checks.one_of("stated", name, CHOICES) for name in saved.stated),
        checks.integer("seed", int(saved.seed, 16), 0),
        candidates.restored(saved.candidates, read, MOST_APPROXIMATIONS),
        goal.Goal.checked(eps, aim.max_level, aim.rtol, aim.free),
        dispatch.Build(saved.build.machine, isa, saved.build.revision),
        prices.reference(isa) if saved.prices is None else saved.prices,
        _design(saved.design, problem, read),
        history=read(saved.history),
        spent=saved.spent,
        migrated=saved.migrated,
    )
    outputs = _checked_outputs(run)
    state = State(
        tuple(_level(level, run.candidates, outputs, read) for level in saved.levels),
        saved.tolerance or math.inf,
        tuple(checks.integer("a heavy output", i, 0, outputs - 1) for i in saved.heavy),
    )
    return replace(run, state=state)


def _check_report(report: Report, run: Run) -> None:
    """It must be of these samples. A linearised payoff's means are reported in other units than sampled."""
    problem, is_statistic = (
        run.design.problem if run.design.paths else run.problem,
        bool(run.design.tolerances),
    )
    if np.isnan(report.value).any() and (report.converged or not is_statistic):
        raise ValueError("value is missing")
    for i, (level, state) in enumerate(zip(report.levels, run.state.levels)):
        steps = problem.draws[i] if isinstance(problem, Fingerprint) else problem.steps(i)
        if level.steps != steps:
            raise ValueError(f"level {i} took {level.steps} steps, and the problem has {steps}")
        for term, moments in zip(filter(None, (level.cheap, level.correction)), state.terms):
            same_mean = is_statistic or np.allclose(np.ravel(term.mean), moments.mean, 1e-12, 0)
            if not (0 < term.samples == moments.count and same_mean):
                raise ValueError("the samples do not fit the result")


def _migrated(data: dict[str, Any], version: int) -> dict[str, Any]:
    """Formats 2 and 3 held the problem as it was run, in "tuning". Format 1 arrives in their layout.

    Their kernels are gone, so that problem is never sampled again, and its transforms may stay within it.
    """
    data, old = dict(data), data["tuning"] or {}
    aim = {key: item for key, item in data["goal"].items() if key not in ("min_level", "shared_bias")}
    aim["free"] = aim.pop("extrapolate", False)
    centres = [{"type": "Linearise", "centres": old["centres"]}] if old.get("centres") else []
    chosen = {"type": "Design", "paths": old.get("problem"), "transforms": centres}
    chosen |= {key: old.get(key, []) for key in ("doubts", "tolerances")}
    del data["tuning"]
    return data | {"goal": aim, "design": chosen, "migrated": version < 3 or data["migrated"]}


def restored(data: dict[str, Any], result: dict[str, Any], version: int, edited: bool) -> tuple[Report, Run]:
    """From the "run" of a file, without its seal, and the "result"."""
    data = _migrated(data, version) if version < 4 else data
    if (paths := data["design"]["paths"]) is not None:
        data = data | {"design": data["design"] | {"paths": problems.migrated(data["problem"] | paths)}}
    run = _run(schema.checked(data | {"problem": problems.migrated(data["problem"])}, SavedRun))
    report = reported.restored(result, run.problem.shape, run.seed, [s.candidate for s in run.state.levels])
    _check_report(report, run)
    return report, replace(run, seconds=report.seconds, edited=edited)
