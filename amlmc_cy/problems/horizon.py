"""What can be settled of an SDE only once T is known and its symbols are numbered."""

from dataclasses import replace

from .models.dynamics import Diffusion
from .models.timed_conditions import with_dated_events
from .singular_ends import with_finite_ends
from .traced import TracedProblem


def on_its_horizon(problem: TracedProblem) -> TracedProblem:
    """Firings whose times are known become events on dates, and no coefficient is singular at 0 or T."""
    if isinstance(problem.dynamics, Diffusion) and problem.dynamics.triggers:
        sde, events = with_dated_events(problem.dynamics, problem.T)
        events = sorted([*problem.events, *events], key=lambda event: event.time)
        problem = replace(problem, dynamics=sde, events=tuple(events))
    return with_finite_ends(problem)
