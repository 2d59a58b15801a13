"""Models with hundreds or thousands of components: races against NumPy, and growth with the width."""

import math
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytest

import amlmc_cy as am

from .timing import forget_problems, solved


class Wide(NamedTuple):
    drift: Callable[[Any], Any]  # like the payoff, it acts on the last axis
    sigma: float
    x0: Any
    payoff: Callable[[Any], Any]
    T: float
    eps: float
    steps: int  # about the fewest for which the bias of Heun's rule is within eps / sqrt(2)
    batch: int  # the paths at a time at which NumPy is quickest

    def problem(self, **options):
        model = am.SDE(lambda t, x: self.drift(x), lambda t, x: self.sigma, self.x0)
        return am.Problem(model, self.payoff, T=self.T, **options)


def kuramoto(x):
    sines, cosines = np.sin(x), np.cos(x)
    return 2 * (sines.mean(-1, keepdims=True) * cosines - cosines.mean(-1, keepdims=True) * sines)


def repulsion(x):
    gaps = x[..., :, None] - x[..., None, :]
    return (gaps * np.exp(-gaps * gaps)).mean(-1) - x


def allen_cahn(x):
    u = x.reshape(*x.shape[:-1], math.isqrt(x.shape[-1]), -1)
    around = np.roll(u, 1, -1) + np.roll(u, -1, -1) + np.roll(u, 1, -2) + np.roll(u, -1, -2)
    return (around - 3 * u - u * u * u).reshape(x.shape)


def coherence(x):
    return np.hypot(np.sin(x).mean(-1), np.cos(x).mean(-1))


def mean_square(x):
    return (x * x).mean(-1)


SYNAPSES = np.random.default_rng(0).standard_normal((400, 400)) / 25
RACES = {
    "1,000 oscillators": Wide(kuramoto, 1.0, np.zeros(1000), coherence, 5, 3e-4, 40, 32),
    "200 particles": Wide(repulsion, 1.0, np.linspace(-1, 1, 200), mean_square, 1, 2e-3, 16, 2),
    "a 64 by 64 phase field": Wide(allen_cahn, 0.5, np.full(4096, 0.3), mean_square, 2, 5e-4, 128, 8),
    "400 neurons": Wide(
        lambda x: np.tanh(x) @ SYNAPSES - x, 0.5, np.zeros(400), mean_square, 4, 4e-4, 64, 128
    ),
}


def heun_in_numpy(work, seconds=1.5):
    """The mean, its standard error, and the CPU time that a standard error of eps / sqrt(2) would take."""
    rng, h, paid = np.random.Generator(np.random.SFC64(0)), work.T / work.steps, []
    noise, started = np.empty((work.batch, work.x0.size)), time.process_time()
    while time.process_time() - started < seconds or len(paid) < 100:
        x = np.tile(work.x0, (work.batch, 1))
        for _ in range(work.steps):
            half = h / 2 * work.drift(x)
            rng.standard_normal(out=noise)
            noise *= work.sigma * math.sqrt(h)
            x += noise
            x += half
            x += h / 2 * work.drift(x + half)
        paid.extend(work.payoff(x))
    error = np.std(paid, ddof=1) / math.sqrt(len(paid))
    return np.mean(paid), error, (time.process_time() - started) * 2 * (error / work.eps) ** 2


def cpu_seconds(call):
    """With nothing compiled; and what it returned."""
    forget_problems()
    started = time.process_time()
    found = call()
    return time.process_time() - started, found


def test_against_numpy(benchmark, show):
    def race(work):
        value, error, theirs = heun_in_numpy(work)
        ours, found = cpu_seconds(lambda: solved(work.problem(), work.eps))
        assert abs(found - value) <= 5 * math.hypot(error, work.eps)
        return theirs / ours

    ratios = benchmark.pedantic(lambda: {name: race(work) for name, work in RACES.items()})
    for name, ratio in ratios.items():
        show(f"{name}, against NumPy", ratio, least=2)
    show("  their geometric mean", math.prod(ratios.values()) ** (1 / len(ratios)), least=5)


def ring(n):
    model = am.SDE(
        lambda t, x: np.roll(x, 1) - 2 * x + np.sin(x.mean()), lambda t, x: 0.5, np.linspace(0, 1, n)
    )
    return am.Problem(model, mean_square)


def book(n):
    strikes, notionals = np.linspace(80, 120, n), np.cos(np.arange(n))
    return am.Problem(am.GBM(100, 0.05, 0.2), lambda x: notionals @ np.maximum(x - strikes, 0))


@pytest.mark.parametrize(("name", "make"), [("components", ring), ("trades", book)])
def test_the_time_to_the_first_sample(benchmark, show, name, make):
    def first_sample(n):
        return min(cpu_seconds(lambda: am.sample(make(n), 0, 64, threads=1))[0] for _ in range(3))

    few, many = benchmark.pedantic(lambda: [first_sample(n) for n in (10, 10_000)])
    show(f"the time to the first sample of 10,000 {name}, over 10", many / few, most=5)


def test_growth_with_the_width(benchmark, show):
    def per_component(side):
        work = RACES["a 64 by 64 phase field"]._replace(x0=np.full(side * side, 0.3))
        problem = work.problem(scheme="ralston", base_steps=32)
        tracemalloc.start()
        am.sample(problem, 0, 64, threads=1)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        started = time.process_time()
        am.sample(problem, 0, 128, threads=1)
        return np.array([time.process_time() - started, memory]) / side**2

    usual, tenfold = benchmark.pedantic(lambda: [per_component(side) for side in (64, 202)])
    show("the time of a component among 40,804, over one among 4,096", tenfold[0] / usual[0], most=1.5)
    show("  its memory", tenfold[1] / usual[1], most=1.1)


def test_a_dense_product_against_blas(benchmark, show):
    def of_the_product():
        problem = (
            RACES["400 neurons"]._replace(drift=lambda x: x @ SYNAPSES).problem(scheme="euler", base_steps=64)
        )
        am.sample(problem, 0, 64, threads=1)
        started = time.process_time()
        am.sample(problem, 0, 1024, threads=1)
        return time.process_time() - started

    x, matrix = np.ones((1024, 400), np.float32), SYNAPSES.astype(np.float32)
    blas = cpu_seconds(lambda: [(x @ matrix).size for _ in range(64)])[0]
    show(
        "a step with a 400 by 400 product, against the product alone in BLAS",
        blas / benchmark.pedantic(of_the_product),
        least=0.7,
    )
