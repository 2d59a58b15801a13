"""A `Parameter` that is an array, and T as a `Parameter`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am

from ..common import uniforms


def check(problem, value, eps, **options):
    result = am.estimate(problem, eps, seed=1, threads=1, **options)
    assert result.converged and np.abs(result.value - value).max() <= 4 * eps, result
    return result


def test_a_result_has_the_payoffs_shape_and_then_the_parameters(tmp_path):
    spots, vols = am.Parameter([1.0, 2.0], "spot"), am.Parameter([[0.2, 0.3], [0.5, 0.5]])
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: vols[0] * x, spots)
    squares = 2 * spots.value * np.exp(vols.value[0] ** 2)
    result = check(am.Problem(model, am.Derivative(np.square, spots)), np.diag(squares), 0.02)
    assert result.labels[1] == "d square[0] / d spot[1]"
    result.save(tmp_path / "gradient")
    assert am.load(tmp_path / "gradient").labels == result.labels

    def total(x):
        return x @ x

    named = {"vega": am.Derivative(total, vols), "gamma": am.Derivative(total, spots, spots[0])}
    value = [*(squares * spots.value * vols.value[0]), 0, 0, squares[0], 0]
    assert check(am.Problem(model, named), value, 0.05).labels[2::2] == ("vega[1, 0]", "gamma[0]")


def test_the_rate_constants_of_a_network():
    k = am.Parameter([8.0, 0.5], "k")
    network = am.ReactionNetwork([0], [[1], [-1]], lambda t, x: k * np.array([1, x[0]]))
    share = 1 - np.exp(-0.5)
    check(
        am.Problem(network, am.Derivative(am.Terminal(), k)), [2 * share, 16 * (1 - share) - 32 * share], 0.03
    )


@pytest.mark.parametrize("shape", [(5,), (3, 4), (2, 1, 3), (2, 3, 2)])
@pytest.mark.parametrize(("whole", "fixed"), [(True, None), (False, None), (True, 0), (True, 1)])
def test_a_tables_derivatives_are_the_weights_of_its_points(shape, whole, fixed):
    axes, values = [np.arange(n) ** 1.5 - 1 for n in shape], np.cos(np.arange(np.prod(shape))).reshape(shape)
    places = list(np.ndindex(shape))[:: 1 if whole else 2]
    p, given = am.Parameter([values[place] for place in places]), values.astype(object)
    for i, place in enumerate(places):
        given[place] = p[i]

    def paid(values, wrapped=lambda payoff: payoff):
        table, model = am.Table(axes, values), am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0)

        def payoff(x):
            return x * table(
                *[0.7 if k == fixed else y for k, y in enumerate([x, 0.3 - x, x * x][: len(shape)])]
            )

        problem = am.Problem(model, wrapped(payoff))
        return am.payoffs(problem, 0, uniforms(64, 1))[0]

    assert np.array_equal(paid(given), paid(values))
    weights = [
        paid(np.eye(values.size)[np.ravel_multi_index(place, shape)].reshape(shape)) for place in places
    ]
    np.testing.assert_allclose(paid(given, lambda f: am.Derivative(f, p)).T, weights, atol=1e-13)


def test_an_array_never_changes():
    p = same = am.Parameter(np.arange(3), "p")
    p += 1
    same[:2][0] = 5
    assert same.value.tolist() == [0, 1, 2] and repr(pickle.loads(pickle.dumps(same))) == repr(same)
    with pytest.raises(TypeError, match="cannot be changed"):
        same[0] = 1
    with pytest.raises(TypeError, match="must each be a Parameter"):
        am.Derivative(am.Call(1), p)
    with pytest.raises(ValueError, match="the Parameter p, which this problem never uses"):
        am.Problem(am.GBM(1, 0, 1), am.Derivative(am.Call(1), same))


@pytest.mark.parametrize(
    "value", [[], [1, np.nan], np.zeros(2**14 + 1), [[1], [1, 2]], [am.Parameter(1)], ["a"]]
)
def test_a_bad_array_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="value"):
        am.Parameter(value)


T, GBM = am.Parameter(1.0, "T"), am.GBM(1, 0, 0.2)
WALK = am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0)
BIRTH_DEATH = am.ReactionNetwork([0], [[1], [-1]], lambda t, x: [10, x[0]])
THETAS = {
    "call": (GBM, am.Call(1), 0, 0.1 * stats.norm.pdf(0.1), 1e-4),
    "digital": (WALK, am.Digital(1), 0, stats.norm.pdf(1) / 2, 1e-3),
    "discount": (GBM, am.Terminal(), lambda t: 0.2 * t, -0.2 * np.exp(-0.1), 1e-3),
    "average": (am.GBM(1, 1, 0.2), am.Asian(0), 0, 1, 3e-3),
    "dates alone": (GBM, am.Asian(0, dates=[0.5, 1]), 0.1, -0.1 * np.exp(-0.1), 1e-3),
    "late start": (WALK, am.PathPayoff(lambda p: abs(p.at(T) - p.at(0.75))), 0, (2 / np.pi) ** 0.5, 3e-3),
    "exit time": (WALK, am.ExitTime(upper=1), 0, 2 * stats.norm.cdf(1) - 1, 1e-2),
    "maximum": (WALK, am.PathPayoff(lambda p: p.maximum), 0, stats.norm.pdf(0), 3e-3),
    "switch": (am.SDE(lambda t, x: np.where(t < 0.4, 5, t), WALK.diffusion, 0.0), am.Terminal(), 0, 1, 1e-2),
    "jumps": (replace(WALK, jumps=am.Jumps(2, lambda t, x, z: 1)), am.Terminal(), 0, 2, 2e-2),
    "square root": (am.CIR(0.04, 1.5, 0.09, 0.6), am.Terminal(), 0, 0.075 * np.exp(-1.5), 5e-4),
    "network": (BIRTH_DEATH, am.Terminal(), 0, 10 / np.e, 5e-2),
    "dated network": (BIRTH_DEATH, am.PathPayoff(lambda p: p.integral() + p.final + p.at(0.5)), 0, 10, 0.2),
    "far tail": (WALK, am.Call(4.5), 0, stats.norm.pdf(4.5) / 2, 1e-7),
}  # fmt: skip


@pytest.mark.parametrize(("model", "payoff", "rate", "value", "eps"), THETAS.values(), ids=list(THETAS))
def test_theta(model, payoff, rate, value, eps):
    check(am.Problem(model, am.Derivative(payoff, T), T=T, discount_rate=rate), value, eps)


def test_theta_by_differences_on_every_scheme():
    model = am.OrnsteinUhlenbeck(0, 1, 0, 1)
    spread = ((1 - np.exp(-2)) / 2) ** 0.5
    value = stats.norm.pdf(1 / spread) * np.exp(-2) / (2 * spread**3)
    for scheme in am.Problem(model, am.Digital(1)).traced.schemes:
        check(am.Problem(model, am.Derivative(am.Digital(1), T), T=T, scheme=scheme), value, 3e-3)


def test_a_horizon_is_saved_and_is_plain_unless_it_is_differentiated(tmp_path):
    days = am.Parameter(365.0)
    result = check(am.Problem(WALK, am.Derivative(np.square, days), T=days / 365), 1 / 365, 1e-4)
    result.save(tmp_path / "theta")
    assert abs(am.load(tmp_path / "theta").tighten(1e-6).value - 1 / 365) < 4e-6
    average = am.PathPayoff(lambda path: path.at(np.linspace(0, path.T, 3)).mean())
    assert (
        am.Problem(GBM, average, T=T, discount_rate=0.1).traced
        == am.Problem(GBM, average, discount_rate=0.1).traced
    )


def test_horizons_that_are_refused():
    with pytest.raises(ValueError, match="dates stay where they are"):
        am.Problem(GBM, am.Derivative(am.Lookback(dates=[0.5, 1]), T), T=T)
    with pytest.raises(TypeError, match="T holds a Random"):
        am.Problem(GBM, am.Call(1), T=2 + am.Random())
