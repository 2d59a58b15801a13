"""Tau-leaping, coupled as in Anderson and Higham (Multiscale Model. Simul. 10, 2012).

Each rate splits into a common part and two remainders. One remainder is always zero, so one draw serves both.
"""

import heapq
from collections import defaultdict

from ...cache import cached
from ...graph.functions import absolute, floor, less, log, minimum, where
from ...graph.nodes import Node
from ...problems.models.dynamics import SparseRows
from ...problems.models.rate_equations import RateEquations, rate_equations
from ...problems.payoffs.readings.simulated import Step
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .base import NetworkStepper
from .events import is_dated, with_rules
from .propensities import guarded


@cached
def _firing_order(changes: SparseRows) -> list[int]:
    """The order in which a leap fires the reactions.

    Those that make a species come before those that use it, as far as cycles allow. Fewer firings are then
    dropped for lack of reactants. Next is always the reaction with the fewest reactants still to be made.
    """
    makers, users = defaultdict[int, int](int), defaultdict[int, list[int]](list)
    for r, row in enumerate(changes):
        for i, change in row:
            makers[i] += change > 0
            users[i] += [r] * (change < 0)
    waiting = [sum(change < 0 < makers[i] for i, change in row) for row in changes]
    queue, order = sorted((count, r) for r, count in enumerate(waiting)), dict[int, None]()
    while queue:
        if (r := heapq.heappop(queue)[1]) in order:
            continue
        order[r] = None
        for i in (i for i, change in changes[r] if change > 0):
            makers[i] -= 1
            for user in users[i] if not makers[i] else ():
                waiting[user] -= 1
                heapq.heappush(queue, (waiting[user], user))
    return list(order)


def steps_over_events(problem: TracedProblem) -> bool:
    """Whether the condition of an event can switch within a leap."""
    return not all(map(is_dated, problem.network.triggers))


def equations_of(problem: TracedProblem) -> RateEquations:
    return rate_equations(problem.network, problem.T, problem.symbol_values, problem.events)


class Leaps(NetworkStepper):
    name = "euler"

    @classmethod
    def columns(cls, problem: TracedProblem) -> int:
        return 2 * len(problem.network.net_changes)

    @classmethod
    def default_steps(cls, problem: TracedProblem, known_rate: float) -> float:
        """Two to each relaxation time of the rate equations."""
        return 2 * equations_of(problem).relaxation_rate * problem.T

    @classmethod
    def weak_order(cls, problem: TracedProblem) -> int | None:
        """An event on the state waits for the end of a leap, and that error has no expansion in h."""
        return None if steps_over_events(problem) else super().weak_order(problem)

    def rates(self, path: PathState, substep: int) -> list[Node]:
        """At the start of a leap. A leap can overshoot a bound, so a negative rate counts as 0."""
        laws = self.laws(path, self.paths.within(self.network.propensities, self.paths.time(substep), 1))
        # `leap` fires no reaction beyond its reactants, so only a law that may be NaN needs its guards.
        needed = [each if each.may_be_undefined else each._replace(guards=()) for each in self.propensities]
        laws = guarded(laws, needed, path.x)
        return [
            law * less(self.graph.lift(0.0), self.paths.node("stop_gradient", law))
            if propensity.may_be_negative
            else law
            for law, propensity in zip(laws, self.propensities)
        ]

    def _means(self, path: PathState, substep: int) -> list[Node]:
        """The mean number of each reaction's firings in one fine step."""
        return [rate * self.paths.dt(1) for rate in self.rates(path, substep)]

    def _poisson(self, substep: int, column: int, mean: Node) -> Node:
        """Reaction r has the columns r and, for its remainder, r + the number of reactions."""
        if measure := self.states[0].measure:
            mean = mean * measure.factor(column % len(self.propensities))
        return self.paths.node("poisson", self.paths.draw("UNIFORM", substep, column), mean)

    def leap(self, path: PathState, substep: int, firings: list[Node], means: list[Node]) -> None:
        """Each reaction in turn fires as often as its reactants allow."""
        path.add_log_likelihood(
            self.graph.total(where(n, n * log(m), 0) - m * path.length for n, m in zip(firings, means))
        )
        for r, (count, mean) in enumerate(zip(firings, means)):
            if path.measure:
                self.paths.assign(path.measure.counted(r, count, mean * path.length))
        state = list(path.x)
        for r in _firing_order(self.network.net_changes):
            count, row = firings[r], self.network.net_changes[r]
            for i, change in row:
                if change < 0:
                    count = minimum(count, state[i] if change == -1 else floor(state[i] / -change))
            for i, change in row:
                state[i] = state[i] + count * change
        end = path.time(substep + path.length)
        state = with_rules(path, state, end)
        self.take(path, Step(substep, state), dict(zip(path.x, state)))
        if self.queues[path].between_dates:
            self.queues[path].settle(end)

    def advance(self, last: bool) -> None:
        fine, *others = self.states
        if not others:
            means = self._means(fine, 0)
            self.leap(fine, 0, [self._poisson(0, r, mean) for r, mean in enumerate(means)], means)
            return
        frozen = self._means(others[0], 0)
        totals = [self.graph.lift(0.0)] * len(frozen)
        for substep in range(self.paths.form.substeps):
            means, firings = self._means(fine, substep), []
            for r, (own, coarse) in enumerate(zip(means, frozen)):
                if own is coarse:  # a constant rate
                    count = coarse_count = self._poisson(substep, r, own)
                else:
                    common = self._poisson(substep, r, minimum(own, coarse))
                    remainder = self._poisson(substep, len(means) + r, absolute(own - coarse))
                    share = where(self.paths.node("stop_gradient", less(coarse, own)), remainder, 0)
                    count, coarse_count = common + share, common + (remainder - share)
                firings.append(count)
                totals[r] = self.paths.let(totals[r] + coarse_count)
            self.leap(fine, substep, firings, means)
        self.leap(others[0], 0, totals, frozen)
