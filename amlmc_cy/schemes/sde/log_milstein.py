"""Milstein's scheme, with each proportional component stepped in its logarithm."""

from collections.abc import Sequence

from ...analysis.caching import by_model
from ...analysis.edges import edges
from ...analysis.logarithms import stepped_form
from ...graph.nodes import Node
from ...graph.straight_line import Function
from ...problems.models.noise_derivatives import NoiseDerivatives, noise_derivatives
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .brownian import Coefficients
from .milstein import why_not_commutative
from .transformed import TransformedStepper


@by_model
def stepped_derivatives(problem: TracedProblem) -> NoiseDerivatives:
    form = stepped_form(problem)
    if form.additive:
        return NoiseDerivatives((), Function.of([]))
    return noise_derivatives(problem.sde, form.coefficients)


class MilsteinInLogarithms(TransformedStepper):
    """Milstein's step in the stepped variables, without Lévy areas."""

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        return 2

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        """A twin would be conditioned on another Normal than the coarse path, and part from it."""
        return not cls.has_twins(problem)

    def corrected(
        self, path: PathState, substep: int, w: Sequence[Node], plain: Coefficients
    ) -> Coefficients:
        """With Milstein's terms G_ijk (dW_j dW_k - rho_jk dt) / 2 shared among the drifts and the noises."""
        (places, halves, summed), noises = stepped_derivatives(self.problem), self.noises[path]
        drifts, rows = list(plain.drifts), [dict(row) for row in plain.rows]
        # At the very time of the coefficients, so that both share their look-ups in any table.
        time = self.paths.within(stepped_form(self.problem).coefficients, path.time(substep), 1)
        if summed:
            along, mean = path.call(halves, time, *path.observed(path.x), w[0] * self.paths.root_h)
            return Coefficients([drifts[0] - mean], [{0: along + rows[0].get(0, 0.0)}])
        for (i, j, k), half in zip(places, path.call(halves, time, *path.observed(path.x))):
            drifts[i] -= half * noises.between(j, k)
            rows[i][k] = half * (w[j] * self.paths.root_h) + rows[i].get(k, 0.0)
        return Coefficients(drifts, rows)

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        plain = self.stepped_coefficients(path, substep, 1)
        drifts, rows = plain if affine else self.corrected(path, substep, w, plain)
        return [drift * path.dt + self.shock(row, w) for drift, row in zip(drifts, rows)]


class LogMilstein(MilsteinInLogarithms):
    """Its weak and strong orders are 1. It is exact for geometric Brownian motions, even with jumps."""

    name = "log-milstein"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if not any(stepped_form(problem).logarithmic):
            return "needs a component whose drift and noise are both proportional to it; use scheme='euler'"
        return why_not_commutative(problem, stepped_derivatives)

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Where the noise becomes additive, a scheme of second order is better, unless this one is exact."""
        form = stepped_form(problem)
        return (form.constant or not form.additive) and not edges(problem).needs_taming
