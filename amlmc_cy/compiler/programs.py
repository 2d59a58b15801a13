"""From a problem, a level and a precision to a program; and what the register engine can take over."""

import functools
import math

from ..kernels.plans import Hinge
from ..kernels.programs import Affine, Demand, Program
from ..precisions import Precision
from ..problems import payoffs
from ..problems.grid import Grid
from ..problems.traced import Diffusion, Functional, TracedProblem
from ..tracing.calculus import affine_form
from ..tracing.graph import Node
from .assembly import assemble
from .path_graph import PathGraph
from .schemes import advance
from .watching import Watcher


@functools.lru_cache(maxsize=64)
def _affine_coefficients(spec: TracedProblem) -> list[tuple[float, float]] | None:
    sde = spec.dynamics
    if not isinstance(sde, Diffusion) or sde.entries != ((0, 0),) or spec.follows_path:
        return None
    return affine_form(sde.coefficients) if sde.floored == (False,) and sde.noises == 1 else None


def affine_paths(spec: TracedProblem, level: int) -> Affine | None:
    coefficients = _affine_coefficients(spec)
    if coefficients is None:
        return None
    (a0, a1), (b0, b1) = coefficients
    h, substeps = spec.T / spec.steps(level), spec.substeps(level)
    return Affine(
        spec.dynamics.x0[0],
        a0 * h,
        a1 * h,
        b0 * math.sqrt(h),
        b1 * math.sqrt(h),
        a0 == b0 == 0,
        substeps,
        spec.steps(level) // substeps,
    )


@functools.lru_cache(maxsize=64)
def hinge(payoff: Functional) -> Hinge | None:
    """The payoff as the register engine knows it, if it traces to the same graph as a named one."""
    named: list[tuple[payoffs.Payoff, Hinge]] = [(payoffs.Terminal(), Hinge(1, 0, -math.inf, False))]
    constants = payoff.value.constants
    for strike in {sign * k for k in constants for sign in (1, -1) if len(constants) <= 3 and abs(k) < 1e30}:
        named += [
            (payoffs.Call(strike), Hinge(1, -strike, 0, False)),
            (payoffs.Put(strike), Hinge(-1, strike, 0, False)),
            (payoffs.Digital(strike), Hinge(1, -strike, 0, True)),
        ]
    return next(
        (form for known, form in named if payoffs.trace(known, payoffs.Path(1, False, 1)) == payoff), None
    )


def _outputs(recipe: PathGraph, spec: TracedProblem, watchers: list[Watcher], wanted: str) -> list[Node]:
    graph = recipe.graph

    def combine(k: float, a: Node, b: Node) -> Node:
        return graph.node("combine", (a, b), k)

    fine, *coarse = ([watcher.payoff(payoff) for payoff in spec.payoffs] for watcher in watchers)
    if wanted == "both":
        outputs = fine + (coarse[0] if coarse else [graph.lift(0.0)] * len(fine))
    else:
        outputs = (
            [combine(-1.0, c, f) for f, c in zip(fine, coarse[0])] if coarse and wanted != "fine" else fine
        )
    # 0 x is NaN if x is not finite, so a path that blew up shows even where the payoff hides it.
    for x in (x for watcher in watchers for x in watcher.path):
        outputs[0] = combine(0.0, x.state, outputs[0])
    return outputs


@functools.lru_cache(maxsize=128)
def program(spec: TracedProblem, level: int, precision: Precision, registers: bool, wanted: str) -> Program:
    """`wanted` is "difference", "fine", or "both": all the fine payoffs, then all the coarse ones."""
    steps, substeps = spec.steps(level), spec.substeps(level)
    recipe = PathGraph(steps // substeps, substeps, spec.T / steps, precision.kahan, precision.emulated)
    lengths = (1, substeps) if level else (1,)
    paths = [[recipe.variable(x0, i, summed=True) for i, x0 in enumerate(spec.dynamics.x0)] for _ in lengths]
    watchers = [Watcher(spec, recipe, path, length) for path, length in zip(paths, lengths)]
    affine = affine_paths(spec, level) if registers else None
    if affine is None:
        for move in advance(spec, recipe, paths):
            watchers[move.coarse].follow(move)
    recipe.outputs = _outputs(recipe, spec, watchers, wanted)
    noises = spec.dynamics.noises if isinstance(spec.dynamics, Diffusion) else 0
    demand = Demand(noises, *Grid.coarsest(spec.T, (), steps), 0, steps * (spec.draws_per_step - noises))
    return assemble(recipe, precision, affine, demand)
