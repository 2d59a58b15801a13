"""Four central moments of several quantities, from the same samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels.dispatch import portable

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Moments:
    count: int
    rows: Floats  # for each quantity, the kernels' record: count, mean, the sums of powers 2 to 4, and 0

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
        if not self.count:
            return other
        rows = self.rows.copy()
        portable.merge(rows, other.rows)
        return Moments(self.count + other.count, rows)

    def __getitem__(self, quantities: slice) -> "Moments":
        return Moments(self.count, self.rows[quantities])

    def scaled(self, factor: float) -> "Moments":
        return (
            self if factor == 1 else Moments(self.count, self.rows * factor ** np.array([0, 1, 2, 3, 4, 0]))
        )

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.rows).all())

    @property
    def mean(self) -> Floats:
        return self.rows[:, 1]

    @property
    def variance(self) -> Floats:
        return self.rows[:, 2] / max(self.count - 1, 1)

    @property
    def squared_jump(self) -> Floats:
        """The square of the deviations that make up the variance: of the event, where an event is rare."""
        return np.maximum(
            self.rows[:, 4] / np.maximum(self.rows[:, 2], 1e-300), self.rows[:, 2] / max(self.count, 1)
        )

    @property
    def kurtosis(self) -> Floats:
        """0 where there is no variance."""
        return self.count * self.squared_jump / np.maximum(self.rows[:, 2], 1e-300)
