"""Tracing a user's function."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..graph import intervals
from ..graph.expansion import without_arrays
from ..graph.nodes import MOST_OPERATIONS, Node
from ..graph.straight_line import Function
from . import lone_numbers, refusals, species, values, verification, wholes
from .adapter import Adapter
from .blocks import Block, Untraceable, block, each, from_node, joined
from .lone_numbers import Listener
from .recording import Recording
from .values import Traced
from .verification import Input

MOST_PAYOFF_OPERATIONS = 1_000_000  # a payoff runs once a path, and may have 10,000 dates or outputs

Shape = tuple[int, ...]
MOST_SCALARS = 32  # entries of a state, or of an array made from a wide one, that have a node each

_adapter: ContextVar[Adapter | None] = ContextVar("adapter", default=None)


@dataclass(frozen=True)
class Argument:
    """A number or an array that a function is given.

    `typical` has its shape and its usual size. `whole` is for counts. `signed=False` promises that it is
    never negative; either flag may have a value for each component. `names` are those of a state's species.
    One that is `wide` is a single input, and not an input for each component.
    """

    typical: Any
    whole: Any = False
    signed: Any = True
    names: tuple[str, ...] = ()
    wide: bool = False

    @property
    def inputs(self) -> Shape:
        """The shape of its inputs."""
        return () if self.wide else np.shape(self.typical)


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
) -> tuple[list[Node], Shape, dict[int, Input]]:
    """The nodes of the result, its shape, and the inputs that were read, by their indices."""
    inputs: dict[int, Input] = {}

    def node(index: int, *usual: Any) -> Node:
        found = graph.node("input", (), int(index))
        signed = inputs.setdefault(found.value, Input(*usual)).signed
        found.range = intervals.FINITE if signed is True or np.any(signed) else intervals.NOT_NEGATIVE
        return found

    def read(indices: Any, given: Argument) -> Traced:
        if given.wide:
            shape, usual = np.shape(given.typical), (given.typical, given.whole, given.signed)
            parts = [from_node(node(index, *usual), shape) for index in np.ravel(indices)]
            if not np.ndim(indices):
                return values.traced(parts[0])
            return values.traced(joined(parts, lambda each: np.reshape(each, np.shape(indices) + shape)))
        return values.traced(Block(each(node, indices, given.typical, given.whole, given.signed)))

    try:
        returned = _within(adapter, listener, run, read)
    except Exception as error:  # the user's own exceptions pass through
        if adapter and adapter.makes_arrays and not adapter.traces_new_arrays:
            adapter.traces_new_arrays = True
            return _record(name, graph, run, adapter, listener)
        message = refusals.explained(error, lambda: _within(adapter, None, run, read), graph.refused_an_index)
        if message is None:
            raise
        raise Untraceable(f"in {name}, {message}") from error
    result = block(returned, f"the result of {name}")
    is_one = result.is_whole and result.size > wholes.most_scalars.get()
    nodes = [graph.lift(node) for node in ([result.node] if is_one else result.nodes.flat)]
    if adapter is not None:
        adapter.close()
    return nodes, result.shape, inputs


def trace_reading(
    name: str,
    run: Callable[[Read], Any],
    listener: Listener | None = None,
    check: bool = True,
    limit: int = MOST_PAYOFF_OPERATIONS,
    most_scalars: float = math.inf,
) -> tuple[Function, Shape]:
    """Trace `run(read)`, where `read(indices, argument)` gives the inputs with those indices, in their shape.

    With `check`, `run` is then called on plain numbers, and must agree with its trace. A result of more than
    `most_scalars` entries may be a single output, of any shape that broadcasts to the result's.
    """
    adapter = Adapter() if check else None
    token = wholes.most_scalars.set(most_scalars)
    try:
        with closing(Recording(limit)) as graph:
            nodes, shape, inputs = _record(name, graph, run, adapter, listener)
    finally:
        wholes.most_scalars.reset(token)
    function = Function.of(nodes)
    if most_scalars == math.inf:  # it may have read a large array that was made outside
        function = without_arrays(function, shape)
    if adapter is not None:
        places = np.zeros(max(inputs, default=0) + 1, np.intp)
        places[list(inputs)] = verification.starts(inputs)

        def entries(indices: Any, given: Argument) -> Any:
            shape = np.shape(given.typical)
            return (
                np.add.outer(places[indices], np.arange(math.prod(shape)).reshape(shape))
                if given.wide
                else places[indices]
            )

        def call(point: Any) -> Any:
            named = point.view(species.NamedArray) if species.current.get().names else point
            return _within(None, None, run, lambda *asked: named[entries(*asked)])

        trials = verification.points(list(inputs.values()), function, adapter.draws)
        verification.verify(name, function, shape, call, inputs, trials)
    return function, shape


def trace(
    name: str, function: Callable[..., Any], *arguments: Argument, check: bool = True
) -> tuple[Function, Shape]:
    """The function with its outputs flattened, and their shape. Its inputs are the arguments, flattened."""
    ends = np.cumsum([0] + [math.prod(argument.inputs) for argument in arguments])
    indices = [np.arange(*ends[i : i + 2]).reshape(a.inputs) for i, a in enumerate(arguments)]
    with naming(next((argument for argument in arguments if argument.names), Argument(0.0))):
        most_scalars = MOST_SCALARS if any(argument.wide for argument in arguments) else math.inf
        return trace_reading(
            name,
            lambda read: invoke(function, *map(read, indices, arguments)),
            None,
            check,
            MOST_OPERATIONS,
            most_scalars,
        )
