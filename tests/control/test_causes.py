"""A run that does not settle names the steps where they are the cause, and only there."""

import re

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.control.diagnosis.steps import step_trouble
from amlmc_cy.control.pilots import Pilots
from amlmc_cy.mlmc import tails

from .problems import sde

PUT = am.Put(100)


def cev(power, payoff=PUT, **choices):
    return sde(lambda t, x: 0 * x, lambda t, x: 30 * np.abs(x / 100) ** power, 100, payoff, T=5, **choices)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (sde(lambda t, x: 1 / x, lambda t, x: 1, 0.5), "drift is singular at x=0,"),
        (sde(lambda t, x: -1 / (1.5 - x), lambda t, x: 1, 0.5), "drift is singular at x=1.5,"),
        (sde(lambda t, x: -np.tan(x), lambda t, x: 1.5, 0.5), r"drift is singular at x=-?(1\.57|4\.71)"),
        (
            sde(lambda t, x: [-x[0], 1 / x[1]], lambda t, x: [1, 1], [0, 0.5], np.sum),
            r"singular at x=\[.*, 0\]",
        ),
        (
            sde(lambda t, x: -x / (x @ x) ** 1.5, lambda t, x: [1, 1], [1, 0.5], np.sum),
            r"singular at x=\[0, 0\]",
        ),
        (sde(lambda t, x: 1 / x, lambda t, x: 1 + 0 * x, np.ones(20), np.sum), "drift is singular"),
        (cev(1.5), "unstable for the noise"),
        (sde(lambda t, x: -(x**3), lambda t, x: 3, 0, base_steps=8), "unstable for the drift"),
    ],
    ids=[
        "Bessel",
        "shifted pole",
        "tangent",
        "second component",
        "a centre",
        "20 components",
        "steep noise",
        "cubic drift",
    ],
)
def test_the_cause_is_named(problem, cause):
    assert re.search(cause, step_trouble(problem.traced, Pilots(1)))


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(am.GBM(1, 0, 2), np.square),
        am.Problem(am.Heston(100, 0.04, 0, 0.5, 0.04, 1, 0.9), lambda x: x[0] ** 3, T=5),
        cev(0.5),
        cev(1.5, am.Call(100), scheme="tamed"),
        sde(lambda t, x: x - x**3, lambda t, x: 0.7, 1, lambda x: 1 / x, T=10, base_steps=64),
        sde(lambda t, x: -x, lambda t, x: 1, 0, lambda x: 1 / x),
        sde(lambda t, x: -x / (1 + x * x), lambda t, x: 1, 0.5),
        sde(lambda t, x: 1 / (x + 100), lambda t, x: 1, 0.5),
    ],
    ids=[
        "GBM",
        "Heston",
        "root",
        "tamed",
        "stable cubic drift",
        "pole in the payoff",
        "bounded quotient",
        "pole out of reach",
    ],
)
def test_sound_steps_are_not_blamed(problem):
    assert step_trouble(problem.traced, Pilots(1)) == ""


def test_a_heavy_tail_is_blamed_on_a_singular_drift(monkeypatch):
    monkeypatch.setattr(tails, "is_worth_testing", lambda samples, cost: samples >= 2**18)  # to end sooner
    problem = sde(lambda t, x: 1 / x, lambda t, x: 1, 0.5, np.square, scheme="euler")
    with pytest.warns(am.ConvergenceWarning, match=r"drift is singular at x=0.*leave scheme out"):
        assert not am.estimate(problem, 5e-3, seed=1, threads=1, precision="float64").converged


@pytest.mark.parametrize("power", [1.5, 2])
def test_a_put_whose_paths_run_away_is_blamed_on_the_noise(power):
    """A run may also find a grid on which none of its paths runs away. Then it must be right."""
    refusals, truth = [], am.estimate(cev(power), 0.026, seed=0, threads=1).value
    for seed in range(1, 6):
        try:
            assert abs(am.estimate(cev(power, scheme="euler"), 0.05, seed=seed).value - truth) < 0.2
        except FloatingPointError as error:
            refusals.append(str(error))
            assert re.search(r"unstable for the noise.*leave scheme out", refusals[-1])
    assert refusals or power < 2
    assert not any("payoff's" in text or "explodes" in text for text in refusals)
