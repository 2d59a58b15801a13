"""What a printed result or survey says. layout.py sets it out."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .. import precisions
from ..candidates import short_name
from ..floats import Floats
from ..mlmc.goal import Goal
from .layout import Column, Table
from .records import Findings, Level, Report, Term, Value

_MOST_LISTED = 12  # outputs; of more, only two thirds as many are printed, from the two ends

Measures = dict[str, Callable[[Term], str]]  # the heading of each column of a term, and its cell

_OF_A_RUN: Measures = {
    "samples": lambda term: f"{term.samples:.1e}",
    "variance": lambda term: f"{largest(term.variance):.2e}",
    "cost": lambda term: _three_digits(term.cost),
}
_OF_A_SURVEY: Measures = {
    "mean": lambda term: f"{largest(term.mean):.1e}",
    "±": lambda term: f"{largest(term.std_error):.0e}",
    "variance": _OF_A_RUN["variance"],
    "kurtosis": lambda term: f"{largest(term.kurtosis):.0f}",
    "cost": _OF_A_RUN["cost"],
    "time": lambda term: _three_digits(1e9 * term.seconds / term.samples),
}
_UNIFORMS = {
    "independent": "independent uniforms",
    "pairwise": "pairwise independent uniforms",
    "sobol": "Sobol points",
}


def with_error(value: float, error: float) -> str:
    """The value, to the second digit of its error."""
    if not 0 < error < math.inf or not value:
        return f"{value:.12g} ± {error:.1e}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".") + f" ± {error:.1e}"


def largest(value: Value) -> float:
    """Of several outputs, the entry of the greatest size."""
    entries = np.ravel(value)
    return float(entries[np.abs(entries).argmax()])


def errors_of(result: Report) -> Floats:
    """The root-mean-square error of each output, flattened."""
    return np.ravel(np.hypot(result.std_error, result.bias))


def output_name(output: int, shape: tuple[int, ...], labels: Sequence[str]) -> str:
    """Its label, or else its index in the result."""
    if labels and labels[output]:
        return labels[output]
    return f"[{', '.join(str(i) for i in np.unravel_index(output, shape))}]" if shape else ""


def sobol_gain(term: Term) -> float:
    """The variance of a mean of independent samples over that of the term's, for its noisiest output."""
    variance, error = largest(term.variance), largest(term.std_error)
    return variance / max(term.samples * error * error, variance / term.samples) if variance else 1


def modelled_cost(result: Report) -> float:
    """The nanoseconds of all its samples."""
    return sum(
        term.samples * term.cost for row in result.levels for term in (row.cheap, row.correction) if term
    )


def _on_modelled_hardware(row: Level) -> bool:
    return precisions.checked(row.precision).cost is not None


def _three_digits(number: float) -> str:
    return f"{number:.3g}" if number < 100 else f"{number:.0f}" if number < 1e6 else f"{number:.1e}"


def as_factor(gain: float) -> str:
    if gain < 1:
        return f"{gain:.2g}x"
    return f"{gain:.1f}x" if gain < 100 else f"{float(f'{gain:.2g}'):.0f}x"


def _term_columns(rows: Sequence[Level], measures: Measures) -> list[Column]:
    """Those of the cheap term, then of the correction. Columns that would say nothing are left out."""
    columns = [
        Column(name, [cell(row.cheap) for row in rows], "cheap term") for name, cell in measures.items()
    ]
    if any(row.uniforms == "sobol" for row in rows):
        gains = [as_factor(sobol_gain(row.cheap)) if row.uniforms == "sobol" else "-" for row in rows]
        columns.append(Column("Sobol", gains, "cheap term"))
    if any(row.correction for row in rows):
        columns += [
            Column(name, [cell(row.correction) if row.correction else "-" for row in rows], "correction")
            for name, cell in measures.items()
        ]
    if any(np.any(row.rounding) for row in rows):
        cells = ["-" if row.rounding is None else f"{largest(row.rounding):.2e}" for row in rows]
        columns.append(Column("rounding", cells))
    marks = ["†" * _on_modelled_hardware(row) for row in rows]
    return [*columns, Column("gain", [mark + as_factor(row.gain) for row, mark in zip(rows, marks)])]


def _legend(rows: Sequence[Level]) -> str:
    sentences = ["Cost is the modelled nanoseconds of one sample, and gain the speed against standard MLMC."]
    if any(row.correction for row in rows):
        sentences.append("The correction is the exact float64 level difference less the cheap one.")
    if any(row.uniforms == "sobol" for row in rows):
        sentences.append("Sobol is the factor by which Sobol points cut the variance of the mean.")
    if any(np.any(row.rounding) for row in rows):
        sentences.append("Rounding is the variance of what rounding alone does to the level difference.")
    if any(map(_on_modelled_hardware, rows)):
        sentences.append("† On the hardware that cost= describes; no such gain was measured here.")
    if rows and np.ndim(rows[0].cheap.mean):
        sentences.append("Of several outputs, the table shows the largest.")
    return " ".join(sentences)


def _levels_named(rows: Sequence[Level]) -> str:
    """For consecutive levels."""
    first, last = rows[0].level, rows[-1].level
    return f"Level {first}" if first == last else f"Levels {first} {'and' if len(rows) == 2 else 'to'} {last}"


def _method(row: Level) -> str:
    name = f"{short_name(row.approximation)} in {row.precision}" if row.correction else "no nesting"
    return f"{name}, on {_UNIFORMS[row.uniforms]}" + (f" ({row.reason})" if row.reason else "")


