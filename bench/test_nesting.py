"""What nesting gains on models whose time goes to functions and tables, on the same scheme and points."""

import statistics
import time

import pytest

import amlmc_cy as am
from amlmc_cy import candidates
from amlmc_cy.precisions import FLOAT32, FLOAT64
from amlmc_cy.runs import estimation

from .problems import STANDARD
from .timing import forget_problems
from .workloads.problems import WORKLOADS
from .workloads.races import warm_up

# Tight enough that the exact run takes some seconds, so that compiling and pilots are a small share.
TOLERANCES = {"sabr": 5e-4, "swaption": 8e-8, "autocallable": 1e-5, "kuramoto": 4e-5}
EXACT = STANDARD | {"uniforms": "sobol"}
SEEDS = 3
GAINS: dict[str, dict[str, float]] = {"float32-fast": {}, "float32": {}}


@pytest.mark.parametrize("name", TOLERANCES)
def test_against_exact_float64(benchmark, show, monkeypatch, name):
    workload, eps = WORKLOADS[name], TOLERANCES[name]
    warm_up()
    tuned = am.estimate(workload.problem(), eps, seed=SEEDS, threads=1).problem
    monkeypatch.setattr(estimation, "is_free", lambda *_: True)  # so that every side may extrapolate

    def seconds(seed, automatic=candidates.AUTOMATIC, **options):
        forget_problems()
        with monkeypatch.context() as patch:
            patch.setattr(candidates, "AUTOMATIC", automatic)
            started = time.process_time()
            result = am.estimate(tuned, eps, seed=seed, threads=1, **options)
        assert result.converged and abs(result.value - workload.value) < 4 * max(eps, workload.eps)
        return time.process_time() - started

    def take_turns():
        return [
            (seconds(seed, **EXACT), seconds(seed), seconds(seed, (FLOAT32, FLOAT64)))
            for seed in range(SEEDS)
        ]

    exact, fast, plain = map(statistics.mean, zip(*benchmark.pedantic(take_turns)))
    GAINS["float32-fast"][name], GAINS["float32"][name] = exact / fast, exact / plain
    show(f"{workload.title} at eps={eps:g}", exact / fast, 3)
    show("  without float32-fast", exact / plain)
    show("  the time in exact float64", 1e3 * exact, unit=" ms")
    if len(GAINS["float32"]) == len(TOLERANCES):
        means = [statistics.geometric_mean(gains.values()) for gains in GAINS.values()]
        show("the geometric mean of the four", means[0], 3, aim=7)
        show("  without float32-fast", means[1])
