"""Results in files: versioned JSON, which docs/long-runs.md describes.

A file holds the result as it was reported, and the run behind it. Every format that has been released must go
on opening: to change one, raise VERSION, migrate the older data in runs.py, and add to tests/data.
"""

import hashlib
import json
import os
from typing import Any

import numpy as np

from .. import checks
from ..control.run import Run
from ..reports.records import Report
from . import disk, format_1, locks, runs

FORMAT, VERSION = "amlmc_cy result", 4


def seal(run: dict[str, Any]) -> str:
    """A SHA-256 of the run. It stays the same if a JSON tool sorts the keys, or writes 1 for 1.0."""
    text = json.dumps(run)
    same = json.loads(text, parse_int=lambda digits: float(digits) + 0, parse_float=lambda x: float(x) + 0)
    return hashlib.sha256(json.dumps(same, sort_keys=True).encode()).hexdigest()


def _laid_out(data: Any, depth: int = 0) -> str:
    """JSON with a line for each entry of the outer four layers. Indenting deeper would swell the file."""
    if depth > 3 or not data or not isinstance(data, dict | list | tuple):
        return json.dumps(data, allow_nan=False)
    keys = [f"{json.dumps(key)}: " for key in data] if isinstance(data, dict) else [""] * len(data)
    items, (left, right) = (data.values(), "{}") if isinstance(data, dict) else (data, "[]")
    lines = ",\n".join(" " * (depth + 1) + key + _laid_out(item, depth + 1) for key, item in zip(keys, items))
    return f"{left}\n{lines}\n{' ' * depth}{right}"


def text_of(report: Report, run: Run) -> str:
    result = {name: value for name, value in report.to_dict().items() if name != "seed"}
    result["labels"] = run.typed.labels if run.typed else report.labels
    data = runs.stored(run)
    data["seal"] = None if run.edited else seal(data)
    return _laid_out({"format": FORMAT, "version": VERSION, "result": result, "run": data}) + "\n"


def write(report: Report, run: Run, path: disk.Path) -> None:
    name = disk.checked_path("path", path)
    if locks.Lock(os.path.realpath(name)).is_held():
        raise ValueError(
            f"path {name!r} is the checkpoint of a run that is under way, and was left as it is; "
            "wait for that run to end, or name another file"
        )
    disk.replace_file(name, text_of(report, run))


def _restored(document: dict[str, Any]) -> tuple[Report, Run]:
    data, result = document["run"], document["result"]
    version = checks.integer("version", document["version"], 1, VERSION)
    if version == 1:
        return runs.restored(format_1.migrated(data, result), result, version, edited=False)
    sealed = data.pop("seal", None)
    return runs.restored(data, result, version, edited=sealed != seal(data))


def parse(name: str, raw: bytes) -> tuple[Report, Run]:
    """From the contents of a file. Messages call it `name`."""
    document = disk.parse_json(name, raw)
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
        with np.errstate(all="ignore"):
            return _restored(document)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = f"it lacks {error}, or has it in the wrong place" if isinstance(error, KeyError) else error
        raise ValueError(f"{name!r} is damaged ({cause}); {disk.REMEDY}") from None


def read(path: disk.Path) -> tuple[Report, Run]:
    name = disk.checked_path("path", path)
    return parse(name, disk.read_bytes(name))
