"""The BAOAB splitting for Langevin dynamics.

Leimkuhler and Matthews, "Rational construction of stochastic numerical methods for molecular sampling"
(Appl. Math. Res. Express, 2013).
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...analysis.langevin import langevin_form
from ...analysis.logarithms import stepped_form
from ...graph.functions import exp, expm1, sqrt
from ...graph.nodes import Node
from ...graph.straight_line import Function
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .additive import AdditiveStepper, phase_rate
from .decay import integrated_decay

# A splitting needs about friction * T steps. From so many on, a free run does not consider it.
_OVERDAMPED = 4096


class Splitting(AdditiveStepper):
    """Half a step of the force (B), half of the motion (A), friction and noise exactly (O), then A and B.

    Without friction and noise this is Verlet's symplectic rule, so the energy does not drift whatever the
    force. It is stable while h times the highest frequency is below 2.
    """

    name = "splitting"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if stepped_form(problem).additive and langevin_form(problem):
            return ""
        return (
            "needs positions with no noise, and momenta with additive noise, a force that depends on the "
            "positions, and constant friction; use scheme='euler'"
        )

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Where friction is much faster than the motion, only an implicit step can be long."""
        form = langevin_form(problem)
        assert form is not None
        frictions = form.frictions.at([], problem.symbol_values)
        return super().is_advisable(problem) and max(frictions) * problem.T < _OVERDAMPED

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        """Its phase slips half as fast as the trapezoidal rule's."""
        return np.maximum(sizes, phase_rate(sizes, dampings) / math.sqrt(2))

    @classmethod
    def takes_areas(cls, problem: TracedProblem) -> bool:
        """Barriers, walls and events interpolate the coarse step, whose end must then depend on dW alone."""
        return not problem.has_barriers

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        form, half = langevin_form(self.problem), 0.5 * path.dt
        assert form is not None
        start, middle, end = (path.time(substep + share * path.length) for share in (0, 0.5, 1))
        moves = [self.graph.lift(0.0)] * len(path.x)

        add: Callable[[Any, Node], Node] = operator.add if affine else self.paths.advanced

        def rates(function: Function, time: Node, side: int) -> list[Node]:
            state = list(map(add, path.x, moves))
            return path.call(function, self.paths.within(function, time, side), *state)

        def flow(components: Sequence[int], speeds: Sequence[Node]) -> None:
            for i, speed in zip(components, speeds):
                moves[i] = moves[i] + speed * half

        forces = rates(form.forces, start, 1)
        flow(form.momenta, forces)
        moves = [add(0.0, move) for move in moves]
        velocities = rates(form.velocities, middle, 0)
        flow(form.positions, velocities)
        rows = self.noise_rows(path, substep)
        for i, friction in zip(form.momenta, path.call(form.frictions)):
            gain = sqrt(integrated_decay(2 * friction, path.dt) / path.dt)
            kick = self.shock({j: b * gain for j, b in rows[i].items()}, w)
            damping = expm1(-friction * path.dt)
            moves[i] = add(0.0, moves[i] * (1 + damping) + path.x[i] * damping + kick)
        if affine or not self.takes_areas(self.problem):
            flow(form.positions, velocities if affine else rates(form.velocities, middle, 0))
        else:
            # Noise that comes early in the step (H > 0) moves the positions further, and meets more friction.
            areas, missed, unshifted = (
                self.areas(path, substep),
                self.missed_noise(path, substep),
                list(moves),
            )
            for i in form.momenta:
                moves[i] = moves[i] + self.shock(rows[i], areas) * 2
            velocities, moves[:] = rates(form.velocities, middle, 0), unshifted
            flow(form.positions, velocities)
            for i, friction in zip(form.momenta, path.call(form.frictions)):
                lost = friction * path.dt * exp(-friction * half)
                moves[i] = moves[i] - self.shock(rows[i], areas) * lost + missed[i]
        flow(form.momenta, forces if affine else rates(form.forces, end, -1))
        return moves
