"""Coupled differences.

Central differences at one step and at two are combined to cancel the error of second order. What is left
falls as the fourth power of the step. Either a run measures that, or the step shrinks with the level so that
it falls as the time step does, and the bias estimate covers both.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping

Offsets = tuple[tuple[int, int], ...]  # by how many steps each of some parameters is moved

Blend = Mapping[int, float]
_FIRST, _SECOND = {1: 0.5, -1: -0.5}, {1: 1.0, 0: -2.0, -1: 1.0}


# For each `Functional.blend`, the share of the central difference at each reach.
BLENDS: tuple[Blend, ...] = (
    {1: 4 / 3, 2: -1 / 3},  # the derivative
    {2: 1, 1: -1},  # the error of second order, three times over
    {2: 5 / 3, 4: -1 / 3, 1: -4 / 3},  # the widening: what twice the step would add to the derivative
)


def stencil(by: tuple[int, ...], steps: Mapping[int, float], blend: Blend) -> dict[Offsets, float]:
    """The weight of each point."""
    parameters, weights = sorted(set(by)), defaultdict[Offsets, float](float)
    rule = _FIRST if len(parameters) == len(by) else _SECOND
    for reach, share in blend.items():
        scale = share / math.prod(reach * steps[k] for k in by)
        for moves in itertools.product(rule, repeat=len(parameters)):
            point = tuple((k, reach * move) for k, move in zip(parameters, moves) if move)
            weights[point] += scale * math.prod(rule[move] for move in moves)
    return weights


def steps_on(level: int, refine: int, first: Mapping[int, float]) -> dict[int, float]:
    return {k: step * refine ** (-level / 4) for k, step in first.items()}


def moved(values: tuple[float, ...], offsets: Offsets, steps: Mapping[int, float]) -> tuple[float, ...]:
    shifts = {k: count * steps[k] for k, count in offsets}
    return tuple(value + shifts.get(k, 0.0) for k, value in enumerate(values))
