"""Problems whose value comes from where few samples go, or lies far below the model's other sizes."""

import numpy as np
from scipy.special import ndtr, ndtri

import amlmc_cy as am

from .settings import log_uniform, one_of


def _black(strike, sd, side):
    """An option on a lognormal of mean 1."""
    d = -np.log(strike) / sd + sd / 2
    return side * (ndtr(side * d) - strike * ndtr(side * (d - sd)))


def wide_lognormal(rng):
    """Its mean lies `sd` standard deviations out."""
    T, size, sd = log_uniform(rng, 0.1, 100), log_uniform(rng, 1e-2, 1e3), rng.uniform(2, 10)
    payoff, value = one_of(rng, (am.Terminal(), 1.0), (am.Call(size), _black(1, sd, 1)))
    problem = am.Problem(am.GBM(size, 0, sd / T**0.5), payoff, T=T)
    return problem, size * value, size * log_uniform(rng, 1e-2, 5e-2)


def common_and_rare(rng):
    """An option near the money, and so many far options on the other side that they are worth some eps."""
    T, size, sd = log_uniform(rng, 0.1, 30), log_uniform(rng, 1e-2, 1e3), rng.uniform(0.1, 0.5)
    side, near = one_of(rng, 1, -1), np.exp(sd * rng.uniform(-0.5, 1))
    far = np.exp(side * sd * ndtri(log_uniform(rng, 1e-7, 1e-3)))
    common, eps = _black(near, sd, side), sd * log_uniform(rng, 1e-4, 3e-3)
    count = eps * log_uniform(rng, 3, 100) / _black(far, sd, -side)

    def book(x):
        return np.maximum(side * (x - size * near), 0) + count * np.maximum(side * (size * far - x), 0)

    value = common + count * _black(far, sd, -side)
    return am.Problem(am.GBM(size, 0, sd / T**0.5), book, T=T), size * value, size * eps


def mixed_network(rng):
    """A is born and dies, a great many B decay slowly, and C is made from A, seldom or never."""
    T, level, turns = log_uniform(rng, 0.1, 200), log_uniform(rng, 2, 50), log_uniform(rng, 1, 100)
    many, lost = round(log_uniform(rng, 1e4, 1e7)), one_of(rng, 0.0, log_uniform(rng, 1e-7, 1e-4))
    made = one_of(rng, 0.0, log_uniform(rng, 1e-10, 1e-2))
    model = am.ReactionNetwork(
        [0, many, 0],
        [[1, 0, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1]],
        lambda t, x: [level * turns / T, turns / T * x[0], lost / T * x[1], made / T * x[0]],
    )
    grown = -np.expm1(-turns)
    of, value = one_of(rng, (0, level * grown), (2, made * level * (1 - grown / turns)))
    return am.Problem(model, am.Terminal(of=of), T=T), value, log_uniform(rng, 0.02, 0.2)


MIXED_SCALES = [wide_lognormal, common_and_rare, mixed_network]
