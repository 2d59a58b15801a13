"""The base of every scheme: it writes the statements that take a sample's paths through their steps."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

from ..graph.nodes import Node
from ..graph.straight_line import Function
from ..problems.payoffs.readings.simulated import Bridge, Quantity, Step
from ..problems.scheme import Scheme
from ..problems.traced import TracedProblem
from .boundaries.boundaries import Boundaries
from .paths.bridges import StepNoise
from .paths.graph import Changes, PathGraph
from .paths.jumps import JumpClock
from .paths.noises import Noises
from .paths.state import PathState


class Stepper(Scheme):
    """An instance serves one sample, whose paths all take the same draws.

    A subclass declares the facts of `Scheme`, and writes `step`, which ends with a call of `take`.
    """

    interpolates: ClassVar[bool] = False  # whether the fine increments can interpolate its coarse steps

    @classmethod
    def logarithmic(cls, problem: TracedProblem) -> dict[int, bool]:
        """The components that it steps in their logarithms, and whether a jump or an event moves each."""
        return {}

    @classmethod
    def origins(cls, problem: TracedProblem) -> Sequence[float]:
        """For each component, the point from which such a logarithm is taken."""
        return (0.0,) * problem.dimension

    @classmethod
    def has_twins(cls, problem: TracedProblem) -> bool:
        """Whether each fine path is averaged with an antithetic twin."""
        return False

    @classmethod
    def is_twinned(cls, coarse: bool) -> bool:
        """Which paths have those twins."""
        return not coarse

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        self.problem, self.paths, self.graph, self.states = problem, paths, paths.graph, states
        self.clocks: dict[PathState, list[JumpClock]] = {path: [] for path in states}
        self.boundaries = {path: Boundaries(path) for path in states if problem.has_boundaries}
        # What smoothing adds to each path's payoffs, by payoff and output.
        self.smoothing: dict[PathState, dict[tuple[int, int], Node]] = {path: {} for path in states}
        self._is_last_pass = False

    def advance(self, last: bool) -> None:
        """Take every path through one pass: one coarse step, or one fine step if there is no coarse path.

        `last` marks the last pass of a problem that is smoothed.
        """
        substeps, self._is_last_pass = self.paths.form.substeps, last
        for path in self.states:
            for substep in range(0, substeps, path.length):
                self.step(path, substep, last and substep + path.length == substeps)

    def drawn_on(self, path: PathState, substep: int) -> int:
        """The fine step whose increments a path takes on this one. A twin takes those of a pass in reverse.

        Smoothing integrates the same increment out of every path, so its pass is not reversed.
        """
        return self.paths.form.substeps - 1 - substep if path.is_twin and not self._is_last_pass else substep

    def step(self, path: PathState, substep: int, last: bool) -> None:
        """Write one step of one path, which starts at the fine step `substep` of the pass.

        If `last`, it also writes the smoothing terms: the payoff's jumps, averaged over the last increment.
        """
        raise NotImplementedError

    def open(self) -> None:
        """At the start of each interval between dates."""

    def close(self, last: bool) -> None:
        """At the end of each interval between dates."""

    def step_noise(self, path: PathState, step: Step) -> StepNoise:
        """The noise of an SDE's step. A scheme that Brownian increments drive adds its Normals."""
        return StepNoise(path, step, Noises(path, self.problem.sde), ())

    def integrate_end(self, path: PathState, time: Node, side: int, weight: float) -> None:
        """Give an end of an interval its half weight in the trapezoidal rule."""
        path.integrate(time, side, weight)

    def apply_event(self, path: PathState, change: Function) -> None:
        """An event on a date."""
        path.apply(change)

    def take(self, path: PathState, step: Step, changes: Changes) -> None:
        """Make a step's changes, with all that follows from them: boundaries, readings, jumps, integrals."""
        start, end = path.time(step.substep), path.time(step.substep + path.length)
        for clock in self.clocks[path]:
            clock.run_down(start, path.dt)
        boundaries, contact = self.boundaries.get(path), None
        if boundaries:
            uniforms = functools.partial(self._boundary_uniforms, path, step)
            moves, contact = boundaries.over_step(self.step_noise(path, step), uniforms)
            changes = changes | moves
        path.change(changes | path.readings.over_step(self._with_any_bridge(path, step), contact), start)
        for clock in self.clocks[path]:
            clock.jump(end)
        if boundaries:
            boundaries.after_step(end)
        path.end_if_settled(end, observe=bool(self.clocks[path] or boundaries))
        path.integrate(end, -1, 1.0)

    def _with_any_bridge(self, path: PathState, step: Step) -> Step:
        """The step, with a Brownian bridge for any function of the state as well as for each component."""
        if (own := step.bridge) is None:
            return step

        def bridge(quantity: Quantity) -> Bridge:
            return (
                own(quantity) if isinstance(quantity, int) else self.step_noise(path, step).bridge(quantity)
            )

        return step._replace(bridge=bridge)

    def _boundary_uniforms(self, path: PathState, step: Step, own: tuple[int, ...]) -> list[Node]:
        """The uniforms that decide whether a step's Brownian bridge reaches a wall or sets off an event.

        There is one for each fine step if the scheme interpolates, and otherwise one for the whole step.
        Their column follows those of the extremes.
        """
        shape = self.problem.state_shape
        column = self.columns(self.problem) + len(self.problem.bridged) * math.prod(shape)
        substeps = range(step.substep, step.substep + (path.length if self.interpolates else 1))
        return [self.paths.draw("UNIFORM", self.drawn_on(path, substep), column, own) for substep in substeps]
