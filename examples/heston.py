"""A call and an up-and-out call under Heston's model, with parameters that break the Feller condition."""

import amlmc_cy as am

model = am.Heston(x0=100, v0=0.010201, mu=0.0319, kappa=6.21, theta=0.019, xi=0.61, rho=-0.7)
payoffs = [am.Call(100), am.Barrier(am.Call(100), upper=130)]
result = am.estimate(am.Problem(model, payoffs, discount_rate=0.0319), eps=2e-2, seed=1)
print(result)
