"""The nodes that read some parts of a graph, and copies of nodes with some parts replaced."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from .nodes import Node, in_order
from .nodes import rewritten as rewritten
from .nodes import with_arguments as with_arguments


def dependents(roots: Iterable[Node], is_source: Callable[[Node], bool]) -> dict[Node, None]:
    """The sources under the roots, and all the nodes there that depend on one, in order."""
    found: dict[Node, None] = {}
    for node in in_order(roots):
        if is_source(node) or not found.keys().isdisjoint(node.args):
            found[node] = None
    return found


def substituted(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewritten(roots, lambda node, _: replacements.get(node))


def unmarked(roots: Sequence[Node]) -> list[Node]:
    """Without the identities that only derivatives and the search for kinks need."""
    return rewritten(roots, lambda node, args: args[0] if node.op in ("stop_gradient", "no_kink") else None)
