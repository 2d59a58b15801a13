"""Derivatives near a barrier or a kink of the expectation, and the stencils that take them."""

import numpy as np
import pytest
from scipy import integrate, stats

import amlmc_cy as am
from amlmc_cy.compiler import sizing
from amlmc_cy.compiler.derivatives import differences
from amlmc_cy.compiler.derivatives.differences import Stencil, Step

from ..accuracy import formulas
from ..problems.test_contracts import assert_value


def applied(f, by, side, stencil, h=0.1):
    steps = dict.fromkeys(by, Step(h, side))
    points = differences.weights(by, steps, stencil).items()
    return sum(weight * f(*differences.moved((0.0, 0.0), point, steps)) for point, weight in points)


@pytest.mark.parametrize(("side", "order"), [(0, 4), (1, 3), (-1, 3)])
@pytest.mark.parametrize(("by", "exact"), [((0,), 1), ((0, 0), 1), ((0, 1), 0.5)])
def test_a_stencil_has_its_order_and_doubling_measures_its_error(by, exact, side, order):
    def error(h):
        return applied(lambda x, y: np.exp(x + y / 2), by, side, Stencil.DERIVATIVE, h) - exact

    assert error(0.02) / error(0.01) == pytest.approx(2**order, rel=0.1)
    doubling, narrow = (
        applied(lambda x, y: np.exp(x + y / 2), by, side, stencil, 0.02)
        for stencil in (Stencil.DOUBLING, Stencil.NARROW)
    )
    assert doubling == pytest.approx(error(0.04) - error(0.02), rel=1e-3)
    assert abs(narrow) < 1.1 * abs(error(0.02))


@pytest.mark.parametrize(
    ("by", "kink"),
    [((0,), lambda x, y: abs(x)), ((0, 0), lambda x, y: x * abs(x) / 2), ((0, 1), lambda x, y: abs(x) * y)],
)
def test_the_kink_stencil_gives_half_the_jump(by, kink):
    assert applied(lambda x, y: kink(x, y) + (1 + x + y) ** 5, by, 0, Stencil.KINK, 0.01) == pytest.approx(
        1, abs=1e-6
    )


def on_gbm(payoff, order, spot=100, rate=0.05, vol=0.2, **options):
    spot = am.Parameter(spot, "spot")
    derivative = am.Derivative(payoff, *[spot] * order)
    return am.Problem(am.GBM(spot, rate, vol), derivative, discount_rate=rate, **options)


def above(level):
    return am.PathPayoff(lambda path: (path.minimum > level) * np.maximum(path.final - 100, 0))


def lookback(strike):
    return am.PathPayoff(lambda path: np.maximum(path.maximum - strike, 0))


@pytest.mark.parametrize(
    ("payoff", "order", "side"),
    [
        (above(99), 1, 1),
        (am.Barrier(am.Put(100), upper=100.2), 2, -1),
        (am.Barrier(am.Call(100), lower=99.5, dates=[0, 0.5, 1]), 1, 1),
        (am.ExitTime(lower=lambda t: 99.7 - t), 1, 1),
        (lookback(100.5), 2, -1),
        (above(60), 1, 0),
        (am.Lookback(), 2, 0),
        (am.Digital(100.01), 1, 0),
    ],
)
def test_a_difference_keeps_to_the_side_of_a_known_level(payoff, order, side):
    problem = sizing.with_widest_differences(on_gbm(payoff, order).traced)
    assert problem.difference_sides == ((side,) if side else ())
    assert problem.difference_steps[0] > 1


def test_a_difference_keeps_to_the_side_of_an_event_on_the_state():
    start = am.Parameter(0.98)
    events = {lambda t, x: x >= 1: lambda x: 0}
    model = am.SDE(lambda t, x: 0, lambda t, x: 1, start, events=events)
    problem = am.Problem(model, am.Derivative(am.Terminal(), start))
    assert sizing.with_widest_differences(problem.traced).difference_sides == (-1,)


@pytest.mark.parametrize("scheme", ["antithetic-milstein", "tamed"])
def test_tangents_where_noises_do_not_commute(scheme):
    """Under SABR with beta = 1, E[-log x] = alpha² (exp(nu²) - 1) / (2 nu²)."""
    nu = am.Parameter(0.5)
    model = am.SDE(
        lambda t, x: 0 * x, lambda t, x: [x[0] * x[1], nu * x[1]], [1, 0.3], [[1, -0.5], [-0.5, 1]]
    )
    slope = formulas.slope(lambda nu: 0.09 * np.expm1(nu**2) / (2 * nu**2), "nu", nu=0.5)
    assert_value(am.Problem(model, am.Derivative(lambda x: -np.log(x[0]), nu), scheme=scheme), slope, 1e-3)


@pytest.mark.parametrize("scheme", ["ralston", "trapezoidal"])
def test_second_tangents_in_schemes_of_second_order(scheme):
    def mean_square(k):
        return np.exp(-2 * k) - np.expm1(-2 * k) / (2 * k)

    k = am.Parameter(1.3)
    problem = am.Problem(
        am.SDE(lambda t, x: -k * x, lambda t, x: 1, 1.0), am.Derivative(np.square, k, k), scheme=scheme
    )
    assert_value(problem, (mean_square(1.301) - 2 * mean_square(1.3) + mean_square(1.299)) / 1e-6, 2e-3)


