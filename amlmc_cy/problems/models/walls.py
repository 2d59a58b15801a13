"""The reflecting walls of an SDE."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...graph.nodes import Graph
from ...graph.probing import APPROACH, power_of_distance
from ...graph.straight_line import Function
from ...tracing.symbols import as_function, is_symbolic
from .dynamics import Diffusion, Wall
from .model import number
from .noise_derivatives import is_elementwise

_NAMES = {-1: "lower", 1: "upper"}


def _levels(given: Any, side: int, dimension: int) -> list[Any]:
    """One side's wall for each component, or None. A wall at infinity is no wall."""
    name = f"the {_NAMES[side]} wall of reflect"
    several = isinstance(given, list | tuple) or np.ndim(given) > 0
    levels = list(np.ravel(given) if np.ndim(given) > 1 else given) if several else [given] * dimension
    if len(levels) != dimension:
        raise ValueError(
            f"{name} has {len(levels)} entries, but x0 has {dimension} components; "
            "give None or a number, or one of those for each component"
        )
    if any(callable(level) and not is_symbolic(level) for level in levels):
        raise TypeError(f"{name} is a function; give a number, and model the distance from a wall that moves")
    absent = [x is None or (isinstance(x, float | np.floating) and x == side * math.inf) for x in levels]
    return [None if missing else number(name, level) for level, missing in zip(levels, absent)]


def are_alike(reflect: Any) -> bool:
    """Whether all components have the same walls."""
    return isinstance(reflect, list | tuple) and not any(
        isinstance(x, list | tuple) or np.ndim(x) for x in reflect
    )


def _holds_by_itself(sde: Diffusion, wall: Wall) -> bool:
    """Whether the component stays inside unaided, as a square-root process does at 0.

    At the wall its noise must vanish and its drift must not point outward, and its variance must fall at
    least as fast as the distance. Steps that overshoot would otherwise be pushed back, at a bias that
    falls far more slowly than h.
    """
    if sde.shape:
        drifts, *factors = np.split(
            sde.values(sde.coefficients, 1.0, np.full(sde.shape, wall.level.at([])[0])), 1 + len(sde.entries)
        )
        holds = (wall.side * drifts <= 0).all() and not np.any(factors) and not sde.jumps
        return holds and is_elementwise(sde, drift_too=True) and _holds_by_itself(sde.representative, wall)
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
    walls = [
        Wall(component, side, as_function(level, "reflect"))
        for side, given in zip(_NAMES, reflect)
        for component, level in enumerate(_levels(given, side, len(sde.x0)))
        if level is not None
    ]
    return tuple(replace(wall, pushes=not _holds_by_itself(sde, wall)) for wall in walls)


def check_walls(sde: Diffusion, symbol_values: Any = None) -> None:
    """Each component must start between its walls, or on one."""
    levels = {(wall.component, wall.side): wall.level.at([], symbol_values)[0] for wall in sde.walls}
    for (i, side), level in levels.items():
        place = f" of component {i}" if len(sde.x0) > 1 else ""
        if side < 0 and not level < levels.get((i, 1), math.inf):
            raise ValueError(
                f"the lower wall{place} ({level:g}) must be below the upper ({levels.get((i, 1))}); "
                "write reflect=(lower, upper)"
            )
        start = side * np.max(side * np.asarray(sde.at_start(symbol_values)[0])) if sde.shape else sde.x0[i]
        if not side * (start - level) <= 0:
            raise ValueError(
                f"x0{place} ({start:g}) is beyond its {_NAMES[side]} wall ({level:g}); "
                "start between the walls of reflect"
            )
