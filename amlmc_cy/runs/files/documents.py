"""Results in files: versioned JSON, which docs/long-runs.md describes.

A file holds the result as it was reported, so that no later release has to compute it again, and the run
behind it. Every format that has been released must go on opening: to change one, raise VERSION, convert
the older document in `load`, and keep a sample of it in tests/data.
"""

import contextlib
import dataclasses
import json
import math
import os
import uuid
from typing import Any

import numpy as np

from ... import checks, precisions
from ...approximations import normal
from ...kernels.dispatch import Build
from ...mlmc.candidates import UNIFORMS, Candidate
from ...mlmc.goal import Goal
from ...mlmc.moments import Moments
from ...mlmc.state import LevelState, State, Tally
from ...problems import traced
from ...reports.records import Level, Report, Term, Value, plain, public_value
from ...sampling.sources import CustomSource, TracedSource
from ...tracing.graph import PRIMITIVES, Function
from ..run import Run

Path = str | os.PathLike[str]

FORMAT, VERSION = "amlmc_cy result", 1

_TYPES: dict[str, type] = (
    normal.BY_NAME
    | {
        kind.__name__: kind
        for kind in (
            Function,
            traced.Diffusion,
            traced.SquareRoot,
            traced.Network,
            traced.Functional,
            traced.TracedProblem,
        )
    }
    | {"Spec": traced.TracedProblem}
)


def checked_path(name: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"{name} must be a file's path, got {checks.shown(path)}; pass a str or a Path")
    return os.path.expanduser(os.fsdecode(path))


def _encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {"type": type(value).__name__} | {
            f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)
        }
    return [_encode(item) for item in value] if isinstance(value, tuple) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(_decode, value)) if isinstance(value, list) else value
    made = _TYPES[value["type"]](**{name: _decode(item) for name, item in value.items() if name != "type"})
    if isinstance(made, Function) and not all(
        op in (*PRIMITIVES, "input", "constant") for op, *_ in made.steps
    ):
        raise ValueError("a traced function has an unknown operation")
    return made


def _describe(run: Run, levels: int) -> Any:
    if isinstance(run.source, TracedSource):
        return _encode(run.source.spec)
    if isinstance(run.source, CustomSource):
        return {
            "type": "Custom",
            "draws": [run.source.steps(level) for level in range(levels)],
            "probes": [plain(run.source.probe(level)) for level in range(min(levels, 2))],
        }
    return run.description


def same_problem(saved: Run, run: Run) -> bool:
    if saved.source is not None or not isinstance(run.source, CustomSource):
        return saved.source == run.source
    old = saved.description
    new = _describe(run, len(old["draws"]))
    return old["draws"] == new["draws"] and all(
        np.shape(a) == np.shape(b)
        and np.allclose(np.array(a, float), np.array(b, float), 1e-9, 0, equal_nan=True)
        for a, b in zip(old["probes"], new["probes"])
    )


def _candidate_data(candidate: Candidate) -> dict[str, Any]:
    return {"approximation": _encode(candidate.approximation), "precision": candidate.precision.name}


def _run_data(run: Run) -> dict[str, Any]:
    return {
        "problem": _describe(run, len(run.state.levels)),
        "seed": hex(run.seed),  # many JSON tools would round a long integer
        "candidates": [_candidate_data(candidate) for candidate in run.candidates],
        "uniforms": run.uniforms,
        "build": run.build._asdict(),
        "max_level": run.goal.max_level,
        "tolerance": plain(run.state.tolerance),
        "levels": [
            {
                "candidate": run.candidates.index(level.candidate),
                "reason": level.reason,
                "terms": [
                    {
                        "samples": t.moments.count,
                        "target": t.target,
                        "seconds": t.seconds,
                        "moments": t.moments.rows[:, 1:5].tolist(),
                    }
                    for t in level.tallies
                ],
            }
            for level in run.state.levels
        ],
    }


def write(report: Report, run: Run, path: Path) -> None:
    target = os.path.realpath(checked_path("path", path))
    summary = {name: value for name, value in report.to_dict().items() if name != "seed"}
    document = {"format": FORMAT, "version": VERSION, "result": summary, "run": _run_data(run)}
    text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    if not os.path.isdir(os.path.dirname(target)):
        raise FileNotFoundError(f"path {os.fspath(path)!r} is in a folder that does not exist; make it first")
    temporary = f"{target}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        with open(temporary, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(temporary)


