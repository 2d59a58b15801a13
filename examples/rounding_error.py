"""How does rounding error grow as the step shrinks, in each format, with and without Kahan's sums?

With the exact inverse CDF, a level's correction is what rounding does to the level difference. Its variance
grows as 1/h, since each step adds an error of its own. Kahan's compensated sums keep it flat.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

import amlmc_cy as am

problem = am.Problem(am.GBM(x0=1, mu=0.05, sigma=0.2), am.Terminal(), refine=2)
formats = {"bfloat16": am.Float(8, 7), "float16": am.Float(5, 10), "24 bits": am.Float(7, 16)}
formats["float32"] = am.Float(8, 23)
levels = range(1, 12)
steps = [2.0**-level for level in levels]


def variances(term, precision):
    options = {"term": term, "approximation": am.Exact(), "precision": precision, "seed": 1}
    return [am.sample(problem, level, 2048, **options).variance for level in levels]


figure, axes = plt.subplots(figsize=(8, 5), layout="constrained")
axes.loglog(steps, variances("cheap", "float64"), "k", linewidth=2, label="the level difference itself")
found = {}
for name, format in formats.items():
    plain, kahan = found[name] = [variances("correction", replace(format, kahan=k)) for k in (False, True)]
    (line,) = axes.loglog(steps, plain, "o-", markersize=3, label=name)
    axes.loglog(steps, kahan, "--", color=line.get_color())
    print(f"{name:9} at h = 2^-{levels[-1]}: variance {plain[-1]:.1e}, and {kahan[-1]:.1e} with Kahan's sums")
axes.plot([], [], "--", color="grey", label="with Kahan's sums")
axes.set_xscale("log", base=2)
axes.set(xlabel="time step h", ylabel="variance", title="What rounding adds to a level difference")
axes.invert_xaxis()
figure.legend(loc="outside right center", frameon=False)
figure.savefig("rounding_error.png")
