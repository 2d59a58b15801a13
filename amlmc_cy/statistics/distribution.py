"""A distribution function that is estimated at a few thresholds, and its inverse at one probability."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..floats import TINY, Floats
from .equation import Centre, Estimates

ATOM_WIDTH = 2.0**-36  # relative: values so close are one atom, whatever the order in which they were summed
_MOST_ATOMS = 13  # in one grid
_FARTHEST = 4  # widths of the grid: an inverse is not extrapolated further beyond it
_PLAUSIBLE = 3.0  # a quantile is plausible if F gives it when shifted by up to this many of its errors

# Quadrature for a standard Normal error. It reaches far, since a wrong atom may be 1e8 eps off.
_NORMAL_POINTS = np.linspace(-9, 9, 73)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_POINTS**2) / 2) / np.exp(-(_NORMAL_POINTS**2) / 2).sum()

# In a Normal's tail, the slope of the log-odds log(F / (1 - F)) changes by about this share for each unit by
# which they rise. At least this curvature is assumed, even while the samples are too few to show it.
_USUAL_CURVATURE = 0.15
# A cell over which the log-odds rise by more than this holds so much probability that F may have any shape.
_LARGEST_RISE = 1.0


class Grid(NamedTuple):
    """Rising thresholds. An atom has a narrow cell of its own, between two of them."""

    thresholds: Floats
    atoms: Floats  # for each cell, its atom or NaN

    @classmethod
    def of(cls, centre: Centre) -> "Grid":
        points = centre.values[0] + centre.half_width * np.linspace(-1, 1, centre.cells + 1)
        atoms = _atoms_within(centre)
        margins = ATOM_WIDTH * np.abs(atoms) + TINY
        apart = (np.abs(points[:, None] - atoms) > 2 * margins).all(axis=1)
        thresholds = np.unique(np.concatenate([points[apart], atoms - margins, atoms + margins]))
        of_cell = np.full(len(thresholds) - 1, math.nan)
        of_cell[thresholds.searchsorted(atoms) - 1] = atoms
        return cls(thresholds, of_cell)

    @property
    def opens_atom(self) -> list[bool]:
        """For each threshold, whether it is just below an atom. In float32 it rounds to the atom itself."""
        return [*(~np.isnan(self.atoms)).tolist(), False]


def _atoms_within(centre: Centre) -> Floats:
    """The pilot's atoms, and the points of their lattice that it did not see."""
    (middle,), atoms, spacing = centre.values, np.array(centre.atoms), centre.spacing
    if spacing:
        if 2 * centre.half_width > _MOST_ATOMS * spacing:
            return np.zeros(0)
        anchor = atoms[np.abs(atoms - middle).argmin()]
        steps = round((middle - anchor) / spacing) + np.arange(-_MOST_ATOMS, _MOST_ATOMS + 1)
        lattice = anchor + spacing * steps
        atoms = np.append(atoms, lattice[np.abs(lattice[:, None] - atoms).min(axis=1) > spacing / 2])
    distances = np.abs(atoms - middle)
    return np.sort(atoms[np.argsort(distances)][: min((distances <= centre.half_width).sum(), _MOST_ATOMS)])


