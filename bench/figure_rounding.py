"""The correction's variance against the time step, for every precision, and where each stops paying."""

import numpy as np

import amlmc_cy as am

from .figures import panels, picture_path, print_table, save
from .problems import PAPER_GBM, STANDARD

PROBLEM = am.Problem(PAPER_GBM, am.Terminal(), refine=2)
# The last level of each precision is past the point at which it stops paying. Level l has h = 2**-l.
LAST_LEVELS = {
    "float64": 21,
    "float32": 21,
    "float32-kahan": 21,
    "float16": 14,
    "float16-kahan": 18,
    "bfloat16": 11,
    "bfloat16-kahan": 15,
}


def terms(last: int, **choice) -> list[am.Term]:
    levels = range(1, last + 1)
    return [
        am.sample(PROBLEM, level, max(256, min(2**17, 2**26 >> level)), seed=1, **choice) for level in levels
    ]


def main() -> None:
    path = picture_path("rounding", __doc__)
    standard = terms(max(LAST_LEVELS.values()), **STANDARD)
    v = np.array([term.variance for term in standard])
    # The emulated precisions are judged as if hardware ran them at float32's cost.
    share = am.sample(PROBLEM, 8, 1).cost / am.sample(PROBLEM, 8, 1, **STANDARD).cost
    break_even = v * (1 - np.sqrt(share)) ** 2 / (1 + share)  # where nested and standard MLMC cost the same
    steps = 0.5 ** np.arange(1, len(v) + 1)

    figure, panel = panels(1, 1, 5.5)
    panel.plot(steps, v, "k", label="V")
    panel.plot(steps, break_even, "k:", label="Ṽ at which nesting gains nothing")
    columns, verdicts = {"V": v.tolist()}, []
    for precision, last in LAST_LEVELS.items():
        found = np.array([term.variance for term in terms(last, term="correction", precision=precision)])
        columns[precision] = [*found.tolist(), *["-"] * (len(v) - last)]
        base, _, kahan = precision.partition("-")
        colour = f"C{['float64', 'float32', 'float16', 'bfloat16'].index(base)}"
        panel.plot(steps[:last], found, "--" if kahan else "-", color=colour, label=f"Ṽ {precision}")
        doubled = np.flatnonzero(found > 2 * np.array(columns["float64"][:last]))
        lost = np.flatnonzero(found > break_even[:last])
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
