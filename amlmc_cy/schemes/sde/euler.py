"""The Euler-Maruyama scheme (Kloeden and Platen, section 10.2)."""

from ...analysis.edges import edges
from ...analysis.logarithms import stepped_form
from ...analysis.stiff_fields import is_stiff_field
from ...problems.scheme import RegisterStep
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .brownian import BrownianStepper


class Euler(BrownianStepper):
    """x + a h + b dW. Its weak order is 1, and its strong order 1/2, or 1 where the noise is additive."""

    name = "euler"
    register_step = RegisterStep.EULER

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Not where a smooth drift and additive noise allow order 2, nor for a steep or stiff model."""
        is_smooth = not (problem.has_barriers or problem.jumps)
        if is_smooth and stepped_form(problem).additive and not problem.sde.coefficients.has_jumps:
            return False
        return not (edges(problem).needs_taming or is_stiff_field(problem))

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return True

    def step(self, path: PathState, substep: int, last: bool) -> None:
        self.euler_step(path, substep, self.coefficients(path, substep), last)
