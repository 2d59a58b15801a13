"""A derivative by many parameters at once, or by T."""

import numpy as np
from scipy import integrate, linalg, special, stats

import amlmc_cy as am

from .settings import log_uniform, one_of


def _gradient(rng, model, payoff, parameter, gradient, T):
    eps = np.abs(gradient).max() * log_uniform(rng, 3e-3, 3e-2)
    return am.Problem(model, am.Derivative(payoff, parameter), T=T), gradient, eps


def vega_ladder(rng):
    """Black's formula, with the integral of a piecewise linear volatility's square."""
    T, size, count = log_uniform(rng, 0.1, 30), log_uniform(rng, 1e-2, 1e3), rng.integers(4, 30)
    times, values = T * np.sort(rng.uniform(0, 1.2, count)), rng.uniform(0.1, 0.6, count) / T**0.5
    t, strike = np.linspace(0, T, 20001), size * rng.uniform(0.7, 1.5)
    hats = np.array([np.interp(t, times, row) for row in np.eye(count)])
    spread = integrate.trapezoid((values @ hats) ** 2, t) ** 0.5
    vega = size * stats.norm.pdf(np.log(size / strike) / spread + spread / 2)
    gradient = vega * integrate.trapezoid(values @ hats * hats, t) / spread
    model = am.GBM(size, 0, am.Table(times, points := am.Parameter(values)))
    return _gradient(rng, model, am.Call(strike), points, gradient, T)


def drift_by_state(rng):
    """Girsanov's theorem: a drift b(x) adds E[W(T) ∫ b dW] = ∫ E[b(W)] dt to the mean, to first order."""
    T, size, count = log_uniform(rng, 0.1, 30), log_uniform(rng, 1e-2, 1e3), rng.integers(4, 12)
    places, z = size * np.sort(rng.uniform(-2, 2, count)), special.ndtri((np.arange(2000) + 0.5) / 2000)
    states = size * np.sqrt((np.arange(400) + 0.5) / 400)[:, None] * z
    gradient = T * np.array([np.interp(states, places, row).mean() for row in np.eye(count)])
    table = am.Table(places, points := am.Parameter(np.zeros(count)))
    model = am.SDE(lambda t, x: table(x), lambda t, x: size / T**0.5, 0.0)
    return _gradient(rng, model, am.Terminal(), points, gradient, T)


def by_a_matrix(rng):
    """The mean is exp(A T) x0, and its derivative by A is the Fréchet derivative of the exponential."""
    T, size, d = log_uniform(rng, 0.1, 30), log_uniform(rng, 1e-2, 1e3), rng.integers(2, 6)
    matrix, x0, weights = (
        (rng.normal(size=(d, d)) / d - np.eye(d)) / T,
        size * rng.normal(size=d),
        rng.random(d),
    )
    gradient = T * linalg.expm_frechet(T * matrix.T, np.outer(weights, x0), compute_expm=False)
    A, noise = am.Parameter(matrix), one_of(rng, lambda x: size + 0 * x, lambda x: x)
    model = am.SDE(lambda t, x: A @ x, lambda t, x: 0.3 * noise(x) / T**0.5, x0)
    return _gradient(rng, model, lambda x: weights @ x, A, gradient, T)


def theta(rng):
    T, size, sd = log_uniform(rng, 0.1, 30), log_uniform(rng, 1e-2, 1e3), rng.uniform(0.1, 0.8)
    strike, rate, start = (
        rng.uniform(0.7, 1.5),
        rng.uniform(0, 0.2) / T,
        T * one_of(rng, 0, rng.random() * 0.9),
    )
    is_digital, horizon = rng.random() < 0.4, am.Parameter(T)

    def value(end):
        spread = sd * ((end - start) / T) ** 0.5
        low = -np.log(strike) / spread - spread / 2
        paid = special.ndtr(low) if is_digital else special.ndtr(low + spread) - strike * special.ndtr(low)
        return np.exp(-rate * end) * paid

    def pays(path):
        growth = path.final / (path.at(start) if start else size)
        return growth > strike if is_digital else np.maximum(growth - strike, 0)

    derivative = am.Derivative(am.PathPayoff(pays), horizon)
    problem = am.Problem(am.GBM(size, 0, sd / T**0.5), derivative, T=horizon, discount_rate=rate)
    slope = (value(T * (1 + 1e-6)) - value(T * (1 - 1e-6))) / (2e-6 * T)
    return problem, slope, log_uniform(rng, 1e-3, 1e-2) / (T - start)


GRADIENTS = [vega_ladder, drift_by_state, by_a_matrix, theta]
