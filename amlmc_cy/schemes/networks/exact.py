"""Exact paths of a reaction network: every reaction in turn."""

from collections.abc import Sequence
from dataclasses import replace

from ...graph.nodes import Node
from ...problems.models.network_events import with_solved_conditions
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.state import PathState
from .base import NetworkStepper, why_no_exact_paths
from .dependency_graph import DependencyGraph
from .direct_method import DirectMethod
from .leaps import Leaps


def expected_firings(problem: TracedProblem) -> float:
    """The reactions on one path: as pilots measured them, or else at the rates of x0."""
    if problem.firings:
        return problem.firings
    return problem.T * sum(problem.network.propensities.at([0, *problem.network.x0], problem.symbol_values))


def expected_iterations(firings: float, passes: int) -> float:
    """The iterations of the direct method's loop on one path, for the cost model.

    Each firing takes one. Each pass adds some that fire nothing: two for its end, and about two standard
    deviations of its Poisson count while the path waits for the slowest of its tile.
    """
    return firings + 2 * passes + 2 * (firings * passes) ** 0.5


class ExactPaths(NetworkStepper):
    """Its steps only bring the paths of a tile together, for the dates. They add no error.

    compiler/networks.py chooses between the methods of direct_method.py and dependency_graph.py.
    """

    name = "exact"
    always_stable = True

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        method = DirectMethod if paths.form.firing == "vector" else DependencyGraph
        self._methods = [method(self, path) for path in states]

    @classmethod
    def recognised(cls, problem: TracedProblem) -> TracedProblem:
        """With the dates on which conditions switch. The other schemes for networks rely on them too."""
        if not cls.is_for(problem) or not problem.network.triggers:
            return problem
        network, dates, events = with_solved_conditions(problem.network, problem.T)
        return replace(problem, dynamics=network, events=(*events, *problem.events)).with_dates(dates)

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        return why_no_exact_paths(problem)

    @classmethod
    def is_unbiased(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def columns(cls, problem: TracedProblem) -> int:
        return 0

    @classmethod
    def for_dependence(cls) -> str:
        return Leaps.name

    @classmethod
    def iterations(cls, problem: TracedProblem, level: int) -> float:
        return expected_iterations(expected_firings(problem), problem.steps(0))

    def integrate_end(self, path: PathState, time: Node, side: int, weight: float) -> None:
        """The loop integrates over each holding time, so there is no trapezoidal rule to complete."""

    def advance(self, last: bool) -> None:
        for method in self._methods:
            method.take_pass()
