"""What a solution of a network's rate equations says of its time scales, and of the work of a path.

The rate equations dx/dt = sum_r changes[r] a_r(t, x) are the limit of large counts. They are solved only
roughly, since nothing but the choice of a scheme and a grid depends on them.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import deadlines
from ...cache import cached
from ...floats import TINY, Floats
from ...graph.calculus import gradients
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ..grid import INSTANT
from .dynamics import Event, Network
from .network_events import RESOLUTION, timed_equalities
from .timed_conditions import firing_times

_ERROR = 0.1  # that one step may leave in a count x, as a share of 1 + x
_FEWEST_STEPS = 12
# A limit on the steps times the operations of the propensities. The solver stops there, and the part that it
# has solved is taken as typical of the rest.
_MOST_WORK = 5e5
# With more species than this the Jacobian is sparse, and its norm stands for its spectral radius.
MOST_DENSE = 200
_SCARCE = 30  # molecules: a Poisson count with a larger mean is 0 with probability below 1e-13
_PASSING = 1e-3  # as a fraction of T: scarcity for a shorter time is a transient, and is ignored


class _Solution(NamedTuple):
    """With a column for each point."""

    times: Floats
    states: Floats
    firings: Floats  # since the point before


def _finite(values: Any) -> Floats:
    return np.where(np.isfinite(values := np.array(values, float)), values, 0)


class RateEquations:
    """The rate equations, solved when first needed. Each `Random` is at its median.

    Of the events on conditions, only those on the time alone are followed.
    """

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
        self._floors = np.zeros(len(x))
        self._floors[list(network.reals)] = -np.inf
        self._most_steps = _FEWEST_STEPS + int(_MOST_WORK / (len(self._propensities.steps) + MOST_DENSE))
        self.is_linear = not self._slopes.inputs_used

    @cached_property
    def _changes(self) -> Any:
        changes = self._network.stoichiometry
        if changes.shape[0] <= MOST_DENSE:
            return changes if isinstance(changes, np.ndarray) else changes.toarray()
        from scipy.sparse import csr_array

        return csr_array(changes)

    def _rates(self, t: float, x: Floats) -> Floats:
        return np.maximum(_finite(self._propensities.at([t, *np.maximum(x, self._floors).tolist()])), 0)

    def _gradient(self, t: float, x: Floats) -> Any:
        """Of the rates. Counts below `_ERROR` are taken as 0, where sqrt(x) has no usable slope."""
        seen, shape = np.where(x < self._floors + _ERROR, 0, x), self._changes.shape[::-1]
        slopes = _finite(self._slopes.at([t, *seen.tolist()]))
        if len(x) > MOST_DENSE:
            return type(self._changes)((slopes, self._places), shape)
        gradient = np.zeros(shape)
        gradient[self._places] = slopes
        return gradient

    def _between_events(self, x: Floats, t: float, end: float) -> Iterator[tuple[float, Floats, float]]:
        """The point after each attempt at a step, by an L-stable Rosenbrock formula of order 2.

        It is that of Verwer, Spee, Blom and Hundsdorfer (SIAM J. Sci. Comput. 20, 1999), whose first stage
        alone gives the error estimate. Importing scipy.integrate takes 0.25 s, longer than most runs.
        The firings are one more equation, since a fast rate would magnify the error in a count.
        """
        t, end = t + INSTANT * self._T, end - INSTANT * self._T
        rates, gradient = self._rates(t, x), self._gradient(t, x)
        # A longer first step would damp a mode that grows, and show no error.
        h = 1 / (abs(self._changes @ gradient).sum(axis=0).max() + 1 / self._T)
        yield t, x, 0.0
        while t < end and x.max() < 1 / np.finfo(float).eps:
            deadlines.check()
            h, error, fired = min(h, self._T / _FEWEST_STEPS, end - t), math.inf, 0.0
            with contextlib.suppress(np.linalg.LinAlgError, RuntimeError):  # a singular matrix
                implicit = (1 - 0.5**0.5) * h * gradient
                solved = _solver(self._changes @ implicit)
                first = solved(self._changes @ rates)
                later = self._rates(t + h, x + h * first)
                second = solved(self._changes @ later - 2 * first)
                allowed = _ERROR * (1 + np.abs(x))
                error = float(np.abs(solved(0.5 * h * (first + second)) / allowed).max())
            if error <= 1:
                fired = 0.5 * h * (rates + later + implicit @ (first + second)).sum()
                t, x = t + h, np.maximum(x + h * (1.5 * first + 0.5 * second), self._floors)
                rates, gradient = self._rates(t, x), self._gradient(t, x)
            yield t, x, fired
            h *= min(4.0, max(0.1, 0.8 / math.sqrt(error + TINY)))

    def _dated_changes(self) -> list[tuple[float, Function]]:
        graph, found = Graph(), [(event.time, event.change) for event in self._events]
        for trigger in self._network.triggers:
            if trigger.condition.inputs_used == {0} and not trigger.condition.symbols and not trigger.sizes:
                x = graph.inputs(len(self._floors))
                times = firing_times(trigger.condition, self._T, not trigger.fires_at_start).tolist()
                found += [(t, Function.of(trigger.change(graph, [t, *x]))) for t in times[: self._most_steps]]
        return sorted(found, key=lambda pair: pair[0])

    def _points(self) -> Iterator[tuple[float, Floats, float]]:
        x, t = np.array(self._network.x0, float), 0.0
        for time, change in [*self._dated_changes(), (self._T, None)]:
            for point in self._between_events(x, t, time) if time > t + 4 * INSTANT * self._T else ():
                x = point[1]
                yield point
            if change is not None:
                x, t = np.maximum(np.nan_to_num(change.at(x.tolist(), self._symbols)), self._floors), time

    @cached_property
    def _solution(self) -> _Solution:
        with np.errstate(all="ignore"):
            return _Solution(*map(np.transpose, zip(*itertools.islice(self._points(), self._most_steps))))

    def _rates_along(self, states: Floats) -> Floats:
        times = self._solution.times
        return np.maximum(
            _finite(np.broadcast_arrays(times, *self._propensities.evaluate([times, *states]))[1:]), 0
        )

    @cached_property
    def relaxation_rate(self) -> float:
        """The spectral radius of the Jacobian, at its largest along the solution."""
        times, states = (
            (np.zeros(1), np.array([self._network.x0]).T) if self.is_linear else self._solution[:2]
        )
        slopes = np.broadcast_arrays(
            times, *self._slopes.evaluate([times, *np.where(abs(states) < _ERROR, 0, states)])
        )
        with np.errstate(all="ignore"):
            sizes = abs(self._changes).sum(axis=0)[self._places[0]] @ np.abs(_finite(slopes))[1:]
            points = {
                *np.argsort(sizes)[-_FEWEST_STEPS:],
                *range(0, len(times), 1 + len(times) // _FEWEST_STEPS),
            }
            return max(
                _spectral_radius(self._changes @ self._gradient(times[k], states[:, k])) for k in points
            )

    @cached_property
    def firings(self) -> float:
        """The integral of the total rate up to T. Past the end of the solution, that rate stays as it was."""
        times, states, firings = self._solution
        with np.errstate(all="ignore"):
            rest = (
                max(self._T * (1 - 4 * INSTANT) - times[-1], 0) * self._rates(times[-1], states[:, -1]).sum()
            )
            return float(np.nan_to_num(max(firings.sum(), 0) + rest, nan=math.inf))

    @cached_property
    def shares(self) -> Floats:
        """Of each reaction in the firings."""
        times, states, _ = self._solution
        with np.errstate(all="ignore"):
            amounts = self._rates_along(states) @ np.diff(times, prepend=0) + TINY
            return _finite(amounts / amounts.sum())

    @cached_property
    def scarce_rate(self) -> float:
        """The highest rate of firings that leaps must tell apart, one from the next."""
        return max(self._rate_on_one_molecule(), self._rate_at_conditions())

    def _rate_on_one_molecule(self) -> float:
        """The highest rate at which one molecule of a scarce species is used up.

        The rate equations miss it: a species whose mean is near 0 has a whole molecule now and then, and
        its fast reactions then compete for it. So the propensities are evaluated with each reactant's count
        rounded, and raised to at least the most molecules that one reaction removes.
        """
        times, states = self._solution[:2]
        most_taken = np.zeros((len(states), 1))
        for i, change in itertools.chain(*self._network.net_changes):
            most_taken[i] = max(most_taken[i, 0], -change)
        present = np.where(most_taken > 0, np.maximum(np.rint(states), most_taken), states)
        with np.errstate(all="ignore"):
            each_molecule = (self._changes < 0) @ self._rates_along(present) / present
        scarce = (present < _SCARCE) & (most_taken > 0)
        lasting = scarce @ np.diff(times, append=self._T) > _PASSING * self._T
        return float(each_molecule[scarce & lasting[:, None]].max(initial=0))

    def _rate_at_conditions(self) -> float:
        """The rate of the firings that move the condition of an event.

        A leap that holds several can pass a threshold further than the event takes it back. The condition
        then stays true, the event never fires again, and all such grids agree on a false limit.
        """
        graph, triggers = Graph(), self._network.triggers
        inputs = graph.inputs(1 + len(self._floors))
        if any(timed_equalities(trigger.condition(graph, inputs)[0]) for trigger in triggers):
            return 1 / (RESOLUTION * self._T)
        read = {i - 1 for trigger in triggers for i in trigger.condition.inputs_used}
        moves = [any(i in read for i, _ in row) for row in self._network.net_changes]
        return float(self._rates_along(self._solution.states)[moves].sum(axis=0).max())


def _solver(matrix: Any) -> Callable[[Floats], Floats]:
    """It gives y from (I - matrix) y."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.inv(np.eye(len(matrix)) - matrix).dot
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    return splu((identity(matrix.shape[0]) - matrix).tocsc()).solve


def _spectral_radius(matrix: Any) -> float:
    norm = float(abs(matrix).sum(axis=0).max())  # no eigenvalue is larger
    if not norm < math.inf:
        return math.inf
    return norm if matrix.shape[0] > MOST_DENSE else float(np.abs(np.linalg.eigvals(matrix)).max())


rate_equations = cached(RateEquations)
