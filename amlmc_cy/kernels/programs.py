"""What the tile engine runs: plain data that pickles, so that it can travel to a worker."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dispatch import portable

OPERANDS = "a", "b", "c", "d"
NUMBERS = portable.SIZES["NUMBERS"]  # in an instruction
GUIDES_PER_EDGE = portable.SIZES["GUIDES_PER_EDGE"]  # in a table that is searched
MOST_CHI_SQUARES = portable.SIZES["MOST_CHI_SQUARES"]

# `Instruction` in instructions.pxi
INSTRUCTION = np.dtype(
    [(name, np.int32) for name in ("op", "out", *OPERANDS, "scalar", "forwarded")]
    + [("k", np.int32, NUMBERS)]
)
NOT_STORED = -1  # in the place of an instruction's `out`
# The code from `prologue` to `body` runs once, and from there to `end` for each iteration in [first, last).
STAGE = np.dtype(
    [(name, np.int64) for name in ("prologue", "body", "end", "first", "last")]
    + [("interval", np.float64, 3)]
)

PILOT_PATHS = portable.SIZES["PILOT_PATHS"]  # that fit a function's pieces, or the scales of fixed point
PIECES = np.dtype(  # `Pieces` in pieces.pxi
    [(name, np.float32) for name in ("origin", "density", "middle", "radius", "least", "most")]
    + [("position", np.int32), ("padding", np.int32, 9), ("powers", np.float32, (4, 16))]
)


class Register(IntEnum):
    """The scalar registers that the engine sets. The first three are a stage's `interval`."""

    START = 0
    END = 1
    ITERATIONS = 2  # in the whole interval
    ITERATION = 3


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
    milstein: bool = False  # only if `proportional`: the step adds noise_slope^2 x (z^2 - 1) / 2 more


class Fixed16(NamedTuple):
    """`Affine` paths, and perhaps their payoff, in 16-bit integers; `Fixed16` in fixed16.pxi says more."""

    form: int
    origin: float
    unit: float
    start: int
    scale: float
    shift: int = 0
    drift: int = 0
    drift_slope: int = 0
    noise: int = 0
    noise_slope: int = 0
    linear: int = 0
    quadratic: int = 0
    doublings: int = 0
    low: int = 0
    high: int = 0
    about: int = 0
    offset: float = 0.0
    factor: float = 0.0
    integer_moments: bool = False


class Format(NamedTuple):
    """An emulated format; `Format` in rounding.pxi explains the fields."""

    rounding: int
    plain: bool
    fixed: bool
    subnormals: bool
    units: float
    least: float
    most: float


class Emulation(NamedTuple):
    """How the ROUND instructions of a program round."""

    format: Format
    ranges: NDArray[np.float64] | None  # in fixed point: each instruction's own power of two, if they differ
    forgiven: int  # so many outputs count as 0 where they are not finite
    most_iterations: int  # of a tile's LOOPs, after which its paths are given up


class Demand(NamedTuple):
    """The random numbers that one path draws."""

    noises: int  # Brownian motions; each step of the grid below takes an increment of each, in order
    edges: NDArray[np.float64]
    counts: NDArray[np.int64]  # equal steps from each edge to the next
    early: int  # other draws, before the first increment; they matter as much as the first increments
    late: int  # other draws, along the path
    averaged: tuple[float, ...] = ()  # the times whose average matters more than the end, if there are such
    minor: int = 0  # draws along the path that matter less than any increment, as Lévy areas do


class Program(NamedTuple):
    """The paths of one level, as instructions for the tile engine."""

    code: NDArray[Any]
    stages: NDArray[Any]
    slots: int  # each holds one value for every path of a tile
    scalars: NDArray[np.float64]  # what the scalar registers hold as a tile of paths begins
    outputs: NDArray[np.int32]  # their slots
    moves: NDArray[np.int32]  # the slots that REPEAT, LOOP and TABULATE instructions list
    doubles: NDArray[np.float64]  # the tables
    singles: NDArray[np.float32]
    chi_squares: tuple[float, ...]  # the degrees of freedom of each that it draws
    affine: Affine | None  # if the register engine takes the steps
    demand: Demand
    # How often one path meets each operation. "scalar" and "instruction" are counted for a whole tile.
    work: dict[str, float]
    survivals: NDArray[np.int32] = np.zeros(0, np.int32)  # slots; a path is settled once all of them are 0
    history: int = 0  # of the slots, the last so many hold the history of a backward sweep
    checkpoints: int = 0  # that such a sweep keeps at once
    fixed16: Fixed16 | None = None  # if the register engine takes the steps in 16 bits
    emulation: Emulation | None = None
    # The next two are for "float32-fast".
    polynomials: NDArray[np.float32] | None = None  # `Polynomials` in fast.pxi
    pieces: NDArray[Any] | None = None  # a record for each function of each visit to a TABULATE
    # Whether a run writes the pieces, or the emulation's ranges, rather than reads them.
    fitting: bool = False
