"""How long does a decision take, if evidence drifts between two bounds that close in with time?"""

import numpy as np

import amlmc_cy as am


def bound(t):
    return 1.2 * np.exp(-t / 2)


evidence = am.SDE(drift=lambda t, x: 0.5, diffusion=lambda t, x: 1, x0=0)
decision = am.ExitTime(lower=lambda t: -bound(t), upper=bound)

result = am.estimate(am.Problem(evidence, decision, T=4), eps=5e-4, seed=1)
print(result)
