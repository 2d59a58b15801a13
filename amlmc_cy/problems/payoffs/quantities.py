"""The argument `of` of the named payoffs: what they read of the state."""

import numbers
from collections.abc import Callable
from typing import Any

from ... import checks
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ...tracing.species import place_of
from ...tracing.symbols import is_symbolic
from ...tracing.tracer import trace
from ..models.model import Definition
from .readings.simulated import Quantity

Watched = int | str | Callable[[Any], Any]


def checked_of(of: Any) -> Watched:
    if isinstance(of, numbers.Integral) and not isinstance(of, bool):
        return int(of)
    if isinstance(of, str):
        return of
    if not callable(of) or is_symbolic(of):
        raise TypeError(
            f"of must be the index of a component or a function of the state, got {checks.shown(of)}; "
            "write of=1, or of=lambda x: x[0] - x[1]"
        )
    return checks.function("of", of, "lambda x: x[0] - x[1]")


def traced_of(of: Watched, model: Definition) -> Quantity:
    """A function that only picks a component becomes that component's index."""
    dimension = len(model.dynamics.x0)
    if isinstance(of, str):
        return place_of(of, getattr(model.dynamics, "species", ()))
    if isinstance(of, int):
        if not -dimension <= of < dimension:
            raise ValueError(f"of is {of}, but x0 has {dimension} components; give 0 to {dimension - 1}")
        return of % dimension
    function, shape = trace("of", of, model.state)
    if len(function.outputs) != 1:
        raise ValueError(f"of returned shape {shape}; return one number, and list a payoff for each")
    graph = Graph()
    _, *state = graph.inputs(1 + dimension)
    (value,) = function(graph, state)
    return state.index(value) if value in state else Function.of([value])
