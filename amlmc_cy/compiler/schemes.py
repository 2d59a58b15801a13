"""One coarse step of a fine and a coarse path, for each kind of model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..problems.traced import Diffusion, Matrix, Network, SquareRoot, TracedProblem
from ..tracing.functions import absolute, less, maximum, minimum, sqrt, where
from ..tracing.graph import Node
from .path_graph import PathGraph, Variable


@dataclass
class Move:
    """One step of one path, for the payoffs that follow it."""

    coarse: bool
    substep: int  # the fine step on which it starts
    length: int  # in fine steps
    before: list[Node]
    after: list[Node]
    rows: list[dict[int, Node]] = field(default_factory=list)  # the diffusion matrix at its start
    normals: list[list[Node]] = field(
        default_factory=list
    )  # the correlated Normals of each of its fine steps


def draw(spec: TracedProblem, recipe: PathGraph, kind: str, substep: int, index: int) -> Node:
    return recipe.graph.node(kind, (), substep * spec.draws_per_step + index)


def observed(spec: TracedProblem, state: list[Node]) -> list[Node]:
    """The state as coefficients and payoffs see it."""
    if not isinstance(spec.dynamics, Diffusion):
        return state
    return [maximum(x, 0) if floored else x for x, floored in zip(state, spec.dynamics.floored)]


def _values(path: list[Variable]) -> list[Node]:
    return [x.value for x in path]


def _factor(correlation: Matrix) -> list[list[float]]:
    """L with L L' = correlation: Cholesky's where it exists, since half of that is zeros."""
    try:
        return np.linalg.cholesky(correlation).tolist()
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return (vectors * np.sqrt(np.where(values > 1e-12, values, 0)))[:, ::-1].tolist()


def _as_line(node: Node) -> tuple[float, float, Node]:
    """(slope, intercept, base), from the constants that are multiplied and added last."""
    slope, intercept = 1.0, 0.0
    while node.op in ("add", "multiply") and (k := node.args[1].constant) is not None:
        slope, intercept = (slope, intercept + slope * k) if node.op == "add" else (slope * k, intercept)
        node = node.args[0]
    return slope, intercept, node


def _fused_step(x: Node, drift: Node, b: Node, w: Node, dt: float, root_h: float) -> Node:
    """x + drift dt + b sqrt(h) w in one pass, which takes the square root too if that is all b is."""
    graph = x.graph
    slope, intercept, a = _as_line(drift) if drift.constant is None else (0.0, drift.constant, x)
    scale, b = b.scaled() if b.constant is None else (b.constant, graph.lift(1.0))
    constants = (slope * dt, intercept * dt, scale * root_h)
    floors = {x: -math.inf, maximum(x, 0): 0.0}
    mirrors = {sqrt(x): 1.0, sqrt(maximum(x, 0)): 0.0, sqrt(absolute(x)): -1.0}
    if a in floors and b in mirrors:
        return graph.node("root_step", (x, w), (*constants, floors[a], mirrors[b]))
    return graph.node("step", (x, a, b, w), constants)


def _update(recipe: PathGraph, x: Variable, drift: Node, noise: list[tuple[Node, Node]], length: int) -> None:
    """Take a step: operation by operation where the rounding is the point, and otherwise fused."""
    dt, root_h = length * recipe.h, math.sqrt(recipe.h)
    if recipe.emulated or recipe.kahan or len(noise) != 1:
        x.add(drift * dt + recipe.graph.total(b * (w * root_h) for b, w in noise))
    else:
        x.value = _fused_step(x.value, drift, *noise[0], dt, root_h)


def _diffuse(
    spec: TracedProblem,
    sde: Diffusion,
    recipe: PathGraph,
    path: list[Variable],
    substep: int,
    normals: list[list[Node]],
) -> Move:
    """An Euler or Milstein step, driven by the sum of the given fine steps' Normals."""
    before, length = _values(path), len(normals)
    w = [recipe.graph.total(column) for column in zip(*normals)]
    drift = sde.coefficients(recipe.graph, [recipe.time(substep), *observed(spec, before)])
    rows: list[dict[int, Node]] = [{} for _ in path]
    for (i, j, *others), coefficient in zip(sde.entries, drift[len(path) :]):
        if others:  # Milstein's term joins the drift, so that x is rounded once
            k = others[0]
            mean = sde.correlation[j][k] if sde.correlation else float(j == k)
            drift[i] = drift[i] + coefficient * (w[j] * (1 / length) * w[k] - mean)
        else:
            rows[i][j] = coefficient
    for x, a, row in zip(path, drift, rows):
        _update(recipe, x, a, [(b, w[j]) for j, b in row.items()], length)
    return Move(length > 1, substep, length, before, _values(path), rows, normals)


