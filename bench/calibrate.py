"""Fit the cost model's prices to this machine, and rewrite amlmc_cy/compiler/prices.py.

    python -m bench.calibrate

Run it on an idle machine after changing a kernel. New prices change which samples a seed leads to.
"""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

import amlmc_cy as am
from amlmc_cy import seeds
from amlmc_cy.compiler import costs, prices
from amlmc_cy.kernels import dispatch, threads
from amlmc_cy.mlmc.candidates import candidates
from amlmc_cy.sampling.sources import source_of

from . import problems
from .timing import seconds

ROUNDS, SECONDS_PER_CALL = 50, 0.0015
Case = tuple[am.Problem, int, Any, str, str, bool]


def _repeated(function: Callable[[Any], Any]) -> am.Problem:
    """A model whose time goes to one function."""
    return am.Problem(
        am.SDE(lambda t, x: 1e-4 * sum(function(x + k) for k in (2, 3, 4)), lambda t, x: 0.1, 1.0), am.Call(1)
    )


def cases() -> Iterator[Case]:
    gbm, dyadic, exact = problems.PAPER_CALL, am.Dyadic(), am.Exact()
    usual = [
        (dyadic, "float32", "cheap"),
        (dyadic, "float64", "cheap"),
        (exact, "float64", "cheap"),
        (dyadic, "float32", "correction"),
    ]
    reverting = am.Problem(am.OrnsteinUhlenbeck(1, 1, 1, 0.2), am.Call(1))
    watched = [
        am.Problem(problems.PAPER_GBM, payoff)
        for payoff in (am.Lookback(), am.Asian(1), am.Barrier(am.Call(1), 0.8))
    ]
    for problem, level, choice in itertools.product(
        [gbm, gbm, reverting, problems.SQUARE_ROOT, problems.HESTON, problems.basket(5), *watched],
        (0, 1, 3),
        usual,
    ):
        yield problem, level, *choice, False
    functions = [
        lambda x: 1 / x,
        np.sqrt,
        np.exp,
        np.log,
        lambda x: x**0.3,
        np.sin,
        lambda x: np.where(x > 3, x, x * x),
    ]
    others = [exact, am.Quantised(), am.Polynomial(), am.FewPoint(), am.Dyadic(degree=3), am.Dyadic(24, 0.7)]
    for precision in ("float32", "float64"):
        yield from ((_repeated(function), 2, dyadic, precision, "cheap", False) for function in functions)
        yield from ((gbm, level, q, precision, "cheap", False) for q in others for level in (0, 2))
    for level, precision in itertools.product(
        (0, 2), ("float16", "bfloat16", "float32-kahan", "float16-kahan")
    ):
        yield gbm, level, dyadic, precision, "cheap", False
    wide_cir = am.Problem(am.CIR(1, 0.5, 1, 0.1), am.Call(1), scheme="exact")
    for choice in usual:
        yield problems.SQUARE_ROOT, 2, *choice, True
        yield from ((problem, 0, *choice, False) for problem in (problems.EXACT_CIR, wide_cir, problems.GENE))
        yield from ((problems.GENE, level, *choice, False) for level in (1, 2))


def measure(isa: str) -> dict[str, float]:
    dispatch.active = isa
    key, stop = seeds.stream_key(1, "sample"), threads.stop_flag()
    jobs = [
        source_of(problem).job(
            level,
            candidates(q, precision)[0]._replace(uniforms="pairwise" if pairwise else "independent"),
            term,
            key,
            dispatch.current(),
        )
        for problem, level, q, precision, term, pairwise in cases()
    ]

    def nanoseconds(job: Any, samples: int) -> float:
        job.run(0, samples // 4 + 1, 1, stop)  # wide vector units take a moment to wake
        return 1e9 * seconds(lambda: job.run(0, samples, 1, stop)) / samples

    tiles = [job.plan.tile for job in jobs]
    sizes = [n * (1 + int(1e9 * SECONDS_PER_CALL / job.cost / n)) for job, n in zip(jobs, tiles)]
    times = np.min(
        [[nanoseconds(job, size) for job, size in zip(jobs, sizes)] for _ in range(ROUNDS)], axis=0
    )
    works = [costs.work_of(job.plan) for job in jobs]
    kinds = sorted({kind for work in works for kind in work})
    relative = np.array([[work[kind] for kind in kinds] for work in works]) / times[:, None]
    fitted, _ = nnls(relative, np.ones(len(jobs)), maxiter=10_000)
    misses = np.abs(relative @ fitted - 1)
    print(
        f"{isa}: the model is within {np.median(misses):.0%} of half the cases, and {misses.max():.0%} of all"
    )
    return dict(zip(kinds, fitted.tolist()))


def main() -> None:
    fitted = {isa: measure(isa) for isa in dispatch.AVAILABLE}
    lines = []
    for kind in fitted["baseline"]:
        row = [
            fitted[isa][kind] if isa in fitted else prices.PRICES[kind][i]
            for i, isa in enumerate(dispatch.ISAS)
        ]
        lines.append(f'    "{kind}": ({", ".join(repr(float(f"{price:.3g}")) for price in row)}),\n')
    Path(prices.__file__).write_text(
        '"""Nanoseconds for each kind of work in costs.py, on baseline, avx2 and avx512.\n\n'
        "bench/calibrate.py writes this file, and docs/performance.md names the machine. A price of zero\n"
        'belongs to work that always comes with another kind.\n"""\n\n'
        f"PRICES: dict[str, tuple[float, float, float]] = {{\n{''.join(lines)}}}\n"
    )


if __name__ == "__main__":
    main()
