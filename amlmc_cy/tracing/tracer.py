"""Tracing a user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import bounds, values
from .blocks import Block, Nodes, block, each
from .graph import MOST_OPERATIONS, Function, Graph, Node
from .recording import Recording
from .values import Traced

MOST_PAYOFF_OPERATIONS = 1_000_000  # a payoff runs once a path, and may have 10,000 dates or outputs

Shape = tuple[int, ...]
Listener = Callable[[str], None]


@dataclass(frozen=True)
class Argument:
    """A number or an array that a function is given.

    `typical` has its shape and its usual size. `whole` is for counts. `signed=False` promises that it is never
    negative; either flag may have a value for each component.
    """

    typical: Any
    whole: Any = False
    signed: Any = True


Read = Callable[[Any, Argument], Any]


def invoke(function: Callable[..., Any], *args: Any) -> Any:
    """Call a user's function from inside a traced one."""
    return function(*args)


def trace_reading(
    name: str,
    run: Callable[[Read], Any],
    on_scalars: Listener | None = None,
    check: bool = True,
    limit: int = MOST_PAYOFF_OPERATIONS,
) -> tuple[Function, Shape]:
    """Trace `run(read)`, where `read(indices, argument)` gives the inputs of those numbers, in their shape."""
    graph = Recording(limit)

    def read(indices: Any, argument: Argument) -> Traced:
        def node(index: int, signed: bool) -> Node:
            found = graph.node("input", (), int(index))
            found.bounds = found.bounds or (bounds.FINITE if signed else bounds.NOT_NEGATIVE)
            return found

        return values.traced(Block(each(node, indices, np.broadcast_to(argument.signed, np.shape(indices)))))

    token = values.on_scalars.set(on_scalars)
    try:
        nodes = call(graph, name, run, read)
    finally:
        values.on_scalars.reset(token)
    return Function.of(list(nodes.flat)), nodes.shape


def trace(
    name: str,
    function: Callable[..., Any],
    *arguments: Argument,
    on_scalars: Listener | None = None,
    check: bool = True,
    limit: int = MOST_OPERATIONS,
) -> tuple[Function, Shape]:
    """The function with its outputs flattened, and their shape. Its inputs are the arguments, flattened."""
    ends = np.cumsum([0] + [np.size(argument.typical) for argument in arguments])
    indices = [np.arange(*ends[i : i + 2]).reshape(np.shape(a.typical)) for i, a in enumerate(arguments)]
    return trace_reading(
        name, lambda read: invoke(function, *map(read, indices, arguments)), on_scalars, check, limit
    )


def new_graph() -> Graph:
    return Recording(MOST_OPERATIONS)


def traced(graph: Graph, nodes: Any) -> Traced:
    return values.traced(Block(nodes))


def state(nodes: list[Node], vector: bool) -> Traced:
    return traced(nodes[0].graph, nodes if vector else nodes[0])


def call(graph: Graph, name: str, function: Callable[..., Any], *args: Any) -> Nodes:
    """Trace one of the user's functions. Its own exceptions pass through."""
    try:
        returned = function(*args)
    except ValueError as error:
        if isinstance(error.__cause__, TypeError) and "cannot be traced" in str(error.__cause__):
            raise error.__cause__ from error  # NumPy hides our advice behind "setting an array element"
        raise
    except TypeError as error:
        if "'Traced' object is not" in str(error) or "'Traced' has no len" in str(error):
            raise TypeError(f"{name} treats a number as a vector; give x0 as a list to make x one") from error
        raise
    return each(graph.lift, block(returned, f"the result of {name}").nodes)
