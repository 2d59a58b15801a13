"""Weak order 2 under a stochastic volatility, where the asset steps on the clock of its variance.

In the form of analysis/volatility.py, dX = a dt + sigma dM, where the martingale M = the integral of g dW has
the quadratic variation I = the integral of g² dt. Given the factors' path, the part of M that B does not
drive is Normal with variance (1 - rho²) I. So the Lévy area between B and W is never needed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...analysis.caching import by_model
from ...analysis.edges import edges
from ...analysis.logarithms import stepped_form
from ...analysis.shapes import is_continuous
from ...analysis.volatility import volatility_form
from ...floats import LARGE, ROUNDING
from ...graph.functions import copysign, exp, log, sqrt, where
from ...graph.nodes import Graph, Node, Operand, in_order
from ...graph.straight_line import Function
from ...problems.traced import TracedProblem
from ..paths.graph import Changes, PathGraph
from ..paths.state import PathState
from ..sde.decay import integrated_decay
from .cir import transition
from .heston_form import ROOT, VARIANCE, expanded, fits
from .square_roots import QuantileStepper, square_root_law

Moved = dict[int, Node]  # new values for some of the stepped variables


@by_model
def _variance_law(problem: TracedProblem) -> Function | None:
    """(kappa, a, xi, c(t)), if the one factor v has a `square_root_law`, and g = c sqrt(v)."""
    form, d, graph = volatility_form(problem), problem.dimension, Graph()
    if form is None or len(form.factors) != 1 or not form.assets:
        return None
    (i,), inputs = form.factors, graph.inputs(1 + d)
    values = form.coefficients(graph, inputs)
    law = square_root_law(problem, i, [values[i], values[d + i]])
    (g,) = expanded(values[-1:], {inputs[1 + i]: VARIANCE}, problem.symbol_values)
    return Function.of([*law(graph, []), g[ROOT]]) if law and g and fits([g], [{ROOT}]) else None


class _Driver(NamedTuple):
    """A martingale over one step."""

    change: Node
    variation: Node  # its quadratic variation
    mean: Node  # over the step, of its change since the start
    spread: Node  # about its standard deviation, as known at the start


class TimeChanged(QuantileStepper):
    """The factors take Platen's explicit step of weak order 2 (Kloeden and Platen, section 15.1), or the
    exact transition of a square-root or a 3/2 process. The asset then takes Platen's step, with M for dW and
    I for h.

    Two things keep a coarse path within O(h) of the fine one. I reads the space-time Lévy area of B. And the
    coarse step's own Normal is the sum of the fine ones, each weighted by the root of its I.
    """

    name = "time-changed"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if volatility_form(problem):
            return ""
        return (
            "needs a model that is not wide, has no walls or events on the state, and has one noise, or one "
            "more for an asset whose volatility is a function of itself times a function of the rest; "
            "use scheme='antithetic-milstein'"
        )

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Where noises commute, Milstein's step is as well coupled and costs a third. Where a payoff jumps on
        dates, level variances fall slowly, and the cheapest step wins. Platen's step has no second order at
        the zero of a root, and Heston's own model has a quicker scheme."""
        form, d, graph = volatility_form(problem), problem.dimension, Graph()
        assert form is not None
        if not form.is_stochastic or problem.law or problem.has_bridges or problem.differentiated:
            return False
        if any(date < problem.T for date in problem.needed_dates) and not is_continuous(problem):
            return False
        if _variance_law(problem):  # the 3/2 process needs no taming where it is exact
            return all(stepped_form(problem).logarithmic) or not edges(problem).needs_taming
        values = form.coefficients(graph, graph.inputs(1 + d))
        has_root = any(x.op in ("sqrt", "power") for x in in_order(values[d + i] for i in form.factors))
        return not (has_root or edges(problem).needs_taming or edges(problem).absorbs)

    @classmethod
    def columns(cls, problem: TracedProblem) -> int:
        return problem.sde.noises + 1

    @classmethod
    def noise_limits_step(cls, problem: TracedProblem) -> bool:
        return not _variance_law(problem) and super().noise_limits_step(problem)

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        form = volatility_form(problem)
        assert form is not None
        self._form = form
        self._variations: dict[int, Node] = {}  # I on each step of the first fine path, in this pass

    def advance(self, last: bool) -> None:
        self._variations = {}
        super().advance(last)

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        """Euler's, for a last step that is smoothed."""
        drifts, rows = self.stepped_coefficients(path, substep, 1)
        return [drift * path.dt + self.shock(row, w) for drift, row in zip(drifts, rows)]

    def _at(self, path: PathState, substep: int, side: int, moved: Moved) -> list[Node]:
        """The form's coefficients, with some of the stepped variables moved."""
        state = path.observed(path.state_at([moved.get(i, y) for i, y in enumerate(path.variables)]))
        function = self._form.coefficients
        return path.call(function, self.paths.within(function, path.time(substep), side), *state)

    def _sum(self, terms: Node) -> Node:
        """The compiler may rearrange it."""
        return self.paths.advanced(0.0, terms)

    def _support(self, path: PathState, substep: int, components: Sequence[int], noise: Operand) -> Moved:
        """Where Euler's step takes these components, if their driver changes by `noise`."""
        d, start = len(path.x), self._at(path, substep, 1, {})
        return {
            i: self.paths.advanced(path.variables[i], start[i] * path.dt + start[d + i] * noise)
            for i in components
        }

    def _platen(
        self, path: PathState, substep: int, components: Sequence[int], driver: _Driver, ends: Moved
    ) -> tuple[Changes, list[Node], list[Node]]:
        """The changes in these components, given the `ends` of others. For each coefficient, it also returns
        the expected value halfway through the step, and the change for one `spread` of the driver."""
        d, end, zero = len(path.x), substep + path.length, self.graph.lift(0.0)
        above, below = (
            self._at(path, end, -1, ends | self._support(path, substep, components, driver.spread * sign))
            for sign in (1, -1)
        )
        middles = [
            start if start is up else self._sum(start * 0.5 + (up + down) * 0.25)
            for start, up, down in zip(self._at(path, substep, 1, {}), above, below)
        ]
        slopes = [zero if up is down else self._sum((up - down) * 0.5) for up, down in zip(above, below)]
        mean = driver.mean / driver.spread
        iterated = self._sum(driver.change * driver.change - driver.variation) / driver.spread * 0.5
        changes: Changes = {}
        for i in components:
            noise = middles[d + i] * driver.change + slopes[d + i] * iterated
            changes |= path.added(
                path.variables[i], middles[i] * path.dt + slopes[i] * mean * path.dt + noise
            )
        return changes, middles, slopes

    def _smooth_factors(self, path: PathState, substep: int, z: Node, area: Node) -> tuple[Changes, _Driver]:
        """Their changes, and the integral of g dB. z is dB / sqrt(h), and `area` is H / sqrt(h).

        In the step's own units, g = g0 + slope B + bend B² / 2. Its integral against dB has the Hermite
        polynomials (z² - 1) / 2 and (z³ - 3 z) / 6 as the factors of `slope` and `bend`. Its mean exceeds
        that of its ends by slope H + bend (the mean of B², less z² / 2) / 2. Given z and H, the mean of B² is
        expected to be z² / 3 + z H + 6 H² / 5 + 1 / 15, which gives `excess`, the factor of `bend`.
        """
        root_h, factors, end = sqrt(path.dt), self._form.factors, substep + path.length
        brownian = _Driver(z * root_h, path.dt, (z * 0.5 + area) * root_h, root_h)
        changes, (*_, middle), (*_, slope) = self._platen(path, substep, factors, brownian, {})
        first = self._at(path, substep, 1, {})[-1]
        last = self._at(path, end, -1, {i: changes[path.variables[i]] for i in factors})[-1]
        drifted = self._at(path, end, -1, self._support(path, substep, factors, 0.0))[-1]
        bend, square = self._sum(middle * 4 - first * 2 - drifted * 2), z * z
        # The mean square of g is the square of its mean, plus the variances of its chord and of its bridge.
        excess = self._sum(area * self._sum(z * 0.5 + area * 0.6) - square * (1 / 12) + 1 / 30)
        mean, rise = self._sum((first + last) * 0.5 + slope * area + bend * excess), self._sum(last - first)
        variation = self._sum((mean * mean + (rise * rise + slope * slope) * (1 / 12)) * path.dt)
        hermite = slope * (square * 0.5 - 0.5) + bend * z * (square * (1 / 6) - 0.5)
        change = self._sum((middle * z + hermite) * root_h)
        spread = sqrt(self._sum((first * first + slope * slope) * path.dt + 1 / LARGE))
        return changes, _Driver(change, variation, change * 0.5, spread)

    def _exact_variance(self, path: PathState, substep: int, z: Node, area: Node) -> tuple[Changes, _Driver]:
        """Likewise. The integral of v has a `mean` given the two ends, and its root moves by `slope` H.

        For Heston's variance that mean is as in "exact-variance-bridge". For the 3/2 process it is the
        integral along a straight line in 1 / sqrt(v), plus the effect of the bridge about that line.
        """
        law, h, (i,) = _variance_law(self.problem), path.dt, self._form.factors
        assert law is not None
        kappa, inflow, xi, c = path.of_time(law, path.time(substep + path.length / 2), 0)
        v, variable, slope, length = path.x[i], path.variables[i], 0.5 * xi * h, path.length
        z = z * copysign(self.graph.lift(1.0), xi)  # a transition rises with its Normal
        if i in path.scales:
            inverse = transition(self.paths, 1 / v, -z, inflow, kappa + 0.5 * xi * xi, xi, length=length)
            inverse = inverse + ROUNDING * xi * slope  # a table of the chi-square may give 0
            after, middle = -log(inverse * path.scales[i]), sqrt(v / inverse)
            mean = middle * h * (2 - 1 / (1 + middle * (xi * xi * h * 0.125)))
            slope, expected = slope * middle, v * h
        else:
            after = transition(self.paths, v, z, kappa, inflow, xi, length=length)
            weight = integrated_decay(kappa, h) / (1 + exp(-kappa * h))
            mean = self._sum((v + after) * weight + inflow * where(kappa, (h - 2 * weight) / kappa, 0))
            expected = (v + inflow * (0.5 * h)) * integrated_decay(kappa, h)
        change = self._sum((after - variable - inflow * h + kappa * mean) * (c / xi))
        root = sqrt(mean) + area * slope
        variation = root * root * (mean * (c * c)) / (mean + slope * slope * (1 / 12))
        spread = sqrt(self._sum(expected * (c * c) + 1 / LARGE))
        return {variable: after}, _Driver(change, variation, change * 0.5, spread)

    def step(self, path: PathState, substep: int, last: bool) -> None:
        if last:
            return super().step(path, substep, last)
        paths, n, m, form = self.paths, path.length, self.sde.noises, self._form
        *weights, rho = path.call(form.noises)
        normals = self.fine_normals(path, substep)
        shared, own = ([paths.weighted(row, w) for w in normals] for row in (weights[:m], weights[m:]))
        extra = [paths.draw("NORMAL", substep + s, m) for s in range(n)]
        # As in `areas`, but in units of the root of this path's step.
        shares = [math.sqrt(1 / 12)] * n + [(n - 1) / 2 - s for s in range(n)]
        area = paths.weighted([share / n**1.5 for share in shares], extra + shared)
        factors = self._exact_variance if _variance_law(self.problem) else self._smooth_factors
        changes, driver = factors(path, substep, paths.weighted([n**-0.5] * n, shared), area)
        if form.assets:
            if n == 1:
                normal = own[0]
                if substep not in self._variations and paths.form.substeps > 1:
                    self._variations[substep] = paths.let(driver.variation + 1 / LARGE)
            else:  # the weights are independent of these Normals, so the law of the sum is that of one
                variations = [self._variations[substep + s] for s in range(n)]
                normal = self.graph.total(sqrt(each) * z for each, z in zip(variations, own))
                normal = normal / sqrt(self.graph.total(variations))
            change = self._sum(rho * driver.change + sqrt(driver.variation) * normal)
            ends = {i: changes[path.variables[i]] for i in form.factors}
            martingale = driver._replace(change=change, mean=change * 0.5)
            changes |= self._platen(path, substep, form.assets, martingale, ends)[0]
        return self.take(path, self._bridged(path, substep, [changes[y] for y in path.variables]), changes)
