"""One round of the multilevel cross-entropy method, for one mode.

An *ascent* is a mixture on its way to a mode. In each round it draws paths, keeps the *elite* that came
nearest, and is fitted to them by a step of the EM algorithm; so it gains about two standard deviations a
round. Once enough paths are in the mode, it is fitted to those in proportion to what they pay.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...floats import TINY, Floats
from ...graph.nodes import Node
from .components import Draws, Fit, distinct, effective_count

MOST_STALLS = 2  # rounds in a row without progress
MOST_SPLITS = 3  # rounds in its mode, after which an ascent is split no further
# The elite's share of the paths, for an ascent of one component and of several. A small elite moves further
# in a round, but may leave some of several components without paths.
_ELITE = (
    1 / 16,
    1 / 6,
)
_LEAST_EFFECTIVE = 12  # with fewer effective paths for a fit, their weights are tempered by `_flattened`
_AMPLE_EFFECTIVE = 30  # with fewer effective paths than this, the next round takes twice as many
_LEAST_ELITE = 4  # paths; a component that has fewer lags behind the others, and goes on alone
_MOST_EFFORT = 8
# A round should divide the probability of the elite's level by at least _LEAST_PROGRESS. If not, the elite is
# halved, down to 1 / _MOST_SELECTIVITY of its usual share (Homem-de-Mello and Rubinstein, 2002). That helps
# where two conditions must hold at once, and few of a component's paths reach the level it was fitted to.
_LEAST_PROGRESS, _MOST_SELECTIVITY = 5, 16
_LEAST_SHARE = 0.02  # of a path that a component must claim, for that path to enter its fit
_NEGLIGIBLE_MASS = 0.01  # of the mode's: a lighter component does not hold up the search


class Mode(NamedTuple):
    output: int  # among the pilot's
    margin: Node
    size: float  # a bound on what the output pays
    usual: float  # the output's value on most paths, with its barriers as conditions
    tail: float = 0.0  # for a quantile: the ascent ends once its level is this improbable, not at margin 0
    nearer: tuple["Mode", ...] = ()  # the modes of other outputs that lie on the way to this one, in order


class Paths(NamedTuple):
    """Those that an ascent drew in one round."""

    draws: Draws
    counts: Floats  # how many each component drew
    margins: Floats
    amounts: Floats  # |payoff - baseline|
    peak_times: Floats


@dataclass(frozen=True)
class Ascent:
    mode: Mode
    fits: tuple[Fit, ...]
    level: float = -math.inf  # the cross-entropy threshold: the least margin of its last elite
    probability: float = 1.0  # of reaching that level
    arrived: bool = False
    stalls: int = 0
    rounds_inside: int = 0
    effort: int = 1  # by which its paths are multiplied
    selectivity: int = 1  # by which its elite is divided
    share_inside: float = 0.0  # of the paths of its last round, those in its mode
    passed: int = 0  # how many of `mode.nearer` it has reached

    @property
    def mass(self) -> float:
        """What its mode adds to the mean of |payoff - baseline|; 0 until it is there."""
        return sum(fit.mass for fit in self.fits)

    @property
    def parameters(self) -> Floats:
        return np.array([fit.parameters for fit in self.fits])

    def elite_level(self, margins: Floats) -> float:
        """The least margin of the elite.

        Margins of counts have ties. Where many paths share a negative level, the next higher one is taken.
        """
        count = max(round(_ELITE[len(self.fits) > 1] * len(margins) / self.selectivity), 1)
        level = float(np.partition(margins, -count)[-count])
        beyond = margins[margins > level]
        crowded = np.count_nonzero(margins >= level) > 3 * count
        return float(beyond.min()) if crowded and beyond.size and level < 0 else level

    def is_inside(self, level: float) -> bool:
        return level >= 0 and not self.mode.tail

    def advanced(self, paths: Paths, level: float, room: int) -> list["Ascent"]:
        """This ascent refitted to the round's elite, with up to `room` more components.

        A component with too few elite paths is taken out. Until the mode is reached, it follows in the list
        as an ascent of its own.
        """
        inside = self.is_inside(level)
        elite = np.flatnonzero(
            (paths.margins >= 0) & (paths.amounts > 0) if inside else paths.margins >= level
        )
        draws, times = paths.draws.take(elite), paths.peak_times[:, elite]
        densities = draws.densities(self.parameters) * paths.counts
        chances = 1 / (densities.sum(axis=1) + TINY)  # importance weights, by the balance heuristic
        weights = chances * paths.amounts[elite] if inside else chances
        most = 1 + room // len(self.fits) if self.rounds_inside < MOST_SPLITS else 1
        fits, lagging, settled = list[Fit](), list[Ascent](), True
        for fit, shares in zip(self.fits, (densities * chances[:, None]).T):
            own = np.flatnonzero(shares > _LEAST_SHARE)
            if shares.sum() < _LEAST_ELITE and len(self.fits) > 1:
                lagging += [Ascent(self.mode._replace(nearer=()), (fit,), stalls=self.stalls)] * (
                    not self.rounds_inside
                )
                continue
            flatter, enough = _flattened(weights[own], shares[own])
            parts = draws.take(own).fits(flatter, times[:, own], most)
            mass = inside * float(weights[own] @ shares[own]) / len(parts)
            fits += [part._replace(mass=mass) for part in parts]
            settled &= len(parts) == 1 and (enough or mass < _NEGLIGIBLE_MASS * weights.sum())
        if not fits:
            return lagging
        probability, effective = float(chances.sum()), np.median([fit.effective_paths for fit in fits])
        slow = not inside and probability * _LEAST_PROGRESS > self.probability and self.level > -math.inf
        stalled = slow and level <= self.level and self.selectivity == _MOST_SELECTIVITY
        moved = replace(
            self,
            fits=distinct(fits, draws.is_rate),
            level=level,
            probability=probability,
            arrived=probability <= self.mode.tail or (inside and settled),
            stalls=self.stalls + 1 if stalled else 0,
            rounds_inside=self.rounds_inside + inside,
            share_inside=float(np.mean(paths.margins >= 0)),
            effort=min(self.effort * (2 if slow or effective < _AMPLE_EFFECTIVE else 1), _MOST_EFFORT),
            selectivity=min(self.selectivity * (2 if slow else 1), _MOST_SELECTIVITY),
        )
        return [moved, *lagging]


def _flattened(weights: Floats, shares: Floats) -> tuple[Floats, bool]:
    """`shares` times a power of the weights that leaves enough effective paths; and whether that is 1."""
    weights = weights / (weights.max() + TINY)
    for power in (1, 0.5, 0.25, 0.1):
        if effective_count(flatter := shares * weights**power) >= min(_LEAST_EFFECTIVE, len(weights) / 2):
            break
    return flatter + TINY, power == 1 and len(weights) >= 2 * _LEAST_EFFECTIVE
