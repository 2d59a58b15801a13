"""The grid that a run finds, against the best that could be set by hand."""

import contextlib
import math

import pytest

import amlmc_cy as am

from .timing import seconds

MODELS = {
    "the double well": (lambda t, x: x - x**3, lambda t, x: 0.7, 1, lambda x: x**2, 10, 1e-3),
    "Ginzburg-Landau": (lambda t, x: 2 * x - x**3, lambda t, x: x, 1, lambda x: x**2, 8, 5e-3),
    "Langevin": (
        lambda t, x: [x[1], x[0] - x[0] ** 3 - x[1]],
        lambda t, x: [0, 1],
        [1, 0],
        lambda x: x[1] ** 2,
        10,
        2e-3,
    ),
    "Lorenz": (
        lambda t, x: [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]],
        lambda t, x: [1, 1, 1],
        [1, 1, 1],
        lambda x: x[2],
        2,
        2e-2,
    ),
}


@pytest.mark.filterwarnings("ignore::amlmc_cy.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_default_grid(benchmark, show, name):
    *model, payoff, T, eps = MODELS[name]

    def mean_time(base_steps, limit=None):
        problem = am.Problem(am.SDE(*model), payoff, T=T, base_steps=base_steps)
        runs = []
        with contextlib.suppress(FloatingPointError):
            taken = seconds(
                lambda: runs.extend(
                    am.estimate(problem, eps, seed=s, threads=1, max_seconds=limit) for s in range(3)
                )
            )
            return taken / 3 if all(run.converged for run in runs) else math.inf
        return math.inf

    ours = benchmark.pedantic(mean_time, [None])
    by_hand = min(mean_time(2**k, 1.5 * ours) for k in range(4, 13))
    show(f"time with no option, over that with the best base_steps: {name}", ours / by_hand, most=3)
