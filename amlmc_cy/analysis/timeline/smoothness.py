"""Where a grid must be cut to follow the smooth structure of functions of t: cycles, bumps, steep ramps.

An interval is *rough* if no polynomial of modest degree fits a function there. The samples lie at Gauss's
points, which no cycle can alias, and interval arithmetic shows where a function may do more between them.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import deadlines
from ...floats import TINY, Floats
from ...graph.calculus import degrees
from ...graph.intervals import bounds_of
from ...graph.nodes import Node, in_order
from ...graph.operations import OPERATIONS
from ...graph.probing import VALUES_AT_ONCE
from ...graph.straight_line import Function
from ...problems.bisection import DEGREE, gauss_rule, halved, polynomial_basis, residuals
from ...problems.grid import INSTANT, SLACK
from ...problems.switch_times import MOST_SWITCHES, TooMuchStructure, apart_from

NARROWEST = 2.0**-24  # the shortest interval, as a share of T

_POINTS = 24  # well over twice the polynomial's coefficients, so that no fit is by chance
_MISFIT = 1e-8  # the largest error of a fit, as a share of the mean of |f| over [0, T]
# A monotone function that bends one way, such as sqrt(t), hides nothing either. It may miss by this share of
# its mean deviation, or a root would be bisected all the way to 0.
_MONOTONE_MISFIT = 0.01
# The next two are shares of the largest value that an inner function, such as an exp, has shown anywhere.
_LOOSE_BOUND = 0.25  # it may have a feature if its bound is this far beyond its samples; less is slack
_SPIKE = 1e3  # a finite bound this far beyond the samples is taken as proof of one


class Cuts(NamedTuple):
    """Times to put on the grid. Each is needed only where steps are longer than its width."""

    times: Floats = np.zeros(0)
    widths: Floats = np.zeros(0)

    def needed(self, step: float) -> Floats:
        return self.times[self.widths < step * (1 - SLACK)]


@functools.cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    """Gauss's points in (0, 1), their weights, and the polynomials at those points."""
    points, weights = gauss_rule(_POINTS)
    return points, weights, polynomial_basis(2 * points - 1, weights)


def _is_transcendental(node: Node) -> bool:
    """Whether its own operation, such as exp or a division, makes a polynomial into something else."""
    return OPERATIONS[node.op].degree(node, *[1] * len(node.args)) == np.inf


def _has_one_sign(values: Floats) -> Any:
    return (values.min(axis=-1) >= 0) | (values.max(axis=-1) <= 0)


def _misfits(values: Floats) -> Floats:
    """The mean residual of each fit to values at Gauss's points; 0 where it is harmless."""
    points, weights, basis = _quadrature()
    misfits = np.abs(residuals(values, basis, weights)) @ weights
    slopes = np.diff(values) / np.diff(points)
    monotone = _has_one_sign(slopes) & _has_one_sign(np.diff(slopes))
    deviations = np.abs(values - (values @ weights)[..., None]) @ weights
    return np.where(monotone & (misfits <= _MONOTONE_MISFIT * deviations), 0, misfits)


class _Roughness:
    """Judges intervals by the functions themselves, and by the transcendental functions inside them.

    A narrow bump in a sum may be invisible at every sample, but the bounds of its own exp give it away.
    """

    def __init__(self, outer: Sequence[Node], inner: Sequence[Node], edges: Floats) -> None:
        self._count, self._function, self._edges = len(outer), Function.of([*outer, *inner]), edges
        self._largest = np.zeros((len(inner), 1))
        self.integrals = np.zeros((len(outer), 1))  # of the size of each function, over T, as seen so far
        self.errors: list[Floats] = []  # of each function on the intervals that were found rough

    def _measure(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Any, Any]:
        """For each function and interval, the misfit and the mean size. Then for each interval, whether an
        inner function may have a feature there, and whether it certainly has one that no sample showed."""
        deadlines.check()
        (points, weights, _), n = _quadrature(), self._count
        values = np.array(self._function.evaluate([starts[:, None] + (ends - starts)[:, None] * points]))
        finite = (np.abs(values) < 1 / TINY).all(axis=-1)
        values[~finite] = 0  # a branch that is not taken, or else a failure that the run will report
        least, most = values[n:].min(axis=-1), values[n:].max(axis=-1)
        self._largest = np.maximum(self._largest, np.maximum(most, -least).max(axis=1, keepdims=True))

        low, high = np.empty((2, *least.shape))
        for i, bounds in enumerate(bounds_of(self._function, [(starts, ends)])[n:]):
            low[i], high[i] = bounds
        beyond = np.where(finite[n:], np.fmax(high - most, least - low), 0)
        suspect = beyond > _LOOSE_BOUND * self._largest
        spike = (beyond > _SPIKE * self._largest) & (high - low < np.inf)
        return _misfits(values[:n]), np.abs(values[:n]) @ weights, suspect.any(axis=0), spike.any(axis=0)

    def __call__(self, starts: Floats, ends: Floats) -> Any:
        if len(starts) > MOST_SWITCHES + len(self._edges):
            raise TooMuchStructure
        batch, T = max(1, VALUES_AT_ONCE // (_POINTS * len(self._function.steps))), self._edges[-1]
        with np.errstate(all="ignore"):
            parts = [
                self._measure(starts[i : i + batch], ends[i : i + batch])
                for i in range(0, len(starts), batch)
            ]
        misfits, sizes, suspect, spike = (np.concatenate(part, axis=-1) for part in zip(*parts))
        shares = (ends - starts) / T
        # A spike at an edge is a pole, such as a Brownian bridge's drift has at T, and the levels do see
        # that.
        unresolved = starts[spike & (shares <= NARROWEST)]
        if len(apart_from(unresolved, self._edges, 2 * NARROWEST * T)):
            raise TooMuchStructure
        self.integrals = np.maximum(self.integrals, sizes @ shares[:, None])
        # The intervals' errors in the integral, misfit times share, are taken to add like independent ones.
        errors = misfits * np.sqrt(shares)
        rough = (suspect | (errors > _MISFIT * self.integrals).any(axis=0)) & (shares > NARROWEST)
        self.errors.append(errors[:, rough])
        return rough


def find_cuts(functions: Sequence[Node], edges: Floats) -> Cuts:
    """The functions of t must be smooth between one edge and the next. The edges run from 0 to T."""
    times = {node: 1 for node in in_order(functions) if node.op == "input"}
    degree = degrees(functions, times, piecewise=True)
    outer = [node for node in dict.fromkeys(functions) if degree[node] > DEGREE]
    if not outer:
        return Cuts()
    inner = [node for node in in_order(outer) if degree[node] == np.inf and _is_transcendental(node)]
    # A switch is only known to rounding, so bounds keep away from it.
    roughness, margin = _Roughness(outer, inner, edges), INSTANT / 16 * edges[-1]
    starts, middles, ends = halved(edges[:-1] + margin, edges[1:] - margin, roughness)
    # Judge again by the final integrals: the far tail of a bump looks rough until the bump itself is found.
    rough = (np.concatenate(roughness.errors, axis=1) > _MISFIT * roughness.integrals).any(axis=0)
    widths = (ends - middles)[rough]
    return Cuts(np.concatenate([starts[rough], middles[rough], ends[rough]]), np.tile(widths, 3))
