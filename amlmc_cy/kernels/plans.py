"""The plain data that the kernels read. All of it pickles, so it can travel to a worker."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .programs import Program

BLOCK = 64  # paths are simulated in multiples of this


def both_precisions(values: ArrayLike) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    return np.ascontiguousarray(values, np.float32), np.ascontiguousarray(values, np.float64)


class NormalTable(NamedTuple):
    """An inverse Normal CDF; `Shape` in normal.pxi says what the values mean."""

    shape: int
    size: int = 0
    singles: NDArray[np.float32] | None = None
    doubles: NDArray[np.float64] | None = None
    parameter: float = 0.0
    lines: NDArray[np.float32] | None = None


class ChiSquareTable(NamedTuple):
    """An inverse non-central chi-square CDF: the exact one if there are no cells."""

    df: float
    cells: NDArray[np.float32] | None = None
    typical_nc: float = 0.0  # for the cost model: the exact inverse sums about 20 sqrt(nc / 2) terms


class Hinge(NamedTuple):
    """A payoff that the register engine knows: max(slope x + offset, floor), or a digital."""

    slope: float
    offset: float
    floor: float
    digital: bool


class Side(NamedTuple):
    """How to make one pair of paths."""

    program: Program
    single: bool
    normal: NormalTable
    chi_square: ChiSquareTable | None
    lead_bits: int
    trailing: bool


class Plan(NamedTuple):
    """One term: `first` alone, or for a correction, `exact` less `first` on the same bits."""

    first: Side
    exact: Side | None
    hinge: Hinge | None  # set where the whole term runs in registers
    tile: int
    chunk: int
    pairwise: bool
