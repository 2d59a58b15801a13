"""A call on a weighted basket of five correlated assets."""

import numpy as np

import amlmc_cy as am

RATE = 0.05
volatilities = np.array([0.2, 0.25, 0.3, 0.35, 0.4])
weights = np.array([0.3, 0.25, 0.2, 0.15, 0.1])
correlation = 0.3 + 0.7 * np.eye(5)

model = am.SDE(lambda t, x: RATE * x, lambda t, x: volatilities * x, x0=[100] * 5, correlation=correlation)
problem = am.Problem(model, lambda x: np.maximum(weights @ x - 100, 0), discount_rate=RATE)
result = am.estimate(problem, eps=5e-3, seed=1)
print(result)
