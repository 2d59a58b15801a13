"""Why a path failed, and whether a finer grid would mend it."""

from collections.abc import Generator

from ...problems.traced import TracedProblem
from .record import Tuning


def diagnosis(problem: TracedProblem, failure: FloatingPointError, threads: int = 1) -> Exception:
    """The error that names the cause of a failed path."""
    return failure


def after_failure(
    tuning: Tuning, failure: FloatingPointError, seed: int, threads: int = 1
) -> Generator[None, None, Tuning]:
    """Yield heartbeats, and return a tuning to start again from; or raise the error that names the cause."""
    yield
    raise diagnosis(tuning.problem, failure, threads) from None
