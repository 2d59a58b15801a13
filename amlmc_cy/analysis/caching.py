"""Caching what a scheme works out from a model, which is the same for every payoff and every grid."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ..cache import cached
from ..graph.structure import by_structure
from ..problems.models.dynamics import Event
from ..problems.traced import TracedProblem

Analysis = TypeVar("Analysis", bound=Callable[..., Any])


@cached
def _model_of(problem: TracedProblem) -> TracedProblem:
    events = tuple(Event(0.0, change) for change in dict.fromkeys(event.change for event in problem.events))
    return TracedProblem(
        problem.dynamics, (), (), problem.T, 0.0, 4, 1, events=events, symbols=problem.symbols
    )


def by_model(analysis: Analysis) -> Analysis:
    """The analysis gets a problem that has only its dynamics, T, its symbols and its kinds of event.

    It runs once for each structure, so any NumPy work on the model's numbers belongs in an `elemental`.
    """
    recall = cached(by_structure(analysis))

    @functools.wraps(analysis)
    def call(problem: TracedProblem, *others: Any) -> Any:
        return recall(_model_of(problem), *others)

    return cast(Analysis, call)
