"""The pathwise method: each statement also updates the derivatives of its variables, in forward mode."""

from collections.abc import Iterable, Sequence

from ...graph.calculus import Partials, gradients, tangents
from ...graph.nodes import Node, in_order
from ...schemes.paths.graph import Changes, PathGraph
from .dependence import Dependence

# The derivatives of the operations that only schemes write; schemes/paths/graph.py defines them.
RULES: Partials = {
    "advance": lambda f, x, y: (1, 1),
    "combine": lambda f, k, x, y: (0, k, 1),
    "weight": lambda f, x: (f,),
    "rate": lambda f, x: (1,),
}
_FEW_VARIABLES = 8  # up to so many, a statement's Jacobian is worked out once for all parameters

By = tuple[int, ...]  # the one or two parameters of a derivative


class Tangents:
    """Adds the derivatives by each tuple of one or two parameters to the statements of `paths`."""

    def __init__(self, paths: PathGraph, wanted: Iterable[By]) -> None:
        self._paths = paths
        self._variables: dict[tuple[Node, By], Node] = {}
        self._origins: dict[Node, tuple[Node, By]] = {}
        wanted = sorted({tuple(sorted(by)) for by in wanted})
        dependence = Dependence(paths)
        self._moved = dependence.movers
        parameters = sorted({k for by in wanted for k in by})
        for part in paths.parts.values():
            for changes, _ in part.statements:
                first = self._differentiated(changes, parameters)
                second = [
                    self._differentiated(
                        {v: d for v, d in first.items() if self._origins[v][1] == by[:1]}, by[1:]
                    )
                    for by in wanted
                    if len(by) == 2
                ]
                for more in (first, *second):
                    changes.update(more)

    def of(self, variable: Node, by: By) -> Node:
        """The variable that holds this derivative, or 0."""
        return self._variables.get((variable, tuple(sorted(by)))) or self._paths.graph.lift(0.0)

    def _tangent(self, variable: Node, k: int) -> Node | None:
        """The variable for the derivative by parameter k, made if need be; None if k does not move it."""
        origin, by = self._origins.get(variable, (variable, ()))
        if not self._moved.get(origin, 0) >> k & 1:
            return None
        key = origin, tuple(sorted((*by, k)))
        if key not in self._variables:
            self._variables[key] = self._paths.variable(self._paths.ranks[origin])
            self._origins[self._variables[key]] = key
        return self._variables[key]

    def _seeds(self, values: Sequence[Node], parameters: Sequence[int]) -> dict[Node, dict[int, Node]]:
        """The tangents of the leaves under these values."""
        seeds = {}
        for leaf in in_order(values):
            if leaf.op == "symbol" and leaf.value in parameters:
                seeds[leaf] = {leaf.value: leaf.graph.lift(1.0)}
            elif leaf.op == "state":
                found = {k: tangent for k in parameters if (tangent := self._tangent(leaf, k))}
                seeds.update({leaf: found} if found else {})
        return seeds

    def _differentiated(self, changes: Changes, parameters: Sequence[int]) -> Changes:
        """The changes of the tangents. Where x gains an increment, its tangent gains the increment's."""
        graph = self._paths.graph
        is_increment = {v: value.op == "advance" and value.args[0] is v for v, value in changes.items()}
        values = [value.args[1] if is_increment[v] else value for v, value in changes.items()]
        seeds = self._seeds(values, parameters)
        are_few = not self._paths.has_arrays and sum(leaf.op == "state" for leaf in seeds) <= _FEW_VARIABLES
        if len(parameters) > 1 and are_few:
            rows = list(seeds.values())
            slopes = [
                {k: graph.total(d * rows[i][k] for i, d in row.items() if k in rows[i]) for k in parameters}
                for row in gradients(graph, values, list(seeds), RULES)
            ]
        else:
            slopes = tangents(values, seeds, RULES)
        found = {}
        for variable, slope in zip(changes, slopes):
            for k in parameters:
                if tangent := self._tangent(variable, k):
                    found[tangent] = self._paths.advanced(
                        tangent if is_increment[variable] else 0.0, graph.lift(slope.get(k, 0.0))
                    )
        return found
