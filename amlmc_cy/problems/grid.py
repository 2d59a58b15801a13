"""The time grid of a level: equal steps between one date and the next."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cache import cached

# Two times closer than this share of T count as one. A function that jumps in t is called this far inside a
# step, so that a jump on a grid point gives the same steps whether it is written with < or <=.
INSTANT = 2.0**-40

SLACK = 1e-9  # of a step: an interval that is n steps long up to rounding must get n steps, not n + 1


def whole_steps(steps: float) -> int:
    """Rounded up, and at least 1."""
    return max(1, math.ceil(steps - SLACK))


def merged(times: Iterable[float], T: float) -> tuple[float, ...]:
    """The times strictly inside (0, T), in order, without those that are within an instant of another."""
    kept = [0.0]
    for time in sorted(times):
        if time - kept[-1] > INSTANT * T / 2 and T - time > INSTANT * T / 2:
            kept.append(float(time))
    return tuple(kept[1:])


class Grid(NamedTuple):
    """Interval i runs from edges[i] to edges[i + 1] in counts[i] equal steps."""

    edges: NDArray[np.float64]
    counts: NDArray[np.int64]

    @staticmethod
    @cached
    def coarsest(T: float, dates: tuple[float, ...], base_steps: int) -> "Grid":
        """The fewest steps no longer than T / base_steps. `dates` come from `merged`."""
        edges = np.array([0.0, *dates, T])
        needed = np.diff(edges) / T * base_steps
        rounding = SLACK + 4 * math.ulp(1.0) * base_steps  # the edges are rounded too
        return Grid(edges, np.maximum(1, np.ceil(needed - rounding)).astype(np.int64))

    def split(self, factor: int) -> "Grid":
        return Grid(self.edges, self.counts * factor)

    @property
    def steps(self) -> int:
        return int(self.counts.sum())

    def place(self, time: float) -> int:
        """The index of the edge nearest to this time."""
        right = min(max(int(self.edges.searchsorted(time)), 1), len(self.counts))
        return right - bool(time - self.edges.item(right - 1) < self.edges.item(right) - time)
