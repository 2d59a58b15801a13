"""How much faster than standard MLMC a level runs."""

import math

from ..candidates import STANDARD
from .moments import Moments
from .sampler import Sampler
from .state import LevelState


def _effective_variance(term: Moments) -> float:
    """The variance of independent samples whose mean would be as accurate."""
    if term.replicates is None:
        return float(term.variance.max())
    # Randomisations that agree exactly would claim an endless gain, so the error is at least sd / N.
    return float(max(term.count * term.variance_of_mean.max(), term.variance.max() / term.count))


def level_score(sampler: Sampler, level: int, state: LevelState) -> float:
    """The sum of sqrt(V C) over the level's terms. A run takes a time of (sum of scores / std_error)**2."""
    return sum(
        math.sqrt(sampler.cost(level, state.candidate, name) * _effective_variance(term))
        for name, term in zip(state.candidate.terms, state.terms)
    )


def standard_score(sampler: Sampler, level: int, state: LevelState, compiled: bool = False) -> float:
    """The score without nesting or Sobol points.

    With `compiled`, the cost is that on the level's own points, which needs no new code but is a little
    higher.
    """
    standard = STANDARD if state.candidate.sobol and not compiled else state.candidate.standard
    return math.sqrt(sampler.cost(level, standard, "cheap") * state.exact_variance.max())


def gain(standard: float, score: float) -> float:
    """How many times faster than standard MLMC, from the two scores."""
    return (standard / score) ** 2 if score else 1.0
