"""Dates, jumps, tables and time courses."""

import math
from functools import partial

import numpy as np
import pytest

import amlmc_cy as am

from . import problems
from .rivals import jumps, quantlib, standard
from .timing import FirstRun, checked


def test_a_monthly_asian(race_over_seeds, show):
    eps, truth, problem = 1e-3, problems.MONTHLY_ASIAN_VALUE, problems.monthly_asian()
    best = quantlib.best_monthly_asian(truth, eps)
    first_run = FirstRun(problem, eps)
    ours, again, theirs = race_over_seeds(
        checked(first_run, truth, eps), first_run.repeat, lambda seed: best(), seeds=20
    )
    show("a 12-date Asian at eps=0.001, against QuantLib at its best settings", theirs / ours, 10)
    show("  our time", 1e3 * ours, unit=" ms")
    show("  the ratio for a repeat of the same problem", theirs / again)


@pytest.mark.parametrize(
    ("name", "problem", "truth", "rival"),
    [
        ("Merton", problems.merton, problems.MERTON_VALUE, jumps.merton),
        ("Bates", problems.bates, problems.BATES_VALUE, partial(jumps.bates, steps=4)),
    ],
    ids=["merton", "bates"],
)
def test_jumps(race_over_seeds, show, name, problem, truth, rival):
    """The rival is told its variance, and spends none of eps on its bias."""
    eps = 5e-3
    paths = math.ceil(rival(standard.generator(), 10**5)[1] / eps**2)
    contestants = FirstRun(problem(), eps), lambda seed: rival(standard.generator(seed), paths)[0]
    ours, theirs = race_over_seeds(*(checked(solve, truth, eps) for solve in contestants), seeds=3)
    show(f"{name}'s call at eps={eps:g}, against a Numba loop", theirs / ours, 5)
    show("  our time", 1e3 * ours, unit=" ms")


def surface(t, x):
    return 0.2 + 0.05 * np.exp(-t) + 0.1 * np.tanh(1 - x)


def test_a_volatility_table(race_over_seeds, show):
    times, prices, eps = np.linspace(0, 1, 100), np.linspace(0, 4, 200), 1e-5
    table = am.Table((times, prices), surface(times[:, None], prices))
    tabled, formula = race_over_seeds(
        *(
            FirstRun(
                am.Problem(am.SDE(lambda t, x: 0.05 * x, lambda t, x, v=v: v(t, x) * x, 1.0), am.Call(1)),
                eps,
            )
            for v in (table, surface)
        ),
        seeds=3,
    )
    show("a call at eps=1e-05 on a 100 by 200 volatility table, against its formula", formula / tabled, 0.7)


def test_a_time_course(race_over_seeds, show):
    network = am.ReactionNetwork(0, [1, -1], lambda t, x: [100.0, x])
    times, eps = np.arange(1, 51) / 10, 0.02
    course, last = race_over_seeds(  # the variance rises with the mean, so the last point is the noisiest
        checked(
            FirstRun(am.Problem(network, am.PathPayoff(lambda path: path.at(times)), T=5), eps),
            -100 * np.expm1(-times),
            eps,
        ),
        FirstRun(am.Problem(network, am.Terminal(), T=5), eps),
        seeds=3,
    )
    show("a time course of 50 points, against one run for its noisiest point", last / course, 0.3)
