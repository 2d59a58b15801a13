"""Parts of a mean that ordinary samples do not meet, each in a scale of its own."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import norm, poisson

import amlmc_cy as am

STOCK = am.GBM(50, 0, 0.25)
BROWNIAN = am.SDE(lambda t, x: 0 * x, lambda t, x: 1.0, 0.0)


def black(strike, sign=1):
    d = np.log(50 / strike) / 0.25 + 0.125
    return sign * (50 * ndtr(sign * d) - strike * ndtr(sign * (d - 0.25)))


def density(price):
    return norm.pdf(np.log(price / 50), -(0.25**2) / 2, 0.25) / price


def beside_a_large_count(rate):
    changes = [[1, 0, 0], [-1, 0, 0], [0, 0, 1]]
    return am.ReactionNetwork([4, 10**7, 0], changes, lambda t, x: [4.0, x[0], rate * x[0]])


def merton_tail(level, count=0.005, mean=-0.3, spread=0.22, sd=0.2):
    jump = am.Jumps(count, lambda t, x, z: mean + spread * z)
    model, k = am.SDE(lambda t, x: 0 * x, lambda t, x: sd, 0.0, jumps=jump), np.arange(8)
    value = poisson.pmf(k, count) @ ndtr((k * mean - level) / np.sqrt(sd**2 + k * spread**2))
    return am.Problem(model, am.Digital(level)), value, value / 15


def paying(f, x0=0.0):
    return am.Problem(am.SDE(lambda t, x: 0 * x, lambda t, x: 1 + 0 * x, x0), f)


def driven_by(drift):
    return am.Problem(am.SDE(lambda t, x: [0, drift(x[0])], lambda t, x: [1, 1], [0, 0]), lambda x: x[1])


NEAR = np.outer([-1, 1], 10.0 ** np.arange(-5, 0)).ravel()
TIME_ABOVE = quad(lambda t: ndtr(-4.4 / np.sqrt(t)), 0, 1)[0]  # that a Brownian motion spends above 4.4

# A problem, its value and eps.
HIDDEN = {
    "far puts beside a call": (
        am.Problem(STOCK, lambda x: np.maximum(x - 50, 0) + 300 * np.maximum(19 - x, 0)),
        black(50) + 300 * black(19, -1),
        1e-3,
    ),
    "a wide lognormal": (am.Problem(am.GBM(3, 0, 2), am.Terminal(), T=16), 3, 3e-2),
    "a steep tail": (
        am.Problem(BROWNIAN, lambda x: np.sin(x) + 1e-7 * np.exp(-5.5 * x)),
        1e-7 * np.exp(15.125),
        2e-2,
    ),
    "a narrow bump": (
        am.Problem(STOCK, lambda x: x + 1e5 * np.exp(-(((x - 115) / 0.1) ** 2))),
        50 + 1e4 * np.sqrt(np.pi) * density(115),
        5e-2,
    ),
    "a minimum that stays near its start": (
        am.Problem(BROWNIAN, am.PathPayoff(lambda p: p.minimum + 1e3 * (p.minimum > -3e-4))),
        1e3 * (2 * ndtr(3e-4) - 1) - np.sqrt(2 / np.pi),
        2e-2,
    ),
    "a near pole": (
        paying(lambda x: 1 / (1e-9 + (x + 4.4) ** 2)),
        quad(lambda z: norm.pdf(z) / (1e-9 + (z + 4.4) ** 2), -9, 9, points=-4.4 + NEAR, limit=200)[0],
        5e-2,
    ),
    "a high power": (paying(lambda x: x + 1e-9 * (x * x) ** 5 * (x * x) ** 5), 0.654729075, 4e-2),
    "a steep tail in another direction": (
        paying(lambda x: x[0] + np.exp(4 * (x[0] - x[1]) - 16), [0, 0]),
        1,
        4e-2,
    ),
    "a switch in the drift": (driven_by(lambda x: 4e6 * (x > 4.4)), 4e6 * TIME_ABOVE, 5e-2),
    "a switch in an integrand": (
        paying(am.PathPayoff(lambda path: path.final + path.integral(lambda t, x: 4e6 * (x > 4.4)))),
        4e6 * TIME_ABOVE,
        5e-2,
    ),
    "a random start": (paying(am.Terminal(), am.Random(lambda z: 1e6 * (z < -5))), 1e6 * ndtr(-5), 2e-2),
    "a jump and a drift together": merton_tail(1.05),
    "clones that start at any time": (
        am.Problem(am.ReactionNetwork(0, [1, 1], lambda t, x: [2e-4, x]), am.Terminal(), T=8),
        2e-4 * np.expm1(8),
        0.2,
    ),
    "a rare reaction beside a large count": (
        am.Problem(beside_a_large_count(1e-7), lambda x: x[0] + 1e5 * x[2], T=10),
        4.4,
        0.05,
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_part_of_the_mean_is_found(name):
    problem, value, eps = HIDDEN[name]
    errors = [(am.estimate(problem, eps, seed=seed).value - value) / eps for seed in range(4)]
    assert np.sqrt(np.mean(np.square(errors))) < 1.8


@pytest.mark.parametrize("sigma", [30, 80])
def test_a_volatility_in_per_cent_is_not_converged(sigma):
    with pytest.warns(am.ConvergenceWarning, match="per cent"):
        assert not am.estimate(am.Problem(am.GBM(100, 0, sigma), am.Call(90)), 1e-2, seed=1).converged


def test_a_large_count_costs_the_other_species_no_samples():
    result = am.estimate(am.Problem(beside_a_large_count(0.0), lambda x: x, T=10), 0.1, seed=1)
    assert result.converged and result.levels[0].cheap.samples < 5000
    assert result.value == pytest.approx([4, 1e7, 0], abs=0.3)


def test_a_count_that_is_seldom_1_is_no_heavy_tail():
    problem = am.Problem(beside_a_large_count(2.5e-5), lambda x: x[2], T=10)
    assert max(am.estimate(problem, 0.01, seed=seed).levels[0].cheap.samples for seed in range(4)) < 8000


def test_the_empty_bins_of_a_histogram_need_no_tilt():
    network = am.ReactionNetwork(0, [1, -1], lambda t, x: [6.0, 0.5 * x])
    result = am.estimate(am.Problem(network, lambda x: x == np.arange(80), T=4), 2e-3, seed=1)
    assert "importance" not in result.tuning
    assert result.value == pytest.approx(poisson.pmf(np.arange(80), -12 * np.expm1(-2)), abs=8e-3)


def test_a_profile_of_quantiles_starts_again_at_most_twice():
    dates = np.arange(1, 25) / 4
    payoff = am.Quantile(am.PathPayoff(lambda path: np.maximum(path.at(dates), 0)), 0.95)
    result = am.estimate(am.Problem(am.OrnsteinUhlenbeck(0, 0.1, 0, 1), payoff, T=6), 2e-2, seed=1)
    assert result.value == pytest.approx(ndtri(0.95) * np.sqrt(-np.expm1(-0.2 * dates) / 0.2), abs=8e-2)
    assert result._run.progress[0] <= 2


def test_a_fluke_in_the_first_samples_does_not_lead_a_quantile_in_circles():
    """With this seed they are nearly four errors out, and would say so after every new start."""
    average = am.PathPayoff(lambda path: path.at(np.arange(1, 17) / 16).mean())
    result = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Quantile(average, 0.99)), 3e-5, seed=2)
    assert result.converged and result._run.progress[0] < 10


def test_a_ratio_of_two_rare_means():
    payoff = am.FunctionOfMeans(lambda m: m[0] / m[1], [am.Digital(230), am.Digital(210)])
    far, near = ndtr(np.log(50 / np.array([230, 210])) / 0.25 - 0.125)
    assert am.estimate(am.Problem(STOCK, payoff), 3e-3, seed=1).value == pytest.approx(far / near, abs=1e-2)


def test_a_knock_in_that_its_bridge_makes_smooth_needs_no_path_to_cross():
    """By reflection, it is B / S calls with the strike K (S / B)**2."""
    problem = am.Problem(STOCK, am.Barrier(am.Call(50), lower=24, knock="in"))
    result = am.estimate(problem, 1e-30, rtol=0.02, seed=1)
    assert result.value == pytest.approx(24 / 50 * black(50**3 / 24**2), rel=0.08)


def test_steps_that_a_probe_makes_unstable_are_no_tail():
    rate = am.Random(lambda z: np.exp(1 + 0.7 * z))
    problem = am.Problem(am.SDE(lambda t, x: -rate * x, lambda t, x: 1, 1), np.square)
    rates = np.exp(1 + 0.7 * ndtri((np.arange(4000) + 0.5) / 4000))
    value = np.mean(np.exp(-2 * rates) - np.expm1(-2 * rates) / (2 * rates))
    assert am.estimate(problem, 3e-3, seed=1).value == pytest.approx(value, abs=1e-2)


def test_a_repeat_on_far_numbers_probes_the_model_again():
    first = am.estimate(driven_by(lambda x: 4e-3 * (x > 4.4)), 5e-2, seed=1)
    with pytest.warns(am.ConvergenceWarning):
        assert not first.repeat(driven_by(lambda x: 4e6 * (x > 4.4))).converged


def test_chances_that_underflow_resolve_nothing():
    model = am.SDE(lambda t, x: -x, lambda t, x: 1.0, 0.0)
    problem = am.Problem(model, lambda x: 1e6 * (x > 4.5 * np.sqrt(-np.expm1(-2) / 2)), base_steps=256)
    assert am.estimate(problem, 0.2, seed=1).value == pytest.approx(1e6 * ndtr(-4.5), abs=0.7)
