"""Published variances and prices, closed forms, and master equations."""

import numpy as np
import pytest
from scipy import linalg, stats

import amlmc_cy as am

from ..common import GBM, STANDARD, cir_call_value

# From a NumPy simulation in float64: V, good to 2 %, then the corrections' variances for Dyadic(),
# Quantised() and Polynomial(), good to 10 %, and to 25 % for the call on levels 4 and 5.
VARIANCES = {
    am.Terminal(): [
        (4.00e-2, 1.66e-6, 5.95e-6, 1.06e-4), (6.91e-4, 5.53e-8, 1.95e-7, 3.45e-6),
        (1.74e-4, 1.44e-8, 5.29e-8, 9.22e-7), (4.32e-5, 3.66e-9, 1.33e-8, 2.31e-7),
        (1.08e-5, 9.14e-10, 3.32e-9, 5.77e-8), (2.69e-6, 2.28e-10, 8.17e-10, 1.43e-8),
    ],
    am.Call(1): [
        (1.78e-2, 9.10e-7, 3.00e-6, 5.37e-5), (4.90e-4, 8.73e-8, 2.32e-7, 4.64e-6),
        (1.18e-4, 3.88e-8, 1.29e-7, 1.77e-6), (3.02e-5, 1.65e-8, 4.40e-8, 5.57e-7),
        (7.61e-6, 7.09e-9, 1.80e-8, 1.69e-7), (1.91e-6, 2.65e-9, 6.08e-9, 4.52e-8),
    ],
}  # fmt: skip


def assert_variance(term, expected, tolerance):
    """Within the reference's own error, and three standard errors of ours."""
    assert term.variance / expected == pytest.approx(
        1, abs=tolerance + 3 * np.sqrt(term.kurtosis / term.samples)
    )


@pytest.mark.parametrize("level", range(6))
@pytest.mark.parametrize("payoff", VARIANCES, ids=str)
def test_the_papers_variances(isa, payoff, level):
    problem, n = am.Problem(GBM, payoff), 2**20 >> level
    variance, *corrections = VARIANCES[payoff][level]
    assert_variance(am.sample(problem, level, n, seed=1), variance, 0.02)
    for q, expected in zip([am.Dyadic(), am.Quantised(), am.Polynomial()], corrections):
        term = am.sample(problem, level, n, term="correction", approximation=q, precision="float64", seed=1)
        assert_variance(term, expected, 0.25 if level > 3 and payoff == am.Call(1) else 0.1)


def giles(payoff, **options):
    """The test set of Giles, "Improved multilevel Monte Carlo convergence using the Milstein scheme"."""
    return am.Problem(am.GBM(100, 0.05, 0.2), payoff, discount_rate=0.05, **{"refine": 2} | options)


@pytest.mark.parametrize("scheme", ["milstein", "euler"])
@pytest.mark.parametrize(
    ("payoff", "value", "eps"),
    [
        (am.Call(100), 10.450584, 5e-3),
        (am.Asian(100), 5.762, 5e-3),
        (am.Lookback(), 17.216802, 1e-2),
        (am.Digital(100), 0.53232482, 7e-4),
        (am.Barrier(am.Call(100), lower=85), 9.949270, 1e-2),
    ],
    ids=["european", "asian", "lookback", "digital", "barrier"],
)
def test_giles_prices(isa, payoff, value, eps, scheme):
    assert am.estimate(giles(payoff, scheme=scheme), eps, seed=1).value == pytest.approx(value, abs=3 * eps)


@pytest.mark.parametrize(
    ("options", "variances", "beta"),
    [
        ({"scheme": "milstein"}, {0: 197.3, 1: 0.1495, 4: 3.23e-3, 8: 1.34e-5}, 2),
        ({"refine": 4}, {0: 161.4, 1: 4.44, 3: 0.272, 5: 0.0172}, 1),
    ],
    ids=["milstein", "euler"],
)
def test_giles_variances_and_rates(options, variances, beta):
    """Milstein's level 1 has a kurtosis of 52. Its value here is from 2e6 paths in NumPy; Giles has 0.165."""
    found = am.survey(giles(am.Call(100), **options), variances, 100_000, seed=1, **STANDARD)
    for row in found.rows:
        assert_variance(row.cheap, variances[row.level], 0.03)
    assert (found.beta, found.gamma) == pytest.approx((beta, 1), abs=0.1)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (am.Heston(100, 0.010201, 0.0319, 6.21, 0.019, 0.61, -0.7), 6.806113),
        (am.Heston(100, 0.0175, 0, 1.5768, 0.0398, 0.5751, -0.5711), 5.785155),
    ],
    ids=["Broadie and Kaya", "Fang and Oosterlee"],
)
def test_heston_prices(isa, model, value):
    result = am.estimate(am.Problem(model, am.Call(100), discount_rate=model.mu), 0.02, seed=1)
    assert result.value == pytest.approx(value, abs=3 * 0.02)


