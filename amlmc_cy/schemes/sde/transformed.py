"""What the schemes that step proportional components in their logarithms have in common."""

from collections.abc import Sequence
from typing import Any

from ...analysis.logarithms import has_exact_steps, moved_by_jumps, starts_above_zero, stepped_form
from ...graph.calculus import gradients
from ...graph.functions import sqrt
from ...graph.nodes import Graph, Node
from ...problems.payoffs import crossings
from ...problems.payoffs.readings.simulated import Bridge, Step
from ...problems.traced import TracedProblem
from ..paths.graph import Changes
from ..paths.smoothing import lognormal_chance, smoothing_terms
from ..paths.state import PathState
from .brownian import BrownianStepper, Coefficients, Row
from .euler import Euler


def _of_unknown_sign(problem: TracedProblem) -> set[int]:
    """The components in logarithms that may be below their origins. Their bridges are in x itself."""
    form = stepped_form(problem)
    return {i for i, flag in enumerate(form.logarithmic) if flag} - starts_above_zero(problem, form.origins)


def _reads_exactly(problem: TracedProblem) -> bool:
    """Whether the readings have no bias, given exact steps."""
    if not problem.continuous:
        return True
    if problem.jumps or any(len(payoff.bridges) > 1 for payoff in problem.payoffs):
        return False
    bridged_exactly = set(range(problem.dimension)) - _of_unknown_sign(problem)
    readings = (reading for payoff in problem.payoffs for reading in payoff.readings)
    return all(reading.observed_on or reading.is_exact_on(bridged_exactly) for reading in readings)


class TransformedStepper(BrownianStepper):
    """A subclass gives the `increments` of the stepped variables, which `logarithms.stepped_form` defines."""

    @classmethod
    def logarithmic(cls, problem: TracedProblem) -> dict[int, bool]:
        moved = moved_by_jumps(problem)
        return {i: i in moved for i, flag in enumerate(stepped_form(problem).logarithmic) if flag}

    @classmethod
    def origins(cls, problem: TracedProblem) -> Sequence[float]:
        return stepped_form(problem).origins

    @classmethod
    def is_unbiased(cls, problem: TracedProblem) -> bool:
        return not problem.steps_shrink and has_exact_steps(problem) and _reads_exactly(problem)

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        return 0 * sizes if stepped_form(problem).constant else super().stable_rate(problem, sizes, dampings)

    @classmethod
    def noise_limits_step(cls, problem: TracedProblem) -> bool:
        form = stepped_form(problem)
        return not form.additive and not all(form.logarithmic[i] for i, _ in problem.sde.entries)

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        """The chance of a crossing is known if its line is in Normal components, or in one lognormal."""
        logarithmic = stepped_form(problem).logarithmic
        for payoff in problem.distinct_payoffs:
            for crossing in crossings.found_in(payoff, problem.sde.floored, problem.state_shape):
                graph = Graph()
                intercept, *slopes = crossing.line(
                    graph, graph.inputs(problem.dimension + len(payoff.readings))
                )
                used = [i for i, slope in enumerate(slopes) if slope.constant != 0]
                is_sum = len(used) > 1 or (problem.state_shape and not intercept.shape)
                if is_sum and any(logarithmic[i] for i in used):
                    return False
        return True

    @classmethod
    def for_dependence(cls) -> str:
        """Its steps are as smooth in the parameters as Euler's, but for terms of mean zero."""
        return Euler.name

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        """The change in each stepped variable over one step, where dW = sqrt(h) w.

        Smoothing sets `affine`. The changes must then be affine in w, and so Normal, even at a lower order.
        """
        raise NotImplementedError

    def stepped_coefficients(
        self, path: PathState, substep: float, side: int, state: Sequence[Node] | None = None
    ) -> Coefficients:
        """After so many fine steps of the pass, and by default at the current state."""
        function = stepped_form(self.problem).coefficients
        time = self.paths.within(function, path.time(substep), side)
        return self.arranged(path.call(function, time, *path.observed(path.x if state is None else state)))

    def noise_rows(self, path: PathState, substep: int) -> list[Row]:
        """The diffusion matrix b, frozen over one step."""
        return self.stepped_coefficients(path, substep, 1).rows

    def step(self, path: PathState, substep: int, last: bool) -> None:
        normals = self.fine_normals(path, substep)
        increments = self.increments(path, substep, self.summed(normals), last)
        changes: Changes = {}
        for variable, increment in zip(path.variables, increments):
            changes |= self.paths.added(variable, increment)
        ends = [changes[variable] for variable in path.variables]
        if last:
            self._smooth_last_step(path, substep, increments, ends)
        self.take(path, self._bridged(path, substep, ends), changes)

    def _bridged(self, path: PathState, substep: int, ends: list[Node]) -> Step:
        after = path.state_at(ends)

        def bridge(i: int) -> Bridge:
            row = self.noise_rows(path, substep)[i]
            start, end, scale = path.variables[i], ends[i], path.scales.get(i)
            if i in _of_unknown_sign(self.problem):
                start, end, scale = path.x[i], after[i], None
                row = {j: b * (start - path.origins[i]) for j, b in row.items()}
            shocks = [self.shock(row, z) for z in self.fine_normals(path, substep)]
            return Bridge(
                start, end, self.noises[path].rate(row) * path.dt, shocks, scale, origin=path.origins[i]
            )

        return Step(substep, after, bridge)

    def _smooth_last_step(
        self, path: PathState, substep: int, increments: list[Node], ends: list[Node]
    ) -> None:
        """Given all but the last fine step's noise, the stepped variables are Normal."""
        *known, unknown = self.fine_normals(path, substep)
        expected = self.increments(path, substep, self.summed(known), True)
        means = [y + increment for y, increment in zip(path.variables, expected)]
        rows = gradients(self.graph, increments, unknown)

        def chance(intercept: Node, slopes: Sequence[Node]) -> tuple[Node, Node]:
            used = [i for i, slope in enumerate(slopes) if slope.constant != 0]
            if used and used[0] in path.scales:
                (i,) = used
                factor, spread = slopes[i] * path.scales[i], sqrt(self.noises[path].rate(rows[i]))
                return lognormal_chance(intercept + slopes[i] * path.origins[i], factor, means[i], spread)
            return self.normal_chance(path, means, rows, intercept, slopes)

        self.smoothing[path] = smoothing_terms(path, path.state_at(means), path.state_at(ends), chance)
