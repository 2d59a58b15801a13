"""Fitting one component of a mixture to weighted paths, and telling when it should be two.

The component that is nearest to the paths in cross-entropy is their maximum-likelihood fit (Rubinstein and
Kroese, "The Cross-Entropy Method", 2004). For drifts and rate factors alike, that is the mean total over the
mean exposure. Parameters are arrays by window and channel; problems/tilt.py has the terms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...floats import TINY, Floats
from ...problems.tilt import Channels, log_density_terms

# A fitted deviation d with the sampling variance s² is shrunk to d (1 - _SHRINKAGE s² / d²), or to 0
# (Breiman's non-negative garrote). Without that, noise in n parameters multiplies the variance by exp(n s²).
_SHRINKAGE = 2.5
_NOISE_KEPT = 0.2  # the share of a variance of pure noise that the two stages of shrinkage leave
SAME = 0.5  # the squared distance within which two components are one
LEAST_EFFECTIVE = 24  # paths, that a component needs before it is split or taken as final
# A component is split if its paths' standardised draws have so many times the variance that chance gives, in
# some direction. From a variance of 2 on, the weights of one shifted Normal would have infinite variance.
_WIDE = 1.2


class Fit(NamedTuple):
    parameters: Floats
    exposures: Floats  # their means under the weights
    effective_paths: float
    mass: float = 0.0  # its part of the mean of |payoff - baseline|, once it is in its mode


def effective_count(weights: Floats) -> float:
    """(sum w)² / sum w²: the equally weighted paths that would tell as much."""
    scaled = weights / (weights.max(initial=0) + TINY)
    return float(scaled.sum() ** 2 / (scaled @ scaled + TINY))


def stabilised(parameters: Floats, is_rate: NDArray[np.bool_]) -> Floats:
    """The variance-stabilising transform: m for a drift, and 2 sqrt(m) for a rate's factor.

    On this scale the estimate from one path has the variance 1 / exposure, for both kinds.
    """
    return np.where(is_rate, 2 * np.sqrt(np.abs(parameters)), parameters)


def squared_distance(first: Fit, second: Fit, is_rate: NDArray[np.bool_]) -> float:
    """The squared distance between two components, in standard deviations of one path's draws."""
    gaps = stabilised(first.parameters, is_rate) - stabilised(second.parameters, is_rate)
    return float(np.sum(gaps * gaps * (first.exposures + second.exposures) / 2))


def distinct(fits: Sequence[Fit], is_rate: NDArray[np.bool_]) -> tuple[Fit, ...]:
    """Of fits that are nearly the same, the first stands for all, with all their mass."""
    kept: list[Fit] = []
    for fit in fits:
        twins = (i for i, other in enumerate(kept) if squared_distance(fit, other, is_rate) < SAME)
        if (twin := next(twins, None)) is None:
            kept.append(fit)
        else:
            kept[twin] = kept[twin]._replace(mass=kept[twin].mass + fit.mass)
    return tuple(kept)


def _shrunk(totals: Floats, exposures: Floats, prior: Floats, is_rate: Any, paths: float) -> Floats:
    """The parameters, moved toward `prior` as far as the paths do not tell them from it."""
    deviations = totals - prior * exposures
    noise = np.where(is_rate, np.maximum(totals, prior * exposures), exposures) / paths
    kept = np.maximum(1 - _SHRINKAGE * noise / (deviations * deviations + TINY), 0)
    return prior + kept * deviations / (exposures + TINY)


