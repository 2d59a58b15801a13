"""Four central moments of several quantities, from the same samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..floats import TINY, Floats
from ..kernels.dispatch import portable

# Multiplying the samples by a factor multiplies each column of `Moments.rows` by this power of it.
_POWERS = np.array([0.0, 1, 2, 3, 4, 0])


def squared_deviations(rows: Floats) -> Floats:
    """Kurtosis times variance: the squared size of the deviations that make up the variance.

    For a payoff that is J with a small chance and otherwise 0, it is J**2. It is at least the variance, even
    where the fourth powers have underflowed.
    """
    squares = rows[..., 2]
    return np.maximum(rows[..., 4] / (squares + TINY), squares / (rows[..., 0] + TINY))


@dataclass(frozen=True, eq=False)
class Moments:
    count: int
    rows: Floats  # a row for each quantity: count, mean, the sums of (x - mean)**k for k = 2, 3, 4, and 0
    # On Sobol points, the mean of each quantity (row) under each randomisation (column). Sample i belongs to
    # randomisation i % columns, and where a randomisation has no sample its mean is 0.
    replicates: Floats | None = None

    @classmethod
    def empty(cls, quantities: int) -> "Moments":
        return cls(0, np.zeros((quantities, 6)))

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """From a row of values for each quantity."""
        with np.errstate(all="ignore"):
            shifted = values - values[:, :1]
            offset = shifted.mean(axis=1)
            d = shifted - offset[:, None]
            square = d * d
            sums = [power.sum(axis=1) for power in (square, square * d, square * square)]
            count = np.full(len(values), values.shape[1])
            return cls(values.shape[1], np.column_stack([count, values[:, 0] + offset, *sums, 0 * count]))

    def __add__(self, other: "Moments") -> "Moments":
        """`other` holds the samples that come next."""
        if not self.count:
            return other
        rows = self.rows.copy()
        portable.merge(rows, other.rows)
        count = self.count + other.count
        if self.replicates is None or other.replicates is None:
            return Moments(count, rows)
        before, after = self._replicate_counts(self.count), self._replicate_counts(count)
        step = (other.replicates - self.replicates) * ((after - before) / np.maximum(after, 1))
        return Moments(count, rows, self.replicates + step)

    def _replicate_counts(self, count: int) -> Floats:
        """How many of the first `count` samples each randomisation has."""
        assert self.replicates is not None
        columns = self.replicates.shape[1]
        return count // columns + 1.0 * (np.arange(columns) < count % columns)

    def __getitem__(self, quantities: slice) -> "Moments":
        replicates = None if self.replicates is None else self.replicates[quantities]
        return Moments(self.count, self.rows[quantities], replicates)

    def scaled(self, factor: float) -> "Moments":
        if factor == 1:
            return self
        replicates = None if self.replicates is None else self.replicates * factor
        return Moments(self.count, self.rows * factor**_POWERS, replicates)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.rows).all())

    @property
    def mean(self) -> Floats:
        return self.rows[:, 1]

    @cached_property
    def variance(self) -> Floats:
        return self.rows[:, 2] / max(self.count - 1, 1)

    @cached_property
    def variance_of_mean(self) -> Floats:
        """As measured: on Sobol points, from the spread of the randomisations."""
        if self.replicates is None or self.count < self.replicates.shape[1]:
            return self.variance / max(self.count, 1)
        columns = self.replicates.shape[1]
        deviations = self.replicates - self.rows[:, 1:2]
        return np.add.reduce(deviations * deviations, 1) / (columns * (columns - 1))

    @property
    def squared_deviation(self) -> Floats:
        return squared_deviations(self.rows)

    @property
    def kurtosis(self) -> Floats:
        """0 where there is no variance."""
        return self.count * self.squared_deviation / np.maximum(self.rows[:, 2], TINY)
