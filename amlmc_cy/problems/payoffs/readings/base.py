"""What every reading declares."""

from collections.abc import Callable, Container, Sequence

import numpy as np

from ....graph.intervals import Bounds
from ....graph.nodes import Node, Operand
from ....graph.straight_line import Function
from .simulated import Changes, Running, SimulatedPath, Step

Dates = tuple[float, ...]

# Checks a function from a file. It takes a name for messages, and the numbers of inputs and outputs.
FunctionCheck = Callable[[str, Function, int, int | None], None]

UNBOUNDED = (np.float64(-1e150), np.float64(1e150))  # finite, so that products of bounds are never NaN


class Reading:
    """A path functional, such as a running maximum, that is updated along the path in one variable.

    A subclass is a frozen dataclass, which a record in storage/problems.py saves. It overrides the
    updates that apply to it. Each update returns the new value of its variable, or nothing.
    """

    is_sum = False  # whether it is a weighted sum over time; such a variable may use Kahan's summation
    known_before_last_step = False  # whether smoothing may take it as fixed during the last step

    @property
    def source(self) -> "Reading | None":
        """Another reading whose variable the updates need."""
        return None

    @property
    def observed_on(self) -> Dates | None:
        """The dates on which it looks at the path, or None if it does so at all times."""
        return None

    @property
    def bridged(self) -> "Reading | None":
        """The extreme or the barrier that it follows between the grid's points, if any."""
        return None

    def step_functions(self) -> list[Function]:
        """The functions of (t, *x) that it calls on every step."""
        return []

    def bounds(self, components: Sequence[Bounds]) -> Bounds:
        """Bounds on its value, from the bounds on each component of the state."""
        return UNBOUNDED

    def is_continuous(self, on_grid: bool) -> bool:
        """Whether it is a continuous function of the path, given that its own functions are continuous."""
        return True

    def is_exact_on(self, brownian: Container[int]) -> bool:
        """Whether `over_step` has no bias, given that the Brownian bridge is exact for these components."""
        return False

    def at_rest(self, x0: Sequence[float]) -> float:
        """A plausible value for a path that stays at x0."""
        raise NotImplementedError

    def check(self, dimension: int, check_function: FunctionCheck) -> None:
        """Raise an error if fields that come from a file do not fit the problem."""
        raise NotImplementedError

    def initial(self, path: SimulatedPath) -> Operand | None:
        """The variable at time 0; None if an update sets it before any reads it."""
        return 0.0

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        """The update on one of its dates, which occurs `count` times in `observed_on`."""
        return {}

    def at_state(self, running: Running, state: Sequence[Node], time: Node) -> Changes:
        """The update at a state that no bridge covers: after a jump or an event, or without bridges."""
        return {}

    def over_step(self, running: Running, step: Step) -> Changes:
        """The update over a step, with a Brownian bridge between its two ends."""
        return {}

    def in_quadrature(self, running: Running, time: Node, side: int, weight: Operand) -> Changes:
        """The update at a node of the trapezoidal rule, whose weight is `weight` times the time step."""
        return {}

    def result(self, running: Running) -> Node:
        """What the payoff is given."""
        return running.variable
