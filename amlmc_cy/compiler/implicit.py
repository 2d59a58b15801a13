"""The sparse LU factors of I - h A / 2 for each step size of a level, as the SOLVE instruction reads them."""

from typing import Any

import numpy as np

from .. import deadlines
from ..cache import cached
from ..graph.operations.cells import Array
from ..graph.operations.layouts import Layout
from ..kernels.programs import Program


@cached
def _substitutions(layout: Layout, matrix: Array, h: float) -> tuple[Any, Any]:
    """h and the numbers; then the targets, the row pointers and the columns. A is diagonally dominant."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    deadlines.check()
    size = layout.rows
    step = sparse.identity(size) - sparse.csc_matrix(
        (matrix.values * (h / 2), layout.nonzeros()), (size, size)
    )
    factors = splu(step.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    entries, scales = np.argsort(factors.perm_c), sparse.diags(1 / factors.U.diagonal())
    forward = sparse.identity(size) - sparse.tril(factors.L, -1)
    backward = (scales - scales @ sparse.triu(factors.U, 1)).tocsr()[::-1]
    rows = sparse.vstack([forward, backward], "csr")
    return np.append(h, rows.data), np.concatenate(
        [entries, entries[::-1], rows.indptr, entries[rows.indices]]
    )


def with_factors(program: Program, layout: Layout, matrix: Array, place: int, steps: Any) -> Program:
    """`program.moves[place]` is to point to the list of factors."""
    numbers, indices = zip(*(_substitutions(layout, matrix, h) for h in {float(f"{h:.13g}") for h in steps}))
    starts = np.cumsum([len(program.doubles), *map(len, numbers)])[:-1]
    firsts = np.cumsum([len(program.moves), *map(len, indices)])
    moves = np.concatenate([program.moves, *indices, [len(numbers)], np.c_[starts, firsts[:-1]].ravel()])
    moves[place] = firsts[-1]
    return program._replace(
        moves=moves.astype(np.int32),
        doubles=np.concatenate([program.doubles, *numbers]),
        singles=np.concatenate([program.singles, *numbers], dtype=np.float32),
        work=program.work | {"SOLVE": program.work["SOLVE"] * len(numbers[0])},
    )
