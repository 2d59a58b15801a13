"""Heston's model with exact transitions of its variance."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ...analysis.logarithms import starts_above_zero
from ...graph.functions import exp, sqrt, where
from ...graph.nodes import Node
from ...problems.payoffs.readings.simulated import Bridge, Step
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.smoothing import lognormal_chance, smoothing_terms
from ..paths.state import PathState
from ..sde.euler import Euler
from . import heston_form
from .cir import transition, why_no_transitions
from .named import ExactStepper


def _has_rate_curve(problem: TracedProblem) -> bool:
    """Whether the price's growth rate is a function of t. The law's own mu is then 0."""
    return 0 in problem.sde.coefficients.inputs_used


class _SinceLastMove(NamedTuple):
    """The variables of a path whose price moves only on dates."""

    first: Node  # the variance at that move
    integral: Node  # of the variance
    growth: Node | None  # the integral of a rate curve


class ExactVariance(ExactStepper):
    """The variance is exact on the fine grid, and a coarse path reads every `refine`-th value (Zheng, 2023).

    Given the variance and its integral, by the trapezoidal rule, the log-price is Normal. So the price
    takes one step between two dates, unless a payoff follows it at all times.
    """

    name = "exact-variance"
    models = "Heston"

    @classmethod
    def recognised(cls, problem: TracedProblem) -> TracedProblem:
        return heston_form.with_law(problem)

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        return why_no_transitions(problem, "xi")

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """`BridgedExactVariance` has the same transitions, and reaches eps sooner."""
        return False

    @classmethod
    def is_unbiased(cls, problem: TracedProblem) -> bool:
        return False

    @classmethod
    def weak_order(cls, problem: TracedProblem) -> int | None:
        return None if problem.has_bridges else super().weak_order(problem)

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        """2 if the price takes one step between dates, since the integral's errors partly cancel over it.

        Otherwise each step's error enters the standard deviation of that step's log-return, and it is 1.
        """
        return 2 if cls.moves_by_interval(problem) else 1

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        return cls.moves_by_interval(problem)

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return component == 0 and 0 in starts_above_zero(problem)

    @classmethod
    def default_steps(cls, problem: TracedProblem, known_rate: float) -> float:
        """The trapezoidal rule needs two steps in the variance's relaxation time, 1 / kappa."""
        assert problem.law is not None
        kappa = problem.law.parameters.at([], problem.symbol_values)[0]
        return max(known_rate, 2 * kappa) * problem.T

    @classmethod
    def moves_by_interval(cls, problem: TracedProblem) -> bool:
        return not problem.continuous

    @classmethod
    def for_sizing(cls) -> str:
        """Each new value of the parameters would need new tables of the chi-square."""
        return Euler.name

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        # A twin takes the opposite of the price's own noise, and has all else from the path that it follows.
        firsts = {(path.length, *path.symbols): path for path in reversed(states)}
        self._leaders = {
            path: firsts[(path.length, *path.symbols)] if path.is_twin else path for path in states
        }
        for twin in (path for path in states if path.is_twin):
            twin.guarded.remove(twin.variables[1])
        self._since = {
            path: _SinceLastMove(
                paths.initialised(path.x[1]),
                paths.initialised(0.0, summed=True),
                paths.initialised(0.0, summed=True) if _has_rate_curve(problem) else None,
            )
            for path in states
            if not path.is_twin
        }
        self._by_interval = self.moves_by_interval(problem)
        self._chains: dict[tuple[Node, ...], list[Node]] = {}

    def advance(self, last: bool) -> None:
        self._chains = {}
        super().advance(False)

    def _variance_normal(self, substep: int) -> Node:
        return self.paths.draw("NORMAL", substep, 1)

    def _price_normal(self, substep: int) -> Node:
        """The price's own noise, independent of the variance's, on a fine step."""
        return self.paths.draw("INCREMENT", substep, 0)

    def _interval_normal(self) -> Node:
        """The same from one date to the next."""
        return self._price_normal(0)

    def _integral(self, path: PathState, start: Node, end: Node) -> Node:
        """Of the variance over a step, from its two ends."""
        return (start + end) * (0.5 * path.dt)

    def _unexplained_share(self, path: PathState) -> Node:
        """The variance of the log-return, given the variance on the grid, as a share of that integral."""
        return 1 - path.law["rho"] * path.law["rho"]

    def _bridge(self, path: PathState, component: int, ends: list[Node], integral: Node) -> Bridge:
        scale = path.law["xi"] if component else path.x[0]
        return Bridge(path.x[component], ends[component], scale * scale * integral)

    def _log_return(self, path: PathState, rise: Node, integral: Node, time: Node) -> tuple[Node, Node]:
        """Its mean and its standard deviation, given the variance's rise and its integral."""
        kappa, theta, xi, mu, rho = path.law.values()
        mean = (mu - rho / xi * kappa * theta) * time + rho / xi * rise + (rho / xi * kappa - 0.5) * integral
        return mean, sqrt(self._unexplained_share(path)) * sqrt(integral)

    def _chain(self, path: PathState) -> list[Node]:
        """The variance at each fine time of this pass. Paths whose variance has one law share it."""
        law, paths = path.law, self.paths
        key = (self.graph.lift(path.x0[1]), law["kappa"], law["kappa"] * law["theta"], law["xi"])
        if key not in self._chains:
            chain = self._chains[key] = [paths.let(path.x[1])]
            for substep in range(paths.form.substeps):
                chain.append(
                    paths.let(transition(paths, chain[-1], self._variance_normal(substep), *key[1:]))
                )
        return self._chains[key]

    def _normal(self, substep: int, chain: list[Node]) -> Node:
        """The price's independent Normal for one step.

        A coarse step takes sum(sqrt(I_s) z_s) / sqrt(sum(I_s)) over its fine steps s, where I_s is the
        trapezoidal integral of the variance. That is a standard Normal, and stays close to the fine path.
        """
        normals = [self._price_normal(substep + s) for s in range(len(chain) - 1)]
        if len(normals) == 1:
            return normals[0]
        variances = [a + b for a, b in itertools.pairwise(chain)]
        total = self.graph.total(variances)
        weighted = self.graph.total(sqrt(variance) * z for variance, z in zip(variances, normals))
        return where(total, weighted / sqrt(total), normals[0])

    def _curve_growth(self, path: PathState, substep: int) -> Node:
        """The integral of a rate curve over a step, by the midpoint rule."""
        if not _has_rate_curve(self.problem):
            return self.graph.lift(0.0)
        middle = path.time(substep + path.length / 2)
        return path.call(self.problem.sde.coefficients, middle, 1.0, 0.0)[0] * path.dt

    def step(self, path: PathState, substep: int, last: bool) -> None:
        v, chain = path.variables[1], self._chain(path)[substep : substep + path.length + 1]
        integral = self._integral(path, chain[0], chain[-1])
        growth = self._curve_growth(path, substep)
        if self._by_interval:
            changes = {v: chain[-1]}
            for since, increment in zip(self._since.get(path, ())[1:], (integral, growth)):
                if since is not None:
                    changes |= path.added(since, increment)
            path.change(changes, path.time(substep))
            return
        mean, spread = self._log_return(path, chain[-1] - chain[0], integral, path.dt)
        shock, price = spread * self._normal(substep, chain), path.variables[0]
        log_return = self.paths.advanced(0.0, mean + growth) + (-shock if path.is_twin else shock)
        changes = path.added(price, log_return) if path.scales else {price: price * exp(log_return)}
        ends = [changes[price], chain[-1]]
        step = Step(substep, path.state_at(ends), lambda i: self._bridge(path, i, ends, integral))
        self.take(path, step, changes | {v: chain[-1]})

    def close(self, last: bool) -> None:
        if not self._by_interval:
            return
        for path, leader in self._leaders.items():
            first, integral, growth = self._since[leader]
            normal = -self._interval_normal() if path.is_twin else self._interval_normal()
            for clock in self.clocks[path]:  # jumps only multiply the price, so their times do not matter
                clock.run_down(self.paths.start, self.paths.span)
                clock.jump(self.paths.start)
            price = path.x[0]
            mean, spread = self._log_return(path, leader.x[1] - first, integral, self.paths.span)
            mean = self.paths.advanced(0.0, mean if growth is None else mean + growth)
            after = price * exp(self.paths.advanced(mean, spread * normal))
            if path.readings.stops.conditioned:
                terms = {price: (spread, self.graph.lift(0.0))}
                path.readings.stops.step_moves(normal, terms, True)
            if last:
                self._smooth(path, mean, spread, after)
            path.change({price: after}, self.paths.start)
        for path, (first, *sums) in self._since.items():
            self.paths.assign({first: path.x[1]} | dict.fromkeys(filter(None, sums), self.graph.lift(0.0)))

    def _smooth(self, path: PathState, mean: Node, spread: Node, after: Node) -> None:
        """The final price is lognormal, and the final variance is known."""
        price, v = path.x

        def chance(intercept: Node, slopes: Sequence[Node]) -> tuple[Node, Node]:
            return lognormal_chance(intercept + slopes[1] * v, slopes[0] * price, mean, spread)

        self.smoothing[path] = smoothing_terms(path, [price * exp(mean), v], [after, v], chance)
