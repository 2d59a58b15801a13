"""The reflecting walls of an SDE."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...floats import Floats
from ...graph.expansion import expanded, representative
from ...graph.nodes import Graph
from ...graph.probing import APPROACH, power_of_distance
from ...graph.straight_line import Function
from ...tracing.symbols import as_function, is_symbolic
from .coefficients import as_array
from .dynamics import Diffusion, Wall
from .model import number
from .noise_derivatives import is_elementwise

_NAMES = {-1: "lower", 1: "upper"}


def _levels(given: Any, side: int, dimension: int) -> list[Any]:
    """One side's wall for each component, or None. A wall at infinity is no wall."""
    name = f"the {_NAMES[side]} wall of reflect"
    several = isinstance(given, list | tuple) or np.ndim(given) > 0
    levels = list(np.ravel(given) if np.ndim(given) > 1 else given) if several else [given]
    if several and len(levels) != dimension:
        raise ValueError(
            f"{name} has {len(levels)} entries, but x0 has {dimension} components; "
            "give None or a number, or one of those for each component"
        )
    if any(callable(level) and not is_symbolic(level) for level in levels):
        raise TypeError(f"{name} is a function; give a number, and model the distance from a wall that moves")
    absent = [x is None or (isinstance(x, float | np.floating) and x == side * math.inf) for x in levels]
    levels = [None if missing else number(name, level) for level, missing in zip(levels, absent)]
    return levels if several else levels * dimension


def _of_entries(levels: list[Any], side: int, shape: tuple[int, ...]) -> Function | None:
    """The one wall of a wide state on this side, if it has any. It is at infinity for an entry with none."""
    if all(level is None for level in levels):
        return None
    if all(
        level is levels[0] or (type(level) is type(levels[0]) is float and level == levels[0])
        for level in levels
    ):
        return as_function(levels[0], "reflect")
    return as_array(as_function([side * math.inf if x is None else x for x in levels], "reflect"), shape)


def levels_of(sde: Diffusion, wall: Wall, symbol_values: Any = None) -> Floats:
    """A wall's position for each entry of its component."""
    return np.broadcast_to(wall.level.evaluate([], symbol_values)[0], sde.shape).ravel()


def _holds_by_itself(sde: Diffusion, wall: Wall) -> bool:
    """Whether the component stays inside unaided, as a square-root process does at 0.

    At the wall its noise must vanish and its drift must not point outward, and its variance must fall at
    least as fast as the distance. Steps that overshoot would otherwise be pushed back, at a bias that
    falls far more slowly than h.
    """
    if sde.shape:
        drifts, *factors = np.split(
            sde.values(sde.coefficients, 1.0, levels_of(sde, wall)), 1 + len(sde.entries)
        )
        holds = (wall.side * drifts <= 0).all() and not np.any(factors) and not sde.jumps
        one = replace(wall, level=representative(wall.level))
        return holds and is_elementwise(sde, drift_too=True) and _holds_by_itself(sde.representative, one)
    graph, i, dimension = Graph(), wall.component, len(sde.x0)
    t, *x, z = graph.inputs(2 + dimension)
    (level,), noises = (
        wall.level(graph, []),
        [k for k, entry in enumerate(sde.entries, dimension) if entry[0] == i],
    )
    if sde.triggers or any(jump.size(graph, [t, *x, z])[i].constant != 0 for jump in sde.jumps):
        return False
    at_the_wall = sde.coefficients(graph, [t, *x[:i], level, *x[i + 1 :]])
    drift = Function.of([at_the_wall[i]])
    if not noises or any(at_the_wall[k].constant != 0 for k in noises) or drift.inputs_used:
        return False
    if any(leaf.random for leaf in drift.symbols) or wall.side * drift.at([])[0] > 0:
        return False
    place = wall.level.at([])[0]
    distances = APPROACH * (abs(place) or 1)
    states = [place - wall.side * distances if k == i else x0 for k, x0 in enumerate(sde.x0)]
    values = sde.coefficients.evaluate([1.0, *states])
    return 0.95 < power_of_distance(sum(values[k] ** 2 for k in noises) + 0 * distances) < math.inf


def traced_walls(reflect: Any, sde: Diffusion) -> tuple[Wall, ...]:
    if reflect is None:
        return ()
    if not (isinstance(reflect, list | tuple) or np.ndim(reflect) > 0) or len(reflect) != 2:
        raise TypeError(
            f"reflect must be a pair (lower, upper), got {checks.shown(reflect)}; "
            "write (0, None) for a wall at 0"
        )
    walls = []
    for side, given in zip(_NAMES, reflect):
        levels = _levels(given, side, len(sde.x0) * math.prod(sde.shape))
        own = (level if level is None else as_function(level, "reflect") for level in levels)
        functions = [_of_entries(levels, side, sde.shape)] if sde.shape else own
        walls += [Wall(component, side, level) for component, level in enumerate(functions) if level]
    return tuple(replace(wall, pushes=not _holds_by_itself(sde, wall)) for wall in walls)


def written_walls(wide: Diffusion) -> tuple[Wall, ...]:
    """Those of a wide SDE, for its form in scalars."""
    return tuple(
        replace(wall, component=i, level=Function.of([level]))
        for wall in wide.walls
        for i, level in enumerate(expanded(wall.level, Graph(), [], wide.shape))
        if level.constant != wall.side * math.inf
    )


def check_walls(sde: Diffusion, symbol_values: Any = None) -> None:
    """Each component must start between its walls, or on one."""
    if not sde.walls:
        return
    starts = np.reshape(sde.at_start(symbol_values), (len(sde.x0), -1))
    levels = {side: np.full(starts.shape, side * math.inf) for side in _NAMES}
    for wall in sde.walls:
        levels[wall.side][wall.component] = levels_of(sde, wall, symbol_values)
    starts, lower, upper = starts.ravel(), levels[-1].ravel(), levels[1].ravel()
    for i in np.flatnonzero(~((lower <= starts) & (starts <= upper) & (lower < upper)))[:1]:
        place, side = f" of component {i}" * (len(starts) > 1), 1 if lower[i] <= starts[i] else -1
        if not lower[i] < upper[i]:
            raise ValueError(
                f"the lower wall{place} ({lower[i]:g}) must be below the upper ({upper[i]}); "
                "write reflect=(lower, upper)"
            )
        raise ValueError(
            f"x0{place} ({starts[i]:g}) is beyond its {_NAMES[side]} wall ({levels[side].flat[i]:g}); "
            "start between the walls of reflect"
        )
