"""What a payoff may read of a path, and the tracing of a payoff that reads it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import checks
from ...graph.nodes import Graph
from ...graph.operations.arrays import reshaped
from ...graph.straight_line import Function
from ...tracing.lone_numbers import warn_of_path_reduction
from ...tracing.symbols import is_symbolic
from ...tracing.tracer import MOST_SCALARS, Argument, Read, naming, trace, trace_reading
from ..models.model import Definition, checked_dates, checked_times
from .crossings import MOST_CONDITIONS
from .discounting import Discounting
from .functionals import Functional
from .readings import At, Average, Extreme, Integral, Reading
from .readings.simulated import Quantity

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Setting:
    """All that a payoff needs to know of its problem."""

    model: Definition
    T: float
    discounting: Discounting
    horizon: Any  # T; or the `Parameter`, if a derivative is taken by it
    traced: dict[int, tuple[Any, tuple[Functional, Shape]]] = field(
        default_factory=dict
    )  # by each payoff's id


class Readings:
    """Gives each reading of one payoff the index of an input, after those of the final state.

    Tracing calls the payoff several times, and a reading must get the same index each time.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self.dimension = setting, len(setting.model.dynamics.x0)
        self.numbers: dict[Reading, int] = {}
        self.dated = False  # whether `at` was used

    def number(self, reading: Reading) -> int:
        if isinstance(reading, At) and reading.time == self.setting.T and isinstance(reading.component, int):
            return reading.component
        return self.dimension + self.numbers.setdefault(reading, len(self.numbers))

    def checked_times(self, times: Any) -> Any:
        T, self.dated = self.setting.T, True
        if times is self.setting.horizon:
            return np.array(T)
        array = checked_times("times", times, T)
        if is_symbolic(self.setting.horizon):  # a date stays where it is, so it is not the final state
            array = np.minimum(array, np.nextafter(T, 0))
        if not array.size:
            raise ValueError("times is empty; give at least one time")
        return array


class Path:
    """What a `PathPayoff` may read. `final`, `minimum` and `maximum` are shaped like x0.

    With `of`, it is the path of that component or function of the state, as if that were the whole state.
    """

    def __init__(self, readings: Readings, read: Read, check: bool, of: Quantity | None) -> None:
        self._readings, self._read, self._check = readings, read, check
        self.T, self._T = readings.setting.horizon, readings.setting.T
        self._watched: Sequence[Quantity] = range(readings.dimension) if of is None else [of]
        self._state = readings.setting.model.state if of is None else self._typical(At(of, self._T))

    def _states(self, readings: Sequence[Reading], shape: Shape = ()) -> Any:
        numbers = [self._readings.number(reading) for reading in readings]
        return self._read(np.reshape(numbers, shape + self._state.inputs), self._state)

    @property
    def final(self) -> Any:
        return self._states([At(i, self._T) for i in self._watched])

    @property
    def minimum(self) -> Any:
        return self._states([Extreme(i, -1) for i in self._watched])

    @property
    def maximum(self) -> Any:
        return self._states([Extreme(i, 1) for i in self._watched])

    def at(self, times: Any) -> Any:
        """The state at one time, or a row for each of several."""
        array = self._readings.checked_times(times)
        return self._states(
            [At(i, time) for time in array.ravel().tolist() for i in self._watched], array.shape
        )

    def integral(self, g: Callable[[Any, Any], Any] | None = None) -> Any:
        """The integral of ``g(t, x)`` over [0, T]; by default, of x."""
        function = (lambda t, x: x) if g is None else checks.function("g", g, "lambda t, x: x**2")
        time, graph = Argument(self._T / 2, signed=False), Graph()
        traced, shape = trace("g", function, time, self._state, check=self._check and g is not None)
        inputs = graph.inputs(1 + self._readings.dimension)
        state = [inputs[1 + i] if isinstance(i, int) else i(graph, inputs)[0] for i in self._watched]
        numbers = [
            self._readings.number(Integral(Function.of([y]))) for y in traced(graph, [inputs[0], *state])
        ]
        typical = self._T * np.mean(self._state.typical)
        if len(numbers) < math.prod(shape):
            return self._read(numbers[0], Argument(np.full(shape, typical), wide=True))
        return self._read(np.reshape(numbers, shape), Argument(typical))

    def _typical(self, reading: Reading) -> Argument:
        typical = reading.at_rest(self._readings.setting.model.dynamics.x0)
        return Argument(typical if np.isfinite(typical) else 1.0)

    def _of_quantity(self, reading: Reading) -> Any:
        return self._read(self._readings.number(reading), self._typical(reading))

    def final_of(self, quantity: Quantity) -> Any:
        """For the named payoffs, as are `average_of` and `minimum_of`."""
        if isinstance(quantity, int):
            return self.final.ravel()[quantity] if np.ndim(self._state.typical) else self.final
        return self._of_quantity(At(quantity, self._T))

    def average_of(self, quantity: Quantity, dates: Any) -> Any:
        """Over the dates, or over [0, T] if there are none."""
        if dates is not None:
            return self._of_quantity(Average(quantity, checked_dates("dates", dates, self._T)))
        if isinstance(quantity, int):
            quantity = Function.of([Graph().inputs(1 + self._readings.dimension)[1 + quantity]])
        return self._of_quantity(Integral(quantity)) / self.T

    def minimum_of(self, quantity: Quantity, dates: Any) -> Any:
        times = None if dates is None else checked_dates("dates", dates, self._T)
        return self._of_quantity(Extreme(quantity, -1, times))


def _on_the_final_state(payoff: Functional, readings: Readings) -> Functional:
    """A function of the state that is read at T needs no reading, and smoothing can then see its jumps."""
    T = readings.setting.T
    final = {readings.number(r): r.component for r in payoff.readings if isinstance(r, At) and r.time == T}
    if not final:
        return payoff
    graph = Graph()
    inputs = graph.inputs(readings.dimension + len(payoff.readings))
    for number, function in final.items():
        assert isinstance(function, Function)
        (inputs[number],) = function(graph, [0.0, *inputs[: readings.dimension]])
    return replace(payoff, value=Function.of(payoff.value(graph, inputs)))


def traced_payoff(
    function: Callable[[Path], Any], setting: Setting, label: str, *, check: bool, of: Quantity | None = None
) -> tuple[Functional, Shape]:
    """With `check`, the trace is verified against plain calls, as the user's own code needs."""
    readings = Readings(setting)
    with naming(setting.model.state):
        value, shape = trace_reading(
            "the payoff",
            lambda read: function(Path(readings, read, check, of)),
            warn_of_path_reduction if check else None,
            check,
            # On a small model, each of so many strikes has a node of its own, whose jump can be smoothed.
            most_scalars=MOST_SCALARS if setting.model.state.wide else MOST_CONDITIONS,
        )
    if not value.outputs:
        raise ValueError(f"the payoff returned shape {shape}; return at least one number")
    if len(value.outputs) < math.prod(shape):
        graph = Graph()
        (whole,) = value(graph, graph.inputs(readings.dimension + len(readings.numbers)))
        value = Function.of([reshaped(whole, shape, shape)])
    if math.prod(shape) == 1 and not readings.dated:
        shape = ()  # a function of a system of one component gives a number
    payoff = _on_the_final_state(Functional(value, tuple(readings.numbers), label=label), readings)
    return payoff.pruned(readings.dimension), shape
