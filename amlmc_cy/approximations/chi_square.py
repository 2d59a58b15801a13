"""The inverse CDF of the non-central chi-square distribution.

Centred and scaled, the quantile stays bounded as nc goes to 0 and to infinity, and is smooth in
share = sqrt(df / (df + nc)) (Giles and Sheridan-Methven, ACM TOMS 49, 2023). We tabulate it against
share and against the Normal quantile of u, so one table serves any approximation of the Normal.
"""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..kernels.dispatch import portable
from ..kernels.plans import ChiSquareTable
from . import arrays, gaussian, normal
from .normal import Approximation, Dyadic, Exact

SMALLEST_DF, LARGEST_DF = 1e-6, 1e15


@functools.lru_cache(maxsize=64)
def _fit(df: float) -> ChiSquareTable:
    """(quantile - mean) / sqrt(mean) on the kernel's grid, as a bilinear function in each cell."""
    grid = portable.Grid
    z = np.linspace(-grid.NORMAL_REACH, grid.NORMAL_REACH, grid.NORMAL_CELLS + 1)
    share = np.linspace(0, 1, grid.SHARE_CELLS + 1)[1:, None]
    u, mean = (np.ascontiguousarray(a) for a in np.broadcast_arrays(gaussian.cdf(z), df / share**2))
    quantile = np.empty_like(u)
    # The portable kernel gives the same table whichever instruction set is active.
    portable.transform(
        portable.Law.CHI_SQUARE_LAW, Exact().table, ChiSquareTable(df), u, mean - df, quantile, 1
    )
    rows = np.vstack([2 * z, (quantile - mean) / np.sqrt(mean)])  # as nc grows, the variance is 4 nc
    # A chord lies above a curve by a twelfth of its second difference on average. Along a path that error
    # would add up, step by step, so the nodes are lowered by as much.
    rows[:, 1:-1] -= np.diff(rows, 2, axis=1) / 12
    rows[1:-1] -= np.diff(rows, 2, axis=0) / 12
    across, down = np.diff(rows, axis=1), np.diff(rows, axis=0)
    cells = np.stack([rows[:-1, :-1], across[:-1], down[:, :-1], np.diff(across, axis=0)], axis=-1)
    return ChiSquareTable(df, cells.astype(np.float32))


def table(df: float, exact: bool) -> ChiSquareTable:
    return ChiSquareTable(df) if exact else _fit(df)


@dataclass(frozen=True)
class NoncentralChi2:
    """The inverse non-central chi-square CDF, with a non-centrality for each value.

    Parameters
    ----------
    df : float
        Degrees of freedom, from 1e-6 to 1e15.
    approximation : inverse Normal CDF
        The Normal through which a table is read. With ``Exact()`` it is the true inverse.

    Examples
    --------
    >>> NoncentralChi2(3, Exact())(0.5, [0, 10]).round(4)
    array([ 2.366 , 12.0321])
    """

    df: float
    approximation: Approximation = Dyadic()
    table: ClassVar[ChiSquareTable]  # set for each instance, and not a field

    def __post_init__(self) -> None:
        df = checks.real("df", self.df, above=0)
        if not SMALLEST_DF <= df <= LARGEST_DF:
            raise ValueError(
                f"df must be from {SMALLEST_DF:g} to {LARGEST_DF:g}, got {df!r}; rescale the model"
            )
        checks.store(self, df=df, table=table(df, isinstance(normal.checked(self.approximation), Exact)))

    def __reduce__(self) -> tuple[type, tuple[float, Approximation]]:
        return type(self), (self.df, self.approximation)

    def __call__(self, u: ArrayLike, nc: ArrayLike, out: NDArray[Any] | None = None) -> Any:
        """Values from 0 up, in the dtype of `u`; NaN where `nc` is negative, infinite or NaN."""
        centralities = checks.real_array("nc", nc)
        return arrays.transform(
            portable.Law.CHI_SQUARE_LAW, self.approximation.table, u, out, centralities, self.table
        )
