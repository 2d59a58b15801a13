"""Readings that only the pilots of importance sampling take. They are never saved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....graph.functions import less, where
from ....graph.nodes import Node, Operand
from ....graph.straight_line import Function
from .base import Dates, Reading
from .simulated import Changes, Running, SimulatedPath, Step


@dataclass(frozen=True)
class Peak(Reading):
    """The greatest value of a function at the grid's points, or on some dates."""

    function: Function  # of (t, *x)
    dates: Dates | None = None

    @property
    def observed_on(self) -> Dates | None:
        return self.dates

    def at_rest(self, x0: Sequence[float]) -> float:
        return 0.0

    def initial(self, path: SimulatedPath) -> Operand:
        return -math.inf

    def at_state(self, running: Running, state: Sequence[Node], time: Node) -> Changes:
        """A NaN is passed over, since a path may fail after it has paid."""
        path = running.path
        (height,) = path.call(self.function, time, *(path.seen(i, x) for i, x in enumerate(state)))
        return {running.variable: where(less(running.variable, height), height, running.variable)}

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return self.at_state(running, running.path.x, time)

    def over_step(self, running: Running, step: Step) -> Changes:
        return self.at_state(running, step.after, running.path.time(step.substep + running.path.length))


@dataclass(frozen=True)
class Drawn(Reading):
    """A path's total U or exposure V (see problems/tilt.py); with no `place`, its mixture component."""

    place: tuple[int, int, int] | None = None  # the window, the channel, and 0 for U or 1 for V

    @property
    def observed_on(self) -> Dates:
        return ()

    def at_rest(self, x0: Sequence[float]) -> float:
        return 0.0

    def initial(self, path: SimulatedPath) -> None:
        return None

    def result(self, running: Running) -> Node:
        measure: Any = running.path.measure  # type: ignore[attr-defined]
        return measure.recorded(*self.place) if self.place else measure.measure.component
