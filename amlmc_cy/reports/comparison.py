"""One problem solved to one eps in several ways, with the time that each took."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import tables
from .layout import Column, Table
from .records import Level, Report

CHOSEN = "nested, a precision for each level"  # the entry whose levels are shown


class Entry(NamedTuple):
    name: str
    arguments: str  # those of `estimate` that ask for it
    result: Report
    seconds: float  # from stating the problem to the result


class Comparison(NamedTuple):
    """The first entry is standard MLMC."""

    entries: list[Entry]
    notes: Sequence[str]

    def gain(self, entry: Entry) -> float:
        return self.entries[0].seconds / entry.seconds

    @property
    def by_level(self) -> Sequence[Level]:
        """Empty if the comparison was interrupted before that run."""
        return next((entry.result.levels for entry in self.entries if entry.name == CHOSEN), ())

    def to_dict(self) -> dict[str, Any]:
        runs = [
            {"name": entry.name, "arguments": entry.arguments}
            | entry.result.to_dict()
            | {"seconds": entry.seconds, "gain": self.gain(entry)}
            for entry in self.entries
        ]
        return {"runs": runs, "notes": list(self.notes)}

    def _times(self) -> Table:
        entries, first = self.entries, self.entries[0].result
        above = [f"Each way to {tables.goal_of(first)}, with seed {first.seed}:"]
        below = [
            "Seconds run from stating the problem to its result. Gain is standard MLMC's time over that."
        ]
        if np.ndim(first.value):
            below.append(
                f"The value is that of {tables.output_name(0, np.shape(first.value), first.labels)}."
            )
        answers = [
            tables.with_error(np.ravel(r.value)[0], tables.errors_of(r)[0]).split(" ± ")
            for _, _, r, _ in entries
        ]
        columns = [
            Column("value", [value for value, _ in answers], words=True),
            Column("error", [error for _, error in answers]),
            Column("seconds", [f"{entry.seconds:.3f}" for entry in entries]),
            Column("gain", [tables.as_factor(self.gain(entry)) for entry in entries]),
        ]
        if not all(entry.result.converged for entry in entries):
            marks = ["" if entry.result.converged else "NOT converged" for entry in entries]
            columns.append(Column("", marks, words=True))
        keys = [Column("method", [entry.name for entry in entries], words=True)]
        return Table(above, keys, columns, [*below, *self.notes])

    def __str__(self) -> str:
        parts = [self._times()]
        if self.by_level:
            parts.append(tables.of_levels(self.by_level, ["The precision that each level chose:"]))
        return "\n\n".join(part.text() for part in parts)
