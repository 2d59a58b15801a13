"""A strip of calls under a local volatility with a skew that fades in time, all from the same paths."""

import numpy as np

import amlmc_cy as am

RATE = 0.03
STRIKES = [80, 90, 100, 110, 120]


def volatility(t, price):
    return 0.2 - 0.1 * np.exp(-t) * np.tanh(3 * np.log(np.maximum(price, 1) / 100))


model = am.SDE(drift=lambda t, x: RATE * x, diffusion=lambda t, x: volatility(t, x) * x, x0=100)
problem = am.Problem(model, [am.Call(strike) for strike in STRIKES], discount_rate=RATE)
result = am.estimate(problem, eps=5e-3, seed=1)

for strike, value, error in zip(STRIKES, result.value, np.hypot(result.std_error, result.bias)):
    print(f"strike {strike:3}: {value:7.3f} +/- {error:.3f}")
