"""Fit the cost model's prices to this machine, and rewrite its CPU family's lists in prices.json.

    python -m bench.calibrate

Run it after changing a kernel; it takes about a minute. It reads the CPU time, and keeps the least of several
rounds, so other work on the machine does little harm. New prices change which samples a seed leads to.
"""

import dataclasses
import itertools
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy import seeds
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import costs, prices
from amlmc_cy.kernels import dispatch, threads
from amlmc_cy.sampling.sources import source_of

from . import problems
from .large_networks import bindings
from .workloads.problems import WORKLOADS

ROUNDS, SECONDS_PER_CALL = 12, 0.001
# Some kinds of work nearly always come together, so the times alone cannot tell their prices apart. Each
# price is drawn toward the one before with this weight, where a case has weight 1.
PRIOR_WEIGHT = 0.1
# A problem, a level, an approximation, a precision, a term and a kind of uniforms.
Case = tuple[am.Problem, int, Any, Any, str, str]


def _repeated(function: Callable[[Any], Any]) -> am.Problem:
    """A model whose time goes to one function. Its arguments mix two components, so that they are not
    tabulated together."""

    def drift(t: Any, x: Any) -> list[Any]:
        return [1e-4 * sum(function(x[0] + k * x[1]) for k in (2, 3, 4)), 1e-4 * x[0]]

    return am.Problem(am.SDE(drift, lambda t, x: [[0.1], [0]], [1.0, 1.0]), am.Call(1))


def _workloads() -> Iterator[Case]:
    """Real programs, with wide states, tables and long runs of arithmetic."""
    schemes = {
        "sabr": "antithetic-milstein", "swaption": "ralston", "autocallable": "milstein",
        "heston_barrier": "exact-variance", "daily_barrier": "euler",
        "langevin": "ralston", "kuramoto": "ralston",
    }  # fmt: skip
    cubic = am.Dyadic(degree=3)
    ways = (cubic, "float32-fast"), (cubic, "float32"), (cubic, "float64"), (am.Exact(), "float64")
    for name, scheme in schemes.items():
        problem = dataclasses.replace(WORKLOADS[name].problem(), scheme=scheme)
        problem = dataclasses.replace(problem, base_steps=64) if name == "langevin" else problem
        for level, way in itertools.product((0, 1), ways):
            yield problem, level, *way, "cheap", "sobol"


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
        yield problem, level, *choice, "independent"
    milstein = am.Problem(problems.PAPER_GBM, am.Call(1), scheme="milstein")
    for problem, level, (q, precision) in itertools.product(
        [milstein, problems.ASIAN, problems.HESTON, problems.CORRELATED_BASKET, problems.monthly_asian()],
        (0, 1, 3),
        [
            (am.Dyadic(degree=3), "float32"),
            (am.Dyadic(degree=3), "float64"),
            (dyadic, "float32"),
            (dyadic, "float64"),
            (exact, "float32"),
            (exact, "float64"),
        ],
    ):
        yield problem, level, q, precision, "cheap", "sobol"
    functions = [
        lambda x: 1 / x,
        np.sqrt,
        np.exp,
        np.log,
        lambda x: x**0.3,
        np.sin,
        lambda x: np.sin(x) * np.cos(x),
        np.tanh,
        lambda x: np.where(x > 3, x, x * x),
        ndtr,
        am.Table(np.linspace(0, 9, 50), np.ones(50) + np.arange(50) % 2),
        am.Table(np.geomspace(1, 9, 50), np.ones(50) + np.arange(50) % 2),
    ]
    others = [exact, am.Quantised(), am.Polynomial(), am.FewPoint(), am.Dyadic(degree=3), am.Dyadic(24, 0.7)]
    for problem, precision in itertools.product(
        map(_repeated, functions), ("float32-fast", "float32", "float64")
    ):
        yield problem, 2, dyadic, precision, "cheap", "independent"
    yield from _workloads()
    for precision in ("float32", "float64"):
        yield from ((gbm, level, q, precision, "cheap", "independent") for q in others for level in (0, 2))
    formats = am.Float(7, 16), am.Fixed(12), am.Float(5, 10, rounding="stochastic")
    for level, precision in itertools.product(
        (0, 2), ("float16", "float32-kahan", "float16-kahan", *formats)
    ):
        yield gbm, level, dyadic, precision, "cheap", "independent"
    for problem, level, term in itertools.product(
        [gbm, reverting, milstein], range(3), ("cheap", "correction")
    ):
        yield problem, level, dyadic, "fixed16", term, "independent"
    for size, precision in itertools.product([(40,), (80,), (1000,), (1000, 100)], ("float32", "float64")):
        yield bindings(*size).problem(2000, scheme="exact"), 0, dyadic, precision, "cheap", "independent"
    wide_cir = am.Problem(am.CIR(1, 0.5, 1, 0.1), am.Call(1), scheme="exact")
    for choice in usual:
        yield problems.SQUARE_ROOT, 2, *choice, "pairwise"
        yield from (
            (problem, 0, *choice, "independent") for problem in (problems.EXACT_CIR, wide_cir, problems.GENE)
        )
        yield from ((problems.merton(), level, *choice, "independent") for level in (0, 1, 3))
        yield from ((problems.GENE, level, *choice, "independent") for level in (1, 2))


