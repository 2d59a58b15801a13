"""Tilts that no pilot path suggested, for ways of paying that the search may have passed by.

The cross-entropy method follows the paths that came nearest to paying. But the likeliest way to reach a
moderate threshold need not be the likeliest way to reach a far one: many small steps may give way to one rare
jump, or the lighter of two tails to the heavier.
"""

from collections.abc import Sequence

import numpy as np

from ...floats import Floats
from ...problems.tilt import Channels
from .components import Fit

_RARE = 0.1  # a kind of event with fewer expected on a path gets its own tilt; pilots meet commoner kinds
_MOST_CHANNELS = 12  # of each sort; correlated noises come by principal component, so the first matter most
_MOST_MIRRORED = 4  # the most components to mirror, channels of each to mirror singly, and kinds of jump
_LARGEST_MIRRORED_FACTOR = 8.0  # a faster rate may make an exact path very long
# The opposite tail may lie further out. So a mirrored tilt is tried again with its shifts times the first
# number, and its rates' factors to the power of the second.
_FURTHER_SHIFT, _FURTHER_POWER = 1.3, 1.5


def with_rare_events(untilted: Fit, channels: Channels) -> list[Floats]:
    """For each rare kind of jump or reaction, the parameters that give a path one of it on average."""
    means, found = untilted.exposures.sum(axis=0), []
    for channel in np.flatnonzero(channels.is_rate & (means > 1e-100) & (means < _RARE))[:_MOST_CHANNELS]:
        found.append(untilted.parameters.copy())
        found[-1][:, channel] = 1 / means[channel]
    return found


def probes(untilted: Fit, found: Sequence[Fit], channels: Channels, radius: float) -> list[Floats]:
    """Trial tilts: mirror images of the components `found`, a drift in each noise, and more or larger jumps.

    A mirror image negates the drifts and inverts the rate factors. The drifts of the others are sized by
    `radius`, in standard deviations. `found` is in order of falling mass.
    """
    means, tilts = untilted.exposures.sum(axis=0), []

    def add(base: Floats, channel: int, value: Floats | float) -> None:
        tilts.append(base.copy())
        tilts[-1][:, channel] = value

    for fit in found[:_MOST_MIRRORED]:
        inverse = 1 / np.clip(fit.parameters, 1 / _LARGEST_MIRRORED_FACTOR, _LARGEST_MIRRORED_FACTOR)
        mirrored = np.where(channels.is_rate, inverse, -fit.parameters)
        tilts += [mirrored, np.where(channels.is_rate, inverse**_FURTHER_POWER, _FURTHER_SHIFT * mirrored)]
        strengths = ((fit.parameters - untilted.parameters) ** 2 * fit.exposures).sum(axis=0)
        strong = np.flatnonzero(strengths > 1)
        for channel in strong[: _MOST_MIRRORED * (len(strong) > 1)]:
            add(fit.parameters, channel, mirrored[:, channel])
    for channel in range(min(channels.noises + channels.randoms, _MOST_CHANNELS)):
        for sign in (1, -1):
            add(untilted.parameters, channel, sign * radius / np.sqrt(means[channel]))
    for kind in range(min(channels.jump_sizes, _MOST_MIRRORED)):
        rate = channels.first_rate + kind
        for jumps in (1, 4) if means[rate] > 1e-100 else ():
            more = untilted.parameters.copy()
            more[:, rate] += jumps / means[rate]
            for sign in (1, 0, -1):
                add(more, rate - channels.jump_sizes, sign * radius / np.sqrt(2 * (jumps + means[rate])))
    return tilts
