"""The correction's variance against the time step, for every precision, and where each stops paying."""

import numpy as np

import amlmc_cy as am

from .figures import panels, picture_path, print_table, save
from .problems import PAPER_GBM, STANDARD

PROBLEM = am.Problem(PAPER_GBM, am.Terminal(), refine=2)
# Each precision, with a last level past the point at which it stops paying. Level l has h = 2**-l.
# `cost=1` judges a format as if hardware ran it at float32's cost.
PRECISIONS = {
    "float64": ("float64", 21),
    "float32": ("float32", 21),
    "float32-kahan": ("float32-kahan", 21),
    "fixed16": ("fixed16", 13),
    "float16": (am.Float(5, 10, cost=1), 14),
    "float16-kahan": (am.Float(5, 10, kahan=True, cost=1), 18),
    "bfloat16": (am.Float(8, 7, cost=1), 11),
    "bfloat16-kahan": (am.Float(8, 7, kahan=True, cost=1), 15),
}


def terms(last: int, most: int = 2**17, **choice) -> list[am.Term]:
    levels = range(1, last + 1)
    return [
        am.sample(PROBLEM, level, min(most, max(256, 2**26 >> level)), seed=1, **choice) for level in levels
    ]


def work(*levels: tuple[am.Term, float]) -> float:
    """Of a level whose terms have these costs and variances, to a given error."""
    return sum(np.sqrt(term.cost * variance) for term, variance in levels) ** 2


def main() -> None:
    path = picture_path("rounding", __doc__)
    standard = terms(max(last for _, last in PRECISIONS.values()), **STANDARD)
    v = np.array([term.variance for term in standard])
    steps = 0.5 ** np.arange(1, len(v) + 1)

    figure, panel = panels(1, 1, 5.5)
    panel.plot(steps, v, "k", label="V")
    columns, verdicts = {"V": v.tolist()}, []
    for precision, (format, last) in PRECISIONS.items():
        corrections = terms(last, term="correction", precision=format)
        found = np.array([term.variance for term in corrections])
        gains = [
            work((plain, plain.variance)) / work((cheap, plain.variance), (correction, correction.variance))
            for plain, cheap, correction in zip(standard, terms(last, 1, precision=format), corrections)
        ]
        columns[precision] = [*found.tolist(), *["-"] * (len(v) - last)]
        base, _, kahan = precision.partition("-")
        colour = f"C{['float64', 'float32', 'float16', 'bfloat16', 'fixed16'].index(base)}"
        panel.plot(steps[:last], found, "--" if kahan else "-", color=colour, label=f"Ṽ {precision}")
        doubled = np.flatnonzero(found > 2 * np.array(columns["float64"][:last]))
        lost = np.flatnonzero(np.array(gains) < 1)
        panel.plot(steps[lost[:1]], found[lost[:1]], "X", color=colour, markersize=10)
        places = [doubled[:1], [found.argmin()] if found.argmin() < last - 2 else [], lost[:1]]
        verdicts.append([precision, *(f"2^-{at[0] + 1}" if len(at) else "-" for at in places)])
    panel.plot([], [], "X", color="grey", markersize=10, label="stops paying")
    panel.set_xscale("log", base=2)
    panel.set(yscale="log", xlabel="time step h", ylabel="variance", title="GBM, f(x) = x, Dyadic()")
    panel.invert_xaxis()
    figure.legend(loc="outside right center")

    print_table(["h", *columns], list(zip((f"2^-{i + 1}" for i in range(len(v))), *columns.values())))
    print_table(["precision", "V~ is twice float64's", "V~ is least", "stops paying"], verdicts)
    save(figure, path)


if __name__ == "__main__":
    main()
