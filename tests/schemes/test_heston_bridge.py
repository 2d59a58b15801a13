"""Exact variance under a Brownian bridge: its levels telescope, and its barriers have little bias."""

import numpy as np
import pytest

import amlmc_cy as am

from ..accuracy import formulas

SCHEME = "exact-variance-bridge"
FAST = {"approximation": am.Dyadic(degree=3), "uniforms": "sobol", "threads": 1}
UP_AND_OUT = am.Barrier(am.Call(100), upper=130)
UP_AND_OUT_VALUE = 6.799 * np.exp(0.03)  # not discounted


def heston(xi=0.5, rho=-0.7):
    return am.Heston(100, 0.04, 0.03, 1.5, 0.04, xi, rho)


def level(payoff, number, steps, n, scheme=SCHEME, model=heston()):  # noqa: B008
    problem = am.Problem(model, payoff, scheme=scheme, base_steps=steps)
    return am.sample(problem, number, n, **FAST, seed=steps + number)


@pytest.mark.parametrize(
    "payoff",
    [am.Call(110), am.Asian(100), UP_AND_OUT, am.Lookback(), am.PathPayoff(lambda path: path.maximum[1])],
    ids=["call", "integral", "barrier", "minimum", "maximum of the variance"],
)
def test_8_levels_telescope(payoff):
    """A coarse path reads the fine one's variance, so only its law is that of the level before."""
    terms = level(payoff, 0, 1, 2**17), level(payoff, 1, 1, 2**17), level(payoff, 0, 4, 2**17)
    error = np.linalg.norm([term.std_error for term in terms])
    assert abs(terms[0].mean + terms[1].mean - terms[2].mean) < 4 * error < abs(terms[1].mean)


def test_a_barrier_has_little_bias_on_a_coarse_grid():
    skewed, frozen = (level(UP_AND_OUT, 0, 16, 2**19, scheme) for scheme in (SCHEME, "exact-variance"))
    assert abs(skewed.mean - UP_AND_OUT_VALUE) < 0.035 < abs(frozen.mean - UP_AND_OUT_VALUE) / 2


def test_an_extreme_has_the_law_that_the_barriers_give_it():
    through_maximum = am.PathPayoff(lambda path: (path.maximum[0] < 130) * np.maximum(path.final[0] - 100, 0))
    sampled, integrated = (level(payoff, 0, 2, 2**19) for payoff in (through_maximum, UP_AND_OUT))
    assert abs(sampled.mean - integrated.mean) < 4 * np.hypot(sampled.std_error, integrated.std_error)


@pytest.mark.parametrize("rho", [-1, -0.7, 0, 1])
def test_a_tiny_xi_needs_no_more_steps(rho):
    model = am.Heston(100, 0.09, 0.03, 1.5, 0.04, 1e-3, rho)
    result = am.estimate(am.Problem(model, am.Call(100), discount_rate=0.03, scheme=SCHEME), 2e-3, seed=1)
    value = formulas.heston(x0=100, v0=0.09, mu=0.03, kappa=1.5, theta=0.04, xi=1e-3, rho=rho)
    assert abs(result.value - value) < 8e-3 and result.levels[-1].steps <= 48


def test_the_bridge_gains_on_an_average():
    asian = am.Asian(100, dates=np.arange(1, 53) / 52)
    bridged, stepwise = (level(asian, 0, 1, 2**18, scheme) for scheme in (SCHEME, "exact-variance"))
    assert bridged.std_error < 0.6 * stepwise.std_error


def test_twins_cancel_most_of_the_difference_between_levels():
    """The error in a step's variance multiplies the price's own noise, whose sign a twin reverses."""
    asian = am.Asian(100, dates=np.arange(1, 13) / 12)
    alone, twinned = (level(asian, 1, 12, 2**13, scheme) for scheme in ("exact-variance", SCHEME))
    assert twinned.variance < alone.variance / 3
