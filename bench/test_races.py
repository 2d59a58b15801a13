"""Time to eps with default options, against the strongest thing that a user would pick instead."""

import math
import time
from functools import partial

import numpy as np
import pytest

import amlmc_cy as am

from . import problems
from .rivals import quantlib, sobol
from .timing import FirstRun, checked, solved

RACES = {
    "the call": (problems.PAPER_CALL, sobol.call, 1, 3e-7),
    "a digital": (problems.DIGITAL, sobol.digital, 1, 2e-5),
    "an Asian": (problems.ASIAN, sobol.asian, 1, 4e-6),
    "a call on a square-root diffusion": (problems.ROOT_CALL, sobol.square_root, 1, 2e-7),
    "a basket of 5": (problems.CORRELATED_BASKET, sobol.basket, 5, 5e-6),
}


@pytest.mark.parametrize("name", RACES)
def test_against_sobol_points_in_numpy(race_over_seeds, show, name):
    problem, payoff, noises, eps = RACES[name]
    first_run, values = FirstRun(problem, eps), []
    ours, theirs = race_over_seeds(
        first_run, lambda seed: values.append(sobol.solve(payoff, noises, eps, seed)), seeds=5
    )
    assert np.ptp(first_run.values + values) < 6 * eps
    show(f"{name} at eps={eps:g}, against Sobol points in NumPy", theirs / ours, 10, aim=30)
    show("  our time", 1e3 * ours, unit=" ms")


def test_a_short_run(race_over_seeds, show):
    def on_new_numbers(seed):
        factor = 1 + 1e-8 * (seed + 1)
        return solved(am.Problem(am.GBM(1, 0.05, 0.2 * factor), am.Call(factor)), 1e-4, seed)

    first_run = FirstRun(problems.PAPER_CALL, 1e-4)
    rival = checked(partial(sobol.solve, sobol.call, 1, 1e-4), problems.PAPER_CALL_VALUE, 1e-4)
    for solve in first_run, rival, on_new_numbers:
        solve(1000)
    started = time.perf_counter()
    for seed in range(40):
        checked(on_new_numbers, problems.PAPER_CALL_VALUE, 1e-4)(seed)
    anew = (time.perf_counter() - started) / 40
    ours, theirs = race_over_seeds(checked(first_run, problems.PAPER_CALL_VALUE, 1e-4), rival, seeds=40)
    show("the call at eps=0.0001, against Sobol points in NumPy", theirs / ours, 1)
    show("  our time", 1e3 * ours, unit=" ms")
    show("  the ratio for new numbers, once it is compiled", theirs / anew, 2)


def test_heston(race_over_seeds, show):
    eps = 0.05
    contestants = [FirstRun(problems.ANDERSEN, eps)] + [
        lambda seed, antithetic=antithetic: quantlib.andersen(eps / math.sqrt(2), antithetic, seed)
        for antithetic in (False, True)
    ]
    ours, *theirs = race_over_seeds(*(checked(c, problems.ANDERSEN_VALUE, eps) for c in contestants), seeds=2)
    show("Heston, Andersen's case I, at eps=0.05, against QuantLib", min(theirs) / ours, 10, aim=50)
    show("  our time", 1e3 * ours, unit=" ms")
