"""Problems with structure that the stated numbers, or the way of writing them, might hide."""

import numpy as np
from scipy import integrate, interpolate, special, stats

import amlmc_cy as am

from .settings import log_uniform, one_of


def _horizon_and_size(rng):
    return log_uniform(rng, 0.01, 100), log_uniform(rng, 1e-2, 1e3)


def bucket(rng):
    """The derivative by a bump of the rate or of the discount, stated at a value where the bump vanishes."""
    (T, size), value = _horizon_and_size(rng), one_of(rng, 0.0, 1.0, 0.03)
    start, width, p = T * rng.uniform(0.02, 0.7), T * log_uniform(rng, 0.01, 0.25), am.Parameter(value)
    shape = one_of(
        rng,
        lambda t: (t >= start) & (t < start + width),
        lambda t: np.interp(t, start + width * np.array([0, 0.3, 1]), [0, 2, 0]),
    )
    if rng.random() < 0.5:
        model, rate = am.GBM(size, lambda t: (p - value) * shape(t), 0.3 / T**0.5), 0.0
    else:
        model, rate = am.GBM(size, 0, 0.3 / T**0.5), lambda t: (value - p) * shape(t)
    problem = am.Problem(model, am.Derivative(am.Terminal(), p), T=T, discount_rate=rate)
    return problem, size * width, size * width * log_uniform(rng, 1e-3, 3e-2)


def coloured_noise(rng):
    """dx = x eta dt, where eta is an Ornstein-Uhlenbeck process. Its integral is Normal."""
    (T, size), turns, sd = _horizon_and_size(rng), log_uniform(rng, 30, 5e3), rng.uniform(0.3, 0.8)
    rate = turns / T
    model = am.SDE(lambda t, x: [x[0] * x[1], -rate * x[1]], lambda t, x: [0, rate * sd / T**0.5], [size, 0])
    variance = sd**2 * (1 + (2 * np.expm1(-turns) - np.expm1(-2 * turns) / 2) / turns)
    return am.Problem(model, am.Terminal(), T=T), size * np.exp(variance / 2), size * rng.uniform(0.01, 0.03)


def timed_equality(rng):
    (T, size), count = _horizon_and_size(rng), rng.uniform(1.1, 9)
    period = T / count
    condition, times = one_of(
        rng,
        (lambda t, x: t == period, [period]),
        (lambda t, x: t % period == 0, period * np.arange(1, count)),
        (lambda t, x: (t % period == 0) & (x > -100 * size), period * np.arange(1, count)),
    )
    model = am.SDE(
        lambda t, x: -x / T, lambda t, x: size / T**0.5, 0.0, events={condition: lambda x: x + size}
    )
    value = size * np.exp(np.array(times) / T - 1).sum()
    return am.Problem(model, am.Terminal(), T=T), value, size * log_uniform(rng, 2e-3, 3e-2)


def crossed_level(rng):
    (T, size), distance = _horizon_and_size(rng), rng.uniform(-2, 2)
    flag = {lambda t, x: x[0] == size * distance: lambda x: [x[0], 1]}
    model = am.SDE(lambda t, x: [0, 0], lambda t, x: [size / T**0.5, 0], [0, 0], events=flag)
    problem = am.Problem(model, am.Terminal(of=1), T=T)
    return problem, 2 * special.ndtr(-abs(distance)), log_uniform(rng, 3e-3, 2e-2)


def guarded_root(rng):
    """The chance that dx = x^p dW is absorbed is an incomplete gamma function."""
    (T, size), p, sd = _horizon_and_size(rng), rng.uniform(0.3, 0.6), rng.uniform(1, 3)
    guard = one_of(rng, np.abs, lambda u: np.maximum(u, 0), lambda u: np.where(u > 0, u, 0))
    model = am.SDE(lambda t, x: 0, lambda t, x: size * sd / T**0.5 * guard(x / size) ** p, size)
    value = special.gammaincc(0.5 / (1 - p), 0.5 / (sd * (1 - p)) ** 2)
    return am.Problem(model, lambda x: x <= 0, T=T), value, log_uniform(rng, 8e-3, 3e-2)


def step_table(rng):
    (T, size), count = _horizon_and_size(rng), rng.integers(2, 8)
    times, values = T * np.cumsum([0, *rng.uniform(0.1, 1, count)]) / (count + 1), rng.normal(size=count + 1)
    table = am.Table(interpolate.make_interp_spline(times, size * values / T, k=0))
    model = am.SDE(lambda t, x: table(t), lambda t, x: size / T**0.5, 0.0)
    value = size * values @ np.diff([*times, T]) / T
    return am.Problem(model, am.Terminal(), T=T), value, size * log_uniform(rng, 1e-3, 3e-2)


def singular_end(rng):
    (T, size), power, end = _horizon_and_size(rng), rng.uniform(0.1, 0.8), one_of(rng, 0, 1)
    model = am.SDE(lambda t, x: (size * abs(t / T - end) ** -power - x) / T, lambda t, x: size / T**0.5, 0.0)
    weights = (0, -power) if end else (-power, 0)
    value = size * integrate.quad(lambda t: np.exp(t - 1), 0, 1, weight="alg", wvar=weights)[0]
    return am.Problem(model, am.Terminal(), T=T), value, size * log_uniform(rng, 3e-3, 3e-2)


def random_volatility(rng):
    T, size = _horizon_and_size(rng)
    f = one_of(rng, lambda z: 0.2 + 0.1 * np.tanh(z), lambda z: 0.1 - 0.2 * np.log(special.ndtr(z)))
    value = size * stats.norm.expect(lambda z: 2 * special.ndtr(f(z) / 2) - 1, lb=-9, ub=9)
    problem = am.Problem(am.GBM(size, 0, am.Random(f) / T**0.5), am.Call(size), T=T)
    return problem, value, size * log_uniform(rng, 1e-3, 1e-2)


HIDDEN_STRUCTURE = [
    bucket, coloured_noise, timed_equality, crossed_level, guarded_root, step_table, singular_end,
    random_volatility,
]  # fmt: skip
