"""Merton's and Bates's calls as Numba loops, each by the scheme that suits it best.

Neither steps through its jumps: given their number, their sum is one Normal. Each returns the mean and the
variance of the discounted payoff. The parameters are those of bench/problems.py.
"""

import math

import numba

from .standard import jit

inlined = numba.njit(
    fastmath=True, error_model="numpy", inline="always"
)  # a call would count references to rng
MEAN_JUMP = math.exp(-0.1 + 0.15**2 / 2) - 1


@inlined
def _payoff(rng, log_mean, variance, rate):
    jumps, chance = 0, math.exp(-rate)
    u = rng.random() - chance
    while u > 0 and chance > 0:  # by inversion, which at these rates is faster than rng.poisson
        jumps += 1
        chance *= rate / jumps
        u -= chance
    log_x = log_mean - rate * MEAN_JUMP - 0.1 * jumps
    log_x += math.sqrt(variance + 0.15**2 * jumps) * rng.standard_normal()
    return 100 * (math.exp(log_x) - 1) if log_x > 0 else 0.0


@jit
def merton(rng, paths):
    """Exact, in one step."""
    total = squares = 0.0
    for _ in range(paths):
        y = math.exp(-0.05) * _payoff(rng, 0.05 - 0.02, 0.04, 1.0)
        total, squares = total + y, squares + y * y
    return total / paths, squares / paths - (total / paths) ** 2


@inlined
def _next_variance(rng, mean, variance):
    """The quadratic-exponential step of Andersen (2008)."""
    psi = variance / (mean * mean)
    if psi <= 1.5:
        b2 = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
        return mean / (1 + b2) * (math.sqrt(b2) + rng.standard_normal()) ** 2
    p, u = (psi - 1) / (psi + 1), rng.random()
    return mean / (1 - p) * math.log((1 - p) / (1 - u)) if u > p else 0.0


@jit
def bates(rng, paths, steps):
    """Only the variance takes steps: given its path, the log price is Normal."""
    kappa, theta, xi, rho, h = 1.5, 0.04, 0.5, -0.7, 1 / steps
    decay = math.exp(-kappa * h)
    slope, floor = xi**2 * decay * (1 - decay) / kappa, theta * xi**2 * (1 - decay) ** 2 / (2 * kappa)
    total = squares = 0.0
    for _ in range(paths):
        v, area = 0.04, 0.0
        for _ in range(steps):
            after = _next_variance(rng, theta + (v - theta) * decay, slope * v + floor)
            v, area = after, area + h * (v + after) / 2
        log_mean = 0.03 - area / 2 + rho / xi * (v - 0.04 - kappa * (theta - area))
        y = math.exp(-0.03) * _payoff(rng, log_mean, (1 - rho**2) * area, 0.5)
        total, squares = total + y, squares + y * y
    return total / paths, squares / paths - (total / paths) ** 2
