"""A caplet on a CIR short rate, from exact transitions: one step, and no time-step bias."""

import amlmc_cy as am

rate = am.CIR(x0=0.03, kappa=0.5, theta=0.04, sigma=0.25)
result = am.estimate(am.Problem(rate, am.Call(strike=0.05), T=2, scheme="exact"), eps=5e-6, seed=1)
print(result)
