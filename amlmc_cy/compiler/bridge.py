"""The order in which a path takes the dimensions of a Sobol point.

The first dimensions are the most evenly spread, so they go to what moves a payoff most: each W(T), then the
draws made before the first step, then the points (*knots*) of the Brownian bridge construction, longest span
first. Uniforms drawn along the path are interleaved with the knots. Lévy areas come last. Any draw that gets
no dimension is pseudo-random.

If the payoff is an average over time, W(T) is not the direction that matters most. A Householder reflection
of the first dimensions then aligns the very first one with the time average of W.
"""

import bisect
import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cache import cached
from ..floats import TINY
from ..kernels import directions
from ..kernels.directions import MOST_DIMENSIONS
from ..kernels.plans import KNOT, Layout
from ..kernels.programs import Demand

# The most times, and the most Brownian motions, under the bridge. Further ones gain nothing from Sobol
# points, and each adds to the stacks.
_MOST_BRIDGED = 256
_MOST_REFLECTED = 16  # so many hold all but a thousandth of an average's variance


class _Knot(NamedTuple):
    """One point of the Brownian bridge construction: it splits a span of steps in two."""

    steps: int  # in the first part
    share: float  # of the span's time, in the first part
    parent: int  # the knot that made this span, or -1
    part: str  # which of the parent's parts it is
    below: int  # increments that wait on the stack under this span
    times: tuple[float, float, float]  # of its start, its split and its end


class _GridTimes:
    """Between times and the indices of a grid's points."""

    def __init__(self, edges: list[float], counts: list[int]) -> None:
        self._edges, self._counts = edges, counts
        self._starts = [0, *itertools.accumulate(counts)]
        self.steps = self._starts[-1]
        common = math.gcd(*counts)
        # The largest power of two that divides every count. `middle` prefers multiples of it.
        self._coarsest = common & -common

    def time(self, point: int) -> float:
        i = min(bisect.bisect(self._starts, point), len(self._counts)) - 1
        return (
            self._edges[i]
            + (self._edges[i + 1] - self._edges[i]) * (point - self._starts[i]) / self._counts[i]
        )

    def middle(self, first: int, last: int) -> int:
        """A point between these: a date if one is near halfway, since payoffs read the dates.

        Otherwise it is on the coarsest grid that has one, so that a coarse path needs only the first knots.
        """
        unit = self._coarsest
        while unit >= last - first:
            unit //= 2
        start, end = self.time(first), self.time(last)
        halfway = (start + end) / 2
        i = min(bisect.bisect(self._edges, halfway), len(self._counts)) - 1
        place = (halfway - self._edges[i]) / (self._edges[i + 1] - self._edges[i])
        date = i + (place > 0.5)
        if abs(self._edges[date] - halfway) <= (end - start) / 4:
            point = self._starts[date]
        else:
            point = self._starts[i] + round(place * self._counts[i] / unit) * unit
        return min(max(point, first + unit), last - unit)


def _knots(grid: _GridTimes) -> Iterator[_Knot]:
    """The longest span in time is split first."""
    spans = [(0.0, 0, grid.steps, -1, "", 0)] if grid.steps > 1 else []
    for index in itertools.count():
        if not spans:
            return
        _, first, last, parent, part, below = heapq.heappop(spans)
        middle = grid.middle(first, last)
        times = grid.time(first), grid.time(middle), grid.time(last)
        before, after = times[1] - times[0], times[2] - times[1]
        # Steps next to a date can be shorter than the rounding of a time; any share gives the right law.
        share = before / (before + after) if min(before, after) > 0 else 0.5
        yield _Knot(middle - first, share, parent, part, below, times)
        if middle - first > 1:
            heapq.heappush(spans, (-before, first, middle, index, "first", below + 1))
        if last - middle > 1:
            heapq.heappush(spans, (-after, middle, last, index, "second", below))


def _householder(grid: _GridTimes, averaged: tuple[float, ...], knots: int) -> NDArray[np.float64] | None:
    """The normal of the reflection that turns the first dimension toward the average.

    It acts on the Normals of the end and of the first knots. Its length is √2.
    """
    first = list(itertools.islice(_knots(grid), min(knots, _MOST_REFLECTED - 1))) if averaged else []
    if not first:
        return None
    times, shares = np.array([knot.times for knot in first]), np.array([knot.share for knot in first])
    # The covariance of the average with the Brownian motion at each time, and so with each part's increment.
    covariances = np.minimum(times[..., None], averaged).mean(axis=-1)
    before, after = (np.diff(covariances) / np.sqrt(np.maximum(np.diff(times), TINY))).T
    end = np.mean(averaged) / math.sqrt(times[0, 2])
    direction = np.append(end, np.sqrt(1 - shares) * before - np.sqrt(shares) * after)
    direction[0] += np.linalg.norm(direction)
    return direction * (math.sqrt(2) / np.linalg.norm(direction)) if end else None


@cached
def _layout(
    noises: int, edges: bytes, counts: bytes, early: int, late: int, averaged: tuple[float, ...], minor: int
) -> Layout:
    grid = _GridTimes(np.frombuffer(edges).tolist(), np.frombuffer(counts, np.int64).tolist())
    noises = used = min(noises, _MOST_BRIDGED)
    others: list[int] = []

    def give_others(count: int) -> int:
        count = min(count, early + late + minor - len(others), MOST_DIMENSIONS - used)
        others.extend(range(used, used + count))
        return used + count

    late_in_a_step = -(-late // grid.steps)
    used = give_others(early + late_in_a_step if noises else MOST_DIMENSIONS)
    knots, depth = np.zeros(min(_MOST_BRIDGED, grid.steps) - 1 if noises else 0, KNOT), 2
    for index, knot in zip(range(len(knots)), _knots(grid)):
        if used + noises > MOST_DIMENSIONS:
            knots = knots[:index]
            break
        knots[index] = (knot.steps, math.sqrt(knot.share), math.sqrt(1 - knot.share), used, -1, -1, 0)
        if knot.parent >= 0:
            knots[knot.part][knot.parent] = index
        used += noises
        used = give_others(late_in_a_step)
        depth = max(depth, knot.below + 3)  # its two parts, and a step split off the first
    used = give_others(minor)
    mirror = _householder(grid, averaged, len(knots))
    return Layout(
        directions.first(used), np.array(others, np.int32), knots, noises, depth, grid.steps, True, mirror
    )


def layout(demand: Demand) -> Layout:
    """Times are taken as rounded shares of T, so that a change of T breaks no tie between spans otherwise."""
    T, counts = demand.edges[-1], np.asarray(demand.counts, np.int64)
    edges = np.asarray(demand.edges) / T
    edges = edges.round(13) if np.diff(edges).min() > 1e-4 else edges  # it would distort a tiny interval
    return _layout(
        demand.noises,
        edges.tobytes(),
        counts.tobytes(),
        demand.early,
        demand.late,
        tuple([round(time / T, 13) for time in demand.averaged]),
        demand.minor,
    )


def columns(count: int) -> Layout:
    """A layout with no Brownian bridge: draw i takes Sobol dimension i, as far as the dimensions go."""
    return layout(Demand(0, np.array([0.0, 1.0]), np.ones(1, np.int64), count, 0))
