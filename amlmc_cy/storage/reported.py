"""A result as it was reported, so that no release has to compute it again.

The file has what `to_dict` gave, so its keys are the public names of `Result`, `Level` and `Term`.
"""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from .. import checks
from ..candidates import Candidate
from ..reports.records import Level, Report, Term, Value, public_value
from . import schema

_SIGNED = ("value", "mean", "weight")
_MAY_BE_UNKNOWN = ("value", "std_error", "bias", "kurtosis", "gain", "speedup")  # and then null


def _numbers(name: str, data: Any, shape: tuple[int, ...]) -> Value:
    items = np.array(data, object)
    if items.shape != shape:
        raise ValueError(f"{name} has shape {items.shape}, and the problem gives {shape}")
    least = None if name in _SIGNED else 0
    unknown = math.nan if name == "value" else math.inf  # a function of means may be undefined
    values = [
        unknown if item is None and name in _MAY_BE_UNKNOWN else checks.real(name, item, least=least)
        for item in items.ravel().tolist()
    ]
    return public_value(np.array(values), shape)


def _record(kind: Any, data: dict[str, Any], shape: tuple[int, ...], **given: Any) -> Any:
    for name, wanted in ((field.name, field.type) for field in fields(kind)):
        if name in given or name not in data:
            continue
        if wanted in (Value, float):
            one = wanted is float or (name == "eps" and not isinstance(data[name], list))
            given[name] = _numbers(name, data[name], () if one else shape)
        else:
            given[name] = schema.checked(data[name], wanted)
    return kind(**given)


def _level(number: int, data: dict[str, Any], candidate: Candidate, shape: tuple[int, ...]) -> Level:
    terms = {"correction": None} | {name: _record(Term, data[name], shape) for name in candidate.terms}
    level: Level = _record(
        Level,
        data,
        shape,
        fine=None,
        rounding=None,
        approximation=candidate.approximation,
        uniforms=candidate.uniforms,
        **terms,
    )
    ran = number, repr(level.approximation), candidate.precision.name
    if (level.level, data["approximation"], level.precision) != ran:
        raise ValueError(f"level {number} does not fit the result")
    return level


def restored(data: dict[str, Any], shape: tuple[int, ...], seed: int, ran: Sequence[Candidate]) -> Report:
    """`ran` has the candidate of each level."""
    checks.integer("the number of levels", len(data["levels"]), 1, len(ran))
    levels = tuple(_level(i, level, ran[i], shape) for i, level in enumerate(data["levels"]))
    report: Report = _record(Report, data, shape, seed=seed, levels=levels)
    if len(report.labels) not in (0, math.prod(shape)):
        raise ValueError("the labels do not fit the outputs")
    return report
