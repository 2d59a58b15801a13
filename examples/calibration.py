"""Fit the level and the skew of a local volatility to five quoted calls, from their gradients."""

import functools
import warnings

import numpy as np
from scipy.optimize import least_squares

import amlmc_cy as am

STRIKES = np.array([80, 90, 100, 110, 120])
QUOTES = np.array([23.81, 16.08, 9.87, 5.40, 2.59])
GUESS = 0.3, 0.5


def calls(price):
    return np.maximum(price - STRIKES, 0)


def problem(values):
    """The prices, then their derivatives by each parameter, all from the same paths."""
    level, skew = parameters = [am.Parameter(value, name) for value, name in zip(values, ("level", "skew"))]
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: level * np.exp(skew * (1 - x / 100)) * x, x0=100)
    payoffs = [calls, *(am.Derivative(calls, parameter) for parameter in parameters)]
    return am.Problem(model, payoffs, discount_rate=0.03)


eps = np.repeat([2e-3, 5e-2, 1e-2], len(STRIKES))  # a rough Jacobian only slows the search
first = am.estimate(problem(GUESS), eps, seed=1)


@functools.cache
def priced(*values):
    """A repeat keeps the first run's random numbers and counts, so the search sees a smooth function."""
    return first.repeat(problem(values))


with warnings.catch_warnings():  # far from the guess, the first run's counts may fall short of eps
    warnings.simplefilter("ignore", am.ConvergenceWarning)
    fit = least_squares(
        lambda values: priced(*values).value[:5] - QUOTES,
        x0=GUESS,
        jac=lambda values: priced(*values).value[5:].reshape(2, 5).T,
        xtol=1e-4,
    )
result = priced(*fit.x).tighten(eps)
print(f"level {fit.x[0]:.4f} and skew {fit.x[1]:.3f} after {fit.nfev} repeats; residuals {fit.fun.round(3)}")
