"""What the tile engine runs: plain data that pickles, so that it can travel to a worker."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

INSTRUCTION = np.dtype(
    [(name, np.int32) for name in ("op", "out", "a", "b", "c", "d", "shared", "padding")]
    + [(f"k{i}", np.float64) for i in range(5)]
)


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


class Demand(NamedTuple):
    """The random numbers that one path draws."""

    noises: int  # Brownian motions; each step of the grid below takes an increment of each, in order
    edges: NDArray[np.float64]
    counts: NDArray[np.int64]  # equal steps from each edge to the next
    early: int  # other draws, before the first increment; they matter as much as the first increments
    late: int  # other draws, along the path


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
    demand: Demand
