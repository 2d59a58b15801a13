"""Ralston's two-stage Runge-Kutta rule for additive noise, with the space-time Lévy area.

Rößler's SRA1 (SIAM J. Numer. Anal. 48, 2010), in the form of Foster, dos Reis and Strange (ibid. 62, 2024).
"""

from collections.abc import Sequence

from ...analysis.linear_part import is_stiff
from ...analysis.logarithms import stepped_form
from ...graph.nodes import Node
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .additive import AdditiveStepper


class Ralston(AdditiveStepper):
    """Y = y + 3/4 a(t, y) h + 3/2 b (dW / 2 + H),  y' = y + (a(t, y) + 2 a(t + 3/4 h, Y)) h / 3 + b dW.

    Its weak order is 2 and its strong order 3/2. It is explicit, so stiff models need short steps.
    """

    name = "ralston"
    # The end of a coarse step depends on H, so the fine path's points are no Brownian bridge to it.
    interpolates = False

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        return not problem.has_barriers and super().is_advisable(problem) and not is_stiff(problem)

    @classmethod
    def takes_areas(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return stepped_form(problem).coefficients.inputs_used <= {0}

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        drifts, rows = self.stepped_coefficients(path, substep, 1).drifts, self.noise_rows(path, substep)
        if affine:
            return [a * path.dt + self.shock(row, w) for a, row in zip(drifts, rows)]
        lead = [
            self.paths.advanced(0.0, 0.75 * z + 1.5 * area) for z, area in zip(w, self.areas(path, substep))
        ]
        stage = [
            self.paths.advanced(y, a * (0.75 * path.dt) + self.shock(row, lead))
            for y, a, row in zip(path.variables, drifts, rows)
        ]
        later = self.stepped_coefficients(path, substep + 0.75 * path.length, 0, path.state_at(stage)).drifts
        third = path.dt * (1 / 3)
        shocks = [self.shock(row, w) + rest for row, rest in zip(rows, self.missed_noise(path, substep))]
        return [first * third + second * (2 * third) + z for first, second, z in zip(drifts, later, shocks)]
