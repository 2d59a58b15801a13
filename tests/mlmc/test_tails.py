"""Rule 9 where a few samples hold the variance, or none does."""

import warnings

import numpy as np
import pytest
from scipy.special import ndtr

import amlmc_cy as am

from ..common import GBM, call_value
from ..tuning.problems import sde


@pytest.mark.parametrize("seed", range(3))
def test_9_a_wide_lognormal_is_right_or_says_why_not(seed):
    problem = sde(
        lambda t, x: -0.32, lambda t, x: 0.8, np.log(100), lambda x: np.maximum(np.exp(x) - 100, 0), T=30
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = am.estimate(problem, 10, seed=seed, max_seconds=20)
    if result.converged:
        assert abs(result.value - 100 * (2 * ndtr(19.2**0.5 / 2) - 1)) < 40
    else:
        assert any("too heavy" in str(warning.message) for warning in caught)


def test_9_a_payoff_with_no_mean_never_converges():
    with pytest.warns(am.ConvergenceWarning, match="too heavy"):
        assert not am.estimate(
            sde(lambda t, x: 0, lambda t, x: 1, 0, lambda x: 1 / x**2), 1, seed=1
        ).converged


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(GBM, am.Digital(9)),
        am.Problem(GBM, am.Call(9)),
        am.Custom(lambda level, z: (z[:, 0] > 9, 0), 1, exact=True),
    ],
    ids=["smoothed", "call", "custom"],
)
def test_9_an_event_never_seen_vouches_for_no_tiny_eps(problem):
    with pytest.warns(am.ConvergenceWarning, match="never varied"):
        assert not am.estimate(problem, 1e-9, seed=1).converged
    assert am.estimate(problem, 1e-3, seed=1).converged


def test_one_small_event_does_not_pass_for_a_levels_variance():
    """Level 0 pays on about one path in 2500, so now and then its first samples hold one that barely does."""
    values = [
        am.estimate(am.Problem(GBM, am.Call(1.8)), 2e-5, seed=seed, threads=1).value for seed in range(300)
    ]
    assert np.abs(np.array(values) - call_value(1.8)).max() < 4 * 2e-5


def wanders(payoff=lambda x: x, noise=0.1, T=1, **options):
    return am.Problem(am.SDE(lambda t, x: 0, lambda t, x: noise, 0.0, **options), payoff, T=T)


@pytest.mark.parametrize(
    ("problem", "value", "eps"),
    [
        (wanders(jumps=am.Jumps(1e-4, lambda t, x, z: 1000.0)), 0.1, 1e-2),
        (am.Problem(am.ReactionNetwork(0, [1, 1000], lambda t, x: [1.0, 1e-4]), am.Terminal()), 1.1, 1e-2),
        (wanders(am.PathPayoff(lambda p: p.final + 1e3 * (p.maximum > 4)), 1), 2e3 * ndtr(-4), 5e-3),
    ],
    ids=["jump", "reaction", "bonus"],
)
def test_9_a_rare_event_that_the_trace_shows_is_waited_for(problem, value, eps):
    for seed in range(3):
        assert am.estimate(problem, eps, seed=seed).value == pytest.approx(value, abs=3.5 * eps)


def test_9_levels_that_all_miss_an_early_exit_are_not_extrapolated():
    """While every path leaves in its first step, the mean is half a step, and falls at order 1 toward 0."""
    result = am.estimate(wanders(am.ExitTime(-0.05, 0.05), 1, T=10), 1e-4, seed=1)
    assert result.value == pytest.approx(0.05**2, abs=3.5e-4)
