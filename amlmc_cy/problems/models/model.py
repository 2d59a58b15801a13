"""What all models share: an initial state, events, and functions that are traced once, when it is made."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from ...tracing.symbols import as_function, is_symbolic, plain
from ...tracing.tracer import Argument, invoke, trace
from .coefficients import Traces, as_array
from .dynamics import Dynamics, Event, Trigger

MOST_COMPONENTS = 65_536
MOST_DATES = 100_000
MOST_TRIGGERS = 256

Coefficient = Callable[[Any, Any], Any]
Events = Mapping[Any, Callable[[Any], Any]]  # each key is a time, or a condition on (t, x)

TIME = Argument(1.0, signed=False)


@dataclass(frozen=True)
class Definition:
    """A traced model, as `Problem` takes it. Its symbols are still `Leaf`s, which the problem will number."""

    dynamics: Dynamics
    state: Argument  # what a function of the state is given
    events: tuple[Event, ...] = ()
    fastest_rate: float = 0.0  # the steps for each unit of time that the model is known to need
    traces: Traces | None = None  # of a wide SDE, from which it can be written out in scalars


class Model:
    definition: Definition


def number(name: str, value: Any, least: float | None = None) -> Any:
    """A checked float; or a `Parameter` or `Random`, whose typical value is checked."""
    checked = checks.real(name, plain(value, name), least=least)
    return value if is_symbolic(value) else checked


def initial_state(
    x0: Any, most: int = MOST_COMPONENTS, most_scalars: float = math.inf
) -> tuple[Any, Function | None]:
    """The typical values as an array, and their formula if they hold symbols: one array, if they are many."""
    state = checks.finite_array("x0", plain(x0, "x0"))
    if state.size == 0:
        raise ValueError(f"x0 has shape {state.shape}; give a number, or an array of at least one")
    if state.size > most:
        raise ValueError(f"x0 has {state.size} components, above the limit of {most}; use Custom")
    return state, as_function(x0, "x0", state.size > most_scalars) if is_symbolic(x0) else None


def checked_times(name: str, times: Any, T: float = math.inf) -> Any:
    """An array of times in [0, T]. One that misses an end only by rounding is that end."""
    if is_symbolic(times):
        raise TypeError(f"{name} must be plain numbers, since they shape the grid; pass floats")
    if isinstance(times, set | frozenset):
        times = sorted(times)
    array = checks.real_array(name, times)
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must hold times, got {checks.shown(times)}; pass floats")
    rounding = max(1e-9, 2 * float(np.finfo(array.dtype).eps)) if array.dtype.kind == "f" else 1e-9
    array = checks.finite_array(name, array)
    if array.size > MOST_DATES:
        raise ValueError(f"{name} has {array.size} times, above the limit of {MOST_DATES}; give fewer")
    slack = rounding * (T if math.inf > T else np.abs(array).max(initial=0))
    outside = array[(array < -slack) | (array > T + slack)]
    if outside.size:
        horizon = f"[0, T] = [0, {T:g}]" if math.inf > T else "[0, T]"
        past = "times count from now, so write what is known already, such as a past fixing, as a number"
        remedy = "raise T, or leave that time out" if outside[0] > 0 else past
        raise ValueError(f"{name} has the time {outside[0]:.12g}, outside {horizon}; {remedy}")
    return np.where(array > T - slack, T, np.maximum(array, 0.0))


def checked_dates(name: str, dates: Any, T: float = math.inf) -> tuple[float, ...]:
    times = checked_times(name, dates, T)
    if times.ndim > 1 or not times.size:
        raise ValueError(f"{name} has shape {times.shape}; give a flat sequence of at least one time")
    return tuple(np.sort(times.ravel()).tolist())


def _checked_events(events: Any) -> Events:
    if events is not None and not isinstance(events, Mapping):
        raise TypeError(
            f"events must map times or conditions to functions, got {checks.shown(events)}; "
            "write {0.5: lambda x: x - 1}"
        )
    return events or {}


def shaped_as_state(
    name: str, function: Function, shape: tuple[int, ...], state: Argument, what: str
) -> Function:
    """A trace that must have a value for each component."""
    if (shape or (1,)) != (np.shape(state.typical) or (1,)):
        raise ValueError(f"{name} returned shape {shape or (1,)}, but x0 has {extent(state)}; return {what}")
    return as_array(function, shape) if state.wide else function


def extent(state: Argument) -> str:
    shape = np.shape(state.typical)
    return f"shape {shape}" if len(shape) > 1 else f"{math.prod(shape)} components"


def _traced_change(name: str, change: Any, state: Argument) -> Function:
    function, shape = trace(name, checks.function(name, change, "lambda x: x - 1"), state)
    return shaped_as_state(name, function, shape, state, "the whole new state")


def traced_events(events: Any, state: Argument) -> tuple[Event, ...]:
    """Those whose keys are times, in order of time."""
    timed = {key: change for key, change in _checked_events(events).items() if not is_condition(key)}
    times = checked_times("events", list(timed)) if timed else np.zeros(0)
    if times.ndim > 1:
        raise ValueError(f"events has the key {checks.shown(next(iter(timed)))}; use one time for each key")
    traces: dict[int, Function] = {}  # one function often serves many dates
    for time, change in zip(times, timed.values()):
        if id(change) not in traces:
            traces[id(change)] = _traced_change(f"events[{time:g}]", change, state)
    found = [Event(time, traces[id(change)]) for time, change in zip(times.tolist(), timed.values())]
    return tuple(sorted(found, key=lambda event: event.time))


def is_condition(key: Any) -> bool:
    return callable(key) and not is_symbolic(key)


def _traced_condition(name: str, condition: Coefficient, state: Argument) -> Function:
    def as_a_number(t: Any, x: Any) -> Any:
        truth = invoke(condition, t, x)
        if np.size(truth) != 1 or getattr(truth, "dtype", type(truth)) != np.dtype(bool):
            raise TypeError(f"{name} must return one truth value; write one such as lambda t, x: x[0] >= 1")
        return truth

    return trace(name, as_a_number, TIME, state)[0]


def traced_triggers(events: Any, state: Argument) -> tuple[Trigger, ...]:
    """The events whose keys are conditions, in the order given."""
    given = [(key, change) for key, change in _checked_events(events).items() if is_condition(key)]
    if len(given) > MOST_TRIGGERS:
        raise ValueError(f"events has {len(given)} conditions, above the limit of {MOST_TRIGGERS}; join some")
    found, graph = [], Graph()
    for number, (key, change) in enumerate(given, 1):
        condition = _traced_condition(f"condition {number} of events", key, state)
        of_the_state = _traced_change(f"the event on condition {number}", change, state)
        new_state = of_the_state(graph, graph.inputs(1 + math.prod(state.inputs))[1:])
        found.append(Trigger(condition, Function.of(new_state)))
    return tuple(found)
