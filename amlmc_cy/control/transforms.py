"""The transforms of a design, in the order in which they apply."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..analysis.stopping import with_stops
from ..floats import Floats
from ..graph.calculus import gradients
from ..graph.nodes import Graph
from ..problems.payoffs import crossings
from ..problems.tilt import Tilt
from ..problems.traced import TracedProblem
from ..statistics import Centre, System
from .design import Transform


@dataclass(frozen=True)
class Linearise(Transform):
    """The user's statistics become means of payoffs, linearised at these centres."""

    system: System = field(compare=False)
    centres: tuple[Centre, ...]
    place = 0

    def applied(self, problem: TracedProblem) -> TracedProblem:
        return self.system.linearised(problem, self.centres)


@dataclass(frozen=True)
class Difference(Transform):
    """All levels share these steps of the finite differences; see `TracedProblem.difference_steps`."""

    steps: tuple[float, ...]
    sides: tuple[int, ...]
    shortenings: int = 0  # how often the steps have been shortened
    place, fitted_on = 1, frozenset({"scheme"})  # another scheme may take tangents of other payoffs

    def applied(self, problem: TracedProblem) -> TracedProblem:
        return replace(problem, difference_steps=self.steps, difference_sides=self.sides)


@dataclass(frozen=True)
class Reweight(Transform):
    """Importance sampling. The last two fields have an entry for each output, as in `Functional`."""

    tilt: Tilt
    baselines: tuple[float, ...]
    tilted: tuple[bool, ...]
    place = 2

    @classmethod
    def of(
        cls, problem: TracedProblem, tilt: Tilt, baselines: Floats, tilted: NDArray[np.bool_]
    ) -> "Reweight":
        """A derivative takes the baseline 0."""
        is_derivative = [bool(payoff.by) for payoff in problem.payoffs for _ in range(payoff.value.size)]
        return cls(tilt, tuple(np.where(is_derivative, 0.0, baselines).tolist()), tuple(tilted.tolist()))

    def applied(self, problem: TracedProblem) -> TracedProblem:
        ends = itertools.accumulate((payoff.value.size for payoff in problem.payoffs), initial=0)
        payoffs = tuple(
            replace(payoff, baselines=self.baselines[first:end], tilted=self.tilted[first:end])
            for payoff, (first, end) in zip(problem.payoffs, itertools.pairwise(ends))
        )
        return replace(problem, payoffs=payoffs, tilt=self.tilt).with_dates(self.tilt.edges.values.tolist())


@dataclass(frozen=True)
class Smooth(Transform):
    """The last step is integrated out, wherever that removes a jump from a payoff.

    Payoffs that may end early take their running form instead, in which that is done on every date.
    """

    place = 3

    def applied(self, problem: TracedProblem) -> TracedProblem:
        if (stopped := with_stops(problem)) is not problem:
            return stopped
        pays = problem.can_smooth and (problem.tilt is None or _needs_no_last_shift(problem))
        return replace(problem, smoothed=True) if pays else problem


def _needs_no_last_shift(problem: TracedProblem) -> bool:
    """A step that is integrated out is not tilted. That suits digitals, but no other rare payoff."""
    if problem.unbiased:
        return False
    for payoff in (payoff for payoff in problem.payoffs if any(payoff.tilted)):
        graph = Graph()
        inputs = graph.inputs(problem.dimension + len(payoff.readings))
        smoothed = {
            crossing.output
            for crossing in crossings.found_in(payoff, problem.sde.floored, problem.state_shape)
        }
        slopes = gradients(graph, payoff.value(graph, inputs), inputs)
        if payoff.readings or any(slopes) or len(smoothed) < len(slopes):
            return False
    return True
