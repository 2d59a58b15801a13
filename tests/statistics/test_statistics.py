"""Variances, quantiles, shortfalls and functions of means, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import amlmc_cy as am
from amlmc_cy.control.advisers import centres
from amlmc_cy.statistics import Centre, Estimates
from amlmc_cy.statistics.distribution import Distribution, Grid

GBM, FINAL = am.GBM(1, 0.05, 0.2), am.Terminal()
LOGNORMAL = stats.lognorm(0.2, scale=math.exp(0.03))
BROWNIAN = am.SDE(lambda t, x: 0 * x, lambda t, x: 1 + 0 * x, 0.0)
BIRTHS = am.ReactionNetwork([0], [[1]], lambda t, x: [4.0])  # Poisson at T = 1
CALL, SURVIVAL = 0.10986396, 1 - 2 * special.ndtr(-1)


def shortfall(q):
    return math.exp(0.05) * special.ndtr(0.2 - special.ndtri(q)) / (1 - q)


def shortfall_of_births(q):
    counts, quantile = np.arange(60), stats.poisson.ppf(q, 4)
    return quantile + stats.poisson.pmf(counts, 4) @ np.maximum(counts - quantile, 0) / (1 - q)


def variance_of_exit_time():
    """Of min(1, the first time at which Brownian motion reaches 1)."""
    mean, square = (
        integrate.quad(lambda t, k=k: k * t ** (k - 1) * (1 - 2 * special.ndtr(-(t**-0.5))), 0, 1)[0]
        for k in (1, 2)
    )
    return square - mean**2


def ratio(payoffs):
    return am.FunctionOfMeans(lambda means: means[0] / means[1], payoffs)


def of_average(f):
    return am.PathPayoff(lambda path: f(path.at(DATES).mean()))


SPOT, DATES = am.Parameter(1, "spot"), np.arange(1, 5) / 4
AVERAGE = stats.norm(0, np.minimum.outer(DATES, DATES).mean() ** 0.5)  # of Brownian motion on those dates

# The model, the statistic, eps, the value, and any options of the problem.
KNOWN = {
    "variance": (GBM, am.Variance(FINAL), 2e-5, LOGNORMAL.var(), {"scheme": "milstein"}),
    "discounted variance": (GBM, am.Variance(FINAL), 1e-5, LOGNORMAL.var() / math.e, {"discount_rate": 0.5}),
    "variance beside a large mean": (BROWNIAN, am.Variance(lambda x: 1e6 + x), 1e-3, 1, {}),
    "variance of a barrier": (
        BROWNIAN, am.Variance(am.Barrier(lambda x: 1 + 0 * x, upper=1)), 2e-4, SURVIVAL * (1 - SURVIVAL), {}
    ),
    "variance of an exit time": (
        BROWNIAN, am.Variance(am.ExitTime(upper=1)), 5e-4, variance_of_exit_time(), {}
    ),
    "quantile": (GBM, am.Quantile(FINAL, 0.05), 5e-4, LOGNORMAL.ppf(0.05), {"scheme": "euler"}),
    "far quantile": (GBM, am.Quantile(FINAL, 1 - 1e-8), 2e-3, LOGNORMAL.isf(1e-8), {}),
    "quantile beside an atom": (GBM, am.Quantile(am.Call(1), 0.445), 3e-4, LOGNORMAL.ppf(0.445) - 1, {}),
    "quantile of an exit time": (
        BROWNIAN, am.Quantile(am.ExitTime(upper=1), 0.2), 3e-3, special.ndtri(0.1) ** -2, {}
    ),
    "quantile on ramps": (
        BROWNIAN, am.Quantile(of_average(np.exp), 0.01), 1e-5, np.exp(AVERAGE.ppf(0.01)), {}
    ),
    "quantile on a light atom": (
        BROWNIAN, am.Quantile(of_average(lambda a: a - np.clip(a - 0.5, 0, 1e-3)), AVERAGE.cdf(0.5009)), 1e-4,
        0.5, {},
    ),
    "quantile of an ODE": (
        am.SDE(lambda t, x: -x, lambda t, x: 0, 1.0), am.Quantile(lambda x: x, 0.4), 1e-3, 1 / math.e, {}
    ),
    "shortfall": (GBM, am.Shortfall(FINAL, 0.975), 3e-4, shortfall(0.975), {}),
    "far shortfall": (GBM, am.Shortfall(FINAL, 1 - 1e-7), 2e-3, shortfall(1 - 1e-7), {}),
    "shortfall from an atom": (GBM, am.Shortfall(am.Call(1), 0.3), 2e-4, CALL / 0.7, {}),
    "shortfall of a count": (BIRTHS, am.Shortfall(lambda x: x[0], 0.9), 1e-2, shortfall_of_births(0.9), {}),
    "ratio": (GBM, ratio([am.Call(1), am.Digital(1)]), 1e-4, CALL / LOGNORMAL.sf(1), {}),
    "ratio of rare means": (
        BROWNIAN, ratio([lambda x: x * (x > 6), lambda x: x > 6]), 2e-3,
        stats.norm.pdf(6) / special.ndtr(-6), {}
    ),
    "square of a mean of 0": (BROWNIAN, am.FunctionOfMeans(lambda m: m[0] ** 2, lambda x: x), 1e-5, 0, {}),
    "elasticity": (
        am.GBM(SPOT, 0, 0.2), ratio([am.Derivative(am.Call(1), SPOT), am.Call(1)]), 2e-2,
        special.ndtr(0.1) / (2 * special.ndtr(0.1) - 1), {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", KNOWN)
def test_a_statistic_has_its_value_within_its_error(name):
    model, statistic, eps, value, options = KNOWN[name]
    result = am.estimate(am.Problem(model, statistic, **options), eps, seed=1, threads=1)
    assert result.converged
    assert math.hypot(result.std_error, result.bias) <= eps
    assert abs(result.value - value) < 4 * eps


@pytest.mark.parametrize("name", ["variance", "quantile", "far quantile", "shortfall", "ratio"])
def test_the_error_of_a_statistic_over_seeds(name, seeds):
    model, statistic, eps, value, options = KNOWN[name]
    problem = am.Problem(model, statistic, **options)
    errors = [am.estimate(problem, eps, seed=seed, threads=1).value - value for seed in range(seeds(4, 100))]
    assert np.sqrt(np.mean(np.square(errors))) < eps * (1 + 2 / len(errors) ** 0.5)


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("q", [0.001, 0.3, 0.99])
def test_interpolation_is_within_its_bound_and_beyond_second_order(q, ramps):
    truth, errors = LOGNORMAL.ppf(q), []
    for half_width in 0.02, 0.01:
        grid = Grid.of(Centre((truth + 0.3 * half_width,), half_width, 4), ramps)
        tail = LOGNORMAL.cdf if q <= 0.5 else LOGNORMAL.sf
        means = tail(grid.thresholds[:, None] + grid.ramp * (np.arange(999) - 499) / 999).mean(axis=1)
        known = Distribution(grid, q, Estimates(means, 0 * means, 0 * means), 0.0)
        errors.append(abs(known.quantile - truth))
        assert errors[-1] < known.interpolation_error
    assert errors[1] < errors[0] / 5  # a straight line would give 4


@pytest.mark.parametrize(
    ("model", "payoff", "q", "value"),
    [
        (BIRTHS, lambda x: x[0], [0.01, 0.5, 0.97], [0, 4, 8]),
        (GBM, am.Call(1), 0.3, 0),
        (GBM, lambda x: np.floor(100 * x), 0.9, 133),
    ],
    ids=["a count", "the atom of a call", "cents"],
)
def test_a_quantile_on_an_atom_is_exact(model, payoff, q, value):
    result = am.estimate(am.Problem(model, am.Quantile(payoff, q)), 1e-4, seed=1, threads=1)
    assert result.converged
    assert np.array_equal(result.value, value)


def test_statistics_and_means_share_a_list_and_take_rtol():
    payoffs = [am.Quantile(FINAL, [0.1, 0.9]), am.Call(1), am.Variance(FINAL), am.Shortfall(FINAL, 0.9)]
    values = [*LOGNORMAL.ppf([0.1, 0.9]), CALL, LOGNORMAL.var(), shortfall(0.9)]
    result = am.estimate(am.Problem(GBM, payoffs), 1e-12, rtol=1e-3, seed=1, threads=1)
    assert result.converged
    assert (np.hypot(result.std_error, result.bias) <= 1e-3 * result.value).all()
    assert result.value == pytest.approx(values, rel=4e-3)
    assert sum(level.cheap.mean for level in result.levels) == pytest.approx(values, rel=1e-2)
    assert "Quantile(Terminal, 0.9)" in str(result)


def test_the_probabilities_add_a_first_axis_to_an_array_payoff():
    times, q = np.array([0.25, 0.5, 1]), np.array([0.2, 0.7])
    problem = am.Problem(BROWNIAN, am.Quantile(am.PathPayoff(lambda path: path.at(times)), q))
    result = am.estimate(problem, 5e-3, seed=1, threads=1)
    assert result.value == pytest.approx(np.outer(special.ndtri(q), np.sqrt(times)), abs=2e-2)


@pytest.mark.parametrize(
    ("statistic", "words"),
    [
        (ratio([lambda x: x * x, lambda x: x]), "denominator may be 0"),
        (ratio([lambda x: 0 * x, lambda x: 0 * x]), "denominator may be 0"),
        (am.FunctionOfMeans(lambda m: m[0] > 0, lambda x: x), "f jumps"),
        (am.Quantile(lambda x: x + 5 * np.sign(x), 0.5), "cannot be told from q"),
    ],
    ids=["x / 0", "0 / 0", "a jump", "a gap"],
)
def test_a_statistic_with_no_error_bar_says_why(statistic, words, monkeypatch, tmp_path):
    monkeypatch.setattr(centres, "_LONGEST_ATTEMPT", 1e6)
    with pytest.warns(am.ConvergenceWarning, match=words):
        result = am.estimate(am.Problem(BROWNIAN, statistic), 1e-2, seed=1, threads=1, max_seconds=60)
    assert not result.converged
    result.save(tmp_path / "run.json")
    assert am.load(tmp_path / "run.json") == result


def test_the_problem_of_a_result_runs_again():
    result = am.estimate(am.Problem(GBM, am.Quantile(FINAL, 0.9), discount_rate=0.1), 2e-3, seed=1)
    assert am.estimate(result.problem, 2e-3, seed=2).value == pytest.approx(result.value, abs=1e-2)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: am.Quantile(FINAL, 99), ValueError, "write 0.99"),
        (lambda: am.Shortfall(FINAL, [[0.5]]), ValueError, "q has shape"),
        (lambda: am.Quantile(FINAL, "0.5"), TypeError, "q must be"),
        (lambda: am.Variance(3), TypeError, "payoff must be a function"),
        (lambda: am.FunctionOfMeans(np.sum, []), ValueError, "payoffs is empty"),
        (lambda: am.Problem(GBM, am.Barrier(am.Variance(FINAL), 0.5)), TypeError, "statistic of all paths"),
        (lambda: am.Problem(GBM, am.Variance(am.Derivative(FINAL, SPOT))), TypeError, "no distribution"),
        (
            lambda: am.Problem(GBM, am.Quantile(FINAL, np.linspace(0.1, 0.9, 300))),
            ValueError,
            "300 quantiles",
        ),
        (lambda: am.sample(am.Problem(GBM, am.Variance(FINAL)), 0, 10), TypeError, "use estimate"),
    ],
)
def test_bad_input_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run["design"]["transforms"][0]["centres"][0].update(cells=10**9),
        lambda run: run["design"]["transforms"][0].update(centres=[]),
        lambda run: run["design"]["tolerances"].pop(),
        lambda run: run["problem"]["statistics"][0].update(probabilities=[2.0]),
        lambda run: run["problem"]["statistics"][0].update(kind="function"),
    ],
    ids=["cells", "centres", "tolerances", "q", "kind"],
)
def test_a_damaged_statistic_in_a_file_is_refused(change, tmp_path):
    path = tmp_path / "run.json"
    am.estimate(am.Problem(GBM, am.Quantile(FINAL, 0.5)), 1e-2, seed=1).save(path)
    document = json.loads(path.read_text())
    change(document["run"])
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        am.load(path)