def _diffusion_moves(
    spec: TracedProblem, sde: Diffusion, recipe: PathGraph, paths: list[list[Variable]]
) -> Iterator[Move]:
    factor = _factor(sde.correlation) if sde.correlation else None
    normals = []
    for substep in range(recipe.substeps):
        z = [
            recipe.graph.node("increment", (), (substep * spec.draws_per_step + j, j, recipe.h))
            for j in range(sde.noises)
        ]
        if factor:
            z = [recipe.graph.total(zk * weight for zk, weight in zip(z, row) if weight) for row in factor]
        normals.append(z)
        yield _diffuse(spec, sde, recipe, paths[0], substep, [z])
    for coarse in paths[1:]:
        yield _diffuse(spec, sde, recipe, coarse, 0, normals)


def _transition(spec: TracedProblem, cir: SquareRoot, recipe: PathGraph, x: Variable) -> Iterator[Move]:
    before, (scale, k) = x.value, cir.transition(recipe.h)
    x.value = recipe.graph.node("chi_square", (draw(spec, recipe, "uniform", 0, 0), before * k)) * scale
    yield Move(False, 0, 1, [before], [x.value])


def _leap(
    network: Network, recipe: PathGraph, path: list[Variable], firings: list[Node], substep: int, length: int
) -> Move:
    before = _values(path)
    for x, column in zip(path, zip(*network.changes)):
        x.add(recipe.graph.total(count * change for count, change in zip(firings, column) if change))
        if min(column) < 0:
            x.value = maximum(x.value, 0)
    return Move(length > 1, substep, length, before, _values(path))


def _leaps(
    spec: TracedProblem, network: Network, recipe: PathGraph, paths: list[list[Variable]]
) -> Iterator[Move]:
    """Tau-leaping, coupled as in Anderson and Higham (Multiscale Model. Simul. 10, 2012).

    Each rate splits into a common part and two remainders. One remainder is always zero, so one draw
    serves both.
    """
    graph, reactions = recipe.graph, len(network.changes)

    def means(path: list[Variable], substep: int) -> list[Node]:
        return [
            rate * recipe.h for rate in network.propensities(graph, [recipe.time(substep), *_values(path)])
        ]

    def poisson(substep: int, index: int, mean: Node) -> Node:
        return graph.node("poisson", (draw(spec, recipe, "uniform", substep, index), mean))

    if len(paths) == 1:
        yield _leap(
            network, recipe, paths[0], [poisson(0, r, m) for r, m in enumerate(means(paths[0], 0))], 0, 1
        )
        return
    coarse_means, coarse_firings = means(paths[1], 0), [graph.lift(0.0)] * reactions
    for substep in range(recipe.substeps):
        firings = []
        for r, (fine, coarse) in enumerate(zip(means(paths[0], substep), coarse_means)):
            if fine is coarse:  # a constant rate
                fine_count = coarse_count = poisson(substep, r, fine)
            else:
                common = poisson(substep, r, minimum(fine, coarse))
                remainder = poisson(substep, reactions + r, absolute(fine - coarse))
                fine_part = where(less(coarse, fine), remainder, 0)
                fine_count, coarse_count = common + fine_part, common + (remainder - fine_part)
            firings.append(fine_count)
            coarse_firings[r] = coarse_firings[r] + coarse_count
        yield _leap(network, recipe, paths[0], firings, substep, 1)
    yield _leap(network, recipe, paths[1], coarse_firings, 0, recipe.substeps)


def advance(spec: TracedProblem, recipe: PathGraph, paths: list[list[Variable]]) -> Iterator[Move]:
    """Take the fine path, and the coarse one if there is one, through a pass of the recipe."""
    if isinstance(spec.dynamics, Diffusion):
        return _diffusion_moves(spec, spec.dynamics, recipe, paths)
    if isinstance(spec.dynamics, Network):
        return _leaps(spec, spec.dynamics, recipe, paths)
    return _transition(spec, spec.dynamics, recipe, paths[0][0])