def _read_tally(data: dict[str, Any], quantities: int | None) -> Tally:
    samples, target = (
        checks.integer("samples", data["samples"], 0, 2**60),
        checks.integer("target", data["target"], 0, 2**60),
    )
    sums = checks.finite_array("moments", data["moments"]).reshape(-1, 4)
    if len(sums) != (quantities if samples else 0) or (sums[:, 1] < 0).any():
        raise ValueError("a term's moments do not fit the result")
    rows = Moments.empty(len(sums)).rows
    rows[:, 0], rows[:, 1:5] = samples, sums
    return Tally(Moments(samples, rows), target, checks.real("seconds", data["seconds"]))


def _read_run(data: dict[str, Any], summary: dict[str, Any]) -> Run:
    candidates = tuple(
        Candidate(
            normal.checked(_decode(item["approximation"])),
            precisions.checked(item["precision"]),
            data["uniforms"],
        )
        for item in data["candidates"]
    )
    outputs, levels = np.size(summary["value"]), []
    for level in data["levels"]:
        candidate = candidates[level["candidate"]]
        terms = zip(level["terms"], range(1, 1 + len(candidate.terms)), strict=True)
        levels.append(
            LevelState(candidate, tuple(_read_tally(t, k * outputs) for t, k in terms), level["reason"])
        )
    source = None if data["problem"]["type"] == "Custom" else TracedSource(_decode(data["problem"]))
    if source is not None and len(source.spec.payoffs) != outputs:
        raise ValueError("the problem does not fit the result")
    return Run(
        source,
        data["problem"] if source is None else None,
        int(data["seed"], 16),
        candidates,
        checks.one_of("uniforms", data["uniforms"], UNIFORMS),
        Build(**data["build"]),
        Goal.checked(summary["eps"], data["max_level"]),
        State(
            tuple(levels),
            math.inf if data["tolerance"] is None else checks.real("tolerance", data["tolerance"], above=0),
        ),
        checks.real("seconds", summary["seconds"]),
    )


def _read_value(data: Any) -> Value:
    values = [
        math.inf if item is None else checks.real("a value", item)
        for item in np.ravel(np.array(data, object))
    ]
    return public_value(np.array(values), isinstance(data, list))


def _read_term(data: dict[str, Any]) -> Term:
    mean, variance, kurtosis = (_read_value(data[name]) for name in ("mean", "variance", "kurtosis"))
    return Term(data["samples"], mean, variance, kurtosis, data["cost"], data["seconds"])


def _read_result(document: dict[str, Any]) -> tuple[Report, Run]:
    summary = document["result"]
    run = _read_run(document["run"], summary)
    levels = tuple(
        Level(
            data["level"],
            data["steps"],
            run.state.levels[i].candidate.approximation,
            data["precision"],
            _read_term(data["cheap"]),
            data["correction"] and _read_term(data["correction"]),
            data["gain"],
            data["reason"],
        )
        for i, data in enumerate(summary["levels"])
    )
    value, std_error, bias = (_read_value(summary[name]) for name in ("value", "std_error", "bias"))
    report = Report(
        value,
        std_error,
        bias,
        summary["converged"],
        run.seed,
        run.seconds,
        summary["speedup"],
        levels,
        eps=summary["eps"],
        notes=tuple(summary["notes"]),
        warnings=tuple(summary.get("warnings", ())),
    )
    return report, run


def read(path: Path) -> tuple[Report, Run]:
    name = checked_path("path", path)
    with open(name, "rb") as file:
        raw = file.read()
    remedy = "restore it from a copy, or use another file"
    try:
        document = json.loads(raw)  # from bytes, json detects UTF-16, UTF-32 and a byte-order mark
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name!r} is cut off, or is not JSON ({error}); {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            f"{name!r} is not a saved amlmc_cy result; use a file from Result.save or checkpoint="
        )
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{name!r} has format version {version}, newer than this release's {VERSION}; upgrade amlmc_cy"
        )
    try:
        checks.integer("version", version, 1, VERSION)
        return _read_result(document)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{name!r} is damaged ({type(error).__name__}: {error}); {remedy}") from None
