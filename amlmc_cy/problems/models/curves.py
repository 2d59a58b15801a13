"""Curves: numbers that depend on time alone, such as an interest rate. And their integrals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import checks
from ...floats import ROUNDING, Floats
from ...graph.calculus import with_derivatives
from ...graph.nodes import Graph
from ...graph.probing import irregular
from ...graph.straight_line import Function
from ...tracing.symbols import is_symbolic
from ...tracing.tracer import Argument, trace
from ..bisection import gauss_rule, halved
from ..switch_times import TooMuchStructure, find_switches

Curve = Callable[[Any], Any]

GAUSS_POINTS = 4  # on each panel

_PARTS = 128  # of a panel, for the composite rule that judges it; its many nodes find a narrow bump
_MOST_PANELS = 2**14  # room for daily points over forty years


def is_curve(value: Any) -> bool:
    return callable(value) and not is_symbolic(value)


def traced_curve(name: str, curve: Curve, T: float = 1.0) -> Function:
    """As a function with one input, t, and one output."""
    function, shape = trace(
        name, checks.function(name, curve, "lambda t: 1 + t"), Argument(T / 2, signed=False)
    )
    if len(function.outputs) != 1:
        raise ValueError(f"{name} returned shape {shape}; return one number for each t")
    return function


def values_at(curve: Function, times: Floats) -> Floats:
    return np.broadcast_to(curve.evaluate([times])[0], times.shape)


def gauss_integrals(name: str, curve: Function, starts: Floats, ends: Floats) -> Floats:
    """The curve's integral over each interval from `starts` to `ends`, by the Gauss-Legendre rule."""
    lengths, (points, weights) = ends - starts, gauss_rule(GAUSS_POINTS)
    times = starts[..., None] + lengths[..., None] * points
    heights = values_at(curve, times)
    if not np.isfinite(heights).all():
        raise ValueError(
            f"{name} is not finite at t={times[~np.isfinite(heights)].min():.6g}; "
            "return a finite number at every time from 0 to T"
        )
    return heights @ weights * lengths


def _are_resolved(name: str, curve: Function, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
    """For each panel, whether Gauss's rule gives the integral from any time to its end."""
    cuts = np.linspace(ends, starts, _PARTS + 1)
    composite = gauss_integrals(name, curve, cuts[1:], cuts[:-1]).cumsum(axis=0)
    return np.abs(gauss_integrals(name, curve, cuts[1:], ends) - composite).max(axis=0) <= ROUNDING


def panel_edges(name: str, curve: Function, T: float) -> Floats:
    """Times from 0 to T, between which Gauss's rule integrates the curve, and its derivatives by its symbols.

    They are its jumps and kinks, and then the middles of panels that are not yet short enough.
    """
    too_many = ValueError(f"{name} varies too quickly to be integrated on {_MOST_PANELS} panels; smooth it")
    graph = Graph()
    t = graph.inputs(1)
    symbols = [graph.node("symbol", (), leaf) for leaf in curve.symbols]
    # A Normal is tried away from 0 too, where it may hide a term.
    drawn = {
        leaf: z if leaf.random else leaf.value for leaf, z in zip(curve.symbols, irregular(len(symbols)))
    }
    parts = with_derivatives(curve(graph, t), symbols, 2) + curve(graph, t, drawn) * any(
        s.random for s in drawn
    )
    plain = Function.of(parts).numbered({})
    try:
        switches = find_switches(plain(graph, t), T)
    except TooMuchStructure:
        raise too_many from None
    edges = np.unique([0.0, *switches.jumps, *switches.kinks, T])
    panels = len(edges)

    def are_rough(starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        nonlocal panels
        if panels > _MOST_PANELS:
            raise too_many
        each = (Function(plain.steps, (output,)) for output in set(plain.outputs))
        rough = ~np.all([_are_resolved(name, part, starts, ends) for part in each], axis=0)
        panels += int(rough.sum())
        return rough

    return np.union1d(edges, halved(edges[:-1], edges[1:], are_rough).middles)
