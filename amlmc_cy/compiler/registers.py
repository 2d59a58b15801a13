"""What the register engine can take over: the steps of an affine SDE, and a call, a put or a digital."""

import math

from ..cache import cached
from ..floats import LARGE
from ..graph.calculus import affine_form
from ..graph.functions import less, maximum
from ..graph.nodes import Graph
from ..graph.straight_line import Function
from ..graph.structure import by_structure
from ..kernels.plans import Hinge
from ..kernels.programs import Affine, Fixed16
from ..problems.models.dynamics import Diffusion
from ..problems.scheme import RegisterStep
from ..problems.traced import TracedProblem
from . import fixed16

_LONGEST_HINGE = 7  # the steps of max(k - x, 0), with its leaves

_affine_form = cached(by_structure(affine_form))


def affine_paths(problem: TracedProblem, level: int) -> Affine | None:
    """The steps of dX = (a0 + a1 X) dt + (b0 + b1 X) dW, if nothing else happens along the path."""
    sde = problem.dynamics
    if not isinstance(sde, Diffusion) or (sde.entries, sde.floored, sde.noises) != (((0, 0),), (False,), 1):
        return None
    if (
        sde.jumps
        or sde.shape
        or problem.dates
        or problem.events
        or problem.symbols
        or problem.smoothed
        or problem.has_boundaries
    ):
        return None
    step = problem.method.register_step
    if step is None or problem.tilt or any(payoff.readings for payoff in problem.payoffs):
        return None
    if (coefficients := _affine_form(sde.coefficients)) is None:
        return None
    (a0, a1), (b0, b1) = coefficients
    proportional, milstein = a0 == b0 == 0, step is RegisterStep.MILSTEIN and b1 != 0
    if milstein and not proportional:
        return None
    steps, substeps = problem.steps(level), problem.refine if level else 1
    h, root_h = problem.T / steps, math.sqrt(problem.T / steps)
    return Affine(
        sde.x0[0],
        a0 * h,
        a1 * h,
        b0 * root_h,
        b1 * root_h,
        proportional,
        substeps,
        steps // substeps,
        milstein,
    )


@cached
def in_16_bits(problem: TracedProblem, level: int) -> Fixed16 | None:
    """Those steps in "fixed16", if it can take them."""
    affine = affine_paths(problem, level)
    return affine and fixed16.scaled(affine, hinge_of(problem))


def hinge_of(problem: TracedProblem) -> Hinge | None:
    return _hinge(problem.payoffs[0].value) if len(problem.payoffs) == 1 else None


@cached
@by_structure
def _hinge(value: Function) -> Hinge | None:
    """A payoff of the final state as the register engine knows it, if it has the graph of a named one."""
    if value.size != 1 or len(value.steps) > _LONGEST_HINGE or value.inputs_used != {0}:
        return None
    graph = Graph()
    (x,) = graph.inputs(1)
    (payoff,) = value(graph, [x])
    if payoff is x:
        return Hinge(1, 0, -math.inf, False)
    for k in (0.0, *(k for k in value.constants if abs(k) < LARGE)):
        if payoff is maximum(x + k, 0):
            return Hinge(1, k, 0, False)
        if payoff is maximum(k - x, 0):
            return Hinge(-1, k, 0, False)
        if payoff is less(graph.lift(k), x):
            return Hinge(1, -k, 0, True)
    return None
