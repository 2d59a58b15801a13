"""Problems that a uniform grid of one step gets wrong, each with its value."""

import numpy as np
from scipy.special import ndtr

import amlmc_cy as am


def sde(drift, diffusion, x0, payoff=lambda x: x, **options):
    return am.Problem(am.SDE(drift, diffusion, x0), payoff, **options)


def integral(f, **options):
    """The integral of f(t), as the mean of a process with little noise."""
    return sde(lambda t, x: f(t), lambda t, x: 0.01, 0, **options)


def _call(volatility, variance, T=1.0):
    problem = sde(lambda t, x: 0 * x, lambda t, x: volatility(t) * x, 100, am.Call(100), T=T)
    return problem, 100 * (2 * ndtr(np.sqrt(variance) / 2) - 1)


def wild_day(day):
    """A call of 91 days, on one of which the volatility is 150 %."""
    start, end = day / 365, (day + 1) / 365
    return _call(
        lambda t: np.where((t >= start) & (t < end), 1.5, 0.25), (2.25 + 0.0625 * 90) / 365, 91 / 365
    )


def two_volatilities(switch):
    return _call(lambda t: np.where(t < switch, 0.3, 0.2), 0.09 * switch + 0.04 * (1 - switch))


def seasonal_network(T=96.0):
    """Births that follow a daily cycle, and deaths."""
    omega, death = 2 * np.pi / 24, 0.1
    model = am.ReactionNetwork([0], [[1], [-1]], lambda t, x: [2 + 2 * np.cos(omega * t), death * x[0]])
    cycle = (np.exp(1j * omega * T) - np.exp(-death * T)) / (death + 1j * omega)
    return am.Problem(model, lambda x: x[0], T=T), 2 * -np.expm1(-death * T) / death + 2 * cycle.real


def double_well(**options):
    """The value is from the backward Kolmogorov equation."""
    return sde(lambda t, x: x - x**3, lambda t, x: 0.7, 1, lambda x: x**2, T=10, **options), 0.832233


def ginzburg_landau(**options):
    """By T it is stationary, and then log x has no drift on average."""
    return sde(lambda t, x: 2 * x - x**3, lambda t, x: x, 1, lambda x: x**2, T=8, **options), 1.5


def langevin(**options):
    """A particle in a double well, whose speed by T has Maxwell's distribution."""
    drift, diffusion = lambda t, x: [x[1], x[0] - x[0] ** 3 - x[1]], lambda t, x: [0, 1]
    return sde(drift, diffusion, [1, 0], lambda x: x[1] ** 2, T=10, **options), 0.5


def lorenz_drift(t, x):
    return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def lorenz(T=2.0, **options):
    return sde(lorenz_drift, lambda t, x: [1, 1, 1], [1, 1, 1], lambda x: x[2], T=T, **options)


def error(problem, value, eps, seed=1, **options):
    """The real error of a run that says it has converged, in units of eps."""
    result = am.estimate(problem, eps, seed=seed, threads=1, max_seconds=60, **options)
    assert result.converged
    return np.abs(result.value - value).max() / eps
