"""Which bit width is best on each level, on hardware whose cost grows with the square of the width?

That is roughly the area of a multiplier on an FPGA (Haas and Giles, arXiv 2502.07123). A narrower path is
cheaper, but leaves a larger correction. Finer levels have more steps and less variance, so need more bits.
"""

import matplotlib.pyplot as plt

import amlmc_cy as am

problem = am.Problem(am.GBM(x0=1, mu=0.05, sigma=0.2), am.Call(strike=1))
widths = {am.Fixed(bits, cost=round((bits / 32) ** 2, 3)).name: bits for bits in range(6, 23)}
options = {"approximation": am.Dyadic(degree=3), "precision": list(widths), "seed": 1}

result = am.estimate(problem, 2e-4, **options)
print(f"value {result.value:.5f}; bits on each level: {[widths[level.precision] for level in result.levels]}")

figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
rows, best = am.survey(problem, range(5), 2**13, **options).rows, []
for level in range(5):
    own = [row for row in rows if row.level == level]
    gains = {widths[row.precision]: row.gain for row in own}
    best.append(max(gains, key=gains.get))
    (line,) = axes.plot(list(gains), list(gains.values()), label=f"level {level}: h = 1/{own[0].steps}")
    axes.plot(best[-1], gains[best[-1]], "o", color=line.get_color())
axes.set(xlabel="bits", ylabel="modelled gain over standard MLMC", title="The best width for each level")
axes.set_xticks(range(6, 23, 2))
axes.legend(frameon=False)
figure.savefig("bit_widths.png")
