"""Exact transitions of the square-root process (Cox, Ingersoll and Ross, 1985)."""

from ...approximations.chi_square import LARGEST_DF, SMALLEST_DF
from ...graph.functions import exp
from ...graph.nodes import Graph, Node
from ...problems.payoffs.readings.simulated import Step
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.state import PathState
from ..sde.decay import integrated_decay
from .named import ExactStepper

DEFAULT_DATES = 64  # a payoff that follows the path sees it on so many dates, unless base_steps is given


def transition(
    paths: PathGraph, v: Node, z: Node, kappa: Node, inflow: Node, sigma: Node, *, length: int = 1
) -> Node:
    """So many fine steps at once from v, whose drift is inflow - kappa v.

    It is a multiple of the non-central chi-square, at the same quantile as the Normal z.
    """
    h, square = paths.dt(length), sigma * sigma
    scale = 0.25 * square * integrated_decay(kappa, h)
    return paths.node("chi_square", z, v * (exp(-kappa * h) / scale), 4 * inflow / square) * scale


def why_no_transitions(problem: TracedProblem, sigma_name: str) -> str:
    """The chi-square's degrees of freedom must be one number for all paths, in the range of its tables."""
    assert problem.law is not None
    graph = Graph()
    values = [graph.inputs(1)[0] if symbol.random else symbol.value for symbol in problem.symbols]
    kappa, theta, sigma = (node.constant for node in problem.law.parameters(graph, [], values)[:3])
    if kappa is None or theta is None or sigma is None:
        return "cannot take a Random kappa, theta or volatility of the variance; use scheme='euler'"
    if sigma == 0 or not SMALLEST_DF <= 4 * kappa * theta / sigma / sigma <= LARGEST_DF:
        return (
            f"needs df = 4 kappa theta / {sigma_name}**2 from {SMALLEST_DF:g} to {LARGEST_DF:g}, "
            f"which this {problem.law.name} lacks; use scheme='euler'"
        )
    return ""


class ExactCIR(ExactStepper):
    """Coarse and fine steps cannot be coupled closely, so it takes one level, and payoffs see that grid."""

    models = "CIR"
    watches_on_grid = True
    grid_is_payoff = True
    why_no_derivatives = "the exact transitions of CIR have no tangent"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        return why_no_transitions(problem, "sigma")

    @classmethod
    def is_unbiased(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def default_steps(cls, problem: TracedProblem, known_rate: float) -> float:
        return DEFAULT_DATES if problem.continuous else 1

    def step(self, path: PathState, substep: int, last: bool) -> None:
        (x,), z = path.x, self.paths.draw("INCREMENT", substep, 0)
        kappa, theta, sigma = path.law.values()
        after = transition(self.paths, x, z, kappa, kappa * theta, sigma)
        self.take(path, Step(substep, [after]), {x: after})
