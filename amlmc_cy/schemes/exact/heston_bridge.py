"""Exact transitions of Heston's variance, driven by Brownian increments."""

from collections.abc import Sequence

from ...analysis.logarithms import starts_above_zero
from ...graph.functions import exp, sqrt
from ...graph.nodes import Node
from ...problems.payoffs.readings.simulated import Bridge
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.state import PathState
from ..sde.decay import integrated_decay
from .heston import ExactVariance


class BridgedExactVariance(ExactVariance):
    """The steps of "exact-variance", with four changes that make a run shorter.

    The variance's Normals are the increments of a Brownian motion, so that Sobol points can use the
    Brownian bridge construction.
    The integral of the variance is its best linear estimate from the two ends of a step, whose error does not
    grow as xi falls. A barrier or an extreme sees the variance move with the price within a step. And above
    level 0 both paths have twins, which share their variance and reverse the price's own noise. That noise
    times the error in the integral is most of the difference between the levels.

    Its weak order is 2, or 1 for a barrier or an extreme, whose level variances fall only as sqrt(h).
    """

    name = "exact-variance-bridge"

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def weak_order(cls, problem: TracedProblem) -> int | None:
        return 1 if problem.has_bridges or problem.steps_shrink else 2

    @classmethod
    def has_twins(cls, problem: TracedProblem) -> bool:
        """A tilt would push the twin away from the rare event."""
        return problem.tilt is None

    @classmethod
    def is_twinned(cls, coarse: bool) -> bool:
        return True

    @classmethod
    def logarithmic(cls, problem: TracedProblem) -> dict[int, bool]:
        """A bridge is in the logarithm of the price, unless a jump or an event might change its sign."""
        return {0: False} if problem.has_bridges and 0 in starts_above_zero(problem) else {}

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        assert problem.law is not None
        # The two independent increments may be rotated by any angle. With this one, the first increment is
        # the price's whole noise at the stated rho.
        self._rho = self.graph.lift(problem.law.parameters.at([], problem.symbol_values)[4])
        self._own_noise = paths.initialised(0.0)  # the sum of `_price_normal` since the last date

    def _rotated(self, substep: int, *weights: Node) -> Node:
        return self.paths.weighted(weights, [self.paths.draw("INCREMENT", substep, j) for j in (0, 1)])

    def _variance_normal(self, substep: int) -> Node:
        return self._rotated(substep, self._rho, sqrt(1 - self._rho * self._rho))

    def _price_normal(self, substep: int) -> Node:
        return self._rotated(substep, sqrt(1 - self._rho * self._rho), -self._rho)

    def advance(self, last: bool) -> None:
        super().advance(last)
        if self._by_interval:
            normals = [self._price_normal(substep) for substep in range(self.paths.form.substeps)]
            self.paths.assign({self._own_noise: self._own_noise + self.graph.total(normals)})

    def _interval_normal(self) -> Node:
        return self._own_noise * (self.paths.root_h / sqrt(self.paths.span))

    def close(self, last: bool) -> None:
        super().close(last)
        if self._by_interval:
            self.paths.assign({self._own_noise: self.graph.lift(0.0)})

    def _integral(self, path: PathState, start: Node, end: Node) -> Node:
        """theta h + w (start + end - 2 theta), with w = tanh(kappa h / 2) / kappa.

        That is the conditional mean for an Ornstein-Uhlenbeck process, and is exact where there is no noise.
        """
        kappa, theta = path.law["kappa"], path.law["theta"]
        weight = integrated_decay(kappa, path.dt) / (1 + exp(-kappa * path.dt))
        return (start + end) * weight + theta * (path.dt - 2 * weight)

    def _unexplained_share(self, path: PathState) -> Node:
        """The error in the integral I adds its own variance, about xi² I h² / (12 + kappa² h²), times the
        square of its factor in the log-return, rho kappa / xi - 1/2."""
        kappa, xi, rho, h = path.law["kappa"], path.law["xi"], path.law["rho"], path.dt
        factor = (rho * kappa - 0.5 * xi) * h
        return 1 - rho * rho + factor * factor / (12 + kappa * kappa * h * h)

    def _bridge(self, path: PathState, component: int, ends: list[Node], integral: Node) -> Bridge:
        """log x and v have the variance rates v and xi² v, and v rises by rho xi for a unit of log x."""
        start, end, xi = path.variables[component], ends[component], path.law["xi"]
        if component:
            return Bridge(start, end, xi * xi * integral, skew=xi * xi * path.dt)
        skew = path.law["rho"] * xi * path.dt
        if path.scales:
            return Bridge(start, end, integral, scale=path.scales[0], skew=skew)
        return Bridge(start, end, start * end * integral, skew=(start + end) * (integral + 0.5 * skew))
