"""The coefficients of each component at states that differ from x0 in that component alone."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph.expansion import representative
from ..graph.nodes import Node
from ..graph.probing import VALUES_AT_ONCE
from ..graph.straight_line import Function
from ..problems.traced import TracedProblem


class Probe(NamedTuple):
    """A function and the point to vary. It is plain data, so that an `elemental` can take it."""

    function: Function  # of (t, *x)
    owners: tuple[int, ...]  # the component to which each output belongs
    x0: tuple[float, ...]
    T: float
    symbols: tuple[float, ...]

    @classmethod
    def of(cls, problem: TracedProblem, rows: Mapping[int, Sequence[Node]]) -> "Probe":
        function = representative(Function.of([node for row in rows.values() for node in row]))
        owners = tuple(i for i, row in rows.items() for _ in row)
        return cls(function, owners, problem.sde.x0, problem.T, problem.generic_values)

    def values(self, points: Any) -> dict[int, Any]:
        """For each component i, a row for each of its outputs, at t = T / 2 and x_i = points[i]."""
        components, found = list(dict.fromkeys(self.owners)), dict[int, list[Any]]()
        size = max(1, VALUES_AT_ONCE // (points.shape[1] * (1 + len(self.function.steps))))
        for first in range(0, len(components), size):
            batch = {i: k for k, i in enumerate(components[first : first + size])}
            shape, state = (len(batch), points.shape[1]), list[Any](self.x0)
            for i, k in batch.items():
                state[i] = np.full(shape, self.x0[i])
                state[i][k] = points[i]
            for i, value in zip(self.owners, self.function.evaluate([self.T / 2, *state], self.symbols)):
                if i in batch:
                    found.setdefault(i, []).append(np.broadcast_to(value, shape)[batch[i]])
        return {i: np.array(rows) for i, rows in found.items()}


def rows_of(problem: TracedProblem, coefficients: Sequence[Node]) -> list[list[Node]]:
    """For each component, its drift and then the factors of its noises."""
    rows = problem.sde.by_component(coefficients[problem.dimension :])
    return [[drift, *row.values()] for drift, row in zip(coefficients, rows)]
