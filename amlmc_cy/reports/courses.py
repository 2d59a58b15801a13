"""A result's outputs as curves against time, strike or probability, found by their labels."""

from typing import NamedTuple

import numpy as np

from ..problems.labels import points_of
from .layout import Column, Table
from .records import Report
from .tables import errors_of, of_result, with_error


class Curves(NamedTuple):
    """Those along one axis."""

    axis: str
    outputs: dict[str, dict[float, int]]  # by the curve's name, and then by rising coordinate


def curves_of(result: Report) -> list[Curves]:
    """A curve has two outputs or more. An output with two coordinates goes on the longer of its curves."""
    found: dict[tuple[str, str], dict[float, int]] = {}
    for output, label in enumerate(result.labels):
        for axis, curve, at in points_of(label):
            found.setdefault((axis, curve), {})[at] = output
    by_axis: dict[str, Curves] = {}
    placed: set[int] = set()
    for axis, curve in sorted(found, key=lambda name: -len(found[name])):
        points = found[axis, curve]
        if len(points) > 1 and placed.isdisjoint(points.values()):
            placed.update(points.values())
            by_axis.setdefault(axis, Curves(axis, {})).outputs[curve] = dict(sorted(points.items()))
    return list(by_axis.values())


def as_text(result: Report) -> str:
    """A row for each time, in tables of as many species as fit side by side. Then how the run went."""
    courses = next((curves.outputs for curves in curves_of(result) if curves.axis == "time"), None)
    if courses is None:
        return of_result(result).text()
    values, errors = np.ravel(result.value), errors_of(result)
    times = sorted({time for outputs in courses.values() for time in outputs})
    columns = [
        Column(name, [with_error(values[at[t]], errors[at[t]]) if t in at else "" for t in times])
        for name, at in courses.items()
    ]
    course = Table(["mean counts, each ± its error"], [Column("t", [f"{t:.6g}" for t in times])], columns, [])
    return f"{course.text()}\n\n{of_result(result, values=False).text()}"
