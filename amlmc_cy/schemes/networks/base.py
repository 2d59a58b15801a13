"""What all schemes for a network share: its events, and its assignment rules."""

from collections.abc import Sequence

from ...analysis.dependencies import moving_components
from ...graph.functions import maximum
from ...graph.nodes import Node, Operand
from ...graph.straight_line import Function
from ...kernels.programs import Register
from ...problems.grid import INSTANT
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ..paths.graph import PathGraph
from ..paths.state import PathState
from ..stepper import Stepper
from .events import EventQueue, with_rules
from .propensities import propensities_of


def why_no_exact_paths(problem: TracedProblem) -> str:
    rules = problem.network.rules
    if problem.continuous and rules is not None and 0 in rules.inputs_used:
        return "cannot follow at all times a species whose assignment rule reads the time; use scheme='euler'"
    return ""


class NetworkStepper(Stepper):
    """Conditions that read the time are tested on each date, before its readings, and again just after it."""

    models = "a ReactionNetwork"
    watches_on_grid = True

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        self.network, self.propensities = problem.network, propensities_of(problem)
        self._moving = moving_components(problem)
        self.queues = {path: EventQueue(path) for path in states}
        timed = any(0 in trigger.condition.inputs_used for trigger in self.network.triggers)
        self._timed_queues = list(self.queues.values()) if timed else []

    @classmethod
    def is_for(cls, problem: TracedProblem) -> bool:
        return isinstance(problem.dynamics, Network)

    def laws(self, path: PathState, time: Node) -> list[Node]:
        """The propensities as written. A component that never changes is a constant in them."""
        state: list[Operand] = [x if i in self._moving else path.x0[i] for i, x in enumerate(path.x)]
        return path.call(self.network.propensities, time, *state)

    def open(self) -> None:
        for queue in self._timed_queues:
            queue.settle(self.paths.start + INSTANT * self.problem.T)

    def close(self, last: bool) -> None:
        for queue in self._timed_queues:
            queue.settle(self.graph.node("register", (), int(Register.END)))

    def apply_event(self, path: PathState, change: Function) -> None:
        """A count below zero is taken as zero."""
        time, reals, changed = self.paths.start, set(self.network.reals), path.call(change, *path.x)
        state = [x if i in reals or x is path.x[i] else maximum(x, 0) for i, x in enumerate(changed)]
        path.change(dict(zip(path.x, with_rules(path, state, time))), time)
        if self.network.triggers:
            path.readings.observe(time)
            self.queues[path].settle(time)
