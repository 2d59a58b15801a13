"""Exact steps of the Ornstein-Uhlenbeck process."""

from ...graph.functions import expm1, sqrt
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from ..sde.brownian import BrownianStepper
from ..sde.decay import integrated_decay
from .named import ExactStepper


class ExactOrnsteinUhlenbeck(ExactStepper, BrownianStepper):
    """A Normal with mean theta + (x - theta) exp(-kappa h), and variance sigma² ∫ exp(-2 kappa t) dt."""

    models = "OrnsteinUhlenbeck"

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return True

    def step(self, path: PathState, substep: int, last: bool) -> None:
        (x,), (kappa, theta, sigma) = path.x, path.law.values()
        (w,) = self.summed(self.fine_normals(path, substep))
        spread = sigma * sqrt(integrated_decay(2 * kappa, path.dt) * (1 / path.length))
        after = self.paths.advanced(x, (x - theta) * expm1(-kappa * path.dt) + spread * w)
        rows = self.coefficients(path, substep).rows
        self.take(path, self.bridged_step(path, substep, [after], rows), {x: after})
