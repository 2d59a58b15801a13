"""Halving intervals of time until a polynomial fits a function on each.

MLMC estimates the bias by extrapolating the means of the first levels. That is sound once the coefficients
look like a polynomial of modest degree within each step of level 0.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import deadlines
from ..floats import Floats

DEGREE = 9  # it fits about two thirds of a cycle to eight digits


class Halved(NamedTuple):
    """The intervals that were halved, the longest first."""

    starts: Any
    middles: Any
    ends: Any


@functools.cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """The points and the weights of Gauss-Legendre quadrature on [0, 1]: exact below degree 2 count."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def polynomial_basis(points: Floats, weights: Floats) -> Floats:
    """Columns of polynomials, at points in [-1, 1], that are orthonormal under the weights."""
    roots = np.sqrt(weights)[:, None]
    return np.linalg.qr(np.polynomial.legendre.legvander(points, DEGREE) * roots)[0] / roots


def residuals(values: Floats, basis: Floats, weights: Floats) -> Floats:
    """What the least-squares polynomial leaves. The last axis runs over the points."""
    return values - ((values * weights) @ basis) @ basis.T


def halved(starts: Any, ends: Any, is_rough: Callable[[Any, Any], NDArray[np.bool_]]) -> Halved:
    """Halve the intervals that `is_rough` marks, and then their halves. Integer ends give integer middles."""
    found = []
    while len(starts):
        deadlines.check()
        rough = is_rough(starts, ends)
        starts, ends = starts[rough], ends[rough]
        middles = ((starts + ends) / 2).astype(starts.dtype)
        found.append((starts, middles, ends))
        starts, ends = np.concatenate([starts, middles]), np.concatenate([middles, ends])
    return Halved(*(np.concatenate(part) for part in zip(*found)))
