"""From a problem as stated to the problem as it is run."""

from collections.abc import Generator

from ...mlmc.assessment import Goal
from ...problems.problem import Problem
from .record import Tuning


def tune(
    problem: Problem, goal: Goal, seed: int, free: bool, threads: int = 1
) -> Generator[None, None, Tuning]:
    """Yield heartbeats, and return the choices. `threads` changes none of them."""
    yield
    return Tuning(problem.traced)
