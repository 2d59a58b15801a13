"""Tracing a user's function."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..graph import intervals
from ..graph.nodes import MOST_OPERATIONS, Node
from ..graph.straight_line import Function
from . import lone_numbers, refusals, species, values, verification
from .adapter import Adapter
from .blocks import Block, Nodes, Untraceable, block, each
from .lone_numbers import Listener
from .recording import Recording
from .values import Traced
from .verification import Input

MOST_PAYOFF_OPERATIONS = 1_000_000  # a payoff runs once a path, and may have 10,000 dates or outputs

Shape = tuple[int, ...]

_adapter: ContextVar[Adapter | None] = ContextVar("adapter", default=None)


@dataclass(frozen=True)
class Argument:
    """A number or an array that a function is given.

    `typical` has its shape and its usual size. `whole` is for counts. `signed=False` promises that it is
    never negative; either flag may have a value for each component. `names` are those of a state's species.
    """

    typical: Any
    whole: Any = False
    signed: Any = True
    names: tuple[str, ...] = ()


Read = Callable[[Any, Argument], Any]  # from the indices of some inputs to their stand-ins, or their values


def invoke(function: Callable[..., Any], *args: Any) -> Any:
    """Call a user's function from inside a traced one."""
    adapter = _adapter.get()
    return (adapter(function) if adapter else function)(*args)


@contextmanager
def naming(state: Argument) -> Iterator[None]:
    """In here, the names of this state's species are indices."""
    token = species.current.set(species.Species(state.names, np.shape(state.typical)))
    try:
        yield
    finally:
        species.current.reset(token)


def _within(
    adapter: Adapter | None, listener: Listener | None, run: Callable[[Read], Any], read: Read
) -> Any:
    """Call `run(read)` with this adapter and this listener in force."""
    adapting, listening = _adapter.set(adapter), lone_numbers.listener.set(listener)
    try:
        return run(read)
    finally:
        _adapter.reset(adapting)
        lone_numbers.listener.reset(listening)


def _record(
    name: str,
    graph: Recording,
    run: Callable[[Read], Any],
    adapter: Adapter | None,
    listener: Listener | None,
) -> tuple[Nodes, dict[int, Input]]:
    """The nodes of the result, and the inputs that were read, by their indices."""
    inputs: dict[int, Input] = {}

    def node(index: int, *usual: Any) -> Node:
        found = graph.node("input", (), int(index))
        signed = inputs.setdefault(found.value, Input(*usual)).signed
        found.range = intervals.FINITE if signed else intervals.NOT_NEGATIVE
        return found

    def read(indices: Any, given: Argument) -> Traced:
        return values.traced(Block(each(node, indices, given.typical, given.whole, given.signed)))

    try:
        returned = _within(adapter, listener, run, read)
    except Exception as error:  # the user's own exceptions pass through
        message = refusals.explained(error, lambda: _within(adapter, None, run, read), graph.refused_an_index)
        if message is None:
            raise
        raise Untraceable(f"in {name}, {message}") from error
    nodes = each(graph.lift, block(returned, f"the result of {name}").nodes)
    if adapter is not None:
        adapter.close()
    return nodes, inputs


def trace_reading(
    name: str,
    run: Callable[[Read], Any],
    listener: Listener | None = None,
    check: bool = True,
    limit: int = MOST_PAYOFF_OPERATIONS,
) -> tuple[Function, Shape]:
    """Trace `run(read)`, where `read(indices, argument)` gives the inputs with those indices, in their shape.

    With `check`, `run` is then called on plain numbers, and must agree with its trace.
    """
    adapter = Adapter() if check else None
    with closing(Recording(limit)) as graph:
        nodes, inputs = _record(name, graph, run, adapter, listener)
    function = Function.of(list(nodes.flat))
    if adapter is not None:
        places = np.zeros(max(inputs, default=0) + 1, np.intp)
        places[list(inputs)] = range(len(inputs))

        def call(point: Any) -> Any:
            named = point.view(species.NamedArray) if species.current.get().names else point
            return _within(None, None, run, lambda indices, _: named[places[indices]])

        trials = verification.points(list(inputs.values()), function, adapter.draws)
        verification.verify(name, function, nodes.shape, call, list(inputs), trials)
    return function, nodes.shape


def trace(
    name: str, function: Callable[..., Any], *arguments: Argument, check: bool = True
) -> tuple[Function, Shape]:
    """The function with its outputs flattened, and their shape. Its inputs are the arguments, flattened."""
    ends = np.cumsum([0] + [np.size(argument.typical) for argument in arguments])
    indices = [np.arange(*ends[i : i + 2]).reshape(np.shape(a.typical)) for i, a in enumerate(arguments)]
    with naming(next((argument for argument in arguments if argument.names), Argument(0.0))):
        return trace_reading(
            name, lambda read: invoke(function, *map(read, indices, arguments)), None, check, MOST_OPERATIONS
        )
