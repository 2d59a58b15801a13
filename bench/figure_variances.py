"""The variances of both terms by level, for two payoffs and three approximations, in float64."""

import math

import numpy as np

import amlmc_cy as am

from .figures import panels, picture_path, print_table, save
from .problems import PAPER_GBM, STANDARD

LEVELS = range(8)
PAYOFFS = {"x": am.Terminal(), "max(x - 1, 0)": am.Call(1)}
APPROXIMATIONS = {"quantised": am.Quantised(), "dyadic": am.Dyadic(), "polynomial": am.Polynomial()}
# The paper's sqrt(8 V~ / V) at its largest over these levels, where 8 = 1 + C / C~.
PUBLISHED = {
    ("x", "dyadic"): 0.026,
    ("x", "quantised"): 0.052,
    ("max(x - 1, 0)", "dyadic"): 0.14,
    ("max(x - 1, 0)", "quantised"): 0.19,
}


def variances(problem: am.Problem, **choice) -> np.ndarray:
    counts = [max(2**15, min(2**23, 2**27 // 4**level)) for level in LEVELS]
    return np.array(
        [am.sample(problem, level, n, seed=1, **choice).variance for level, n in zip(LEVELS, counts)]
    )


def main() -> None:
    path = picture_path("variances", __doc__)
    figure, axes = panels(1, 2, 4.4, sharey=True)
    ratios = []
    for (payoff_name, payoff), panel in zip(PAYOFFS.items(), axes):
        problem = am.Problem(PAPER_GBM, payoff)
        exact = variances(problem, **STANDARD)
        panel.semilogy(LEVELS, exact, "ko-", label="V")
        columns = {"V": exact}
        for name, q in APPROXIMATIONS.items():
            correction = variances(problem, term="correction", approximation=q, precision="float64")
            columns[f"V~ {name}"] = correction
            ratio = math.sqrt(8 * (correction / exact).max())
            published = PUBLISHED.get((payoff_name, name), "-")
            ratios.append([payoff_name, name, ratio, published])
            paper = f" (paper {published})" if published != "-" else ""
            panel.semilogy(LEVELS, correction, "s--", label=f"Ṽ {name}: √(8Ṽ/V) ≤ {ratio:.2g}{paper}")
        print(f"payoff {payoff_name}")
        print_table(["level", *columns], list(zip(LEVELS, *columns.values())))
        panel.set(title=f"payoff {payoff_name}", xlabel="level", ylim=(1e-12, 3))
        panel.legend(loc="upper right", fontsize=9)
    axes[0].set(ylabel="variance")
    print_table(["payoff", "approximation", "largest sqrt(8 V~ / V)", "the paper's"], ratios)
    save(figure, path)


if __name__ == "__main__":
    main()
