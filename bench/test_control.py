"""Where a run's time goes: to the samples that it keeps, on every seed; and in a repeat, to the kernels."""

import statistics
import time

import numpy as np
import pytest

import amlmc_cy as am

from .workloads.problems import WORKLOADS
from .workloads.races import timed_run

STOCK = am.GBM(100, 0.05, 0.2)
# A maker of each problem, an eps that takes a second or more, and the least share for its kept samples.
LONG = {
    "a barrier under Heston": (WORKLOADS["heston_barrier"].problem, 3.5e-3, 80),
    "an autocallable": (WORKLOADS["autocallable"].problem, 8e-6, 80),
    "a double well": (
        lambda: am.Problem(am.SDE(lambda t, x: x - x**3, lambda t, x: 0.5, 0.5), am.Digital(0), T=2),
        5e-6,
        80,
    ),
    "a rare Asian call": (lambda: am.Problem(STOCK, am.Asian(180)), 3e-10, 50),
}


def kept_seconds(result):
    return sum(term.seconds for level in result.levels for term in (level.cheap, level.correction) if term)


@pytest.mark.parametrize("name", LONG)
def test_the_share_of_kept_samples(benchmark, show, name):
    problem, eps, least = LONG[name]
    runs = benchmark.pedantic(lambda: [timed_run(problem, eps, seed) for seed in range(10)])
    shares = [kept_seconds(result) / run.seconds for run, result in runs]
    seconds = statistics.median(run.seconds for run, _ in runs)
    show(
        f"{name}, {seconds:.1f} s: the least share of kept samples in 10 seeds",
        100 * min(shares),
        least,
        unit=" %",
    )


@pytest.mark.parametrize("name", WORKLOADS)
def test_no_seed_is_slow(benchmark, show, name):
    title, problem, eps, _ = WORKLOADS[name]
    seconds = benchmark.pedantic(lambda: [timed_run(problem, eps, seed)[0].seconds for seed in range(20)])
    show(
        f"{title}: the slowest of 20 seeds over the median",
        max(seconds) / statistics.median(seconds),
        most=2.5,
    )


def heston(xi):
    return am.Problem(am.Heston(100, 0.04, 0.03, 1.5, 0.04, xi, -0.7), am.Call(100))


def call(sigma):
    return am.Problem(am.GBM(100, 0.05, sigma), am.Call(103))


@pytest.mark.filterwarnings("ignore:Short of")
@pytest.mark.parametrize(("problem", "eps"), [(call, 1e-2), (heston, 2e-2), (heston, 1e-3)])
def test_a_repeat(benchmark, show, problem, eps):
    first = am.estimate(problem(0.4), eps, seed=1, threads=1)

    def timed(stated):
        started = time.perf_counter()
        result = first.repeat(stated, threads=1)
        return time.perf_counter() - started, kept_seconds(result)

    times = benchmark.pedantic(lambda: [timed(problem(0.4 - 1e-5 * k)) for k in range(1, 21)])
    whole, kept = 1e3 * np.median(times, axis=0)
    what = f"a repeat of {problem.__name__} at eps={eps:g}, {whole:.1f} ms: its time outside the kernels"
    show(what, whole - kept, most=max(whole / 10, 0.5), unit=" ms")
