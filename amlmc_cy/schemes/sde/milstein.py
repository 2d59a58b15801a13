"""Milstein's scheme for noises that commute (Kloeden and Platen, section 10.3)."""

from collections.abc import Callable, Sequence

import numpy as np

from ...analysis.caching import by_model
from ...analysis.edges import Kind, edges
from ...analysis.logarithms import stepped_form
from ...analysis.stiff_fields import is_stiff_field
from ...floats import SMALL, TINY
from ...graph.probing import PROBES, scattered
from ...graph.straight_line import Function
from ...graph.tape import elemental
from ...problems.models.noise_derivatives import NoiseDerivatives, noise_derivatives
from ...problems.scheme import RegisterStep
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .brownian import BrownianStepper
from .euler import Euler

_FEW_TERMS = 10_000  # so many terms G_ijk stay well within the limit on a function's operations
# Milstein's terms may take _MOST_GROWTH times the operations of the coefficients, plus _FEW_OPERATIONS, which
# cost little beside the Normals. With more, they cost more than their smaller variance saves.
_MOST_GROWTH = 4
_FEW_OPERATIONS = 16


Place = tuple[int, int, int]
Derivatives = Callable[[TracedProblem], NoiseDerivatives]


def _plain_derivatives(problem: TracedProblem) -> NoiseDerivatives:
    return noise_derivatives(problem.sde)


@elemental
def _asymmetric_place(
    places: Sequence[Place], halves: Function, x0: tuple[float, ...], symbol_values: tuple[float, ...]
) -> Place | None:
    scatter = scattered(1 + len(x0) + len(symbol_values), PROBES)
    reach = np.geomspace(0.1, 10, PROBES)
    states = [x + (abs(x) or 1) * reach * row for x, row in zip(x0, scatter[1:])]
    symbols = [value + 0.1 * row for value, row in zip(symbol_values, scatter[1 + len(x0) :])]
    values = dict(zip(places, halves.evaluate([reach * (1 + scatter[0]), *states], symbols)))
    for (i, j, k), value in values.items():
        mirrored = values.get((i, k, j), 0.0)
        with np.errstate(invalid="ignore"):
            if (np.abs(value - mirrored) > SMALL * (np.abs(value) + np.abs(mirrored))).any():
                return i, j, k
    return None


@by_model
def noncommuting(problem: TracedProblem, derivatives: Derivatives) -> Place | None:
    """A component i and noises j and k with G_ijk != G_ikj, at any of many points around x0."""
    places, halves, _ = derivatives(problem)
    if all(j == k for _, j, k in places):
        return None
    if problem.state_shape:
        return next(place for place in places if place[1] != place[2])
    return _asymmetric_place(places, halves, problem.sde.x0, problem.symbol_values)


def why_too_large(problem: TracedProblem, derivatives: Derivatives) -> str:
    try:
        derivatives(problem)
    except ValueError:
        return "would take too many operations here; use scheme='euler'"
    return ""


def why_not_commutative(problem: TracedProblem, derivatives: Derivatives) -> str:
    if reason := why_too_large(problem, derivatives):
        return reason
    if (place := noncommuting(problem, derivatives)) is None:
        return ""
    return (
        f"would need Lévy areas here: in component {place[0]}, noises {place[1]} and {place[2]} do not "
        "commute, since the coefficient of one depends on a state that the other drives; "
        "use scheme='euler' or 'antithetic-milstein'"
    )


def _bounces_off_zero(problem: TracedProblem) -> bool:
    """Whether 0 < a < b b' / 2 just above 0 in some component, as in CIR with 4 kappa theta < sigma².

    A Milstein step from there ends below 0 if dW is small, and the bias falls more slowly than Euler's.
    """
    sde, d = problem.sde.representative, problem.dimension
    places, halves, _ = noise_derivatives(sde)
    states = np.where(np.eye(d), TINY, np.array(sde.x0)[:, None])  # column i has component i just above 0
    drifts, terms = (
        [np.broadcast_to(y, d) for y in function.evaluate([0, *states], problem.symbol_values)]
        for function in (sde.coefficients, halves)
    )
    return any(j == k and 1e-100 < drifts[i][i] < term[i] for (i, j, k), term in zip(places, terms))


class Milstein(BrownianStepper):
    """Euler's step plus the sum over j and k of G_ijk (dW_j dW_k - rho_jk h) / 2.

    Its weak and strong orders are 1. A last step that is smoothed is Euler's, so that it is Normal.
    """

    name = "milstein"
    register_step = RegisterStep.MILSTEIN

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        """Noises that are additive in some variables commute in any."""
        if (
            len(problem.sde.entries) * problem.sde.representative.noises <= _FEW_TERMS
            and stepped_form(problem).additive
        ):
            return ""
        return why_not_commutative(problem, _plain_derivatives)

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Not if G = 0, where it is Euler's scheme, nor at an absorbing point, which its terms overshoot."""
        if any(stepped_form(problem).logarithmic):  # the same step is better in the logarithm
            return False
        (places, halves, _), found = noise_derivatives(problem.sde), edges(problem)
        if not places or found.needs_taming or found.absorbs or is_stiff_field(problem):
            return False
        if len(halves.steps) > _MOST_GROWTH * len(problem.sde.coefficients.steps) + _FEW_OPERATIONS:
            return False
        return Kind.ROOT not in found.kinds or not _bounces_off_zero(problem)

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        return 2

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        return True

    @classmethod
    def for_dependence(cls) -> str:
        """Milstein's terms have mean zero, so what a tangent misses of them does not matter."""
        return Euler.name

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return True

    def step(self, path: PathState, substep: int, last: bool) -> None:
        coefficients = self.coefficients(path, substep)
        if not last:
            w, noises = self.summed(self.fine_normals(path, substep)), self.noises[path]
            places, halves, _ = noise_derivatives(self.sde)
            for (i, j, k), half in zip(places, path.timed(halves, path.time(substep), 1)):
                # The term joins the drift, so that x is rounded once.
                coefficients.drifts[i] += half * (w[j] * (1 / path.length) * w[k] - noises.between(j, k))
        self.euler_step(path, substep, coefficients, last)
