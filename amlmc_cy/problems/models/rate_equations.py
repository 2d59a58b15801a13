"""What a solution of a network's rate equations says of its time scales, and of the work of a path.

The rate equations dx/dt = sum_r changes[r] a_r(t, x) are the limit of large counts. They are solved only
roughly, since nothing but the choice of a scheme and a grid depends on them.
"""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import deadlines
from ...cache import cached
from ...floats import Floats
from ...graph.calculus import gradients
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ..grid import INSTANT
from .dynamics import Event, Network
from .network_events import BRIEFLY, timed_equalities
from .timed_conditions import firing_times

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 0.003, 0.02  # allowed in one step; the second is in molecules
_FEWEST_STEPS = 12
# A limit on the steps times the operations of the propensities, and on the steps alone. The solver stops
# there, and the part that it has solved is taken as typical of the rest.
_MOST_WORK, _MOST_STEPS = 1e6, 4000
_LARGEST_COUNT = 2.0**53
# With more species than this the Jacobian stays sparse, and its norm stands for its spectral radius.
_MOST_DENSE = 200
_SPECTRA = 16  # points of the solution at which eigenvalues are found: those of the largest norms
_SCARCE = 30  # molecules: a Poisson count with a larger mean is 0 with probability below 1e-13
_PASSING = 1e-3  # as a fraction of T: scarcity for a shorter time is a transient, and is ignored


class _Solution(NamedTuple):
    """With a column for each point."""

    times: Floats
    states: Floats
    rates: Floats


def _finite(values: Any) -> Floats:
    return np.nan_to_num(np.array(values, float), posinf=0, neginf=0)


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
        self.is_linear = not self._slopes.inputs_used

    @cached_property
    def _changes(self) -> Any:
        changes = self._network.stoichiometry
        return changes.toarray() if changes.shape[0] <= _MOST_DENSE else changes

    def _rates(self, t: float, x: Floats) -> Floats:
        return np.maximum(_finite(self._propensities.at([t, *np.maximum(x, self._floors).tolist()])), 0)

    def _jacobian(self, t: float, x: Floats) -> Any:
        """It takes counts below `_ABSOLUTE_ERROR` as 0, since sqrt(x) has no usable slope there."""
        from scipy.sparse import csr_array

        seen, shape = np.where(x < self._floors + _ABSOLUTE_ERROR, 0, x), self._changes.shape[::-1]
        slopes = _finite(self._slopes.at([t, *seen.tolist()]))
        if len(x) > _MOST_DENSE:
            return self._changes @ csr_array((slopes, self._places), shape)
        gradient = np.zeros(shape)
        gradient[self._places] = slopes
        return self._changes @ gradient

    def _between_events(self, x: Floats, start: float, end: float) -> Iterator[tuple[float, Floats]]:
        from scipy.integrate import BDF, LSODA

        inside = INSTANT * self._T
        yield start + inside, x
        solver = (BDF if len(x) > _MOST_DENSE else LSODA)(
            lambda t, x: self._changes @ self._rates(t, x), start + inside, x, end - inside,
            jac=self._jacobian, rtol=_RELATIVE_ERROR, atol=_ABSOLUTE_ERROR, max_step=self._T / _FEWEST_STEPS,
        )  # fmt: skip
        with contextlib.suppress(RuntimeError):  # a singular matrix
            while solver.status == "running" and not solver.step() and solver.y.max() <= _LARGEST_COUNT:
                deadlines.check()
                yield solver.t, np.maximum(solver.y, self._floors)

    def _dated_changes(self) -> list[tuple[float, Function]]:
        graph, found = Graph(), [(event.time, event.change) for event in self._events]
        for trigger in self._network.triggers:
            if trigger.condition.inputs_used == {0} and not trigger.condition.symbols and not trigger.sizes:
                x = graph.inputs(len(self._floors))
                times = firing_times(trigger.condition, self._T, not trigger.fires_at_start).tolist()
                found += [(t, Function.of(trigger.change(graph, [t, *x]))) for t in times[:_MOST_STEPS]]
        return sorted(found, key=lambda pair: pair[0])

    def _points(self) -> Iterator[tuple[float, Floats]]:
        x, t = np.array(self._network.x0, float), 0.0
        for time, change in [*self._dated_changes(), (self._T, None)]:
            for point in self._between_events(x, t, time) if time > t + 4 * INSTANT * self._T else ():
                x = point[1]
                yield point
            if change is not None:
                x, t = np.maximum(np.nan_to_num(change.at(x.tolist(), self._symbols)), self._floors), time

    @cached_property
    def _solution(self) -> _Solution:
        most = min(_MOST_STEPS, max(_FEWEST_STEPS, int(_MOST_WORK / len(self._propensities.steps))))
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda", UserWarning)
            times, states = map(np.transpose, zip(*itertools.islice(self._points(), most)))
        rates = np.broadcast_arrays(times, *self._propensities.evaluate([times, *states]))[1:]
        return _Solution(times, states, np.maximum(_finite(rates), 0))

    @cached_property
    def relaxation_rate(self) -> float:
        """The spectral radius of the Jacobian, at its largest along the solution."""
        times, states = (
            (np.zeros(1), np.array([self._network.x0]).T) if self.is_linear else self._solution[:2]
        )
        slopes = np.broadcast_arrays(
            times, *self._slopes.evaluate([times, *np.where(abs(states) < _ABSOLUTE_ERROR, 0, states)])
        )
        with np.errstate(all="ignore"):
            sizes = abs(self._changes).sum(axis=0)[self._places[0]] @ np.abs(_finite(slopes))[1:]
            spread = np.linspace(0, len(times) - 1, _SPECTRA).astype(int)
            points = np.union1d(np.argsort(sizes)[-_SPECTRA:], spread)
            return max(_spectral_radius(self._jacobian(times[k], states[:, k])) for k in points)

    @cached_property
    def firings(self) -> float:
        """The integral of the total rate up to T. Past the end of the solution, that rate stays as it was."""
        times, totals = self._solution.times, self._solution.rates.sum(axis=0)
        with np.errstate(all="ignore"):
            solved = np.diff(times) @ (totals[1:] + totals[:-1]) / 2
            return float(np.nan_to_num(solved + (self._T - times[-1]) * totals[-1], nan=math.inf))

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
        taken = (-self._network.stoichiometry).maximum(0)
        most_taken = taken.max(axis=1).toarray().reshape(-1, 1)
        present = np.where(most_taken > 0, np.maximum(np.rint(states), most_taken), states)
        rates = np.broadcast_arrays(times, *self._propensities.evaluate([times, *present]))[1:]
        with np.errstate(all="ignore"):
            each_molecule = taken.sign() @ np.maximum(_finite(rates), 0) / present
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
            return 1 / (BRIEFLY * self._T)
        read = {i - 1 for trigger in triggers for i in trigger.condition.inputs_used}
        moves = [any(i in read for i, _ in row) for row in self._network.net_changes]
        return float(self._solution.rates[moves].sum(axis=0).max())


def _spectral_radius(matrix: Any) -> float:
    norm = float(abs(matrix).sum(axis=0).max())  # no eigenvalue is larger
    if not norm < math.inf:
        return math.inf
    return norm if matrix.shape[0] > _MOST_DENSE else float(np.abs(np.linalg.eigvals(matrix)).max())


rate_equations = cached(RateEquations)
