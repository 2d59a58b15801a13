"""The mean square E[D**2] of each level's differences: on the levels of a run, and on further ones.

Further levels are sampled in exact float64 on independent points, from a stream of their own. Arrays have a
number for each output, and times are modelled nanoseconds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..candidates import STANDARD
from ..floats import TINY, Floats
from ..kernels.plans import BLOCK
from .moments import Moments, squared_deviations
from .priors import RESOLVED
from .sampler import Request, Sampler
from .state import LevelState, gather

Outputs = NDArray[np.bool_]

MOST_SAMPLES, MOST_TIME = 64 * BLOCK, 1.5e9  # the most that is spent on one further level


class Differences(NamedTuple):
    """The sample statistics of one level's differences D."""

    samples: Floats
    mean: Floats
    variance: Floats
    squared_deviation: Floats
    mean_square: Floats
    noise: Floats  # the squared relative standard error of the mean square; at most 1 / effective samples

    @classmethod
    def of(cls, rows: Floats) -> "Differences":
        samples, mean, deviation = rows[:, 0], rows[:, 1], squared_deviations(rows)
        variance = rows[:, 2] / samples
        mean_square = variance + mean * mean
        noise = variance / (mean_square + TINY) * deviation / (samples * mean_square + TINY)
        return cls(samples, mean, variance, deviation, mean_square, noise)

    def uncertainty(self, other: "Differences", standard_errors: float) -> Floats:
        """The factor by which the ratio of two mean squares may be off."""
        return np.exp(standard_errors * np.sqrt(self.noise + other.noise))


class Levels:
    """`levels[l]` gives the `Differences` of a level that the run has, or that has been sampled here."""

    def __init__(self, taken: Sequence[LevelState], sampler: Sampler) -> None:
        self._taken, self._sampler = taken, sampler
        self._differences: dict[int, Differences] = {}
        self.further: dict[int, Moments] = {}

    def __getitem__(self, level: int) -> Differences:
        if level not in self._differences:
            self._differences[level] = Differences.of(self._taken[level].exact_rows)
        return self._differences[level]

    def __contains__(self, level: int) -> bool:
        return level < len(self._taken) or level in self.further

    def cost(self, level: int) -> float:
        return self._sampler.cost(level, STANDARD, "cheap")

    def sample(self, counts: dict[int, int]) -> None:
        """Bring each of these further levels up to its count."""
        before = {level: self.further.get(level, Moments.empty(0)) for level in counts}
        requests = [
            Request("look-ahead", level, STANDARD, "cheap", before[level].count, count)
            for level, count in counts.items()
            if count > before[level].count
        ]
        for request, tally in zip(requests, gather(self._sampler, requests) if requests else ()):
            moments = self.further[request.level] = before[request.level] + tally.moments
            self._differences[request.level] = Differences.of(moments.rows)

    def confirmed(self, test: Callable[[], Outputs], levels: Sequence[int]) -> Outputs:
        """The outputs for which a test of these levels holds.

        While it holds and rests on a few samples of a further level, that level's samples are doubled.
        """
        while (found := test()).any():
            counts = {
                level: 2 * self.further[level].count for level in levels if self._may_double(level, found)
            }
            if not counts:
                break
            self.sample(counts)
        return found

    def _may_double(self, level: int, outputs: Outputs) -> bool:
        if level not in self.further:
            return False
        differences, count = self[level], 2 * self.further[level].count
        few = (differences.noise * RESOLVED > 1) | (differences.mean_square == 0)
        return bool(few[outputs].any()) and count <= MOST_SAMPLES and count * self.cost(level) <= MOST_TIME
