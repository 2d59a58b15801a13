"""Results and comparisons as Matplotlib figures."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..floats import Floats
from .comparison import Comparison
from .courses import Curves, curves_of
from .figures import finish, legend_below, method_of, new_figure, require_matplotlib
from .records import Level, Report
from .survey_plots import of_survey
from .tables import as_factor, errors_of, headline, largest, output_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["of_comparison", "of_result", "of_survey", "require_matplotlib"]

_MOST_NAMED = 24  # curves in a legend, outputs on an axis, or points of a curve that get bars of their own
_MOST_PANELS = 6
_SIZES_IN_A_PANEL = 30  # a curve that is smaller than the largest by this factor would look flat beside it


def _text(name: str) -> str:
    """A name is data: $ starts no formula."""
    return name.replace("$", r"\$")


def _draw_curve(axes: Any, x: Sequence[float], values: Floats, errors: Floats) -> Any:
    if len(x) <= _MOST_NAMED:
        return axes.errorbar(x, values, errors, marker=".", capsize=2)
    (line,) = axes.plot(x, values)
    axes.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)
    return line


def _draw_curves(axes: Any, curves: Curves, values: Floats, errors: Floats) -> None:
    drawn = [
        _draw_curve(axes, list(at), values[list(at.values())], errors[list(at.values())])
        for at in curves.outputs.values()
    ]
    names = [_text(name) for name in curves.outputs]
    axes.set(xlabel=curves.axis, ylabel=names[0] if len(names) == 1 else "value")
    if 1 < len(names) <= _MOST_NAMED:
        axes.legend(drawn, names, ncols=1 + len(names) // 8, frameon=False, fontsize="small")


def _draw_others(axes: Any, outputs: list[int], result: Report, values: Floats, errors: Floats) -> None:
    """Outputs with no coordinate: by name, or if they are one array or many, against their index."""
    shape = np.shape(result.value)
    if len(outputs) == 1 or (result.labels and len(outputs) <= _MOST_NAMED):
        axes.errorbar(values[outputs], range(len(outputs)), xerr=errors[outputs], fmt="o", capsize=3)
        axes.set_yticks(range(len(outputs)), [_text(output_name(i, shape, result.labels)) for i in outputs])
        axes.set(xlabel="value", ylim=(len(outputs) - 0.5, -0.5))
        return
    rows = np.reshape(outputs, (-1, shape[-1]) if len(outputs) == len(values) else (1, -1))
    for row in rows.T if len(rows) > rows.shape[1] > 1 or rows.shape[1] == 1 else rows:
        _draw_curve(
            axes, list(range(len(row)) if len(outputs) == len(values) else row), values[row], errors[row]
        )
    axes.set(xlabel="index", ylabel="value")
    axes.locator_params("x", integer=True)


def _panels(curves: Curves, values: Floats) -> list[Curves]:
    """Curves share a panel if they have the same units and are of like size."""
    left = {
        name: np.nan_to_num(np.abs(values[list(at.values())]).max()) for name, at in curves.outputs.items()
    }
    units = {name: re.findall(r"Variance\(| / d .*", name) for name in left}
    panels: list[Curves] = []
    while left:
        first = max(left, key=left.__getitem__)
        names = [
            name
            for name, size in left.items()
            if (units[name] == units[first] and not 0 < size < left[first] / _SIZES_IN_A_PANEL)
            or len(panels) == _MOST_PANELS - 1
        ]
        panels.append(Curves(curves.axis, {name: curves.outputs[name] for name in names}))
        left = {name: size for name, size in left.items() if name not in names}
    return sorted(panels, key=lambda panel: min(min(at.values()) for at in panel.outputs.values()))


def _draw_levels(figure: "Figure", samples: Any, seconds: Any, levels: Sequence[Level]) -> None:
    from matplotlib.patches import Patch

    colours = {label: f"C{i}" for i, label in enumerate(dict.fromkeys(map(method_of, levels)))}
    hatched: dict[str, Any] = {"hatch": "////", "facecolor": "white"}
    for row in levels:
        colour = colours[method_of(row)]
        for term, offset, style in ((row.cheap, -0.2, {"facecolor": colour}), (row.correction, 0.2, hatched)):
            if term is not None:
                place = row.level + (offset if row.correction else 0)
                samples.bar(place, term.samples, 0.38, edgecolor=colour, **style)
                seconds.bar(place, term.seconds, 0.38, edgecolor=colour, **style)
    for axes, title in (samples, "samples"), (seconds, "seconds"):
        finish(axes, [row.level for row in levels], title, logarithmic=axes is samples)
        axes.set_xlim(-0.7, len(levels) - 0.3)
    samples.set_ylim(1, 3 * samples.dataLim.y1)
    handles = [Patch(facecolor=colour, label=label) for label, colour in colours.items()]
    if any(row.correction for row in levels):
        handles.append(Patch(edgecolor="grey", label="correction", **hatched))
    legend_below(figure, handles)


def of_result(result: Report) -> "Figure":
    """The values, each with a bar or a band that reaches two errors from it; then the levels."""
    values = np.ravel(result.value)
    errors = np.nan_to_num(2 * errors_of(result), posinf=np.nan)
    panels = [panel for curves in curves_of(result) for panel in _panels(curves, values)]
    on_curves = {i for panel in panels for at in panel.outputs.values() for i in at.values()}
    others = [i for i in range(len(values)) if i not in on_curves]
    heights = [3.2] * len(panels) + [min(0.9 + 0.3 * len(others), 3.8)] * bool(others) + [2.4]
    figure = new_figure(sum(heights) + 0.8)
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    for row, panel in enumerate(panels):
        _draw_curves(figure.add_subplot(grid[row, :]), panel, values, errors)
    if others:
        _draw_others(figure.add_subplot(grid[-2, :]), others, result, values, errors)
    _draw_levels(figure, figure.add_subplot(grid[-1, 0]), figure.add_subplot(grid[-1, 1]), result.levels)
    title = _text(headline(result)) if len(values) == 1 else "values, each ± two errors"
    figure.suptitle(title + ("" if result.converged else " (NOT converged)"))
    return figure


def of_comparison(comparison: Comparison) -> "Figure":
    figure = new_figure(4.4)
    times, levels = figure.subplots(1, 2)
    entries = comparison.entries
    bars = times.barh([entry.name for entry in entries], [entry.seconds for entry in entries])
    times.bar_label(bars, [as_factor(comparison.gain(entry)) for entry in entries], padding=3)
    times.invert_yaxis()
    times.margins(x=0.2)
    times.set(title="time, and gain over standard MLMC", xlabel="seconds")
    rows = comparison.by_level
    nested = [(row, row.correction) for row in rows if row.correction]
    levels.plot([row.level for row in rows], [largest(row.cheap.variance) for row in rows], "o-")
    levels.plot([row.level for row, _ in nested], [largest(term.variance) for _, term in nested], "s--")
    finish(levels, [row.level for row in rows], "variance, with a precision for each level")
    levels.set_xticklabels([f"{row.level}\n{row.precision}" for row in rows], fontsize="small")
    levels.legend(["cheap term", "correction"], frameon=False)
    return figure
