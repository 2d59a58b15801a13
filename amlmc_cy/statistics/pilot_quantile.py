"""The first grid of a quantile, from the values of pilot paths."""

import math

import numpy as np
from numpy.typing import NDArray

from ..floats import Floats
from .distribution import ATOM_WIDTH
from .equation import REACH, Centre

CELLS = 4  # the quantile's own cell then has a neighbour on each side, from which to judge the curvature


def _distinct(values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The distinct ones of sorted values, and whether each stands more than once."""
    new = np.diff(values, prepend=-math.inf) > 4 * ATOM_WIDTH * np.abs(values)
    starts = np.flatnonzero(new)
    return values[starts], np.diff(starts, append=len(values)) > 1


def pilot_centre(values: Floats, weights: Floats, q: float) -> Centre:
    """`weights` are the paths' probabilities. Far in a tail they may come from importance sampling.

    The grid spans `REACH` standard errors of the tail's probability, as plain samples would give them. It
    spans at most a factor of e each way, which also leaves room for the bias of the pilot's steps.
    """
    order = np.argsort(values if q <= 0.5 else -values)  # from the nearer end, where the sums are accurate
    values, weights, tail = values[order], weights[order], min(q, 1 - q)
    masses, last = np.cumsum(weights), len(values) - 1
    place = min(int(masses.searchsorted(tail)), last)
    margin = min(REACH * math.sqrt((1 - tail) / (tail * len(values))), 1)
    ends = np.minimum(masses.searchsorted(tail * np.exp([-margin, margin])), last)
    quantile = float(values[place])
    half_width = float(np.ptp(values[ends])) / 2

    distinct, repeated = _distinct(values if q <= 0.5 else values[::-1])
    distances = np.abs(distinct - quantile)
    # Within an atom half_width is 0, so the grid is made to reach past the neighbouring values.
    half_width = max(half_width, float(1.5 * np.sort(distances)[:3].max()) or 1e-3 * abs(quantile) or 1.0)
    near = distances <= 2 * half_width  # since the grid may move
    atoms = distinct[near & repeated]
    spacing = float(np.diff(distinct[near]).min()) if len(atoms) > 1 else 0.0
    return Centre((quantile,), half_width, CELLS, tuple(atoms.tolist()), spacing)
