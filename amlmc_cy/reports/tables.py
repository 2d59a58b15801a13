"""Results and surveys as tables, in text and in HTML."""

import html
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..mlmc.candidates import short_name
from .records import Findings, Level, Report, Term, Value

_WORDS = {"approximation", "precision", "why", ""}  # columns that align to the left


class Table(NamedTuple):
    above: list[str]
    groups: list[tuple[str, list[str]]]  # each heading, with the columns under it
    rows: list[list[str]]
    below: Sequence[str]

    @property
    def columns(self) -> list[str]:
        return [column for _, columns in self.groups for column in columns]

    def text(self) -> str:
        widths = [max(map(len, cells)) for cells in zip(self.columns, *self.rows)]
        remaining = iter(widths)
        spans = [sum(next(remaining) + 2 for _ in columns) - 2 for _, columns in self.groups]
        headings = [
            f" {name} ".center(span, "-") if name else " " * span
            for (name, _), span in zip(self.groups, spans)
        ]
        lines = [
            [
                cell.ljust(w) if name in _WORDS else cell.rjust(w)
                for name, cell, w in zip(self.columns, row, widths)
            ]
            for row in [self.columns, *self.rows]
        ]
        notes = ["", *(textwrap.fill(note, 110) for note in self.below)] if self.below else []
        return "\n".join(
            [*self.above, "", *("  ".join(line).rstrip() for line in [headings, *lines]), *notes]
        )

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        headings = "".join(
            f'<th colspan="{len(columns)}" style="text-align:center">{name}</th>'
            for name, columns in self.groups
        )
        above, below = ("<br>".join(map(html.escape, lines)) for lines in (self.above, self.below))
        return (
            f"<p>{above}</p><table><thead><tr>{headings}</tr>{row('th', self.columns)}</thead>"
            f"<tbody>{''.join(row('td', cells) for cells in self.rows)}</tbody></table><p>{below}</p>"
        )


def with_error(value: float, error: float) -> str:
    """The value, to the second digit of its error."""
    if not 0 < error < math.inf or not value:
        return f"{value:.12g} ± {error:.1e}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".") + f" ± {error:.1e}"


def largest(value: "Value") -> float:
    """For a list of payoffs, the entry of the greatest size."""
    return max(np.ravel(value).tolist(), key=abs)


def _cost(nanoseconds: float) -> str:
    return f"{nanoseconds:.3g}" if nanoseconds < 100 else f"{nanoseconds:.0f}"


def _choice(row: "Level") -> list[str]:
    return [str(row.level), str(row.steps), short_name(row.approximation), row.precision]


def _listed_note(value: "Value") -> list[str]:
    return ["The table shows the largest over the payoffs."] if np.ndim(value) else []


def of_result(result: Report) -> Table:
    def cells(term: "Term | None") -> list[str]:
        return (
            [f"{term.samples:.2e}", f"{largest(term.variance):.2e}", _cost(term.cost)] if term else ["-"] * 3
        )

    above = [
        f"{f'[{i}] ' if np.ndim(result.value) else ''}{with_error(value, math.hypot(std_error, bias))}"
        f"  (standard error {std_error:.1e}, bias {bias:.1e})"
        for i, (value, std_error, bias) in enumerate(
            zip(*map(np.ravel, (result.value, result.std_error, result.bias)))
        )
    ]
    above.append(
        f"{'converged' if result.converged else 'NOT converged'} to eps={largest(result.eps):g} in "
        f"{result.seconds:.3g} s; {result.speedup:.1f}x standard MLMC by the cost model; seed {result.seed}"
    )
    columns = ["samples", "variance", "cost"]
    return Table(
        above,
        [
            ("", ["level", "steps", "approximation", "precision"]),
            ("cheap", columns),
            ("correction", columns),
            ("", ["gain", "why"]),
        ],
        [
            [*_choice(row), *cells(row.cheap), *cells(row.correction), f"{row.gain:.1f}x", row.reason]
            for row in result.levels
        ],
        [*result.notes, *_listed_note(result.value)],
    )


def of_survey(survey: Findings) -> Table:
    def cells(term: "Term | None") -> list[str]:
        if term is None:
            return ["-"] * 5
        return [
            f"{largest(term.mean):.1e}",
            f"{largest(term.variance):.2e}",
            f"{largest(term.kurtosis):.0f}",
            _cost(term.cost),
            _cost(1e9 * term.seconds / term.samples),
        ]

    rates = ", ".join(
        f"{name} = {'?' if rate is None else format(rate, '.2f')}"
        for name, rate in (("alpha", survey.alpha), ("beta", survey.beta), ("gamma", survey.gamma))
    )
    by_level = {row.level: value for row, value in zip(survey.rows, survey.consistency) if value is not None}
    checks = ", ".join(f"{value:.2f} on level {level}" for level, value in by_level.items())
    columns = ["mean", "variance", "kurtosis", "cost", "time"]
    return Table(
        [rates, *([f"consistency, which should be below 1: {checks}"] if checks else [])],
        [
            ("", ["level", "steps", "approximation", "precision"]),
            ("cheap", columns),
            ("correction", columns),
            ("", ["gain", ""]),
        ],
        [
            [
                *_choice(row),
                *cells(row.cheap),
                *cells(row.correction),
                f"{row.gain:.2g}x",
                ", ".join(filter(None, ["* best" * best, row.reason])),
            ]
            for row, best in zip(survey.rows, survey.best)
        ],
        [
            "cost (modelled) and time (measured) are nanoseconds for one sample; gain is over standard MLMC.",
            *survey.notes,
            *(_listed_note(survey.rows[0].cheap.mean) if survey.rows else []),
        ],
    )
