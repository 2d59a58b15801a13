"""What the schemes that Brownian increments drive have in common."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from ...analysis.time_scales import passages
from ...floats import LARGE
from ...graph.functions import less, ndtr, sqrt, where
from ...graph.nodes import Node
from ...graph.polynomials import polynomials
from ...graph.rewriting import substituted
from ...problems.models.dynamics import Diffusion
from ...problems.payoffs.readings.simulated import Bridge, Step
from ...problems.traced import TracedProblem
from ..paths.bridges import Row, StepNoise, combined
from ..paths.graph import Changes, PathGraph
from ..paths.noises import Noises
from ..paths.smoothing import along, is_sum, smoothing_terms
from ..paths.state import PathState
from ..stepper import Stepper

_CANCELLED = 1e-4  # a sum of standard Normals with less variance is mostly rounding in float32


class Coefficients(NamedTuple):
    """Of dX_i = a_i dt + sum over j of b_ij dW_j, at one time and state."""

    drifts: list[Node]
    rows: list[Row]


class BrownianStepper(Stepper):
    """Increments are written as Normals w with dW = sqrt(h) w, where h is the fine step.

    A coarse step's w is the sum of its fine ones, and so has the variance `path.length`.
    """

    models = "SDEs"
    interpolates = True

    @classmethod
    def is_for(cls, problem: TracedProblem) -> bool:
        return isinstance(problem.dynamics, Diffusion)

    @classmethod
    def columns(cls, problem: TracedProblem) -> int:
        return problem.sde.noises

    @classmethod
    def default_steps(cls, problem: TracedProblem, known_rate: float) -> float:
        """The later passages are a rough count, so level 0 takes them only if they are far more."""
        later = passages(problem).steps / 4 if problem.has_boundaries else 0
        return max(super().default_steps(problem, known_rate), later)

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        self.sde = problem.sde
        self.noises = {path: Noises(path, self.sde) for path in states}

    def fine_normals(self, path: PathState, substep: int) -> list[list[Node]]:
        """The correlated Normals of each fine step within a step."""
        return [self.noises[path].normals(self.drawn_on(path, substep + s)) for s in range(path.length)]

    def step_noise(self, path: PathState, step: Step) -> StepNoise:
        return StepNoise(path, step, self.noises[path], self.fine_normals(path, step.substep))

    def summed(self, normals: Sequence[Sequence[Node]]) -> list[Node]:
        return [self.graph.total(z[j] for z in normals) for j in range(self.noises[self.states[0]].count)]

    def coefficients(self, path: PathState, substep: int) -> Coefficients:
        """At the start of a step."""
        return self.arranged(path.timed(self.sde.coefficients, path.time(substep), 1))

    def arranged(self, values: list[Node]) -> Coefficients:
        """From the outputs of a function like `Diffusion.coefficients`."""
        d = self.problem.dimension
        return Coefficients(values[:d], self.sde.by_component(values[d:]))

    def shock(self, row: Row, w: Sequence[Node]) -> Node:
        """The sum over j of b_j dW_j."""
        return self.graph.total(b * (w[j] * self.paths.root_h) for j, b in row.items())

    def bridged_step(self, path: PathState, substep: int, after: list[Node], rows: list[Row]) -> Step:
        """Within the step, each component is a Brownian bridge with these factors of the noises."""

        def bridge(i: int) -> Bridge:
            shocks = [self.shock(rows[i], z) for z in self.fine_normals(path, substep)]
            return Bridge(path.x[i], after[i], self.noises[path].rate(rows[i]) * path.dt, shocks)

        return Step(substep, after, bridge)

    def take(self, path: PathState, step: Step, changes: Changes) -> None:
        if path.readings.stops.conditioned and step.substep + path.length == self.paths.form.substeps:
            self.tell_stops(path, self.fine_normals(path, step.substep)[-1], changes)
        super().take(path, step, changes)

    def tell_stops(self, path: PathState, w: Sequence[Node], changes: Changes) -> None:
        """The Normal is the sum of the watched components' standardised noises at x0, on one fine step."""
        graph, noises, watched = self.graph, self.noises[path], path.readings.stops.watched
        rows = self.arranged(path.call(self.sde.coefficients, 0.0, *path.x0)).rows
        weights = [1 / sqrt(noises.rate(row) + 1 / LARGE) * float(i in watched) for i, row in enumerate(rows)]
        total = combined(weights, rows)
        rate, rise = noises.rate(total), graph.node("rise")
        size = where(less(rate, _CANCELLED), 0, 1 / sqrt(rate + 1 / LARGE))
        shares = [graph.total(b * noises.between(j, k) for k, b in total.items()) for j in range(len(w))]
        risen = substituted(
            [changes[y] for y in path.variables],
            {z: z + rise * (share * size) for z, share in zip(w, shares)},
        )
        found = polynomials(risen, {rise: (0,)}, 2)
        terms = {
            y: [found[end].get(power, graph.lift(0.0)) for power in ((0,), (0, 0))]
            for y, end in zip(path.variables, risen)
            if (0,) in found[end]
        }
        path.readings.stops.step_moves(graph.total(w[j] * (b * size) for j, b in total.items()), terms, False)

    def euler_step(self, path: PathState, substep: int, coefficients: Coefficients, last: bool) -> None:
        """x + a dt + b dW. A last step is smoothed, which needs coefficients that do not depend on dW."""
        (drifts, rows), normals = coefficients, self.fine_normals(path, substep)
        w = self.summed(normals)
        changes: Changes = {}
        for x, drift, row in zip(path.x, drifts, rows):
            changes |= self.paths.added(x, drift * path.dt + self.shock(row, w))
        after = [changes[x] for x in path.x]
        if last:
            known = self.summed(normals[:-1])
            middle = [x + (a * path.dt + self.shock(row, known)) for x, a, row in zip(path.x, drifts, rows)]
            scaled = [{j: b * self.paths.root_h for j, b in row.items()} for row in rows]
            chance = functools.partial(self.normal_chance, path, middle, scaled)
            self.smoothing[path] = smoothing_terms(path, middle, after, chance)
        self.take(path, self.bridged_step(path, substep, after, rows), changes)

    def normal_chance(
        self, path: PathState, means: list[Node], rows: list[Row], intercept: Node, slopes: Sequence[Node]
    ) -> tuple[Node, Node]:
        """The `Chance` of a line in Normal components, with these factors of one fine step's Normals."""
        noises, row = self.noises[path], combined(slopes, rows)
        spread = sqrt(noises.rate(noises.of_sum(row) if is_sum(path, intercept) else row))
        return ndtr((intercept + along(path, intercept, slopes, means)) / spread), spread
