"""Trial tilts that reach far out: a line of drifts along each direction that matters, and rare events.

The likeliest way to reach a moderate threshold need not be the likeliest way to reach a far one. Many small
steps may give way to one rare jump, or the lighter of two tails to the heavier. So all are tried at once.
"""

import numpy as np

from ...analysis.tails import RARE_COUNT
from ...floats import LARGE, TINY, Floats
from ...problems.tilt import SLOTS, Channels
from .components import Draws, Fit

# In standard deviations. Paths spread by one around each, and float64 holds the weights of the furthest.
RADII = np.array([2.0, 4, 6, 8, 10, 13, 16, 19, 22])
_MOST_DIRECTIONS = 8
_ALIKE = 0.9  # the cosine from which two directions are one


def directions(draws: Draws, untilted: Fit, quantities: Floats) -> list[Floats]:
    """The drifts of unit length that raise these quantities (rows) fastest, without repeats.

    Each is the regression of a quantity's ranks on the standardised Normals. Ranks ignore a heavy tail.
    Each channel by itself comes last, since one may matter only far out.
    """
    spreads = np.where(draws.is_rate | (untilted.exposures == 0), np.inf, np.sqrt(untilted.exposures))
    normals = (draws.totals / spreads).reshape(len(draws.totals), -1)
    if normals.shape[1] == 1:
        return [1 / spreads] * int(np.isfinite(spreads).all())
    varying = quantities[np.nanmax(quantities, axis=1) > np.nanmin(quantities, axis=1)]
    ranks = varying.argsort(axis=1).argsort(axis=1) - (len(normals) - 1) / 2
    alone = np.tile(np.eye(_MOST_DIRECTIONS, spreads.shape[1]), len(spreads)) * np.isfinite(spreads).ravel()
    slopes, found = np.vstack([ranks @ normals, alone]), list[Floats]()
    slopes = slopes[slopes.any(axis=1)]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    while len(slopes) and len(found) < _MOST_DIRECTIONS:
        found.append(slopes[0].reshape(spreads.shape) / spreads)
        slopes = slopes[np.abs(slopes @ slopes[0]) < _ALIKE]
    return found


def families(untilted: Fit, unit_drifts: list[Floats], channels: Channels) -> list[Floats]:
    """Parameters by trial, window and channel, for each half of each line, and for each kind of event.

    A rare event is made to happen about once, alone and beside a drift in the leading direction. Jumps also
    come from the tails of their size, with that drift too, and several at a time.
    """
    neutral, means = untilted.parameters, untilted.exposures.sum(axis=0)
    found = [neutral + sign * RADII[:, None, None] * drift for drift in unit_drifts for sign in (1, -1)]
    is_rare = means < RARE_COUNT
    kinds = np.flatnonzero(channels.is_rate & (means * LARGE > 1) & (is_rare | bool(channels.jump_sizes)))
    for rate in kinds[np.argsort(-means[kinds])]:
        trials = []
        for events, shift in _jumps() if channels.jump_sizes else [(1, 0)]:
            trials.append(neutral.copy())
            trials[-1][:, rate] += events / means[rate]
            trials[-1][:, rate - channels.jump_sizes] += shift / np.sqrt(events + means[rate] + TINY)
        trials += [
            once + radius * drift
            for once in trials[:3]
            for drift in unit_drifts[:1]
            for radius in (-6, -3, 3, 6)
        ]
        if sum(map(len, found)) + len(trials) < SLOTS:
            found.append(np.array(trials))
    return found


def _jumps() -> list[tuple[int, int]]:
    """The added jumps on a path, and the shift of their sizes in standard deviations of their sum."""
    return [(events, shift) for events in (1, 4, 16) for shift in (0, -3, 3)] + [(1, -6), (1, 6)]
