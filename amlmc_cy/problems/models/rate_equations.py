"""What a solution of a network's rate equations says of its time scales, and of the work of a path.

The rate equations dx/dt = sum_r changes[r] a_r(t, x) are the limit of large counts. They are solved only
roughly, since nothing but the choice of a scheme and a grid depends on them.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...cache import cached
from ...floats import Floats
from ...graph.calculus import gradients
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ..grid import INSTANT
from .dynamics import Event, Network

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 0.01, 0.05  # allowed in one step; the second is in molecules
_FEWEST_STEPS = 12
# Limits on the attempted steps, and on steps times species. The solver stops at either, and the part that it
# has solved is taken as typical of the rest.
_MOST_STEPS, _MOST_WORK = 4000, 4e5
_LARGEST_COUNT = 2.0**53
_GAMMA = 1 - 1 / math.sqrt(2)  # makes the Rosenbrock formula L-stable
# With more species than this, eigenvalues cost far more than a step. They are then found again only when the
# Jacobian's norm has grown by this factor.
_FEW_SPECIES, _NORM_GROWTH = 50, 1.25
_SCARCE = 30  # molecules: a Poisson count with a larger mean is 0 with probability below 1e-13
_PASSING = 1e-3  # as a fraction of T: scarcity for a shorter time is a transient, and is ignored


class _Point(NamedTuple):
    time: float
    state: Floats
    rates: Floats
    jacobian: Floats


class _Solution(NamedTuple):
    """With a column for each point."""

    times: Floats
    states: Floats
    rates: Floats
    spectral_radius: float  # of the Jacobian, at its largest


def _finite(values: list[float]) -> Floats:
    return np.array([value if math.isfinite(value) else 0.0 for value in values])


def _spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else math.inf


class RateEquations:
    """The rate equations, solved when first needed. Each `Random` is at its median; triggers are ignored."""

    def __init__(
        self, network: Network, T: float, symbols: tuple[float, ...], events: tuple[Event, ...]
    ) -> None:
        self._network, self._T, self._symbols, self._events = network, T, symbols, events
        graph = Graph()
        t, *x = graph.inputs(1 + len(network.x0))
        rates = network.propensities(graph, [t, *x], symbols)
        slopes = {(r, i): d for r, row in enumerate(gradients(graph, rates, x)) for i, d in row.items()}
        self._propensities, self._slopes = Function.of(rates), Function.of(list(slopes.values()))
        self._places = tuple(np.array(list(slopes), np.intp).reshape(-1, 2).T)
        self._changes = np.array(network.changes).T
        self._floors = np.array([-np.inf if i in network.reals else 0.0 for i in range(len(x))])
        self.is_linear = not self._slopes.inputs_used

    def _rates(self, t: float, x: Floats) -> Floats:
        return np.maximum(_finite(self._propensities.at([t, *np.maximum(x, self._floors).tolist()])), 0)

    def _point(self, t: float, x: Floats) -> _Point:
        """The Jacobian takes counts below `_ABSOLUTE_ERROR` as 0, since sqrt(x) has no usable slope there."""
        gradient, seen = np.zeros(self._changes.T.shape), np.where(x < self._floors + _ABSOLUTE_ERROR, 0, x)
        gradient[self._places] = _finite(self._slopes.at([t, *seen.tolist()]))
        return _Point(t, x, self._rates(t, x), self._changes @ gradient)

    def _between_events(self, x: Floats, t: float, end: float) -> Iterator[_Point]:
        """The point after each attempt at a step, by a second-order Rosenbrock formula.

        The formula is that of Verwer, Spee, Blom and Hundsdorfer (SIAM J. Sci. Comput. 20, 1999). It keeps
        its order with any matrix, and its first stage alone gives the error estimate.
        """
        h, inside, identity = self._T / 1000, INSTANT * self._T, np.eye(len(x))
        yield (point := self._point(t + inside, x))
        while end - t > inside and x.max() <= _LARGEST_COUNT:
            deadlines.check()
            h, error = min(h, self._T / _FEWEST_STEPS, end - t), math.inf
            with contextlib.suppress(np.linalg.LinAlgError):
                inverse = np.linalg.inv(identity - _GAMMA * h * point.jacobian)
                first = inverse @ (self._changes @ point.rates)
                second = inverse @ (self._changes @ self._rates(t + h - inside, x + h * first) - 2 * first)
                allowed = _ABSOLUTE_ERROR + _RELATIVE_ERROR * np.abs(x)
                error = float(np.abs(inverse @ (0.5 * h * (first + second)) / allowed).max())
            if error <= 1:
                t, x = t + h, np.maximum(x + h * (1.5 * first + 0.5 * second), self._floors)
                point = self._point(t - inside, x)
            yield point
            h *= min(4.0, max(0.1, 0.8 / math.sqrt(error + 1e-12))) if math.isfinite(error) else 0.1

    def _attempts(self) -> Iterator[_Point]:
        x, t = np.array(self._network.x0, float), 0.0
        for time, change in [*((event.time, event.change) for event in self._events), (self._T, None)]:
            for point in self._between_events(x, t, time) if time > t else ():
                x = point.state
                yield point
            if change is not None:
                x, t = np.maximum(np.nan_to_num(change.at(x.tolist(), self._symbols)), self._floors), time

    @cached_property
    def _solution(self) -> _Solution:
        species, points, radius, its_norm = len(self._network.x0), [], 0.0, 0.0
        most = min(_MOST_STEPS, int(_MOST_WORK / species / max(1, species / 100)))
        growth = 0.0 if species <= _FEW_SPECIES else _NORM_GROWTH
        with np.errstate(all="ignore"):
            for *point, jacobian in itertools.islice(self._attempts(), most):
                norm = float(np.abs(jacobian).sum(axis=0).max())  # no eigenvalue is larger
                if not norm <= max(radius, growth * its_norm):
                    radius, its_norm = max(radius, _spectral_radius(jacobian)), norm
                points.append(point)
        times, states, rates = (np.transpose(column) for column in zip(*points))
        return _Solution(times, states, rates, radius)

    @cached_property
    def relaxation_rate(self) -> float:
        """The spectral radius of the Jacobian, at its largest along the solution."""
        if not self.is_linear:
            return self._solution.spectral_radius
        with np.errstate(all="ignore"):
            return _spectral_radius(self._point(0.0, np.array(self._network.x0, float)).jacobian)

    @cached_property
    def firings(self) -> float:
        """The integral of the total rate up to T. Past the end of the solution, that rate stays as it was."""
        times, totals = self._solution.times, self._solution.rates.sum(axis=0)
        with np.errstate(all="ignore"):
            solved = np.diff(times) @ (totals[1:] + totals[:-1]) / 2
            return float(np.nan_to_num(solved + (self._T - times[-1]) * totals[-1], nan=math.inf))

    @cached_property
    def scarce_rate(self) -> float:
        """The highest rate at which one molecule of a scarce species is used up.

        The rate equations miss it: a species whose mean is near 0 has a whole molecule now and then, and
        its fast reactions then compete for it. So the propensities are evaluated with each reactant's count
        rounded, and raised to at least the most molecules that one reaction removes.
        """
        times, states = self._solution[:2]
        taken = np.maximum(-self._changes, 0)
        most_taken = taken.max(axis=1, keepdims=True)
        present = np.where(most_taken > 0, np.maximum(np.rint(states), most_taken), states)
        rates = np.broadcast_arrays(times, *self._propensities.evaluate([times, *present]))[1:]
        with np.errstate(all="ignore"):
            each_molecule = np.sign(taken) @ np.nan_to_num(np.maximum(rates, 0), posinf=0) / present
        scarce = (present < _SCARCE) & (most_taken > 0)
        lasting = scarce @ np.diff(times, append=self._T) > _PASSING * self._T
        return float(each_molecule[scarce & lasting[:, None]].max(initial=0))


rate_equations = cached(RateEquations)
