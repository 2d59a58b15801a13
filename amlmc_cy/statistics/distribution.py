"""A distribution function that is estimated at a few thresholds, and its inverse at one probability."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..floats import TINY, Floats
from ..mlmc.sampler import SIGNIFICANT
from .equation import Centre, Estimates

ATOM_WIDTH = 2.0**-36  # relative: values so close are one atom, whatever the order in which they were summed
_MOST_ATOMS = 13  # in one grid
_FARTHEST = 4  # widths of the grid: an inverse is not extrapolated further beyond it

# Quadrature for a standard Normal error. It reaches far, since a wrong atom may be 1e8 eps off.
_NORMAL_POINTS = np.linspace(-9, 9, 73)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_POINTS**2) / 2) / np.exp(-(_NORMAL_POINTS**2) / 2).sum()

# A Normal's log-odds have third differences of up to a tenth of the cube of their rise, and a parabola leaves
# about a fiftieth of that. So much is assumed, even while the samples are too few to show it.
_USUAL_MISFIT = 0.002
# A cell over which the log-odds rise by more than this holds so much probability that F may have any shape.
_LARGEST_RISE = 1.0


class Grid(NamedTuple):
    """Rising thresholds. An atom has a narrow cell of its own, between two of them.

    With a `ramp`, the mean of F over so wide an interval around each threshold is estimated in place of F.
    """

    thresholds: Floats
    atoms: Floats  # for each cell, its atom or NaN
    ramp: float

    @classmethod
    def of(cls, centre: Centre, ramps: bool) -> "Grid":
        points = centre.values[0] + centre.half_width * np.linspace(-1, 1, centre.cells + 1)
        atoms = _atoms_within(centre)
        margins = ATOM_WIDTH * np.abs(atoms) + TINY
        apart = (np.abs(points[:, None] - atoms) > 2 * margins).all(axis=1)
        thresholds = np.unique(np.concatenate([points[apart], atoms - margins, atoms + margins]))
        of_cell = np.full(len(thresholds) - 1, math.nan)
        of_cell[thresholds.searchsorted(atoms) - 1] = atoms
        return cls(thresholds, of_cell, 2 * centre.half_width / centre.cells * (ramps and not atoms.size))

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

    That is the upper side if q > 1/2. The log-odds log(F / (1 - F)) are interpolated between the thresholds.
    Cells are numbered from 0; -1 and `len(grid.atoms)` stand for the two sides of the grid. A quantile is
    *plausible* if F gives it when shifted by no significant amount. `spacing` is that of the payoff's values
    if they lie on a lattice, or else 0.
    """

    def __init__(self, grid: Grid, q: float, tails: Estimates, spacing: float) -> None:
        # A probability is never off by more than 1, although a run that was stopped early may report that.
        self.grid, self.tails = grid, Estimates(tails.value, *np.minimum(tails[1:], 1))
        self.q, self.tail, self.sign = q, min(q, 1 - q), 1 if q <= 0.5 else -1
        self.width = float(grid.thresholds[-1] - grid.thresholds[0])
        self.excess = self.sign * (tails.value - self.tail)  # F - q
        values, cells = self._inverse(np.array([[0], [SIGNIFICANT], [-SIGNIFICANT]]) * self.tails.error)
        # The cell of the quantile, and those of the least and the greatest that are plausible.
        self.cell, self._first_cell, self._last_cell = cells.tolist()
        self._linear = float(values[0])
        correction, self.interpolation_error = self._curvature(spacing)
        self.quantile, self.lowest, self.highest = (values + correction).tolist()

    def _probabilities(self, shifts: Floats | float) -> Floats:
        """The tail probabilities with `shifts` added to F, clipped so that their log-odds are finite."""
        return np.clip(self.tails.value + self.sign * shifts, self.tail / 1000, 1 - self.tail / 1000)

    def _log_odds(self, shifts: Floats | float) -> Floats:
        """logit(F + shifts) - logit(q) at each threshold, made non-decreasing, as noise may break that."""
        p = self._probabilities(shifts)
        odds = self.sign * np.log(p / (1 - p) * ((1 - self.tail) / self.tail))
        return np.maximum.accumulate(odds, axis=-1)

    def _inverse(self, shifts: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Where F reaches q, and in which cell, by linear interpolation for each row of shifts of F."""
        (thresholds, atoms, _), odds = self.grid, self._log_odds(shifts)
        cells, rows = (odds < 0).sum(axis=1) - 1, np.arange(len(odds))
        inside = (cells >= 0) & (cells < len(atoms))
        left, right = np.where(inside, cells, 0), np.where(inside, cells + 1, len(atoms))
        rise = np.maximum(odds[rows, right] - odds[rows, left], 1e-100)
        share = np.clip(-odds[rows, left] / rise, -_FARTHEST, 1 + _FARTHEST)
        values = thresholds[left] + share * (thresholds[right] - thresholds[left])
        return np.where(inside & ~np.isnan(atoms[left]), atoms[left], values), cells

    def _curvature(self, spacing: float) -> tuple[float, float]:
        """What a parabola adds to linear interpolation, and a bound on the error that is left.

        An atom or a gap that changes the log-odds by J gives them third differences of about J, and moves the
        quantile by at most J over their slope. A smooth F gives a smaller error for the same differences.
        Only what is significant of them counts. Beside a known atom, the error may be the whole cell.
        """
        (thresholds, atoms, ramp), cell = self.grid, self.cell
        if not 0 <= cell < len(atoms):
            return 0.0, math.inf
        if not math.isnan(atoms[cell]):
            return 0.0, 0.0
        odds, p = self._log_odds(0.0), self._probabilities(0.0)
        width, rise = thresholds[cell + 1] - thresholds[cell], odds[cell + 1] - odds[cell]
        if rise > _LARGEST_RISE or len(atoms) < 3 or not np.isnan(atoms).all():
            return 0.0, float(width + ramp)
        noise = np.sqrt(np.convolve((self.tails.std_error / (p * (1 - p))) ** 2, [1, 9, 9, 1], "valid"))
        thirds = (np.abs(np.diff(odds, 3)) - SIGNIFICANT * noise)[max(cell - 2, 0) : cell + 1]
        misfit = thirds.max(initial=_USUAL_MISFIT * rise**3)
        bend = np.diff(odds, 2)[max(cell - 1, 0) : cell + 1].mean()
        # A ramp adds F'' ramp² / 24 to F. The second term is exact in an exponential tail.
        added = bend / 24 + (1 - 2 * self.q) * math.log(math.sinh(rise / 2) / (rise / 2)) if ramp else 0.0
        share = linear = -odds[cell] / rise
        for _ in range(2):  # toward the root of the parabola
            share = np.clip(linear + (added + bend * share * (1 - share) / 2) / rise, -0.5, 1.5)
        return float((share - linear) * width), float(min(misfit / rise * width + spacing / 2, width + ramp))

    @property
    def is_enclosed(self) -> bool:
        """Whether all plausible quantiles are within the grid."""
        return self._first_cell >= 0 and self._last_cell < len(self.grid.atoms)

    @property
    def is_missed(self) -> bool:
        """Whether none is."""
        return self._last_cell < 0 or self._first_cell >= len(self.grid.atoms)

    @property
    def bracket(self) -> tuple[float, float]:
        """The plausible quantiles with the error of interpolation, within the cells that may hold them."""
        (thresholds, atoms, ramp), low, high = self.grid, self.lowest, self.highest
        if self._first_cell >= 0:
            low = max(low - self.interpolation_error, thresholds[self._first_cell] - ramp / 2)
        if self._last_cell < len(atoms):
            high = min(high + self.interpolation_error, thresholds[self._last_cell + 1] + ramp / 2)
        return float(low), float(high)

    def quantile_errors(self, errors: Floats) -> Floats:
        """The quantile's root-mean-square error, for each row of Normal errors of F at the thresholds.

        Under a smooth density that is error / density. On an atom it is the chance of another, times the
        distance to it.
        """
        shifts = errors[:, None, :] * _NORMAL_POINTS[:, None]
        values, _ = self._inverse(shifts.reshape(-1, errors.shape[1]))
        return np.sqrt((values.reshape(len(errors), -1) - self._linear) ** 2 @ _NORMAL_WEIGHTS)

    def estimate(self) -> Estimates:
        """The quantile with its errors."""
        std_error, error = self.quantile_errors(np.array([self.tails.std_error, self.tails.error])).tolist()
        bias = math.sqrt(max(error * error - std_error * std_error, 0)) + self.interpolation_error
        if not self.is_enclosed:
            bias = max(bias, self.highest - self.lowest)
        return Estimates(*np.array([[self.quantile], [std_error], [bias]]))

    def flat_stretch(self, least_width: float) -> tuple[float, float] | None:
        """The span of nearly empty cells at whose ends F cannot be told from q, if over `least_width`."""
        thresholds, masses = self.grid.thresholds, np.diff(self.excess)
        near = np.abs(self.excess) < SIGNIFICANT * self.tails.error
        flat = np.flatnonzero(near[:-1] & near[1:] & (masses < 0.1 * masses.max()))
        if flat.size and thresholds[flat[-1] + 1] - thresholds[flat[0]] > least_width:
            return float(thresholds[flat[0]]), float(thresholds[flat[-1] + 1])
        return None
