"""What the second-order schemes for additive noise have in common."""

import math
from typing import Any

import numpy as np

from ...analysis.edges import edges
from ...analysis.logarithms import has_exact_steps, stepped_form
from ...graph.nodes import Node
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .brownian import Row
from .transformed import TransformedStepper


def phase_rate(sizes: Any, dampings: Any) -> Any:
    """An oscillation's phase slips at the rate h² omega³ / 12. To keep a fine and a coarse path together,
    that must be under half the damping. The arguments and the result are as in `Scheme.stable_rate`."""
    frequencies = np.sqrt(np.maximum(sizes - dampings, 0)) * np.sqrt(sizes + dampings)
    return frequencies * np.sqrt(frequencies / (6 * dampings))


class AdditiveStepper(TransformedStepper):
    """The noise is additive in the stepped variables, and the weak order is 2."""

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if stepped_form(problem).additive:
            return ""
        return (
            "needs noise that does not depend on the state, or that is proportional to a component whose "
            "drift is too; use scheme='euler'"
        )

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """A second stage gains nothing on a constant drift, and an explicit one may land on a pole."""
        return not stepped_form(problem).constant and not edges(problem).needs_taming

    @classmethod
    def has_late_jumps(cls, problem: TracedProblem) -> bool:
        """Whether it matters that jumps, events or walls are met at the wrong times: an error of O(h)."""
        commute = has_exact_steps(problem) and not problem.continuous
        return bool(problem.has_boundaries or (problem.jumps and not commute))

    @classmethod
    def weak_order(cls, problem: TracedProblem) -> int | None:
        """2, unless something else has an error of O(h).

        Late jumps do. So do a Brownian bridge, which freezes the drift, and a finite difference whose step
        shrinks with the level.
        """
        return 1 if cls.has_late_jumps(problem) or problem.has_bridges or problem.steps_shrink else 2

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        """h |lambda| must be at most 1, and the false growth rate h³ |lambda|⁴ / 8 under half the damping."""
        return sizes * np.maximum(1, np.cbrt(sizes / (4 * dampings)))

    @classmethod
    def takes_areas(cls, problem: TracedProblem) -> bool:
        """Whether it draws space-time Lévy areas. They raise the strong order from 1 to 3/2."""
        return False

    @classmethod
    def columns(cls, problem: TracedProblem) -> int:
        return problem.sde.noises * (2 if cls.takes_areas(problem) else 1)

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        return 3 if cls.takes_areas(problem) and not cls.has_late_jumps(problem) else 2

    def noise_rows(self, path: PathState, substep: int) -> list[Row]:
        """At the middle of the step, which keeps the order where they depend on t."""
        return self.stepped_coefficients(path, substep + path.length / 2, 0).rows

    def areas(self, path: PathState, substep: int) -> list[Node]:
        """H = (the mean of W over the step) - dW / 2 for each noise, in the units of w.

        On a fine step H is Normal with variance h / 12, and independent of dW. A coarse step's H follows
        from the H and the dW of its fine steps.
        """
        n, noises, terms = path.length, self.noises[path], []
        for s, z in enumerate(self.fine_normals(path, substep)):
            own = noises.second_normals(substep + s)
            terms.append([a * (math.sqrt(1 / 12) / n) + w * (((n - 1) / 2 - s) / n) for a, w in zip(own, z)])
        return self.summed(terms)

    def missed_noise(self, path: PathState, substep: int) -> list[Node]:
        """For each component, (b(t) - b(t + h)) H: the integral of b dW, less b(t + h / 2) dW."""
        if not stepped_form(self.problem).timed_noise:
            return [self.graph.lift(0.0)] * len(path.x)
        starts = self.stepped_coefficients(path, substep, 1).rows
        ends, areas = (
            self.stepped_coefficients(path, substep + path.length, -1).rows,
            self.areas(path, substep),
        )
        return [self.shock({j: start[j] - end[j] for j in start}, areas) for start, end in zip(starts, ends)]