class Draws(NamedTuple):
    """The sufficient statistics U and V of problems/tilt.py, indexed by path, window and channel.

    If no exposure is random, one row of them serves all paths.
    """

    totals: Floats
    exposures: Floats
    is_rate: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: Floats, edges: Floats, channels: Channels) -> "Draws":
        """From a row for each total, and then one for each exposure of a rate."""
        windows, paths, first_rate = len(edges) - 1, rows.shape[1], channels.first_rate
        totals = np.ascontiguousarray(rows[: windows * channels.total].T).reshape(paths, windows, -1)
        exposures = np.zeros((paths if channels.rates else 1, windows, channels.total))
        exposures[:, :, : channels.noises] = np.diff(edges)[:, None]
        exposures[:, 0, channels.noises : channels.noises + channels.randoms] = 1
        if channels.rates:
            exposures[..., first_rate:] = rows[windows * channels.total :].T.reshape(paths, windows, -1)
        if channels.jump_sizes:
            exposures[..., first_rate - channels.jump_sizes : first_rate] = totals[..., first_rate:]
        return cls(totals, exposures, channels.is_rate)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        _, exposures, is_rate = parts[0]
        exposures = np.concatenate([part.exposures for part in parts]) if is_rate.any() else exposures
        return cls(np.concatenate([part.totals for part in parts]), exposures, is_rate)

    def take(self, paths: Any) -> "Draws":
        exposures = self.exposures[paths] if self.is_rate.any() else self.exposures
        return Draws(self.totals[paths], exposures, self.is_rate)

    def densities(self, components: Floats) -> Floats:
        """The likelihood ratio of each component (column) to the true measure, on each path (row)."""
        size = components[0].size
        of_totals, of_exposures = (f.reshape(-1, size).T for f in log_density_terms(components, self.is_rate))
        logarithms = (
            self.totals.reshape(-1, size) @ of_totals + self.exposures.reshape(-1, size) @ of_exposures
        )
        return np.exp(np.clip(logarithms, -600, 600))

    def weights(self, components: Floats, amounts: Floats) -> Floats:
        """1 / the sum over components of amount times density: the balance heuristic (Veach, 1997)."""
        return 1 / (self.densities(components) @ amounts)

    def fit(self, weights: Floats) -> Fit:
        """The weighted maximum-likelihood fit, mean(U) / mean(V), with two stages of shrinkage.

        A wider fit is shrunk toward the true measure, and each window's fit toward that. A drift's wider fit
        takes in the two neighbours. A rate's takes in all windows, since one may have had no event.
        """
        shares, paths, is_rate = weights / weights.sum(), effective_count(weights), self.is_rate
        totals = np.tensordot(shares, self.totals, 1)
        exposures = np.tensordot(shares, self.exposures, 1) if is_rate.any() else self.exposures[0]
        near = np.abs(np.subtract.outer(*2 * [np.arange(len(totals))])) <= 1
        sums = (np.where(is_rate, each.sum(axis=0), near @ each) for each in (totals, exposures))
        wider = _shrunk(next(sums), next(sums), is_rate.astype(float), is_rate, paths)
        return Fit(_shrunk(totals, exposures, wider, is_rate, paths), exposures, paths)

    def _residuals(self, fit: Fit) -> Floats:
        """The standardised totals (U - m V) / sd, with a row for each path.

        A count's variance is taken as m V + 1, so that a channel with few events has small residuals.
        """
        variances = np.where(self.is_rate, fit.parameters, 1) * fit.exposures + self.is_rate
        residuals = (self.totals - fit.parameters * self.exposures) / np.sqrt(variances + TINY)
        return residuals.reshape(len(residuals), -1)

    def _early(self, fit: Fit, weights: Floats) -> NDArray[np.bool_]:
        """The paths whose event comes early: where the fit's likelihood ratio ends its greatest rise.

        A rare jump or reaction does not count, since one raised rate makes it come at any time.
        """
        is_rare = self.is_rate & (fit.exposures.sum(axis=0) < 1)
        of_totals, of_exposures = log_density_terms(np.where(is_rare, 1, fit.parameters), self.is_rate)
        logarithms = np.cumsum((self.totals * of_totals + self.exposures * of_exposures).sum(axis=2), axis=1)
        times = (logarithms - np.minimum.accumulate(np.minimum(logarithms, 0), axis=1)).argmax(axis=1)
        return times <= times @ weights

    def fits(self, weights: Floats, most: int) -> list[Fit]:
        """One component, or up to `most`: paths that are too wide in some direction are halved across it.

        An event that may come at any time varies in many directions, and in none by much. So the paths are
        first halved by time, again and again, and the parts are kept if in the end they lie far apart.
        """
        fit, weights = self.fit(weights), weights / weights.sum()
        if most < 2 or fit.effective_paths < LEAST_EFFECTIVE:
            return [fit]
        residuals = self._residuals(fit)
        residuals -= weights @ residuals
        variances, directions = np.linalg.eigh((residuals.T * weights) @ residuals)
        # By chance alone, the greatest variance is about this (Marchenko and Pastur, 1967).
        is_wide = variances[-1] > _WIDE * (1 + np.sqrt(residuals.shape[1] / fit.effective_paths)) ** 2
        side = self._early(fit, weights)
        if min(effective_count(weights[side]), effective_count(weights[~side])) < LEAST_EFFECTIVE / 3:
            if not is_wide:
                return [fit]
            side = residuals @ directions[:, -1] > 0
        halves = (side, most // 2), (~side, most - most // 2)
        parts = [part for half, room in halves for part in self.take(half).fits(weights[half], room)]
        counts = np.array([part.effective_paths for part in parts])
        spread = counts @ [squared_distance(part, fit, self.is_rate) for part in parts]
        by_chance = _NOISE_KEPT * fit.parameters.size * len(parts)
        return parts if is_wide or spread > _WIDE * counts.sum() + by_chance else [fit]
