"""The argument `of` of the named payoffs: what they read of the state."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import checks
from ...graph.nodes import Graph
from ...graph.operations.arrays import gathered
from ...graph.straight_line import Function
from ...tracing.species import place_of
from ...tracing.symbols import is_symbolic
from ...tracing.tracer import trace
from ..models.model import Definition
from .readings.simulated import Quantity

Watched = int | tuple[int, ...] | str | Callable[[Any], Any]


def checked_of(of: Any) -> Watched:
    if isinstance(of, numbers.Integral) and not isinstance(of, bool):
        return int(of)
    if isinstance(of, tuple) and of and all(isinstance(i, numbers.Integral) for i in of):
        return tuple(map(int, of))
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
    state, dimension = np.shape(model.state.typical), len(model.dynamics.x0)
    if isinstance(of, str):
        return place_of(of, getattr(model.dynamics, "species", ()))
    if isinstance(of, tuple):
        if len(of) != len(state) or not all(-n <= i < n for i, n in zip(of, state)):
            raise ValueError(f"of is {of}, but x0 has shape {state}; give an index along each axis")
        of = int(np.ravel_multi_index(of, state, mode="wrap"))
    if isinstance(of, int):
        if not -(size := math.prod(state)) <= of < size:
            raise ValueError(f"of is {of}, but x0 has {size} components; give 0 to {size - 1}")
        if model.state.wide:
            return Function.of([gathered(Graph().inputs(2)[1], state, np.array(of % size))])
        return of % size
    function, shape = trace("of", of, model.state)
    if math.prod(shape) != 1:
        raise ValueError(f"of returned shape {shape}; return one number, and list a payoff for each")
    graph = Graph()
    _, *x = graph.inputs(1 + dimension)
    (value,) = function(graph, x)
    return x.index(value) if value in x else Function.of([value])
