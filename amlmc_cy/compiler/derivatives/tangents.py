"""The pathwise method: each statement also updates the derivatives of its variables, in forward mode."""

import math
from collections.abc import Iterable, Iterator, Sequence

from ... import deadlines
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
    "quantile": lambda f, u: ((0.5 * f * f).apply("exp") * math.sqrt(2 * math.pi),),
}
_FEW_VARIABLES = 8  # up to so many, a statement's Jacobian is worked out once for all parameters

By = tuple[int, ...]  # the one or two parameters of a derivative


def _members(bits: int) -> Iterator[int]:
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1


class Tangents:
    """Adds the derivatives by each tuple of one or two parameters to the statements of `paths`."""

    def __init__(self, paths: PathGraph, wanted: Iterable[By]) -> None:
        self._paths = paths
        self._variables: dict[tuple[Node, By], Node] = {}
        self._origins: dict[Node, tuple[Node, By]] = {}
        wanted = sorted({tuple(sorted(by)) for by in wanted})
        dependence = Dependence(paths)
        self._moved = dependence.movers
        parameters = sum({1 << k for by in wanted for k in by})  # as bits, here and below
        pairs = [by for by in wanted if len(by) == 2]
        for part in paths.parts.values():
            for changes, _ in deadlines.checking(part.statements):
                first = self._differentiated(changes, parameters)
                second = [
                    self._differentiated(
                        {v: d for v, d in first.items() if self._origins[v][1] == by[:1]}, 1 << by[1]
                    )
                    for by in pairs
                ]
                for more in (first, *second):
                    changes.update(more)

    def of(self, variable: Node, by: By) -> Node:
        """The variable that holds this derivative, or 0."""
        return self._variables.get((variable, tuple(sorted(by)))) or self._paths.graph.lift(0.0)

    def _tangents(self, variable: Node, parameters: int) -> dict[int, Node]:
        """The variable for its derivative by each of these parameters that moves it, made if need be."""
        (origin, by), found = self._origins.get(variable, (variable, ())), {}
        for k in _members(self._moved.get(origin, 0) & parameters):
            key = origin, tuple(sorted((*by, k)))
            if key not in self._variables:
                self._variables[key] = self._paths.variable(self._paths.ranks[origin])
                self._origins[self._variables[key]] = key
            found[k] = self._variables[key]
        return found

    def _seeds(self, values: Sequence[Node], parameters: int) -> dict[Node, dict[int, Node]]:
        """The tangents of the leaves under these values."""
        seeds = {}
        for leaf in in_order(values):
            if leaf.op == "symbol" and parameters >> leaf.value & 1:
                seeds[leaf] = {leaf.value: leaf.graph.lift(1.0)}
            elif leaf.op == "state":
                found = self._tangents(leaf, parameters)
                seeds.update({leaf: found} if found else {})
        return seeds

    def _differentiated(self, changes: Changes, parameters: int) -> Changes:
        """The changes of the tangents. Where x gains an increment, its tangent gains the increment's."""
        graph = self._paths.graph
        is_increment = {v: value.op == "advance" and value.args[0] is v for v, value in changes.items()}
        values = [value.args[1] if is_increment[v] else value for v, value in changes.items()]
        seeds = self._seeds(values, parameters)
        are_few = not self._paths.has_arrays and sum(leaf.op == "state" for leaf in seeds) <= _FEW_VARIABLES
        if parameters.bit_count() > 1 and are_few:
            rows = list(seeds.values())
            slopes = [
                {
                    k: graph.total(d * rows[i][k] for i, d in row.items() if k in rows[i])
                    for k in sorted({k for i in row for k in rows[i]})
                }
                for row in gradients(graph, values, list(seeds), RULES)
            ]
        else:
            slopes = tangents(values, seeds, RULES)
        found = {}
        for variable, slope in zip(changes, slopes):
            for k, tangent in self._tangents(variable, parameters).items():
                old = tangent if is_increment[variable] else 0.0
                found[tangent] = self._paths.advanced(old, graph.lift(slope.get(k, 0.0)))
        return found
