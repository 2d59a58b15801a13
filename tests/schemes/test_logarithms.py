"""Proportional components step in their logarithms, which makes geometric Brownian motion exact."""

import numpy as np
import pytest
from scipy.special import ndtri

import amlmc_cy as am
from amlmc_cy.analysis.logarithms import stepped_form

from ..common import uniforms

STOCK = am.GBM(100, 0.05, 0.2)
DISPLACED = am.SDE(lambda t, x: 0.05 * (x + 120), lambda t, x: 0.2 * (x + 120), -20.0)
MERTON = am.SDE(
    lambda t, x: (0.05 - np.expm1(-0.1 + 0.15**2 / 2)) * x,
    lambda t, x: 0.2 * x,
    100.0,
    jumps=am.Jumps(1.0, lambda t, x, z: x * np.expm1(-0.1 + 0.15 * z)),
)


def priced(model, payoff, **options):
    return am.Problem(model, payoff, discount_rate=0.05, scheme="log-milstein", **options)


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0", "expected"),
    [
        (lambda x: 0.1 * x, lambda x: 0.2 * x, -1.0, True),
        (lambda x: x - x**3, lambda x: x / (1 + x * x), 1.0, True),
        (lambda x: -x * np.log(x), lambda x: np.where(x > 1, 0.1 * x, 0.2 * x), 2.0, True),
        (lambda x: 0 * x, lambda x: np.maximum(x / 2, 0) ** 1.3, 1.0, True),
        (lambda x: 0 * x, lambda x: np.abs(x), -1.0, False),
        (lambda x: 0.1 * (x + 0.02), lambda x: 0.2 * x + 0.004, 0.0, True),
        (lambda x: 1 - x, lambda x: 0.2 * x, 1.0, False),
        (lambda x: 0 * x, lambda x: np.sqrt(np.abs(x)), 1.0, False),
        (lambda x: 0 * x, lambda x: x * np.abs(x) ** -0.3, 1.0, False),
        (lambda x: x, lambda x: 0 * x, 1.0, False),
    ],
)
def test_which_components_are_proportional(drift, diffusion, x0, expected):
    problem = am.Problem(am.SDE(lambda t, x: drift(x), lambda t, x: diffusion(x), x0), am.Terminal())
    assert stepped_form(problem.traced).logarithmic == (expected,)
    assert ("log-milstein" in problem.traced.schemes) == expected


@pytest.mark.parametrize(
    ("model", "payoff", "value"),
    [
        (STOCK, am.Call(100), 10.450584),
        (STOCK, am.Digital(100), 0.53232482),
        (STOCK, am.Lookback(), 17.216802),
        (STOCK, am.Barrier(am.Call(100), lower=85), 9.949270),
        (STOCK, am.Barrier(am.Call(100), lower=0), 10.450584),
        (STOCK, am.Asian(100, dates=np.arange(1, 13) / 12), 6.156041),
        (MERTON, am.Call(100), 12.761289),
        (DISPLACED, am.Digital(-20), 0.53232482),
        (DISPLACED, am.Lookback(), 17.216802),
        (DISPLACED, am.Barrier(am.Call(-20), lower=-35), 9.949270),
    ],
)
def test_exact_steps_take_one_level(model, payoff, value):
    eps = 2e-4 * value
    result = am.estimate(priced(model, payoff), eps, seed=1, threads=1)
    assert result.converged
    assert (len(result.levels), result.bias) == (1, 0)
    assert result.value == pytest.approx(value, abs=3 * eps)


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (STOCK, am.Asian(100)),
        (STOCK, am.Barrier(am.Call(100), 85, 130)),
        (STOCK, am.Barrier(am.Call(100), lambda t: 80 + 10 * t)),
        (STOCK, am.Barrier(am.Call(100), 85, rebate=1)),
        (STOCK, am.Barrier(am.Lookback(), upper=130)),
        (STOCK, am.ExitTime(85)),
        (am.GBM(-100, 0.05, 0.2), am.Lookback()),
        (MERTON, am.Lookback()),
        (am.SDE(lambda t, x: t * x, lambda t, x: x, 1.0), am.Terminal()),
        (am.SDE(lambda t, x: x, lambda t, x: x, 1.0, jumps=am.Jumps(1, lambda t, x, z: z)), am.Terminal()),
        (
            am.SDE(lambda t, x: x, lambda t, x: x, 1.0, jumps=am.Jumps(1, lambda t, x, z: t * x)),
            am.Terminal(),
        ),
    ],
)
def test_what_keeps_a_bias_is_not_called_exact(model, payoff):
    assert not priced(model, payoff).traced.unbiased


def test_correlated_assets_and_an_event_that_changes_a_sign():
    rates, vols = np.array([0.05, 0.02]), np.array([0.3, 0.5])
    model = am.SDE(
        lambda t, x: rates * x,
        lambda t, x: vols * x,
        [1.0, 2.0],
        [[1, 0.6], [0.6, 1]],
        events={0.5: lambda x: [x[0] - 1, x[1]]},
    )
    u = uniforms(200, 2, 2)
    z = ndtri(u) @ np.array([[1, 0], [0.6, 0.8]]).T
    growth = np.exp((rates - vols**2 / 2) / 2 + vols * z / np.sqrt(2))
    expected = ([1, 2] * growth[:, 0] - [1, 0]) * growth[:, 1]
    assert (expected < 0).any()
    found, _ = am.payoffs(am.Problem(model, lambda x: x, scheme="log-milstein"), 0, u)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def test_a_price_under_stochastic_volatility_stays_positive():
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: [x[1] * x[0], 0.5 * x[1]], [1.0, 0.8])
    u = uniforms(200, 1, 2)
    euler, _ = am.payoffs(am.Problem(model, am.Terminal()), 0, u)
    found, _ = am.payoffs(am.Problem(model, am.Terminal(), scheme="antithetic-milstein"), 0, u)
    assert euler.min() < 0 < found.min()


def test_a_barrier_on_dates_is_watched_in_the_logarithm():
    barrier = am.Barrier(am.Call(0.9), -1.0, 1.2, dates=np.arange(1, 101) / 100)
    problems = [am.Problem(am.GBM(1, 0.03, 0.25), barrier, scheme=name) for name in ("exact", "log-milstein")]
    u = np.random.default_rng(1).random((500, 100, 1))
    np.testing.assert_allclose(*(am.payoffs(problem, 0, u)[0] for problem in problems), atol=1e-12)
    assert am.estimate(am.Problem(problems[0].model, barrier), 1e-2, seed=1).problem.scheme == "log-milstein"
