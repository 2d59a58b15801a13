"""Many derivatives of a payoff that jumps take one sweep through its continuous form, where that is right."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am
from amlmc_cy.compiler.derivatives.methods import by_adjoints, by_differences
from amlmc_cy.control.transforms import Smooth

from .test_adjoints import assert_alike

KNOTS, DATES = np.linspace(0, 1, 11), np.array([0.5, 1])
SIGMA = am.Parameter(np.full(11, 0.5))
CURVE = am.Table(KNOTS, SIGMA)
BROWNIAN = am.SDE(lambda t, x: 0, lambda t, x: CURVE(t), 0.0)


def hats(end):
    """The derivative of the variance up to `end` by each point of the curve."""
    t = np.linspace(0, end, 1001)[:-1] + end / 2000
    return np.array([end * np.interp(t, KNOTS, unit).mean() for unit in np.eye(11)])


def below_on_both_dates(first, second):
    return stats.multivariate_normal(cov=[[first, first], [first, second]], seed=0).cdf([0.4, 0.4])


def dated_barrier():
    by_first = (below_on_both_dates(0.126, 0.25) - below_on_both_dates(0.124, 0.25)) / 0.002
    by_second = (below_on_both_dates(0.125, 0.251) - below_on_both_dates(0.125, 0.249)) / 0.002
    return by_first * hats(0.5) + by_second * hats(1)


@pytest.mark.parametrize(
    ("payoff", "gradient"),
    [
        (am.Digital(0.4), lambda: 1.6 * stats.norm.pdf(0.8) * hats(1)),
        (am.Barrier(lambda x: 1, upper=0.4), lambda: -3.2 * stats.norm.pdf(0.8) * hats(1)),
        (am.Barrier(lambda x: 1, upper=0.4, dates=DATES), dated_barrier),
    ],
)
def test_against_closed_forms(payoff, gradient):
    result = am.estimate(am.Problem(BROWNIAN, am.Derivative(payoff, SIGMA)), 2e-3, seed=1)
    assert result.converged and "differences" not in str(result)
    assert np.abs(result.value - gradient()).max() < 8e-3


def sampled_form(model, payoff, parameter=SIGMA, **options):
    traced = am.Problem(model, am.Derivative(payoff, parameter), **options).traced
    return Smooth().applied(replace(traced, scheme="milstein", shared_steps=True))


def test_adjoints_equal_tangents_through_a_stop():
    model = am.SDE(lambda t, x: 0, lambda t, x: CURVE(x) * (1 + 0.1 * np.sin(x)), 0.45)
    traced = sampled_form(model, am.Barrier(am.Call(0.2), upper=0.9, dates=DATES), base_steps=4)
    assert by_adjoints(traced) and assert_alike(traced, 1).any()


def test_differences_remain_where_a_jump_does():
    silent = am.SDE(lambda t, x: CURVE(t), lambda t, x: np.maximum(0.5 - t, 0), 0.0)
    twins = am.SDE(lambda t, x: [CURVE(t), 0], lambda t, x: [[1], [1]], [0.0, 0.0])
    steep = am.SDE(lambda t, x: 0, lambda t, x: CURVE(t) * (2 + np.sin(4 * x)), 0.0)
    signed = am.PathPayoff(lambda path: np.where(path.at(0.25) * path.at(0.5) > 0.1, 1, path.final))
    for model, payoff in [
        (silent, am.Digital(0.4)),
        (twins, lambda x: x[0] - x[1] > 0.4),
        (steep, am.Barrier(lambda x: 1, upper=0.4, dates=DATES)),
        (BROWNIAN, signed),
        (BROWNIAN, am.PathPayoff(lambda path: path.integral() > 0.1)),
    ]:
        assert len(by_differences(sampled_form(model, payoff))) == 11
    assert by_differences(sampled_form(BROWNIAN, am.Digital(0.4), SIGMA[:3]))


@pytest.mark.parametrize(("xi", "pathwise"), [(0.3, True), (0.8, False)])
def test_a_root_is_passed_unless_paths_keep_returning_to_it(xi, pathwise):
    model = am.Heston(100, 0.04, 0.03, 1.5, am.Table(KNOTS, 0.08 * SIGMA), xi, -0.7)
    assert bool(by_adjoints(am.Problem(model, am.Derivative(am.Call(100), SIGMA)).traced)) == pathwise


@pytest.mark.parametrize(
    ("noise", "payoff"),
    [
        (lambda x: x, lambda x: np.sqrt(np.maximum(x - 1, 0))),
        (lambda x: np.sqrt(np.maximum(2 - x, 0)), np.square),
    ],
    ids=["in the payoff", "away from 0"],
)
def test_any_other_guarded_root_takes_differences(noise, payoff):
    points = am.Parameter(np.full(10, 0.3))
    volatility = am.Table(np.linspace(0, 1, 10), points)
    model = am.SDE(lambda t, x: 1 - x, lambda t, x: volatility(t) * noise(x), 1.0)
    assert by_differences(am.Problem(model, am.Derivative(payoff, points)).traced)
