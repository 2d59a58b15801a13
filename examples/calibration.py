"""Fit the level and the skew of a local volatility to five quoted calls, from their gradients."""

import functools

import numpy as np
from scipy.optimize import least_squares

import amlmc_cy as am

STRIKES = np.array([80, 90, 100, 110, 120])
QUOTES = np.array([23.81, 16.08, 9.87, 5.40, 2.59])


def calls(price):
    return np.maximum(price - STRIKES, 0)


@functools.cache
def priced(*values):
    """The prices, then their derivatives by each parameter, all from the same paths."""
    level, skew = parameters = [am.Parameter(value, name) for value, name in zip(values, ("level", "skew"))]
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: level * np.exp(skew * (1 - x / 100)) * x, x0=100)
    payoffs = [calls, *(am.Derivative(calls, parameter) for parameter in parameters)]
    eps = np.repeat([2e-3, 5e-2, 1e-2], len(STRIKES))  # a rough Jacobian only slows the search
    return am.estimate(am.Problem(model, payoffs, discount_rate=0.03), eps, seed=1)


fit = least_squares(
    lambda values: priced(*values).value[:5] - QUOTES,
    x0=[0.3, 0.0],
    jac=lambda values: priced(*values).value[5:].reshape(2, 5).T,
    xtol=1e-3,  # no finer than the noise in the prices
)
result = priced(*fit.x)
print(f"level {fit.x[0]:.4f} and skew {fit.x[1]:.3f} after {fit.nfev} runs; residuals {fit.fun.round(3)}")
