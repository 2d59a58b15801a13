"""What a problem costs before its samples: tracing, compiling, and how they grow."""

import itertools
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest

import amlmc_cy as am

_COUNTER = itertools.count(1)


def fresh(value):
    """A number that no earlier problem had, so that nothing is cached."""
    return value * (1 + 1e-9 * next(_COUNTER))


def first_sample(problem):
    am.sample(problem, 1, 1, term="correction", seed=1, threads=1)


def test_importing(race, show, monkeypatch, tmp_path):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # an installed package has its bytecode
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path))
    ours, numpy = race(
        *(
            partial(subprocess.check_call, [sys.executable, "-c", f"import {name}"])
            for name in ("amlmc_cy", "numpy")
        ),
        rounds=7,
    )
    show("import amlmc_cy, beyond importing NumPy", 1e3 * (ours - numpy), unit=" ms")


def test_tracing(race, show):
    def set_up():
        model = am.Heston(x0=1, v0=0.04, mu=0.05, kappa=fresh(2), theta=0.04, xi=0.3, rho=-0.7)
        first_sample(am.Problem(model, lambda x: np.maximum(x[0] - 1, 0)))

    show("tracing Heston and taking its first sample", 1e3 * race(set_up, rounds=20)[0], most=10, unit=" ms")


def with_dates(count):
    return am.Problem(am.GBM(1, 0.05, fresh(0.2)), am.Asian(1, dates=np.arange(1, count + 1) / count))


def with_outputs(count):
    strikes = np.linspace(0.5, 2, count)
    return am.Problem(am.GBM(1, 0.05, fresh(0.2)), lambda x: np.maximum(x - strikes, 0))


def with_a_time_course(count):
    times = np.arange(1, count + 1) / count
    return am.Problem(am.GBM(1, 0.05, fresh(0.2)), am.PathPayoff(lambda path: path.at(times)))


def with_table_points(count):
    points = np.geomspace(0.1, 10, count)
    table = am.Table(points, fresh(0.2) / np.sqrt(points))
    return am.Problem(am.SDE(lambda t, x: 0.05 * x, lambda t, x: table(x) * x, 1.0), am.Call(1))


@pytest.mark.parametrize(
    ("name", "make", "count"),
    [
        ("dates", with_dates, 1000),
        ("outputs", with_outputs, 1000),
        ("points of a time course", with_a_time_course, 1000),
        ("table points", with_table_points, 10_000),
    ],
    ids=["dates", "outputs", "course", "table"],
)
def test_growth(race, show, name, make, count):
    def set_up(size):
        first_sample(make(size))

    def peak(size):
        tracemalloc.start()
        set_up(size)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    large, small = race(partial(set_up, 10 * count), partial(set_up, count), rounds=2)
    show(f"time to set up {10 * count:,} {name}, over {count:,}", large / small, most=12)
    show("  Python's peak memory, likewise", peak(10 * count) / peak(count), most=12)
    show("  the longer time", 1e3 * large, unit=" ms")
