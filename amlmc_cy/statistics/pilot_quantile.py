"""The first grid of a quantile, from the values of pilot paths."""

import math

import numpy as np
from numpy.typing import NDArray

from ..floats import Floats
from .distribution import ATOM_WIDTH
from .equation import Centre

CELLS = 4  # the quantile's own cell then has a neighbour on each side, from which to judge the curvature
MOST_CELLS = 8  # where the grid searches for an atom, or for a quantile that the last one missed

_STANDARD_ERRORS = 4  # the first grid's half-width, in standard errors of the pilot's quantile
_NEIGHBOURS = 64  # distinct values around the quantile, among which atoms are sought


def _distinct(values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The distinct ones of sorted values, and whether each stands more than once."""
    new = np.diff(values, prepend=-math.inf) > 4 * ATOM_WIDTH * np.abs(values)
    starts = np.flatnonzero(new)
    return values[starts], np.diff(starts, append=len(values)) > 1


def pilot_centre(values: Floats, weights: Floats, q: float) -> Centre:
    """`weights` are the paths' probabilities. Far in a tail they may come from importance sampling."""
    order = np.argsort(values if q <= 0.5 else -values)  # from the nearer end, where the sums are accurate
    values, weights, tail = values[order], weights[order], min(q, 1 - q)
    masses, last = np.cumsum(weights), len(values) - 1
    place = min(int(masses.searchsorted(tail)), last)
    variance = np.sum(weights[: place + 1] ** 2) - masses[place] ** 2 / len(values)
    margin = _STANDARD_ERRORS * math.sqrt(max(variance, 0))
    ends = np.minimum(masses.searchsorted([tail - margin, tail + margin]), last)
    quantile = float(values[place])
    half_width = float(np.abs(values[ends] - quantile).max())

    distinct, repeated = _distinct(values if q <= 0.5 else values[::-1])
    nearest = np.sort(np.argsort(np.abs(distinct - quantile))[:_NEIGHBOURS])
    atoms, gaps = distinct[nearest][repeated[nearest]], np.diff(distinct[nearest])
    spacing = float(gaps.min()) if len(atoms) > 1 else 0.0
    # Within an atom half_width is 0, so the grid is made to reach past the neighbouring values.
    least = 1.5 * np.sort(np.abs(distinct[nearest] - quantile))[:3].max() or 1e-3 * abs(quantile) or 1.0
    return Centre((quantile,), max(half_width, float(least)), CELLS, tuple(atoms.tolist()), spacing)
