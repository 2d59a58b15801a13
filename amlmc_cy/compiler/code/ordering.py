"""The order in which the instructions of a block are issued."""

from collections.abc import Callable, Sequence

from ...graph.nodes import Node
from .selection import Selector, Step


def ordered(
    roots: Sequence[Node], select: Selector, ready: Callable[[Node], bool], draws: Sequence[Node] = ()
) -> dict[Node, Step]:
    """The steps that compute the roots from the nodes that are `ready`, each after its arguments.

    They come depth first, which keeps few values alive at once. A draw comes when it is first needed, but
    never before one that is earlier in `draws`.
    """
    steps: dict[Node, Step] = {}
    waiting, seen = iter(draws), set[Node]()
    stack: list[tuple[Node, Step | None]] = [(root, None) for root in reversed([*roots, *draws])]
    while stack:
        node, step = stack.pop()
        if step is not None:
            steps[node] = step
        elif node.op == "draw" and not ready(node):
            while node not in steps:
                draw = next(waiting)
                steps[draw] = select(draw)
        elif node not in seen and not ready(node):
            step = select(node)
            seen.update(step.results or [node])
            stack += [(node, step), *((arg, None) for arg in reversed(step.args))]
    return steps
