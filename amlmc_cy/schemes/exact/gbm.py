"""Exact steps of geometric Brownian motion."""

from collections.abc import Sequence

from ...analysis.logarithms import has_exact_steps, starts_above_zero
from ...graph.functions import exp
from ...graph.nodes import Node
from ...problems.payoffs.readings import Survival
from ...problems.traced import TracedProblem
from ..paths.graph import Changes
from ..paths.state import PathState
from ..sde.brownian import BrownianStepper
from .named import ExactStepper


class ExactGBM(ExactStepper, BrownianStepper):
    """x exp((mu - sigma² / 2) h + sigma dW)."""

    models = "GBM"

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """For a barrier on dates, log-Milstein's steps are exact too, and take no exponentials."""
        readings = (reading for payoff in problem.payoffs for reading in payoff.readings)
        return not any(isinstance(r, Survival) and r.dates for r in readings) or not has_exact_steps(problem)

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return component == 0 and 0 in starts_above_zero(problem)

    def tell_stops(self, path: PathState, w: Sequence[Node], changes: Changes) -> None:
        sigma = path.law["sigma"] * self.paths.root_h
        path.readings.stops.step_moves(w[0], {path.x[0]: (sigma, self.graph.lift(0.0))}, True)

    def step(self, path: PathState, substep: int, last: bool) -> None:
        (x,), (mu, sigma) = path.x, path.law.values()
        (w,) = self.summed(self.fine_normals(path, substep))
        after = x * exp((mu - 0.5 * sigma * sigma) * path.dt + sigma * self.paths.root_h * w)
        rows = self.coefficients(path, substep).rows
        self.take(path, self.bridged_step(path, substep, [after], rows), {x: after})