def measure(isa: str) -> dict[str, float]:
    dispatch.active = isa
    key, stop = seeds.stream_key(1, "sample"), threads.stop_flag()
    jobs = [
        source_of(problem).job(
            level, candidates(q, precision, uniforms)[0], term, key, dispatch.current(), prices.current(isa)
        )
        for problem, level, q, precision, term, uniforms in cases()
    ]

    def nanoseconds(job: Any, samples: int) -> float:
        job.run(0, samples // 4 + 1, 1, stop)  # wide vector units take a moment to wake
        started = time.process_time()
        job.run(0, samples, 1, stop)
        return 1e9 * (time.process_time() - started) / samples

    tiles = [job.plan.tile for job in jobs]
    sizes = [n * (1 + int(1e9 * SECONDS_PER_CALL / job.cost / n)) for job, n in zip(jobs, tiles)]
    times = np.min(
        [[nanoseconds(job, size) for job, size in zip(jobs, sizes)] for _ in range(ROUNDS)], axis=0
    )
    works = [costs.work_of(job.plan) for job in jobs]
    kinds = sorted({kind for work in works for kind in work})
    relative = np.array([[work[kind] for kind in kinds] for work in works]) / times[:, None]
    before = np.array([prices.current(isa)[kind] for kind in kinds])
    before /= np.median(relative @ before)  # at this machine's speed
    prior = PRIOR_WEIGHT * np.diag(np.divide(1, before, out=np.zeros(len(kinds)), where=before > 0))
    fitted, _ = nnls(
        np.vstack([relative, prior]), np.append(np.ones(len(jobs)), prior @ before), maxiter=10_000
    )
    misses = np.abs(relative @ fitted - 1)
    print(
        f"{isa}: the model is within {np.median(misses):.0%} of half the cases, and {misses.max():.0%} of all"
    )
    if missing := sorted(prices.reference(isa).keys() - kinds):
        print(f"{isa}: no case does this work, which keeps its price: {', '.join(missing)}")
    return dict(zip(kinds, fitted.tolist()))


def main() -> None:
    path = Path(prices.FILE)
    lists = json.loads(path.read_text())
    for isa in dispatch.AVAILABLE:
        fitted = {kind: float(f"{price:.3g}") for kind, price in measure(isa).items()}
        lists.setdefault(prices.FAMILY, {})[isa] = prices.reference(isa) | prices.current(isa) | fitted
    path.write_text(json.dumps(lists, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
