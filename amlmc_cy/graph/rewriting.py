"""The nodes that read some parts of a graph, and copies of nodes with some parts replaced."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from .nodes import Node, in_order
from .operations import OPERATIONS

Rule = Callable[[Node, tuple[Node, ...]], Node | None]


def dependents(roots: Iterable[Node], is_source: Callable[[Node], bool]) -> dict[Node, None]:
    """The sources under the roots, and all the nodes there that depend on one, in order."""
    found: dict[Node, None] = {}
    for node in in_order(roots):
        if is_source(node) or not found.keys().isdisjoint(node.args):
            found[node] = None
    return found


def with_arguments(node: Node, args: tuple[Node, ...]) -> Node:
    if args == node.args:
        return node
    if node.op in OPERATIONS:
        return node.graph.apply(node.op, *args)
    return node.graph.node(node.op, args, node.value)


def rewritten(roots: Sequence[Node], rule: Rule) -> list[Node]:
    """`rule` gets each node and its new arguments, and returns what stands for it, or None to keep it."""
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        args = tuple(map(new.__getitem__, node.args))
        new[node] = rule(node, args) or with_arguments(node, args)
    return [new[root] for root in roots]


def substituted(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewritten(roots, lambda node, _: replacements.get(node))


def unmarked(roots: Sequence[Node]) -> list[Node]:
    """Without the identities that only derivatives and the search for kinks need."""
    return rewritten(roots, lambda node, args: args[0] if node.op in ("stop_gradient", "no_kink") else None)
