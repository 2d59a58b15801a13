"""Many sensitivities for the price of a few."""

from functools import partial

import numpy as np
import pytest

import amlmc_cy as am

from . import gradients
from .rivals import adjoint
from .timing import FirstRun


@pytest.mark.parametrize("count", [10, 100, 1000])
@pytest.mark.parametrize("make", [gradients.local_volatility, gradients.market_model, gradients.basket])
def test_a_sample_with_all_its_derivatives(race, show, make, count):
    risk = make(count)
    problems = risk.with_gradient(), risk.price()
    whole, price = race(*(partial(am.sample, p, 0, 2**13, seed=1, threads=1) for p in problems), rounds=4)
    name = make.__name__.replace("_", " ")
    show(f"{name}: a cheap sample with {count} derivatives, in samples of the price", whole / price, most=5)


def test_a_book(race_over_seeds, show):
    eps, theirs = 0.1, []
    adjoint.book(10, 0)
    first_run = FirstRun(gradients.book().with_gradient(), eps)
    ours, again, loop = race_over_seeds(
        first_run, first_run.repeat, lambda seed: theirs.append(adjoint.book(eps, seed)), seeds=2
    )
    assert np.abs(np.subtract(first_run.values, theirs)).max() < 5 * eps
    show("300 options and their 48 vegas, against an adjoint loop in Numba", loop / ours, 3)
    show("  our time", ours, unit=" s")
    show("  the ratio for a repeat of the same problem", loop / again)
