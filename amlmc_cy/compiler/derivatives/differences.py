"""Finite differences of paths that share their random numbers: the points of a stencil, and their weights.

A stencil combines a basic difference D(r), of step r h, at a few whole r. Richardson extrapolation of D(1)
and D(2) leaves central differences an error of order h⁴. Beside a barrier or a kink they are one-sided, and
extrapolation of D(1), D(2) and D(3) leaves an error of order h³.

Here h is the step in the parameter, not in time. That truncation error is controlled in one of two ways.
Either all levels share h, and the run estimates the error by the other stencils here. Or h shrinks with the
level, so that the error falls in proportion to the time step, and MLMC's estimate of the bias includes it.
"""

import enum
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

Offsets = tuple[tuple[int, float], ...]  # some parameters, each with the number of steps by which it is moved
Rule = Mapping[int, float]  # the weight of each point of a basic difference, in units of its step
Shares = Mapping[float, float]  # the weight of D(r) for each r


class Step(NamedTuple):
    """How one parameter is moved."""

    size: float
    side: int = 0  # 0 for both sides, -1 for downward alone, and 1 for upward alone


class Stencil(enum.IntEnum):
    """What a difference estimates. `Functional.blend` holds one of these."""

    DERIVATIVE = 0
    SECOND_ORDER = 1  # three times the error of order h², which the extrapolation removes
    DOUBLING = 2  # how the derivative's estimate would change if h were doubled
    NARROW = 3  # D(1/8), less what the derivative's own D(r) predict for it; a narrow feature shows here
    KINK = 4  # half the jump in the derivative, if that has one within much less than h of the value


_CENTRAL: dict[Stencil, Shares] = {
    Stencil.DERIVATIVE: {1: 4 / 3, 2: -1 / 3},
    Stencil.SECOND_ORDER: {2: 1, 1: -1},
    Stencil.DOUBLING: {2: 5 / 3, 4: -1 / 3, 1: -4 / 3},
    Stencil.NARROW: {1 / 8: 1, 1: -85 / 64, 2: 21 / 64},
}
_ONE_SIDED: dict[Stencil, Shares] = {
    Stencil.DERIVATIVE: {1: 3, 2: -3, 3: 1},
    Stencil.SECOND_ORDER: {1: -2, 2: 3, 4: -1},
    Stencil.DOUBLING: {1: -3, 2: 6, 3: -1, 4: -3, 6: 1},
    Stencil.NARROW: {1 / 8: 1, 1: -345 / 128, 2: 161 / 64, 3: -105 / 128},
}

_ODD: Rule = {1: 0.5, -1: -0.5}
_EVEN: Rule = {1: 1.0, 0: -2.0, -1: 1.0}

# A central difference averages the two sides of a kink at any step, so no change of step reveals one. But a
# jump in f' adds a multiple of |x| to f, which is even, and a jump in f'' one of x |x|, which is odd. So
# these are weights on `_EVEN` for a first derivative, and on `_ODD` for a second. They pick that term out,
# and cancel polynomials up to degree 5 and 6 respectively.
_KINK_IN_FIRST: Shares = {1: 8 / 7, 2: -5 / 7, 4: 1 / 14}
_KINK_IN_SECOND: Shares = {1: -7, 2: 28, 3: -27, 4: 8}


def order_of(steps: Iterable[Step]) -> int:
    """The power of h in the error of a derivative on these steps."""
    return 3 if any(step.side for step in steps) else 4


def reach(side: int, order: int) -> float:
    """In steps: how far the furthest point of any stencil lies, for a derivative of this order."""
    return max(_ONE_SIDED[Stencil.DOUBLING]) * order if side else max(_CENTRAL[Stencil.DOUBLING])


def _basic_rule(side: int, order: int) -> Rule:
    if order == 1:
        return {side: side, 0: -side} if side else _ODD
    return {0: 1.0, side: -2.0, 2 * side: 1.0} if side else _EVEN


def _terms(
    by: tuple[int, ...], steps: Mapping[int, Step], stencil: Stencil
) -> list[tuple[dict[int, Rule], Shares]]:
    """The basic differences of a stencil, each as a rule for every parameter, with their shares."""
    rules = {k: _basic_rule(steps[k].side, by.count(k)) for k in sorted(by)}
    if any(steps[k].side for k in by):
        # One side alone cannot show a kink at the value itself, so `NARROW` stands in for that stencil.
        return [(rules, _ONE_SIDED[min(stencil, Stencil.NARROW)])]
    if stencil != Stencil.KINK:
        return [(rules, _CENTRAL[stencil])]
    if len(rules) < len(by):
        return [({by[0]: _ODD}, _KINK_IN_SECOND)]
    return [(rules | {k: _EVEN}, _KINK_IN_FIRST) for k in rules]


def weights(by: tuple[int, ...], steps: Mapping[int, Step], stencil: int) -> dict[Offsets, float]:
    """The weight of each point of the stencil, for the derivative by the parameters `by`."""
    found = defaultdict[Offsets, float](float)
    for rules, shares in _terms(by, steps, Stencil(stencil)):
        for r, share in shares.items():
            for moves in itertools.product(*(rule.items() for rule in rules.values())):
                point = tuple((k, r * move) for k, (move, _) in zip(rules, moves) if move)
                found[point] += share / r ** len(by) * math.prod(weight for _, weight in moves)
    scale = math.prod(steps[k].size for k in by)
    return {point: weight / scale for point, weight in found.items()}


def steps_on(level: int, refine: int, coarsest: Mapping[int, Step]) -> dict[int, Step]:
    """Steps whose error falls by the factor `refine` on each level."""
    order = order_of(coarsest.values())
    return {k: Step(size * refine ** (-level / order), side) for k, (size, side) in coarsest.items()}


def moved(values: tuple[float, ...], offsets: Offsets, steps: Mapping[int, Step]) -> tuple[float, ...]:
    """The values of the parameters at a point."""
    shifts = {k: count * steps[k].size for k, count in offsets}
    return tuple(value + shifts[k] if k in shifts else value for k, value in enumerate(values))
