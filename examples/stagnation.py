"""A path in float16 stands still once its increments are under half the spacing of the numbers.

Rounding to nearest then loses every increment. Stochastic rounding keeps each one on average, at the price of
some variance. The estimate is right either way, because the correction makes up whatever was lost.
"""

import matplotlib.pyplot as plt
import numpy as np

import amlmc_cy as am

problem = am.Problem(am.GBM(x0=1, mu=0.05, sigma=0.002), am.Terminal())
formats = {
    "float64": "float64",
    "float16, to nearest": am.Float(5, 10),
    "float16, stochastic": am.Float(5, 10, rounding="stochastic"),
}
steps = 2 ** np.arange(13)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
found = {}
for name, format in formats.items():
    grids = [am.Problem(problem.model, am.Terminal(), base_steps=n) for n in steps]
    terms = found[name] = [am.sample(grid, 0, 2048, precision=format, seed=1) for grid in grids]
    style = {"marker": "o", "markersize": 3, "linestyle": "--" if name == "float64" else "-"}
    left.semilogx(steps, [term.mean for term in terms], base=2, label=name, **style)
    right.semilogx(steps, [term.variance**0.5 for term in terms], base=2, **style)
    print(f"{name:20} on {steps[-1]} steps: mean {terms[-1].mean:.4f}")
left.set(xlabel="steps", title="Mean of X(1)")
right.set(xlabel="steps", title="Standard deviation of X(1)")
left.legend(frameon=False)
figure.savefig("stagnation.png")

result = am.estimate(grids[9], 5e-5, precision="float16", seed=1)
print(f"the estimate from {steps[9]} steps of float16, with its correction: {result.value:.5f}")
