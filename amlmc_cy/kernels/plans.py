"""The plain data that the kernels read. All of it pickles, so it can travel to a worker."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .dispatch import portable
from .programs import Program

BLOCK = portable.SIZES["BLOCK"]  # paths are simulated in multiples of this
REPLICATES = portable.SIZES[
    "REPLICATES"
]  # on Sobol points, sample i is point i // 16 under randomisation i % 16
NARROW = REPLICATES  # paths in a narrow tile, which only arrays can fill; see runs.pxi
INDEPENDENT, PAIRWISE, SOBOL = range(3)  # `Uniforms` in streams.pxi

KNOT = np.dtype(
    [("steps", np.int64), ("a", np.float64), ("b", np.float64)]
    + [(name, np.int32) for name in ("dimension", "first", "second", "padding")]
)


def both_precisions(values: ArrayLike) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    return np.ascontiguousarray(values, np.float32), np.ascontiguousarray(values, np.float64)


class NormalTable(NamedTuple):
    """An inverse Normal CDF; `Shape` in normal.pxi says what the values mean."""

    shape: int
    size: int = 0
    singles: NDArray[np.float32] | None = None  # its values in each precision
    doubles: NDArray[np.float64] | None = None
    parameter: float = 0.0
    # For `Dyadic` straight from random bits: from 16 of them if it is linear, and from 23 at any degree.
    lines: NDArray[np.float32] | None = None
    scaled: NDArray[np.float32] | None = None


class ChiSquareTable(NamedTuple):
    """An inverse non-central chi-square CDF: the exact one if there are no cells."""

    df: float
    cells: NDArray[np.float32] | None = None


class Hinge(NamedTuple):
    """A payoff that the register engine knows: max(slope x + offset, floor), or a digital."""

    slope: float
    offset: float
    floor: float
    digital: bool


class Layout(NamedTuple):
    """A Brownian bridge, and the Sobol dimension of each draw; draws.pxi says more."""

    directions: NDArray[np.uint32]  # a row for each dimension
    others: NDArray[np.int32]  # the dimension of each draw that is no Brownian increment
    knots: NDArray[Any]
    noises: int  # the Brownian motions under the bridge
    depth: int  # the most increments that wait on one stack
    steps: int
    scrambled: bool = True
    mirror: NDArray[np.float64] | None = None  # the vector of a Householder reflection of the first Normals


class Supply(NamedTuple):
    """How the random numbers of a path are made. The correction of a Sobol term keeps its layout."""

    lead_bits: int  # of each uniform, that the cheap paths see: 16, 23 or 52
    trailing: bool = False  # whether a second stream fills each uniform up to 52 bits
    uniforms: int = INDEPENDENT
    layout: Layout | None = None
    ranked: bool = False  # under "fixed16": 16 leading bits stand for the rank of their table sum


class Side(NamedTuple):
    """How to make a fine path and its coarse path. A correction has a cheap side and an exact one."""

    program: Program
    single: bool  # whether it runs in float32
    normal: NormalTable
    chi_squares: tuple[ChiSquareTable, ...]
    supply: Supply


class Plan(NamedTuple):
    """One term: `first` alone, or for a correction, `exact` less `first` on the same bits."""

    first: Side
    exact: Side | None
    hinge: Hinge | None  # set where the whole term runs in registers
    tile: int  # paths that take each instruction together
    chunk: int  # samples that share a seeding of the generators, and go to one thread
    starts_narrow: bool = False  # whether a chunk that starts in the first block takes narrow tiles


class Range(NamedTuple):
    """Consecutive samples of one term, with arrays of zeros for the kernels to fill."""

    plan: Plan
    key: NDArray[np.uint64]
    first: int
    size: int
    total: NDArray[np.float64]  # a row of moments for each quantity
    means: NDArray[np.float64] | None = None  # on Sobol points: each output's mean under each randomisation
