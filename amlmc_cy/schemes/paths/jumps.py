"""Jumps. A step takes all of its own at its end.

Each path has a clock for each kind of jump. The clock holds a standard exponential less the integral of the
rate, and the path jumps when that turns negative. The k-th jump of every path of a sample reads the same two
uniforms, so a fine and a coarse path take the same jumps even where their rates differ a little.
"""

import math

from ...graph.functions import less, log, where
from ...graph.nodes import Node
from ...problems.models.dynamics import Jump
from .graph import Changes, PathGraph
from .state import PathState

# The uniforms that are drawn before the first step for each kind of jump, and so can be Sobol coordinates.
# They give the waiting times and the sizes of the first four jumps.
EARLY_UNIFORMS = 8
_MOST_JUMPS_IN_A_STEP = 2.0**20  # beyond this, float32 loses most of each exponential that a clock gains


def early_uniforms(paths: PathGraph, first_column: int) -> list[Node]:
    """In consecutive variables, as the KEYED instruction needs them."""
    return [paths.draw("UNIFORM", 0, first_column + i) for i in range(EARLY_UNIFORMS)]


class JumpClock:
    def __init__(self, path: PathState, jump: Jump, kind: int, early: list[Node]) -> None:
        self._path, self._paths = path, path.paths
        self._jump, self._kind, self._early = jump, kind, early
        self._left = self._paths.initialised(-log(early[0]))
        self._next = self._paths.initialised(1.0)  # the index of the next uniform
        self._mean = self._paths.variable()  # of the number of jumps in a step
        path.guarded.append(self._left)

    def run_down(self, time: Node, dt: Node) -> None:
        """Subtract rate * dt from the clock, with the rate at the start of the step."""
        path, paths = self._path, self._paths
        (rate,) = path.timed(self._jump.rate, time, 1)
        checked = paths.node("rate", rate) if rate.constant is None or rate.constant < 0 else rate
        if path.measure:
            paths.assign(path.measure.counted(self._kind, exposure=rate * dt))
            checked = checked * path.measure.factor(self._kind)
        counted = where(less(checked, _MOST_JUMPS_IN_A_STEP / dt), checked, math.nan)
        left = paths.node("stop_gradient", paths.node("combine", -dt, counted, self._left))
        path.change({self._left: left}, time)
        paths.assign({self._mean: rate * dt})
        path.add_log_likelihood(-rate * dt)

    def jump(self, time: Node) -> None:
        """Take every jump that is due."""
        path, paths = self._path, self._paths
        indices = self._next, paths.node("combine", 1, 1, self._next)
        size, wait = (path.graph.node("keyed", (index, *self._early), self._kind) for index in indices)
        z, changes = paths.node("quantile", size), Changes()
        if path.measure:
            z, changes = path.measure.jumped(self._kind, z)
        sizes = path.timed(self._jump.size, time, -1, z)
        changes |= path.moved_to([x + step for x, step in zip(path.x, sizes)])
        changes[self._left] = paths.node("combine", -1, log(wait), self._left)
        changes[self._next] = paths.node("combine", 1, 2, self._next)
        changes[path.log_likelihood] = path.log_likelihood + log(self._mean)
        path.change(changes, time, while_negative=self._left)
