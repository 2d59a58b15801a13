"""The real root-mean-square error over many seeds is at most 1.1 eps."""

import numpy as np
import pytest

import amlmc_cy as am

from ..common import BIRTH_DEATH, CALL, CUSTOM, GBM, call_value, cir_call_value, digital_value, rms_error


@pytest.mark.parametrize("q", [am.Dyadic(), am.Quantised(2)], ids=["default", "crude"])
@pytest.mark.parametrize(
    ("payoff", "truth", "eps"),
    [
        (am.Call(1), call_value(1), 5e-4),
        (am.Digital(1), digital_value(1), 5e-3),
        (am.Call(1.8), call_value(1.8), 1e-4),
    ],
    ids=["call", "digital", "far call"],
)
def test_european_options(isa, payoff, truth, eps, q):
    precision = "auto" if q == am.Dyadic() else "float32"  # or it would just drop the crude one
    assert rms_error(am.Problem(GBM, payoff), truth, eps, 200, approximation=q, precision=precision) <= 1.1


GILES = am.GBM(100, 0.05, 0.2)
UNFELLER = am.CIR(0.03, 0.5, 0.04, 0.5)


@pytest.mark.parametrize(
    ("problem", "truth", "eps"),
    [
        (am.Problem(GILES, am.Barrier(am.Call(100), lower=85), discount_rate=0.05), 9.949270, 0.05),
        (am.Problem(GILES, am.Lookback(), discount_rate=0.05), 17.216802, 0.05),
        (
            am.Problem(am.Heston(100, 0.0175, 0, 1.5768, 0.0398, 0.5751, -0.5711), am.Call(100)),
            5.785155,
            0.05,
        ),
        (am.Problem(UNFELLER, am.Call(0.04), scheme="exact"), cir_call_value(UNFELLER, 0.04), 2e-4),
        (am.Problem(BIRTH_DEATH, am.Terminal()), 16 - 6 * np.exp(-0.5), 0.03),
        (CUSTOM, call_value(1), 1e-3),
    ],
    ids=["barrier", "lookback", "heston", "exact cir", "network", "custom"],
)
def test_other_problems(problem, truth, eps):
    assert rms_error(problem, truth, eps, 100) <= 1.1


def test_pairwise_uniforms(isa):
    assert rms_error(CALL, call_value(1), 5e-4, 100, uniforms="pairwise") <= 1.1


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_pairwise_uniforms_keep_the_mean_and_the_variance_of_a_mean(isa, problem):
    terms = [am.sample(problem, 1, 2048, uniforms="pairwise", seed=seed) for seed in range(400)]
    means, independent = np.array([term.mean for term in terms]), am.sample(problem, 1, 10**6, seed=1)
    assert means.mean() == pytest.approx(independent.mean, abs=4 * np.sqrt(independent.variance * 2.3e-6))
    assert 2048 * means.var() == pytest.approx(independent.variance, rel=4 * np.sqrt(2 / 400))
    assert terms[0] != am.sample(problem, 1, 2048, seed=0)


def test_the_standard_error_is_the_spread_of_the_values_plus_its_floor():
    problem = am.Problem(GBM, am.Terminal(), base_steps=32)
    results = [
        am.estimate(problem, 2e-3, max_level=0, precision="float32", seed=seed, threads=1)
        for seed in range(300)
    ]
    terms = [(result.levels[0].cheap, result.levels[0].correction) for result in results]
    plain = np.sqrt([sum(term.variance / term.samples for term in pair) for pair in terms])
    scores = (np.array([result.value for result in results]) - (1 + 0.05 / 32) ** 32) / plain
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=3 / np.sqrt(2 * 300))
    unseen = [2 * cheap.kurtosis * cheap.variance / correction.samples**2 for cheap, correction in terms]
    reported = np.array([result.std_error for result in results])
    # The floor is two of the level's large events, or less where the approximation's error bounds it.
    assert (reported > plain).all() and np.median(reported / np.sqrt(plain**2 + unseen)) < 1.01
