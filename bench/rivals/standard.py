"""Standard MLMC on Euler steps and independent Normals, in NumPy and in Numba, in float64.

A rival returns the sum and the sum of squares of so many samples of one level's difference. It is told how
many each level needs, so it pays for no pilot and no loop. All draw from SFC64 through NumPy's ziggurat, the
fastest Normals that either offers.
"""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np

from ..problems import GENE_CHANGES

BATCH = 8192  # paths at a time in NumPy: a few arrays of these fit in L2
CHANGES = np.array(GENE_CHANGES, float)
Rival = Callable[
    [np.random.Generator, int, bool, int], tuple[float, float]
]  # rng, fine steps, coupled, paths
jit = numba.njit(fastmath=True, error_model="numpy")


def generator(seed: int = 1) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def solve(rival: Rival, levels: Sequence[tuple[int, int]]) -> tuple[float, float]:
    """The value and its standard error, from the steps and the paths of each level."""
    rng, value, variance = generator(), 0.0, 0.0
    for level, (steps, paths) in enumerate(levels):
        total, squares = rival(rng, steps, level > 0, paths)
        value, variance = value + total / paths, variance + (squares - total**2 / paths) / paths**2
    return value, math.sqrt(variance)


def _in_batches(sample: Callable[[np.random.Generator, int, bool, int], np.ndarray]) -> Rival:
    def rival(rng, steps, coupled, paths):
        total = squares = 0.0
        for start in range(0, paths, BATCH):
            values = sample(rng, steps, coupled, min(BATCH, paths - start))
            total, squares = total + values.sum(), squares + values @ values
        return total, squares

    return rival


@_in_batches
def numpy_call(rng, steps, coupled, paths):
    growth = np.empty((4 if coupled else 1, paths))
    fine = coarse = 1.0
    for _ in range(steps // len(growth)):
        rng.standard_normal(out=growth)
        growth *= 0.2 / math.sqrt(steps)
        growth += 1 + 0.05 / steps
        fine = growth[0] if steps == 1 else fine * growth.prod(axis=0)
        if coupled:
            coarse = coarse * (growth.sum(axis=0) - 3)
    np.maximum(fine, 1, out=fine)
    fine -= np.maximum(coarse, 1)
    return fine


@_in_batches
def numpy_exact_cir(rng, steps, coupled, paths):
    scale = 0.6**2 * -math.expm1(-0.5) / 2
    x = rng.noncentral_chisquare(2 / 0.6**2, math.exp(-0.5) / scale, paths)
    x *= scale
    x -= 1
    return np.maximum(x, 0, out=x)


def _scalar_sde(step):
    @jit
    def rival(rng, steps, coupled, paths):
        h = 1 / steps
        root_h, total, squares = math.sqrt(h), 0.0, 0.0
        if not coupled:  # level 0 has one step, and most of the samples
            for _ in range(paths):
                y = max(step(1.0, 1.0, rng.standard_normal()) - 1, 0.0)
                total, squares = total + y, squares + y * y
            return total, squares
        for _ in range(paths):
            fine = coarse = 1.0
            for _ in range(steps // 4):
                whole = 0.0
                for _ in range(4):
                    dw = root_h * rng.standard_normal()
                    fine, whole = step(fine, h, dw), whole + dw
                coarse = step(coarse, 4 * h, whole)
            y = max(fine, 1.0) - max(coarse, 1.0)
            total, squares = total + y, squares + y * y
        return total, squares

    return rival


numba_call = _scalar_sde(jit(lambda x, h, dw: x * (1 + 0.05 * h + 0.2 * dw)))
numba_square_root = _scalar_sde(
    jit(lambda x, h, dw: x + 0.5 * (1 - x) * h + 0.3 * math.sqrt(max(x, 0.0)) * dw)
)


@jit
def _heston_step(x, v, h, dw1, dw2):
    positive = max(v, 0.0)
    root = math.sqrt(positive)
    return x * (1 + 0.05 * h + root * dw1), v + 2 * (0.04 - positive) * h + 0.3 * root * dw2


@jit
def numba_heston(rng, steps, coupled, paths):
    h, total, squares = 1 / steps, 0.0, 0.0
    root_h = math.sqrt(h)
    for _ in range(paths):
        x, v, coarse_x, coarse_v = 1.0, 0.04, 1.0, 0.04
        for _ in range(steps // 4):  # level 0 has four steps
            total1 = total2 = 0.0
            for _ in range(4):
                dw1 = root_h * rng.standard_normal()
                dw2 = -0.7 * dw1 + math.sqrt(0.51) * root_h * rng.standard_normal()
                x, v = _heston_step(x, v, h, dw1, dw2)
                total1, total2 = total1 + dw1, total2 + dw2
            if coupled:
                coarse_x, coarse_v = _heston_step(coarse_x, coarse_v, 4 * h, total1, total2)
        y = max(x, 1.0) - max(coarse_x, 1.0)
        total, squares = total + y, squares + y * y
    return total, squares


@jit
def _gene_means(x, h):
    return 25 * h, 1000 * x[0] * h, 0.001 * x[1] * (x[1] - 1) * h, 0.1 * x[0] * h, x[1] * h


@jit
def _fire(x, reaction, count):
    return (
        x[0] + CHANGES[reaction, 0] * count,
        x[1] + CHANGES[reaction, 1] * count,
        x[2] + CHANGES[reaction, 2] * count,
    )


@jit
def _not_negative(x):
    return max(x[0], 0.0), max(x[1], 0.0), x[2]


@jit
def numba_gene(rng, steps, coupled, paths):
    h, total, squares = 1 / steps, 0.0, 0.0
    for _ in range(paths):
        fine = coarse = (0.0, 0.0, 0.0)
        for _ in range(steps // 4):  # level 0 has sixteen steps
            frozen = _gene_means(coarse, h)
            for _ in range(4):
                means = _gene_means(fine, h)
                for r in range(5):
                    if not coupled:
                        fine = _fire(fine, r, rng.poisson(means[r]))
                        continue
                    common, gap = rng.poisson(min(means[r], frozen[r])), means[r] - frozen[r]
                    remainder = rng.poisson(abs(gap)) if gap else 0
                    fine = _fire(fine, r, common + remainder * (gap > 0))
                    coarse = _fire(coarse, r, common + remainder * (gap < 0))
                fine = _not_negative(fine)
            coarse = _not_negative(coarse)
        y = fine[2] - coarse[2]
        total, squares = total + y, squares + y * y
    return total, squares
