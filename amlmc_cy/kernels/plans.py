"""The plain data that the kernels read. All of it pickles, so it can travel to a worker."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

BLOCK = 64  # paths are simulated in multiples of this

INSTRUCTION = np.dtype(
    [(name, np.int32) for name in ("op", "out", "a", "b", "c", "d", "shared", "padding")]
    + [(f"k{i}", np.float64) for i in range(5)]
)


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


class Affine(NamedTuple):
    """Paths for the register engine. A fine step adds (drift + drift_slope x) + (noise + noise_slope x) z."""

    x0: float
    drift: float
    drift_slope: float
    noise: float
    noise_slope: float
    proportional: bool
    substeps: int
    iterations: int


class Hinge(NamedTuple):
    """A payoff that the register engine knows: max(slope x + offset, floor), or a digital."""

    slope: float
    offset: float
    floor: float
    digital: bool


class Program(NamedTuple):
    """Instructions for the tile engine: a set-up, a body that repeats, and an ending."""

    code: NDArray[Any]
    body: int
    ending: int
    iterations: int
    slots: int
    outputs: NDArray[np.int32]
    draws: tuple[int, ...]  # which uniform of a coarse step each draw of the body takes, in order
    affine: Affine | None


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