def test_heston_with_a_wild_variance(isa):
    model = am.Heston(x0=1, v0=0.04, mu=0, kappa=1, theta=0.04, xi=2, rho=-0.5)
    result = am.estimate(am.Problem(model, [am.Terminal(), lambda x: x[1]]), 5e-3, seed=1)
    assert result.value == pytest.approx([1, 0.04], abs=3 * 5e-3)


def test_cir_bond(isa):
    x0, kappa, theta, sigma, T = 0.1, 0.1, 0.1, 0.5, 10
    g = np.sqrt(kappa**2 + 2 * sigma**2)
    d = (g + kappa) * np.expm1(g * T) + 2 * g
    value = (2 * g * np.exp((g + kappa) * T / 2) / d) ** (2 * kappa * theta / sigma**2) * np.exp(
        -2 * np.expm1(g * T) / d * x0
    )
    problem = am.Problem(
        am.CIR(x0, kappa, theta, sigma), am.PathPayoff(lambda path: np.exp(-path.integral())), T=T
    )
    assert am.estimate(problem, 1e-3, seed=1).value == pytest.approx(value, abs=3e-3)


@pytest.mark.parametrize(("scheme", "eps"), [("exact", 1e-5), ("euler", 1e-4), ("milstein", 1e-4)])
@pytest.mark.parametrize("sigma", [0.15, 0.5], ids=["Feller", "not Feller"])
def test_cir_call(isa, sigma, scheme, eps):
    model = am.CIR(0.03, 0.5, 0.04, sigma)
    result = am.estimate(am.Problem(model, am.Call(0.04), scheme=scheme), eps * sigma / 0.15, seed=1)
    assert result.value == pytest.approx(cir_call_value(model, 0.04), abs=3 * eps * sigma / 0.15)
    if scheme == "exact":
        assert result.bias == 0 and [level.steps for level in result.levels] == [1]


def test_an_exact_path_payoff_says_that_it_has_dates():
    problem = am.Problem(am.CIR(2, 1, 1, 0.3), am.Asian(0), scheme="exact", base_steps=2)
    result = am.estimate(problem, 2e-4, seed=1)
    assert result.value == pytest.approx(1 + np.exp([0, -0.5, -1]) @ [0.25, 0.5, 0.25], abs=6e-4)
    assert "2 equally spaced dates" in str(result)


def master_equation(x0, changes, rates, most):
    """The distribution at time 1 of one species, on the counts below `most`."""
    generator = np.zeros((most, most))
    for x in range(most):
        for change, rate in zip(changes, rates(0, x)):
            if 0 <= x + change < most:
                generator[x, [x + change, x]] += rate, -rate
    return linalg.expm(generator)[x0]


@pytest.mark.parametrize(
    ("x0", "changes", "rates"),
    [
        (10, [1, -1], lambda t, x: [8.0, 0.5 * x]),
        (1, [1, -1], lambda t, x: [1.5, 3 * x]),
        (40, [-2, 2], lambda t, x: [0.02 * x * (x - 1), 0.25 * np.maximum(40 - x, 0)]),
    ],
    ids=["birth and death", "near extinction", "dimerisation"],
)
def test_master_equations(isa, x0, changes, rates):
    p, x = master_equation(x0, changes, rates, 80), np.arange(80)
    payoffs = [lambda x: x, lambda x: x * x / 20, lambda x: x == x0]
    result = am.estimate(am.Problem(am.ReactionNetwork(x0, changes, rates), payoffs), 0.02, seed=1)
    assert result.value == pytest.approx([p @ payoff(x) for payoff in payoffs], abs=3 * 0.02)


@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_counts_past_float32s_whole_numbers(isa, precision):
    start = 2**26 + 1
    network = am.ReactionNetwork(start, [1], lambda t, x: [3.0])
    result = am.estimate(
        am.Problem(network, [lambda x: x, lambda x: x == start]), 0.01, precision=precision, seed=1
    )
    assert result.value == pytest.approx([start + 3, stats.poisson.pmf(0, 3)], abs=0.03, rel=0)
