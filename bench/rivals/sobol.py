"""Multilevel quasi-Monte Carlo in NumPy, as one who knows the field would write it.

Milstein steps on scrambled Sobol points under a Brownian bridge, with 16 digital shifts a level, the greedy
doubling of Giles and Waterhouse (2009), and one Richardson step. All models run to T = 1 with mu = 0.05.

A payoff takes increments of shape (steps, noises, paths). That of a coarse path also gets the last fine one.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..problems import BASKET_CORRELATION, BASKET_SIGMAS

SHIFTS, REFINE, FIRST_POINTS = 16, 4, 64
BITS = 30
BATCH = 2**15  # Normals at a time, so that the arrays stay in L2
Payoff = Callable[[np.ndarray, np.ndarray | None], np.ndarray]


class ShiftedPoints:
    """Normals of shape (dimensions, shifts, points), for a few shifts at a time."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        self._engine = qmc.Sobol(dimensions, bits=BITS, seed=rng)
        self._shifts = rng.integers(2**BITS, size=(dimensions, SHIFTS, 1), dtype=np.int32)

    def batches(self, points: int):
        dimensions = len(self._shifts)
        size = min(points, max(FIRST_POINTS, BATCH >> (dimensions - 1).bit_length()))
        together = max(1, BATCH // (size * dimensions))
        for _ in range(points // size):
            digits = (self._engine.random(size).T * 2**BITS).astype(np.int32, order="C")[:, None]
            for first in range(0, SHIFTS, together):
                shifts = slice(first, first + together)
                u = (digits ^ self._shifts[:, shifts]) + 0.5
                u *= 2.0**-BITS
                yield shifts, ndtri(u, out=u)


def _increments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Halve every increment in turn. The coarse path's come on the way."""
    dw, coarse = z[:1], None
    while (steps := len(dw)) < len(z):
        if REFINE * steps == len(z):
            coarse = dw
        halves, news = np.empty((2 * steps, *z.shape[1:])), z[steps : 2 * steps]
        news *= 0.5 / math.sqrt(steps)
        np.multiply(dw, 0.5, out=halves[::2])
        np.subtract(halves[::2], news, out=halves[1::2])
        halves[::2] += news
        dw = halves
    return dw, coarse


class _Level:
    def __init__(self, payoff: Payoff, noises: int, steps: int, rng: np.random.Generator) -> None:
        self._payoff, self._noises, self._steps = payoff, noises, steps
        self._points, self._sums, self._count = ShiftedPoints(steps * noises, rng), np.zeros(SHIFTS), 0
        self.double()

    def double(self) -> None:
        more = self._count or FIRST_POINTS
        for shifts, z in self._points.batches(more):
            fine, coarse = _increments(z.reshape(self._steps, self._noises, -1))
            values = self._payoff(fine, None)
            if coarse is not None:
                values -= self._payoff(coarse, fine[-1])
            self._sums[shifts] += values.reshape(z.shape[1], -1).sum(axis=1)
        self._count += more
        means = self._sums / self._count
        self.mean, self.variance, self.work = (
            means.mean(),
            means.var(ddof=1) / SHIFTS,
            self._count * self._steps,
        )


def solve(payoff: Payoff, noises: int, eps: float, seed: int) -> float:
    rng, levels = np.random.default_rng(seed), []
    while True:
        levels.append(_Level(payoff, noises, REFINE ** len(levels), rng))
        if len(levels) < 3:
            continue
        weights = [1.0] * (len(levels) - 1) + [REFINE / (REFINE - 1)]
        while sum(variances := [w * w * level.variance for w, level in zip(weights, levels)]) > eps**2 / 2:
            max(zip(variances, levels), key=lambda pair: pair[0] / pair[1].work)[1].double()
        bias = (REFINE * levels[-1].mean - levels[-2].mean) / (REFINE - 1) ** 2
        if bias**2 < eps**2 / 2:
            return sum(w * level.mean for w, level in zip(weights, levels))


def _factors(dw: np.ndarray, sigma=0.2) -> np.ndarray:
    """By which each Milstein step of GBM multiplies."""
    factors = dw * (sigma**2 / 2)
    factors += sigma
    factors *= dw
    factors += 1 + (0.05 - sigma**2 / 2) / len(dw)
    return factors


def _struck(x: np.ndarray) -> np.ndarray:
    x -= 1
    return np.maximum(x, 0, out=x)


def call(dw, last):
    return _struck(_factors(dw).prod(axis=0))


def digital(dw, last):
    """The last fine step is integrated out (Giles, 2008)."""
    h, x = 1 / len(dw), _factors(dw)[:-1].prod(axis=0)
    mean, left = (1 + 0.05 * h, h) if last is None else (1 + 0.05 * h + 0.2 * (dw[-1] - last), h / REFINE)
    return ndtr((mean - 1 / x) / (0.2 * math.sqrt(left)))


def asian(dw, last):
    x = _factors(dw)
    for step in range(1, len(x)):  # cumprod is several times slower along this axis
        x[step] *= x[step - 1]
    return _struck((x.sum(axis=0) + 0.5 * (1 - x[-1])) / len(x))


def square_root(dw, last):
    """dX = 0.05 X dt + 0.2 sqrt(X) dW."""
    h, x = 1 / len(dw), np.ones(dw.shape[1:])
    for noise, rest in zip(0.2 * dw, 0.01 * (dw * dw - h)):
        noise *= np.sqrt(np.maximum(x, 0))
        x *= 1 + 0.05 * h
        x += noise
        x += rest
    return _struck(x)


def principal_factor(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return np.ascontiguousarray((vectors * np.sqrt(values))[:, ::-1])


_BASKET_FACTOR = principal_factor(BASKET_CORRELATION)


def basket(dw, last):
    return _struck(_factors(_BASKET_FACTOR @ dw, BASKET_SIGMAS[:, None]).prod(axis=0).mean(axis=0))
