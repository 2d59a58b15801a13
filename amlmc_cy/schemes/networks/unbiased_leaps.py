"""Tau-leaping whose last level couples the exact path to the finest leaps, which removes all their bias.

This is the unbiased estimator of Anderson and Higham (Multiscale Model. Simul. 10, 2012).
"""

from collections.abc import Sequence

from ...graph.nodes import Node
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.state import PathState
from .base import why_no_exact_paths
from .direct_method import DirectMethod
from .exact import expected_firings, expected_iterations
from .leaps import Leaps, steps_over_events

# One more level of leaps divides the exact level's variance by 4, so it repays itself only if it costs less
# than a quarter of that level. A fine step of coupled leaps costs about as much as 5 coupled reactions.
_FEWEST_FIRINGS_IN_A_LEAP = 20


class UnbiasedLeaps(Leaps):
    name = "unbiased-leaps"

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        self._exact = DirectMethod(self, states[0]) if paths.form.exact_fine else None

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        return why_no_exact_paths(problem)

    @classmethod
    def exact_level(cls, problem: TracedProblem) -> int:
        firings, level = min(expected_firings(problem), 2.0**62), 1
        while problem.steps(level) * _FEWEST_FIRINGS_IN_A_LEAP < firings:
            level += 1
        return level

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        return not steps_over_events(problem)

    @classmethod
    def for_dependence(cls) -> str:
        return Leaps.name

    @classmethod
    def iterations(cls, problem: TracedProblem, level: int) -> float:
        is_exact = level == problem.exact_level
        return expected_iterations(expected_firings(problem), problem.steps(level - 1)) if is_exact else 0.0

    def integrate_end(self, path: PathState, time: Node, side: int, weight: float) -> None:
        if self._exact is None or path is not self.states[0]:
            super().integrate_end(path, time, side, weight)

    def advance(self, last: bool) -> None:
        if self._exact is None:
            super().advance(last)
            return
        coarse = self.states[1]
        rates = [self.paths.let(rate) for rate in self.rates(coarse, 0)]
        firings = self._exact.take_pass([self.paths.node("stop_gradient", rate) for rate in rates])
        self.leap(coarse, 0, firings, [rate * self.paths.dt(1) for rate in rates])
