"""What all the plots share."""

import sys
from typing import TYPE_CHECKING, Any

from .. import checks
from ..candidates import short_name
from .records import Level

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_matplotlib() -> Any:
    return checks.optional("matplotlib.pyplot", "plot()", "matplotlib", "plot")


def new_figure(height: float) -> "Figure":
    pyplot = require_matplotlib()
    figure: Figure = pyplot.figure(figsize=(10, height), layout="constrained")
    if "ipykernel" in sys.modules and "inline" in pyplot.get_backend():
        pyplot.close(figure)  # a notebook shows the returned figure, and would show an open one again
    return figure


def method_of(row: Level) -> str:
    sobol = row.uniforms == "sobol"
    if not row.correction:
        return "no nesting, Sobol" if sobol else "standard MLMC"
    return f"{short_name(row.approximation)} {row.precision}{', Sobol' * sobol}"


def finish(axes: Any, levels: list[int], title: str, logarithmic: bool = True) -> None:
    """For a plot against the level."""
    axes.set(title=title, xlabel="level", xticks=levels)
    if logarithmic and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="mask" if axes.lines else "clip")
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)


def legend_below(figure: "Figure", handles: list[Any]) -> None:
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3), frameon=False)