def of_levels(levels: Sequence[Level], above: Sequence[str], notes: Sequence[str] = ()) -> Table:
    """A row for each level of a run, and under them how each ran and why."""
    keys = [
        Column("level", [str(row.level) for row in levels]),
        Column("steps", [str(row.steps) for row in levels]),
        Column("precision", [row.precision for row in levels], words=True),
    ]
    methods = [f"{_levels_named(list(alike))}: {text}." for text, alike in itertools.groupby(levels, _method)]
    if weights := [f"level {row.level} by {row.weight:.4g}" for row in levels if row.weight != 1]:
        methods.append(f"Extrapolation multiplies {', '.join(weights)}.")
    return Table(above, keys, _term_columns(levels, _OF_A_RUN), [*notes, *methods, _legend(levels)])


def _values(result: Report) -> list[str]:
    value, std_error, bias = map(np.ravel, (result.value, result.std_error, result.bias))
    errors, count, each = errors_of(result), len(value), _MOST_LISTED // 3
    shown = range(count) if count <= _MOST_LISTED else [*range(each), *range(count - each, count)]
    names = [output_name(i, np.shape(result.value), result.labels) for i in shown]
    width = max(map(len, names))
    lines = [
        f"{name.ljust(width)}{' ' * (width > 0)}{with_error(value[i], errors[i])}"
        f"  (standard error {std_error[i]:.1e}, bias {bias[i]:.1e})"
        for i, name in zip(shown, names)
    ]
    if len(shown) < count:
        worst = output_name(int(errors.argmax()), np.shape(result.value), result.labels)
        lines.insert(each, f"... {count} outputs; the largest error is {errors.max():.1e}, at {worst}")
    return lines


def headline(result: Report) -> str:
    """The first output, and how many more there are."""
    more = np.size(result.value) - 1
    return _values(result)[0] + (f", and {more} more" if more else "")


def goal_of(result: Report) -> Goal:
    return Goal(tuple(np.ravel(result.eps).tolist()), rtol=result.rtol)


def of_result(result: Report, values: bool = True) -> Table:
    """Without `values`, it says only how the run went."""
    verdict = "converged" if result.converged else "NOT converged"
    above = [
        *(_values(result) if values else ()),
        f"{verdict} to {goal_of(result)} in {result.seconds:.3g} s, with seed {result.seed}",
        f"{as_factor(result.speedup)} the speed of standard MLMC on the same levels, by the cost model",
    ]
    if any(map(_on_modelled_hardware, result.levels)):
        above[-1] += ", on the hardware that cost= describes; the seconds are those of emulating it here"
    if result.tuning:
        above.append(f"chosen for this problem: {result.tuning}")
    return of_levels(result.levels, above, result.notes)


def _survey_summary(survey: Findings) -> list[str]:
    rates = {"alpha": survey.alpha, "beta": survey.beta, "gamma": survey.gamma}
    steps = {row.level: row.steps for row in survey.rows}
    checks = {row.level: value for row, value in zip(survey.rows, survey.consistency) if value is not None}
    lines = [
        ", ".join(f"{name} = {'?' if rate is None else format(rate, '.2f')}" for name, rate in rates.items()),
        "steps: " + ", ".join(f"{count} on level {level}" for level, count in steps.items()),
    ]
    if checks:
        values = ", ".join(f"{value:.2f} on level {level}" for level, value in checks.items())
        lines.append(f"consistency, which should be below 1: {values}")
    fine = {row.level: row.fine for row in survey.rows if row.fine}
    lines += [
        f"fine payoff on level {level}: mean {with_error(largest(term.mean), largest(term.std_error))}, "
        f"variance {largest(term.variance):.2e}"
        for level, term in fine.items()
    ]
    return lines


def _runs(survey: Findings) -> Table:
    runs = survey.runs
    columns = {
        "value": [with_error(largest(r.value), errors_of(r).max()) for r in runs],
        "cost": [f"{modelled_cost(run):.1e}" for run in runs],
        "standard MLMC": [f"{modelled_cost(run) * run.speedup:.1e}" for run in runs],
        "plain MC": [f"{cost:.1e}" for cost in survey.plain_costs],
    }
    samples = [
        Column(
            str(i),
            [f"{r.levels[i].cheap.samples:.1e}" if i < len(r.levels) else "" for r in runs],
            "samples on level",
        )
        for i in range(max(len(run.levels) for run in runs))
    ]
    keys = [Column("eps", [f"{np.min(run.eps):g}" for run in runs])]
    below = ["Each cost is the modelled nanoseconds of a whole run. Samples are those of the cheap term."]
    below += [f"The run to {goal_of(run)} did NOT converge." for run in runs if not run.converged]
    return Table([], keys, [*itertools.starmap(Column, columns.items()), *samples], below)


def of_survey(survey: Findings) -> list[Table]:
    """That of the levels, and then that of any runs."""
    rows = survey.rows
    keys = [
        Column("level", [str(row.level) for row in rows]),
        Column("approximation", [short_name(row.approximation) for row in rows], words=True),
        Column("precision", [row.precision for row in rows], words=True),
    ]
    if any(row.uniforms != "independent" for row in rows):
        keys.append(Column("uniforms", [row.uniforms for row in rows], words=True))
    best = Column("", ["* best" if wins else "" for wins in survey.best], words=True)
    reasons = [f"Level {row.level}: {_method(row)}." for row in rows if row.reason]
    legend = f"{_legend(rows)} Time is the measured nanoseconds of one sample."
    columns = [*_term_columns(rows, _OF_A_SURVEY), best]
    levels = Table(_survey_summary(survey), keys, columns, [*survey.notes, *reasons, legend])
    return [levels, _runs(survey)] if survey.runs else [levels]
