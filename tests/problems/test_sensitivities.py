"""`Parameter` and `Derivative`. The Greeks with known values are in the catalogue."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import amlmc_cy as am

from ..accuracy import formulas
from ..accuracy.catalogue import BROWNIAN, SPOT, VOL, market, merton
from ..common import uniforms
from .test_contracts import assert_value

SMOOTH = [
    lambda a, b: a + b,
    lambda a, b: a * np.cos(b),
    lambda a, b: np.tanh(a - b),
    lambda a, b: a / (1 + b * b),
    lambda a, b: np.log(2 + np.sin(a)) * b,
    lambda a, b: np.exp(-a * a) + np.arctan(b),
]
trees = st.recursive(
    st.integers(0, 4), lambda tree: st.tuples(st.sampled_from(SMOOTH), tree, tree), max_leaves=4
)


def evaluated(tree, *leaves):
    return (
        leaves[tree] if isinstance(tree, int) else tree[0](*(evaluated(part, *leaves) for part in tree[1:]))
    )


@settings(max_examples=30, phases=[Phase.generate])
@given(st.tuples(*[trees] * 5), st.integers(0, 1), st.booleans())
def test_tangents_are_the_slopes_of_the_payoffs(trees, level, second):
    def problem(a, b, derivative=lambda payoff: payoff):
        def part(i, t, x):
            return 0.3 * evaluated(trees[i], t, x[0], x[1], a, b)

        model = am.SDE(
            lambda t, x: [part(0, t, x), part(1, t, x)],
            lambda t, x: [0.2 + part(2, t, x), 0.3],
            [a, 1.0],
            [[1, b / 2], [b / 2, 1]],
            events={0.5: lambda x: [x[0] * b, x[1]]},
        )
        payoff = am.PathPayoff(
            lambda path: part(3, 1, path.final) + path.at(0.5)[0] + path.integral(lambda t, x: part(4, t, x))
        )
        return am.Problem(model, derivative(payoff), discount_rate=0.1 * a)

    def paid(*args):
        return np.array(am.payoffs(problem(*args), level, uniforms(8, 2 * 4**level, 2)))

    a, b, d = am.Parameter(0.7), am.Parameter(0.4), 1e-4
    if second:
        tangent = paid(a, b, lambda payoff: am.Derivative(payoff, a, b))
        slope = sum(i * j * paid(0.7 + i * d, 0.4 + j * d) for i in (1, -1) for j in (1, -1)) / (4 * d * d)
    else:
        tangent = paid(a, b, lambda payoff: [am.Derivative(payoff, a), am.Derivative(payoff, b)]).sum(axis=2)
        slope = (paid(0.7 + d, 0.4 + d) - paid(0.7 - d, 0.4 - d)) / (2 * d)
    np.testing.assert_allclose(tangent, slope, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "f",
    [
        np.tanh,
        np.sinh,
        np.cosh,
        np.arcsinh,
        np.arctanh,
        special.expit,
        special.erf,
        lambda x: np.logaddexp(0, x),
    ],
)
@pytest.mark.parametrize("at", [0, 0.25])
def test_a_smooth_function_has_its_derivatives_where_its_formula_changes(f, at):
    p, d = am.Parameter(at), 1e-4
    payoffs = [am.Derivative(lambda x: f(p) + 0 * x, *by) for by in ([p], [p, p])]
    found = am.payoffs(am.Problem(BROWNIAN, payoffs), 0, [[0.5]])[0][0]
    slopes = (f(at + d) - f(at - d)) / (2 * d), (f(at + d) - 2 * f(at) + f(at - d)) / d**2
    np.testing.assert_allclose(found, slopes, atol=1e-6)


@pytest.mark.parametrize("payoff", [am.Call(100), am.Asian(100), am.Digital(100)], ids=str)
def test_a_parameter_with_no_derivative_changes_no_bit(payoff):
    assert am.estimate(market(payoff, SPOT, VOL), 1e-2, seed=1) == am.estimate(market(payoff), 1e-2, seed=1)


def test_outputs_are_labelled():
    payoffs = [am.Call(100), am.Derivative(am.Call(100), SPOT), am.Derivative(am.Call(100), SPOT, VOL)]
    vanna = formulas.slope(
        lambda vol: formulas.slope(formulas.call, "spot", spot=100, vol=vol), "vol", vol=0.2
    )
    printed = str(assert_value(market(payoffs, SPOT, VOL), [10.450584, 0.636831, vanna], 0.02))
    assert "d Call(100) / d spot" in printed and "d spot d vol" in printed


def test_a_strike_and_a_barrier_are_parameters():
    strike, barrier = am.Parameter(100), am.Parameter(85)
    payoffs = [
        am.Derivative(am.Call(strike), strike),
        am.Derivative(am.Barrier(am.Call(100), barrier), barrier),
    ]
    assert_value(
        market(payoffs),
        [-formulas.digital(), formulas.slope(formulas.down_and_out, "barrier", barrier=85)],
        4e-3,
    )


def test_a_jump_rate():
    def price(rate):
        k = np.arange(40)
        spots = 100 * np.exp(k * (-0.1 + 0.15**2 / 2) - rate * np.expm1(-0.1 + 0.15**2 / 2))
        return stats.poisson.pmf(k, rate) @ formulas.call(spots, vol=np.sqrt(0.04 + k * 0.15**2))

    rate = am.Parameter(1.0)
    assert_value(merton(rate, am.Derivative(am.Call(100), rate)), formulas.slope(price, "rate", rate=1), 0.02)


def test_a_coefficient_that_jumps_in_x():
    """With the drift -k sign(x) the mean of |x| settles at 1 / (2 k)."""
    k = am.Parameter(2.0)
    model = am.SDE(lambda t, x: -k * np.sign(x), lambda t, x: 1, 0.0)
    assert_value(am.Problem(model, am.Derivative(np.abs, k), T=4), -1 / 8, 0.01)


def test_a_difference_narrows_for_a_feature_that_its_first_step_spans():
    """The early digital is a hundred times narrower in the spot than the late one, and far smaller."""
    payoff = am.PathPayoff(lambda path: 0.02 * (path.at(1e-4) > 100) + (path.final > 100))
    delta = formulas.slope(formulas.digital, "spot", spot=100) + 0.1 * np.exp(-0.05) * stats.norm.pdf(0)
    assert_value(market(am.Derivative(payoff, SPOT), SPOT), delta, 1e-3)


@pytest.mark.parametrize("value", [85.02, 86])
def test_a_delta_beside_its_barrier(value):
    spot = am.Parameter(value)
    delta = formulas.slope(formulas.down_and_out, "spot", spot=value)
    assert_value(market(am.Derivative(am.Barrier(am.Call(100), 85), spot), spot), delta, 1e-2)


def test_a_gamma_that_starts_on_a_kink_of_the_volatility():
    """Every grid leaves its own kink in the price there. The value is from the backward equation."""
    volatility = am.Table([60, 100, 140], [0.32, 0.2, 0.17])
    model = am.SDE(lambda t, x: 0, lambda t, x: volatility(x) * x, SPOT)
    assert_value(am.Problem(model, am.Derivative(am.Call(100), SPOT, SPOT)), 0.020988, 2e-3)


def test_tighten_shortens_a_step_whose_bias_would_show(tmp_path):
    rough = am.estimate(market(am.Derivative(am.Call(100), SPOT, SPOT), SPOT), 1e-3, seed=1)
    rough.save(tmp_path / "gamma.json")
    fine = rough.tighten(2e-6)
    assert fine.converged and fine == am.load(tmp_path / "gamma.json").tighten(2e-6)
    assert (
        fine.problem.traced.difference_steps < rough.problem.traced.difference_steps
        and abs(fine.value - 0.01876202) < 6e-6
    )


def test_an_exit_time():
    bound = am.Parameter(1.0)
    slope = formulas.slope(lambda b: b * b * formulas.mean_exit_time(2 / b**2), "b", b=1)
    assert_value(am.Problem(BROWNIAN, am.Derivative(am.ExitTime(-bound, bound), bound), T=2), slope, 0.03)


P = am.Parameter(0.5, "p")


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("never uses", lambda: market(am.Derivative(am.Call(100), P))),
        ("must each be a Parameter", lambda: am.Derivative(am.Call(100), 0.2)),
        ("3 parameters", lambda: am.Derivative(am.Call(100), P, P, P)),
        (
            "by p is refused.*time of a switch",
            lambda: am.Problem(
                am.SDE(lambda t, x: 1.0 * (t < P), lambda t, x: 1, 0.0), am.Derivative(am.Terminal(), P)
            ),
        ),
        (
            "by p is refused.*counts are whole",
            lambda: am.Problem(
                am.ReactionNetwork(0, [1], lambda t, x: [3.0]), am.Derivative(lambda x: x > P, P)
            ),
        ),
        (
            "by p is refused.*from exactly 0",
            lambda: am.Problem(
                am.ReactionNetwork(0, [1], lambda t, x: [P - 0.5]), am.Derivative(am.Terminal(), P)
            ),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_made_right_is_refused(words, call):
    with pytest.raises((TypeError, ValueError), match=words):
        am.estimate(call(), 0.1)
