"""The bias that is left beyond the last level. Arrays are (level, output), from level 1 up."""

import math
from collections.abc import Sequence

import numpy as np

from .moments import TINY, Floats

_SIGNIFICANT = 2.5  # standard errors
_ORDER_SLACK = 0.3  # how far the last fall may be from the scheme's order; the one before, twice as far


def fitted_slope(x: Sequence[float], y: Sequence[float]) -> float:
    middle = sum(x) / len(x)
    return sum((a - middle) * b for a, b in zip(x, y)) / sum((a - middle) ** 2 for a in x)


def decay(sizes: Floats, errors: Floats, refine: int, fastest: float) -> Floats:
    """The factor by which the sizes of the means fall from one level to the next.

    It is fitted, since barriers and square roots converge more slowly than Euler's usual order 1, and only
    to the last three means that stand clear of their noise. Order 1/2 is assumed where they say nothing,
    and less than that is believed only while the last level is itself clear.
    """
    clear = sizes > _SIGNIFICANT * errors
    later = np.cumsum(clear[::-1], axis=0)[::-1]  # clear means from each level on
    points = clear & (later <= 3)
    points[1:] |= clear[:-1] & (
        later[0] == 1
    )  # after a lone clear mean, the next level still bounds the fall
    count = points.sum(axis=0)
    x = np.arange(float(len(sizes)))
    centred = points * (x[:, None] - (x @ points) / np.maximum(count, 1))
    logs = np.log(np.where(clear, sizes, sizes + errors + TINY))
    slope = (centred * logs).sum(axis=0) / ((centred * centred).sum(axis=0) + TINY)
    slowest = np.where(clear[-1] & (count > 1), refine**0.25, refine**0.5)
    return np.maximum(np.exp(np.minimum(-slope, math.log(fastest))), slowest)


def remaining_bias(means: Floats, errors: Floats, refine: int, fastest: float, doubt: float = 0.0) -> Floats:
    """The sum of the levels to come, if they go on falling geometrically.

    Earlier levels are carried forward too, in case the last mean is small by chance or changes sign. With
    `doubt`, it is what would be left if each mean owed so many standard errors to chance.
    """
    if not len(means):
        return np.full(means.shape[1], math.inf)
    sizes = np.abs(means)
    factor = decay(sizes, errors, refine, fastest)
    recent = (np.maximum(sizes - doubt * errors, 0) if doubt else sizes)[-remembered(refine) :]
    ages = np.arange(len(recent) - 1.0, -1, -1)[:, None]
    return (recent / factor**ages).max(axis=0) / (factor - 1)


def remembered(refine: int) -> int:
    """How many of the last levels speak for the bias."""
    return 2 if refine > 2 else 3


def richardson_weight(refine: int, order: int) -> float:
    """The weight of the last level that adds all the levels to come, if their means fall as h**order."""
    return refine**order / (refine**order - 1)


def falls_at_order(means: Floats, errors: Floats, refine: int, order: int) -> Floats:
    """Whether the last three means have one sign, and fall as h**order by more than chance."""
    sizes = means[-3:] * np.sign(means[-1])
    low, high = sizes - errors[-3:], sizes + errors[-3:]
    slack = np.array([[2 * _ORDER_SLACK], [_ORDER_SLACK]])
    near = (low[:-1] >= high[1:] * refine ** (order - slack)) & (
        high[:-1] <= low[1:] * refine ** (order + slack)
    )
    return near.all(axis=0) & (sizes[-1] > _SIGNIFICANT * errors[-1])


def extrapolated_bias(means: Floats, errors: Floats, refine: int, order: int, doubt: float = 0.0) -> Floats:
    """The bias that is left with Richardson's weight on the last level, where the means fall at `order`.

    The extrapolated values make a sequence of their own, whose steps are judged as level means are.
    """
    weight = richardson_weight(refine, order)
    steps = weight * means[1:] - (weight - 1) * means[:-1]
    noise = np.hypot(weight * errors[1:], (weight - 1) * errors[:-1])
    return remaining_bias(steps, noise, refine, refine ** (order + 1), doubt)
