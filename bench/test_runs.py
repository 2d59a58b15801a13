"""Whole runs of the paper's call."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import pytest

import amlmc_cy as am

from .problems import HESTON, PAPER_CALL, PAPER_GBM, STANDARD
from .timing import by_isa

solve = partial(am.estimate, seed=1, threads=1)
call = partial(solve, PAPER_CALL, 1e-5)


def test_against_standard_mlmc(race, show):
    nested, standard = race(call, partial(call, **STANDARD), rounds=3)
    show("the call at eps=1e-5, against our own standard MLMC", standard / nested, by_isa(3, 5))
    show("  Result.speedup over that ratio", call().speedup / (standard / nested), 0.7, 1.3)
    show("  its time", nested, unit=" s")


def test_two_threads(race, show):
    two, one = race(partial(call, threads=2), call, rounds=7)
    show("two threads against one, at eps=1e-5", one / two, 1.8)


def test_a_small_job(race, show):
    strikes = iter(range(100))  # a new problem each time, so that nothing is cached
    (ours,) = race(
        lambda: am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1 + next(strikes) / 1e4)), 1e-3),
        rounds=20,
    )
    show("a small job, eps=1e-3, on all threads", 1e3 * ours, most=50, unit=" ms")


def test_memory(benchmark, show):
    script = (
        "import resource, sys, amlmc_cy as am;"
        "am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), float(sys.argv[1]));"
        "unit = 1 if sys.platform == 'darwin' else 1024;"
        "print(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )

    def peak(eps):
        return float(subprocess.check_output([sys.executable, "-c", script, eps])) / 1e6

    show(
        "more peak memory at 100 times the work",
        benchmark.pedantic(peak, ["1e-5"]) - peak("1e-4"),
        most=10,
        unit=" MB",
    )


@pytest.mark.parametrize(
    ("name", "problem", "eps"),
    [
        ("the call", PAPER_CALL, 2e-5),
        ("sigma=0.002", am.Problem(am.GBM(1, 0.05, 0.002), am.Terminal()), 1e-7),
        ("a digital", am.Problem(PAPER_GBM, am.Digital(1)), 4e-4),
        ("Heston", HESTON, 1e-4),
    ],
    ids=["call", "narrow", "digital", "heston"],
)
def test_auto(race, show, name, problem, eps):
    auto, *named = race(
        *(partial(solve, problem, eps, precision=p) for p in ("auto", "float32", "float64")), rounds=9
    )
    show(f'time of "auto" over the best single precision, on {name}', auto / min(named), most=1.1)


@pytest.mark.parametrize(
    ("name", "problem", "options"),
    [
        ("the call", PAPER_CALL, {}),
        ("the call in standard MLMC", PAPER_CALL, STANDARD),
        ("Heston", HESTON, {}),
        ("the call with Polynomial()", PAPER_CALL, {"approximation": am.Polynomial()}),
    ],
    ids=["call", "standard", "heston", "polynomial"],
)
def test_pairwise(race, show, name, problem, options):
    pairwise, independent = race(
        *(partial(solve, problem, 5e-5, uniforms=u, **options) for u in ("pairwise", "independent")), rounds=5
    )
    show(f"pairwise uniforms against independent, on {name}", independent / pairwise)


def test_tightening(race, show):
    twice, once = race(
        lambda: solve(PAPER_CALL, 4e-5).tighten(2e-5, threads=1), partial(solve, PAPER_CALL, 2e-5), rounds=7
    )
    show("time of 2 eps and then tighten, over eps at once", twice / once, most=1.2)


@pytest.mark.filterwarnings("ignore::amlmc_cy.ConvergenceWarning")
def test_ctrl_c(benchmark, show):
    def delay(base_steps):
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        started = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            am.estimate(am.Problem(PAPER_GBM, am.Call(1), base_steps=base_steps), 1e-7)
        return time.perf_counter() - started - 1

    worst = benchmark.pedantic(lambda: max(map(delay, (1, 2**10, 2**16, 2**30))))
    show("Ctrl-C, on paths of 1 to 2**30 steps", 1e3 * worst, most=500, unit=" ms")
