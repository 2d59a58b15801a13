"""Which nodes and variables of a path's statements depend on which parameters."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from ... import deadlines
from ...graph.nodes import Node, in_order
from ...schemes.paths.graph import PathGraph

NO_TANGENT = ("stop_gradient", "poisson")  # no tangent passes these; likelihood ratios cover the rates


def flooded(sources: Iterable[Node], neighbours: Callable[[Node], Sequence[Node] | None]) -> set[Node]:
    """The sources, their neighbours, the neighbours of those, and so on."""
    found, waiting = set(), list(sources)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += neighbours(node) or ()
    return found


class Dependence:
    def __init__(self, paths: PathGraph) -> None:
        changes = [c for part in paths.parts.values() for s in part.statements for c in s.changes.items()]
        self.graph, self.nodes = paths.graph, in_order(value for _, value in changes)
        self._users, self._sources = defaultdict[Node, list[Node]](list), defaultdict[Node, list[Node]](list)
        edges = [(node, arg) for node in self.nodes if node.op not in NO_TANGENT for arg in node.args]
        for user, source in deadlines.checking(edges + changes):
            self._users[source].append(user)
            self._sources[user].append(source)

    def reached(self, sources: Iterable[Node]) -> set[Node]:
        """These nodes, and all the nodes and variables that depend on them, on this step or a later one."""
        return flooded(sources, self._users.get)

    def read_by(self, users: Iterable[Node]) -> set[Node]:
        """These nodes, and all that they depend on."""
        return flooded(users, self._sources.get)

    @cached_property
    def movers(self) -> dict[Node, int]:
        """For each node and variable that symbols move, a whole number whose bit k says if symbol k does."""
        found, grew = {node: 1 << node.value for node in self.nodes if node.op == "symbol"}, True
        while grew:
            deadlines.check()
            grew = False
            for node in self.nodes:
                if bits := found.get(node):
                    for user in self._users.get(node, ()):
                        if bits & ~found.get(user, 0):
                            found[user] = bits | found.get(user, 0)
                            grew |= user.op == "state"
        return found

    def moved_by(self, parameters: Iterable[int]) -> set[Node]:
        return self.reached(self.graph.node("symbol", (), k) for k in parameters)