@pytest.mark.parametrize("value", [1e-3, -1e-9, 0])
def test_the_step_follows_a_parameters_effect_and_not_its_tiny_value(value):
    """With a step of the value's size, hardly any path would meet the kink, and the gamma would seem 0."""
    start = am.Parameter(value)
    model = am.SDE(lambda t, x: 0, lambda t, x: 10, start)
    assert_value(
        am.Problem(model, am.Derivative(am.Call(3), start, start)), stats.norm.pdf(3, scale=10), 3e-4
    )


def test_a_difference_fits_between_two_levels():
    problem = sizing.with_widest_differences(on_gbm(am.Barrier(am.Call(100), 98, 102), 1).traced)
    assert 0.2 < problem.difference_steps[0] <= 0.5 and not problem.difference_sides


@pytest.mark.parametrize(
    ("payoff", "order", "market", "value", "eps"),
    [
        (above(99), 1, {"vol": 0.3, "T": 3}, 1.416836, 0.028),
        (lookback(100.5), 2, {"rate": 0.03, "T": 2}, 0.0244568, 5e-4),
        (am.Barrier(am.Call(100), lower=99.9), 2, {"vol": 0.25}, -0.0210992, 5e-3),
        (am.Barrier(am.Call(100), lower=99), 1, {"vol": 0.25}, 1.274943, 1.3e-3),
    ],
    ids=["delta through the minimum", "gamma of a lookback", "gamma by a barrier", "delta by a barrier"],
)
def test_greeks_beside_a_level(payoff, order, market, value, eps):
    assert_value(on_gbm(payoff, order, **market), value, eps)


def test_exact_steps_take_tangents_through_the_chance_of_survival():
    problem = on_gbm(am.Barrier(am.Call(100), lower=85), 1, 85.02)
    result = assert_value(problem, formulas.slope(formulas.down_and_out, "spot", spot=85.02), 1e-3)
    assert len(result.levels) == 1 and not result.problem.traced.difference_steps


def test_a_barrier_on_a_path_with_no_noise_takes_differences():
    """Survival is then 0 or 1, and has no tangent. The path ends inside with the chance Phi(1 - p)."""
    p = am.Parameter(0.4)
    model = am.SDE(lambda t, x: p + am.Random(), lambda t, x: 0, 0.0)
    problem = am.Problem(model, am.Derivative(am.Barrier(lambda x: 1, upper=1), p))
    assert_value(problem, -stats.norm.pdf(0.6), 5e-3)


def test_a_delta_beside_a_level_of_a_process_that_is_not_gbm():
    """Before it first falls to 0, Ornstein-Uhlenbeck about 0 is a Brownian motion on another clock."""
    start, spread = am.Parameter(0.01), np.sqrt(np.expm1(2) / 2)
    payoff = am.Derivative(am.PathPayoff(lambda path: path.minimum > 0), start)
    model = am.SDE(lambda t, x: -x, lambda t, x: 1, start)
    assert_value(am.Problem(model, payoff), 2 * stats.norm.pdf(0.01, scale=spread), 0.04)


def test_a_kink_that_the_graph_does_not_show():
    """The early call is a kink in the spot, within a thirtieth of the first step from its value."""
    payoff = am.PathPayoff(lambda path: 0.02 * np.maximum(path.at(1e-4) - 100.3, 0) + (path.final > 100))
    early, _ = integrate.quad(lambda z: np.exp(0.002 * z) * stats.norm.pdf(z), np.log(1.003) / 0.002, 9)
    delta = formulas.slope(formulas.digital, "spot", spot=100) + 0.02 * np.exp(-0.05) * early
    assert_value(on_gbm(payoff, 1), delta, 5e-4)


def test_a_gamma_that_differs_on_its_two_sides_is_refused():
    with pytest.raises(ValueError, match="by spot is refused: the expectation has a kink at its value"):
        am.estimate(on_gbm(lookback(100), 2), 1e-3, seed=1)


def test_heston_by_xi_near_fellers_edge():
    """Euler's tangents have heavy tails there. The value is from the Fourier integral."""
    xi = am.Parameter(0.3)
    model = am.Heston(100, 0.04, 0.03, 2, 0.04, xi, -0.7)
    result = assert_value(
        am.Problem(model, am.Derivative(am.Call(100), xi), discount_rate=0.03), -1.2662, 0.1
    )
    assert result.problem.traced.difference_steps


@pytest.mark.parametrize("sigma", [0.2, 0.25, 0.3])
def test_a_bump_to_a_volatility_stays_clear_of_where_the_noise_vanishes(sigma):
    bump, strike, T = am.Parameter(0.0), 1.15, 0.5
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: sigma + bump + 0 * x, 1.0)
    problem = am.Problem(model, am.Derivative(am.Digital(strike), bump), T=T)
    z = (strike - 1) / (sigma * np.sqrt(T))
    for seed in range(3):  # a stated precision rules out smoothing, so the run takes differences
        result = am.estimate(problem, 0.02, seed=seed, precision="float32")
        assert result.converged
        assert result.value == pytest.approx(stats.norm.pdf(z) * z / sigma, abs=3 * 0.02)
