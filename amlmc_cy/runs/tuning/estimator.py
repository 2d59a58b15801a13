"""What a free run chooses: the scheme, `refine`, and whether to integrate the last step out."""

import functools
from dataclasses import replace

from ...problems import milstein
from ...problems.dynamics import Diffusion
from ...problems.traced import TracedProblem

_MILSTEIN_GROWTH = 4  # its terms may take so many times the operations of the coefficients
_LEAST_XI = 0.05  # the exact-variance formula divides by xi


def _milstein_pays(problem: TracedProblem) -> bool:
    sde = problem.dynamics
    if not isinstance(sde, Diffusion) or problem.why_not("milstein"):
        return False
    places, halves = milstein.terms(sde)
    return bool(places) and len(halves.steps) <= _MILSTEIN_GROWTH * len(sde.coefficients.steps) + 16


def _scheme(problem: TracedProblem) -> str:
    if problem.law is not None and problem.law.name == "Heston" and not problem.why_not("exact-variance"):
        xi = problem.law.parameters.at([], problem.symbol_values)[2]
        if xi >= _LEAST_XI:
            return "exact-variance"
    return "milstein" if _milstein_pays(problem) else problem.scheme


@functools.lru_cache(maxsize=32)
def with_estimator(problem: TracedProblem, stated: frozenset[str]) -> TracedProblem:
    if "scheme" not in stated:
        problem = replace(problem, scheme=_scheme(problem))
    return replace(problem, smoothed=True) if problem.can_smooth else problem
