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
