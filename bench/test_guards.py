"""What the guards of the error bar cost on problems that do not need them: at most 10 %, or 1 ms."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.control.advisers.unseen import Unseen
from amlmc_cy.mlmc import error_estimate, look_ahead, moments

from .timing import forget_problems, seconds, solved

MARKET = am.GBM(100, 0.05, 0.2)
HESTON = am.Heston(100, 0.04, 0.03, 1.5, 0.04, 0.5, -0.7)


def double_well():
    return am.Problem(am.SDE(lambda t, x: x - x**3, lambda t, x: 0.5, 0.5), lambda x: x * x, T=2)


def local_volatility():
    vol = am.Table([0.2, 0.8, 1, 1.3, 3], [0.35, 0.25, 0.2, 0.17, 0.16])
    return am.Problem(am.SDE(lambda t, x: 0 * x, lambda t, x: vol(x) * x, 1.0), am.Call(1))


def saturating():
    return am.Problem(am.SDE(lambda t, x: 1 - 2 * x / (1 + x * x), lambda t, x: 0.3, 0.5), am.Digital(0.6))


# A maker of each problem, a loose eps and a tight one.
SOUND = {
    "a call": (lambda: am.Problem(MARKET, am.Call(100), scheme="milstein"), 2e-2, 1e-4),
    "a barrier": (lambda: am.Problem(MARKET, am.Barrier(am.Call(100), 85), scheme="milstein"), 5e-2, 2e-3),
    "Heston": (lambda: am.Problem(HESTON, am.Call(100)), 5e-2, 5e-3),
    "a double well": (double_well, 2e-3, 5e-5),
    "a local volatility": (local_volatility, 1e-3, 1e-5),
    "a digital under a saturating drift": (saturating, 3e-3, 2e-4),
}


def own_deviations(rows, first_terms, *priors):
    return np.maximum.reduceat(moments.squared_deviations(rows), first_terms)


def without_guards():
    """No look-ahead, no prior in the variance bound, and no probes of the tails."""

    def verdict(estimate, sampler, resolution, biased):
        return look_ahead.Verdict(len(estimate.sampled_levels) + biased)

    patches = ExitStack()
    patches.enter_context(mock.patch.object(look_ahead, "verdict", verdict))
    patches.enter_context(mock.patch.object(error_estimate, "deviation_bounds", own_deviations))
    patches.enter_context(mock.patch.object(Unseen, "review", lambda *_: None))
    return patches


@pytest.mark.parametrize("tight", [False, True], ids=["loose", "tight"])
@pytest.mark.parametrize("name", SOUND)
def test_guards_on_a_sound_problem(name, tight, race_over_seeds, show):
    make, *tolerances = SOUND[name]
    times = {True: [], False: []}

    def timed(guarded):
        def run(seed):
            forget_problems()
            with ExitStack() if guarded else without_guards():
                times[guarded].append(seconds(lambda: solved(make(), tolerances[tight], seed)))

        return run

    solved(make(), tolerances[tight])  # what a process does once is no part of either
    race_over_seeds(timed(True), timed(False), seeds=10 if tight else 30)
    guarded, bare = np.mean(times[True]), np.mean(times[False])
    what = f"{name} at eps={tolerances[tight]:g}, {1e3 * bare:.0f} ms: time with the guards over that without"
    show(what, guarded / bare, most=max(1.1, 1 + 1e-3 / bare))