class Distribution:
    """`tails` are the estimated probabilities of the smaller side of each threshold.

    That is the upper side if q > 1/2. Between thresholds, the log-odds of the distribution function are taken
    to be linear. Cells are numbered from 0; -1 and `len(grid.atoms)` stand for the two sides of the grid.
    """

    def __init__(self, grid: Grid, q: float, tails: Estimates) -> None:
        # A probability is never off by more than 1, although a run that was stopped early may report that.
        self.grid, self.tails = grid, Estimates(tails.value, *np.minimum(tails[1:], 1))
        self.tail, self.sign = min(q, 1 - q), 1 if q <= 0.5 else -1
        self.width = float(grid.thresholds[-1] - grid.thresholds[0])
        self.excess = self.sign * (tails.value - self.tail)  # F - q
        values, cells = self._inverse(np.array([[0], [_PLAUSIBLE], [-_PLAUSIBLE]]) * self.tails.error)
        # The quantile and its cell; then the least and the greatest that are plausible, and their cells.
        self.quantile, self.lowest, self.highest = values.tolist()
        self.cell, self.first_cell, self.last_cell = cells.tolist()

    def _probabilities(self, shifts: Floats | float) -> Floats:
        """The tail probabilities with `shifts` added to F, clipped so that their log-odds are finite."""
        return np.clip(self.tails.value + self.sign * shifts, self.tail / 1000, 1 - self.tail / 1000)

    def _log_odds(self, shifts: Floats | float) -> Floats:
        """logit(F + shifts) - logit(q) at each threshold, made non-decreasing, as noise may break that."""
        p = self._probabilities(shifts)
        odds = self.sign * np.log(p / (1 - p) * ((1 - self.tail) / self.tail))
        return np.maximum.accumulate(odds, axis=-1)

    def _inverse(self, shifts: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Where F reaches q, and in which cell, for each row of shifts of F."""
        (thresholds, atoms), odds = self.grid, self._log_odds(shifts)
        cells, rows = (odds < 0).sum(axis=1) - 1, np.arange(len(odds))
        inside = (cells >= 0) & (cells < len(atoms))
        left, right = np.where(inside, cells, 0), np.where(inside, cells + 1, len(atoms))
        rise = np.maximum(odds[rows, right] - odds[rows, left], 1e-100)
        share = np.clip(-odds[rows, left] / rise, -_FARTHEST, 1 + _FARTHEST)
        values = thresholds[left] + share * (thresholds[right] - thresholds[left])
        return np.where(inside & ~np.isnan(atoms[left]), atoms[left], values), cells

    @property
    def is_enclosed(self) -> bool:
        """Whether all plausible quantiles are within the grid."""
        return self.first_cell >= 0 and self.last_cell < len(self.grid.atoms)

    @property
    def is_inside(self) -> bool:
        return 0 <= self.cell < len(self.grid.atoms)

    @property
    def is_on_atom(self) -> bool:
        return self.is_inside and not math.isnan(self.grid.atoms[self.cell])

    @property
    def plausible_cells(self) -> tuple[float, float]:
        """The ends of the cells that may hold the quantile, or beyond the grid, the extrapolated values."""
        thresholds, count = self.grid.thresholds, len(self.grid.atoms)
        low = thresholds[min(self.first_cell, count)] if self.first_cell >= 0 else self.lowest
        high = thresholds[max(self.last_cell + 1, 0)] if self.last_cell < count else self.highest
        return float(low), float(high)

    def quantile_errors(self, errors: Floats) -> Floats:
        """The quantile's root-mean-square error, for each row of Normal errors of F at the thresholds.

        Under a smooth density that is error / density. On an atom it is the chance of another, times the
        distance to it.
        """
        shifts = errors[:, None, :] * _NORMAL_POINTS[:, None]
        values, _ = self._inverse(shifts.reshape(-1, errors.shape[1]))
        return np.sqrt((values.reshape(len(errors), -1) - self.quantile) ** 2 @ _NORMAL_WEIGHTS)

    def roughness(self) -> float:
        """By what share the slope in the quantile's cell differs from those beside it, at most 1.

        Only a difference beyond two standard errors counts.
        """
        odds, widths, p = self._log_odds(0.0), np.diff(self.grid.thresholds), self._probabilities(0.0)
        plain = np.flatnonzero(np.isnan(self.grid.atoms))
        rises, noise = np.diff(odds)[plain], self.tails.std_error / (p * (1 - p))
        slopes, noises = rises / widths[plain], np.hypot(noise[:-1], noise[1:])[plain] / widths[plain]
        own = int(plain.searchsorted(self.cell))
        beside = [i for i in (own - 1, own + 1) if 0 <= i < len(plain)]
        changes = np.abs(slopes[beside] - slopes[own]) - 2 * np.hypot(noises[beside], noises[own])
        if not beside or self._rise > _LARGEST_RISE:
            return 1.0
        return float(np.clip(changes.max() / (slopes[own] + TINY), 0, 1))

    @property
    def _rise(self) -> float:
        """Of the log-odds, over the quantile's cell."""
        return float(np.ptp(self._log_odds(0.0)[self.cell : self.cell + 2]))

    def interpolation_error(self, spacing: float, margin: float = 0.0) -> float:
        """A bound on the quantile's error from interpolating F linearly in log-odds within its cell.

        It holds for any quantile within `margin` of the estimate. `spacing` is that of the payoff's values if
        they lie on a lattice, or else 0.

        An atom or a gap that changes the cell's probability by a share r moves the quantile by at most r
        times the cell's width. A smooth change of the slope by r moves it by less than r times the distance
        to the nearer threshold.
        """
        if not self.is_inside:
            return math.inf
        if self.is_on_atom:
            return 0.0
        left, right = self.grid.thresholds[self.cell : self.cell + 2].tolist()
        width = right - left
        distance = min(min(self.quantile - left, right - self.quantile) + margin, width / 2)
        bound = max(self.roughness() * width, _USUAL_CURVATURE * self._rise * distance)
        return min(bound + spacing / 2, width)

    def flat_stretch(self, least_width: float) -> tuple[float, float] | None:
        """The span of nearly empty cells at whose ends F cannot be told from q, if over `least_width`."""
        thresholds, masses = self.grid.thresholds, np.diff(self.excess)
        near = np.abs(self.excess) < _PLAUSIBLE * self.tails.error
        flat = np.flatnonzero(near[:-1] & near[1:] & (masses < 0.1 * masses.max()))
        if flat.size and thresholds[flat[-1] + 1] - thresholds[flat[0]] > least_width:
            return float(thresholds[flat[0]]), float(thresholds[flat[-1] + 1])
        return None
