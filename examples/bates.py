"""A call under Bates's model: Heston's variance, and lognormal jumps in the price."""

import numpy as np

import amlmc_cy as am

RATE, JUMP_RATE, JUMP_MEAN, JUMP_SPREAD = 0.03, 0.5, -0.1, 0.15
COMPENSATOR = JUMP_RATE * np.expm1(JUMP_MEAN + JUMP_SPREAD**2 / 2)

model = am.SDE(
    drift=lambda t, x: [(RATE - COMPENSATOR) * x[0], 1.5 * (0.04 - np.maximum(x[1], 0))],
    diffusion=lambda t, x: np.sqrt(np.maximum(x[1], 0)) * np.array([x[0], 0.5]),
    x0=[100, 0.04],
    correlation=[[1, -0.7], [-0.7, 1]],
    jumps=am.Jumps(JUMP_RATE, lambda t, x, z: [x[0] * np.expm1(JUMP_MEAN + JUMP_SPREAD * z), 0]),
)

result = am.estimate(am.Problem(model, am.Call(100), discount_rate=RATE), eps=1e-2, seed=1)
print(result)
