"""The first design: the part of the model that the payoffs read, on a grid that holds its switches."""

from dataclasses import replace

from ...analysis.dependencies import sliced
from ...analysis.timeline.dates import with_dates
from ...analysis.timeline.features import features_of, unresolved
from ...analysis.timeline.knots import needed_knots
from ...compiler.sizing import with_shared_steps
from ...problems.traced import TracedProblem
from ...schemes.networks.exact import ExactPaths
from ...statistics import System, with_payoffs
from ..adviser import Adviser
from ..design import Design
from ..pilots import Pilots
from ..run import Run


def first_paths(stated: TracedProblem, open_grid: bool) -> TracedProblem:
    """A statistic's grid and scheme are chosen for the payoffs inside it."""
    paths = with_payoffs(stated, System.of(stated).payoffs) if stated.statistics else stated
    smaller = sliced(paths)
    return replace(smaller, base_steps=1) if open_grid and smaller is not paths else smaller


class Dates(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design:
        assert isinstance(run.problem, TracedProblem)
        paths, goal = first_paths(run.problem, run.may_choose("base_steps")), run.goal
        # Exact paths of a network follow rates that depend on t with no grid.
        needs_grid = paths.timed_functions[1:] if paths.method is ExactPaths else paths.timed_functions
        if paths.method.grid_is_payoff or not needs_grid:
            return Design(paths)
        features = features_of(paths)
        dated = with_dates(paths, features.jumps)
        knots, doubts = needed_knots(dated, features.kinks, goal.finest, goal.rtol)
        if goal.max_level is not None:
            return Design(paths, doubts=(*features.doubts, *unresolved(paths, features, knots)))
        return Design(with_shared_steps(with_dates(dated, knots)), doubts=(*features.doubts, *doubts))
