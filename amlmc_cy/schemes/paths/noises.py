"""Correlated Normals from independent ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...cache import cached
from ...floats import ROUNDING
from ...graph.functions import absolute, less, maximum, sqrt, where
from ...graph.nodes import Node, Operand
from ...graph.operations.arrays import summed
from ...graph.tape import elemental
from ...problems.models.dynamics import Diffusion, Matrix
from ...problems.models.mixing import draw_shape, mixed, unmixed
from .state import PathState

# So many principal components are kept in order. Sobol points gain little from the order of the rest, so
# those are rotated into a triangle, which takes half the multiplications.
_PRINCIPAL = 8
# In a row of factors of the noises, this one is an array: the sum runs over the entries of a diagonal noise.
ALL_ENTRIES = -1


@elemental
@cached
def _factor(correlation: Matrix, principal: bool) -> list[list[float]]:
    """L with L L' = correlation: by principal components if asked or if it is singular, else Cholesky's."""
    if not principal:
        try:
            return np.linalg.cholesky(correlation).tolist()
        except np.linalg.LinAlgError:
            pass
    values, vectors = np.linalg.eigh(correlation)
    factor = (vectors * np.sqrt(np.where(values > ROUNDING, values, 0)))[:, ::-1]
    if len(factor) > _PRINCIPAL:
        factor[:, _PRINCIPAL:] = np.transpose(np.linalg.qr(factor[:, _PRINCIPAL:].T, mode="r"))
    return factor.tolist()


def _cholesky(matrix: list[list[Node]]) -> list[list[Operand]]:
    """The factor of a matrix that holds symbols. It is NaN where that is not positive semi-definite."""
    graph, rows = matrix[0][0].graph, list[list[Node]]()
    for given in matrix:
        row: list[Node] = []
        for above, entry in zip(rows, given):
            rest = entry - graph.total(a * b for a, b in zip(row, above))
            row.append(where(above[-1], rest / above[-1], 0))
        rest = 1 - graph.total(a * a for a in row)
        rounding = graph.node("stop_gradient", (less(absolute(rest), ROUNDING),))
        rows.append(
            [*row, sqrt(where(rounding, absolute(rest), rest) if rest.constant is None else maximum(rest, 0))]
        )
    return [list(row) for row in rows]


class Noises:
    """The correlated Brownian motions of one path, whose parameters may differ from another's."""

    def __init__(self, path: PathState, sde: Diffusion) -> None:
        self._paths, self._sde, graph = path.paths, sde, path.graph
        self._symbols = path.symbols
        self.count = 1 if sde.diagonal else sde.noises  # of nodes
        self._shape = draw_shape(sde)
        self._correlation: list[list[Node]] | None = None
        self._factor: list[list[Operand]] | list[list[float]] | None = None
        if sde.correlated is not None:
            entries = path.call(sde.correlated)
            self._correlation = [entries[i : i + sde.noises] for i in range(0, len(entries), sde.noises)]
            self._factor = _cholesky(self._correlation)
        elif sde.correlation is not None:
            self._correlation = [list(map(graph.lift, row)) for row in sde.correlation]
            # Importance sampling shifts the independent Normals, so there the factor must be the same with
            # and without Sobol points.
            principal = path.paths.form.principal or path.problem.tilt is not None
            self._factor = _factor(sde.correlation, principal)
        self._mixed: dict[tuple[Node, ...], list[Node]] = {}

    def normals(self, substep: int) -> list[Node]:
        """Of the Brownian increments of one fine step."""
        return self._correlated(
            tuple(self._paths.draw("INCREMENT", substep, j, self._shape) for j in range(self.count))
        )

    def second_normals(self, substep: int) -> list[Node]:
        """Normals for the space-time Lévy areas of one fine step.

        They are correlated as the increments are, and independent of them. Their columns come next.
        """
        columns = range(self._sde.noises, self._sde.noises + self.count)
        return self._correlated(
            tuple(self._paths.draw("NORMAL", substep, column, self._shape) for column in columns)
        )

    def _correlated(self, z: tuple[Node, ...]) -> list[Node]:
        if self._sde.mixing:
            return [mixed(self._sde, z[0], self._symbols)]
        if z not in self._mixed:
            self._mixed[z] = (
                [self._paths.weighted(row, z) for row in self._factor] if self._factor else list(z)
            )
        return self._mixed[z]

    def shock(self, row: Mapping[int, Node], z: Sequence[Node]) -> Node:
        """The sum over j of row[j] dW_j, where dW = sqrt(h) z."""
        if ALL_ENTRIES in row:
            return summed(row[ALL_ENTRIES] * z[0], self._sde.shape) * self._paths.root_h
        return self._paths.graph.total(b * (z[j] * self._paths.root_h) for j, b in row.items())

    def of_sum(self, row: dict[int, Node]) -> dict[int, Node]:
        """From the factors of the noises in each entry of a wide array, those in the sum of its entries."""
        if self._sde.diagonal and row:
            return {ALL_ENTRIES: row[0]}
        return {j: summed(factor, self._sde.shape) for j, factor in row.items()}

    def between(self, j: int, k: int) -> Operand:
        """The correlation of two noises."""
        return self._correlation[j][k] if self._correlation else float(j == k)

    def covariance(self, j: int, row: Mapping[int, Node]) -> Node:
        """Of noise j with the sum over k of row[k] dW_k, in unit time."""
        if ALL_ENTRIES in row:
            return mixed(self._sde, unmixed(self._sde, row[ALL_ENTRIES], self._symbols), self._symbols)
        return self._paths.graph.total(b * self.between(j, k) for k, b in row.items())

    def rate(self, row: Mapping[int, Node]) -> Node:
        """The variance in unit time of the sum over j of row[j] dW_j."""
        graph = self._paths.graph
        if ALL_ENTRIES in row:
            factors = unmixed(self._sde, row[ALL_ENTRIES], self._symbols)
            return summed(factors * factors, self._shape)
        own = graph.total(b * b for b in row.values())
        if self._correlation is None or len(row) < 2:
            return own
        shared = graph.total(row[j] * row[k] * (2 * self.between(j, k)) for j in row for k in row if j < k)
        return maximum(own + shared, 0)
