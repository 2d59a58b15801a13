"""A survey as a figure: the six plots of Giles's convergence test (Acta Numerica 24, 2015), and ours."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .figures import finish, legend_below, method_of, new_figure
from .records import Findings, Level, Term
from .tables import largest, modelled_cost, sobol_gain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Callable[[Term], float]


def _variance(term: Term) -> float:
    return largest(term.variance)


def _mean(term: Term) -> float:
    return abs(largest(term.mean))


def _draw_term(axes: Any, terms: dict[int, Term | None], measure: Measure, **style: Any) -> None:
    """A mean has a bar of two standard errors. A term that is absent on a level has no point there."""
    present = {level: term for level, term in terms.items() if term}
    values = [measure(term) for term in present.values()]
    axes.plot(list(present), values, **style)
    if measure is _mean:
        errors = [2 * np.ravel(t.std_error)[np.abs(t.mean).argmax()] for t in present.values()]
        axes.errorbar(
            list(present), values, errors, fmt="none", ecolor=style["color"], capsize=3, elinewidth=0.8
        )


def _draw_slope(axes: Any, survey: Findings, measure: Measure, power: float | None) -> None:
    """The fitted power of h, through the first level above 0."""
    if power is not None:
        row = next(row for row in survey.rows if row.level)
        h = {row.level: h for row, h in zip(survey.rows, survey.h) if row.level}
        line = measure(row.cheap) * (np.array(list(h.values())) / h[row.level]) ** power
        axes.plot(list(h), line, color="black", linewidth=0.8, zorder=3)


def _draw_runs(samples: Any, costs: Any, survey: Findings) -> None:
    runs = survey.runs
    eps = np.array([np.min(run.eps) for run in runs])
    for run, target, shade in zip(runs, eps, np.linspace(0.7, 0, len(runs))):
        counts = [level.cheap.samples for level in run.levels]
        samples.plot(counts, "o-", color=str(shade), label=f"eps = {target:g}")
    finish(samples, list(range(max(len(run.levels) for run in runs))), "samples of the cheap term")
    samples.legend(frameon=False)
    spent = np.array([modelled_cost(run) for run in runs])
    methods = {
        "as run": spent,
        "standard MLMC": spent * [run.speedup for run in runs],
        "plain Monte Carlo": survey.plain_costs,
    }
    for (name, cost), style in zip(methods.items(), ("o-", "s--", "^:")):
        costs.plot(eps, eps**2 * cost, style, color="black", fillstyle="none", label=name)
    costs.set(xscale="log", yscale="log")
    costs.set(title="modelled cost (ns) times eps²", xlabel="eps")
    costs.legend()


def of_survey(survey: Findings) -> "Figure":
    count = 3 + bool(survey.runs)
    figure = new_figure(3.3 * count + 0.6)
    from matplotlib.lines import Line2D

    variance, mean, consistency, kurtosis, *of_runs, cost, gains = figure.subplots(count, 2).ravel()
    panels: list[tuple[Any, str, Measure]] = [
        (variance, "variance", _variance),
        (mean, "|mean|", _mean),
        (kurtosis, "kurtosis", lambda term: largest(term.kurtosis)),
        (cost, "modelled cost of a sample (ns)", lambda term: term.cost),
    ]
    h, handles = {row.level: h for row, h in zip(survey.rows, survey.h)}, []
    keys = {"cheap term": "-", "correction": "--"}
    for i, label in enumerate(dict.fromkeys(map(method_of, survey.rows))):
        rows: list[Level] = [row for row in survey.rows if method_of(row) == label]
        x = [row.level for row in rows]
        style: dict[str, Any] = {"color": f"C{i}", "marker": "osd^v<>"[i % 7], "fillstyle": "none"}
        for axes, _, measure in panels:
            _draw_term(axes, {row.level: row.cheap for row in rows}, measure, **style)
            _draw_term(axes, {row.level: row.correction for row in rows}, measure, linestyle="--", **style)
        rounded = {row.level: largest(row.rounding) for row in rows if row.rounding is not None}
        if any(rounded.values()):
            keys["rounding alone"] = ":"
            variance.plot(list(rounded), list(rounded.values()), ":", **style)
        if rows[0].uniforms == "sobol":
            keys["cheap term, as cut by Sobol points"] = "-."
            variance.plot(x, [_variance(row.cheap) / sobol_gain(row.cheap) for row in rows], "-.", **style)
        handles += gains.plot(x, [row.gain for row in rows], label=label, **style)
    fine = {row.level: row.fine for row in survey.rows}
    for axes, _, measure in panels[:2]:
        _draw_term(axes, fine, measure, color="grey", marker="*")
    _draw_slope(variance, survey, _variance, survey.beta)
    _draw_slope(mean, survey, _mean, survey.alpha)
    _draw_slope(cost, survey, panels[3][2], survey.gamma and -survey.gamma)
    checked = {row.level: value for row, value in zip(survey.rows, survey.consistency) if value is not None}
    consistency.plot(list(checked), list(checked.values()), "*-", color="grey")
    consistency.set_ylim(0, 1.1 * max([1, *checked.values()]))

    titles = {axes: title for axes, title, _ in panels}
    titles |= {consistency: "consistency, which should be below 1", gains: "gain over standard MLMC"}
    for axes, name in (variance, "beta"), (mean, "alpha"), (cost, "gamma"):
        titles[axes] += "" if (rate := getattr(survey, name)) is None else f", {name} = {rate:.2f}"
    for axes, title in titles.items():
        if axes in (consistency, gains):
            axes.axhline(1, color="grey", linewidth=0.8)
        finish(axes, list(h), title, logarithmic=axes is not consistency)
        above = axes.secondary_xaxis("top", xlabel="h")
        above.set_xticks(list(h), [f"{step:.2g}" for step in h.values()], fontsize="small")
    if mean.get_yscale() == "log":
        mean.set_yscale("log", nonpositive="clip")  # a bar that reaches 0 runs off the bottom
    if of_runs:
        _draw_runs(of_runs[0], of_runs[1], survey)
    handles.append(Line2D([], [], c="grey", marker="*", label="fine payoff"))
    handles.append(Line2D([], [], c="black", linewidth=0.8, label="fitted power of h"))
    legend_below(
        figure, handles + [Line2D([], [], c="grey", ls=line, label=key) for key, line in keys.items()]
    )
    return figure
