"""What a user would write instead: standard MLMC in NumPy and in Numba, in float64.

Each rival is a function that fills an array with samples of one level's difference. `solve` drives it by
this library's own adaptive loop, so both sides of a race follow the same allocation rule. All draw from
SFC64 through NumPy's ziggurat, the fastest Normals that either offers.
"""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np

import amlmc_cy as am
from amlmc_cy.mlmc import loop
from amlmc_cy.mlmc.assessment import Assessment, Goal
from amlmc_cy.mlmc.candidates import STANDARD
from amlmc_cy.mlmc.moments import Moments
from amlmc_cy.mlmc.sampler import Outcome, Outcomes, Request
from amlmc_cy.mlmc.state import State
from amlmc_cy.sampling.sources import source_of

from .problems import GENE_CHANGES

BATCH = 8192  # paths at a time: a few arrays of these fit in L2
CHANGES = np.array(GENE_CHANGES, float)
Rival = Callable[[np.random.Generator, int, bool, np.ndarray], None]  # rng, fine steps, coupled, out
jit = numba.njit(fastmath=True, error_model="numpy")


class _Sampler:
    def __init__(self, rival: Rival, problem: am.Problem, seed: int) -> None:
        source = source_of(problem)
        self.traits, self.steps, self.has_level = source.traits, source.steps, source.has_level
        self._rival, self._rng = rival, np.random.Generator(np.random.SFC64(seed))

    def cost(self, level: int, candidate: object, term: str) -> float:
        return float(self.steps(level))

    def run(self, requests: Sequence[Request]) -> Outcomes:
        values, squares = np.empty((2, BATCH))
        for i, request in enumerate(requests):
            n, sums = request.end - request.first, np.zeros(4)
            for start in range(0, n, BATCH):
                y, y2 = values[: n - start], squares[: n - start]
                self._rival(self._rng, self.steps(request.level), request.level > 0, y)
                np.square(y, out=y2)
                sums += y.sum(), y @ y, y2 @ y, y2 @ y2
            m, (s2, s3, s4) = sums[0] / n, sums[1:]
            central = [
                s2 - n * m**2,
                s3 - 3 * m * s2 + 2 * n * m**3,
                s4 - 4 * m * s3 + 6 * m**2 * s2 - 3 * n * m**4,
            ]
            yield Outcome(i, Moments(n, np.array([[n, m, *central, 0]])), 0)


def solve(rival: Rival, problem: am.Problem, eps: float, seed: int = 1) -> float:
    """`problem` supplies only the grid."""
    sampler, goal = _Sampler(rival, problem, seed), Goal(eps, None)
    *_, state = loop.advance(State(), sampler, goal, [STANDARD])
    return float(Assessment(state, sampler, goal).value[0])


def numpy_call(rng, steps, coupled, out):
    substeps = 4 if coupled else 1
    fine, coarse = np.ones((2, len(out)))
    growth = np.empty((substeps, len(out)))
    for _ in range(steps // substeps):
        rng.standard_normal(out=growth)
        growth *= 0.2 / math.sqrt(steps)
        growth += 1 + 0.05 / steps
        for row in growth:
            fine *= row
        if coupled:
            coarse *= growth.sum(axis=0) - 3
    np.subtract(np.maximum(fine, 1, out=fine), np.maximum(coarse, 1, out=coarse), out=out)


def numpy_exact_cir(rng, steps, coupled, out):
    scale = 0.6**2 * -math.expm1(-0.5) / 2
    x = rng.noncentral_chisquare(2 / 0.6**2, math.exp(-0.5) / scale, len(out))
    x *= scale
    x -= 1
    np.maximum(x, 0, out=out)


def _scalar_sde(step):
    @jit
    def rival(rng, steps, coupled, out):
        h = 1 / steps
        root_h = math.sqrt(h)
        for path in range(len(out)):
            fine = coarse = 1.0
            for _ in range(steps // 4 if coupled else 0):
                total = 0.0
                for _ in range(4):
                    dw = root_h * rng.standard_normal()
                    fine, total = step(fine, h, dw), total + dw
                coarse = step(coarse, 4 * h, total)
            for _ in range(0 if coupled else steps):
                fine = step(fine, h, root_h * rng.standard_normal())
            out[path] = max(fine, 1.0) - max(coarse, 1.0)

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
def numba_heston(rng, steps, coupled, out):
    h = 1 / steps
    root_h = math.sqrt(h)
    for path in range(len(out)):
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
        out[path] = max(x, 1.0) - max(coarse_x, 1.0)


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
def numba_gene(rng, steps, coupled, out):
    h = 1 / steps
    for path in range(len(out)):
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
        out[path] = fine[2] - coarse[2]
