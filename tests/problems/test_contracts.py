"""Dates, barriers, many outputs, jumps, events and random numbers."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import amlmc_cy as am
from amlmc_cy.candidates import STANDARD
from amlmc_cy.compiler import planning

from ..accuracy import formulas
from ..accuracy.catalogue import BROWNIAN, market
from ..common import EVERYTHING, GBM, HESTON, uniforms


def assert_value(problem, value, eps, **options):
    result = am.estimate(problem, eps, seed=1, **options)
    assert result.converged and np.shape(result.value) == np.shape(value)
    np.testing.assert_allclose(result.value, value, rtol=0, atol=3.5 * np.max(eps))
    return result


def test_readings_on_dates(isa):
    dates, u = [0.7, 0.1, 0.25, 1 + 1e-12], uniforms(70, 4)
    h = np.diff([0, 0.1, 0.25, 0.7, 1])
    x = np.exp(np.cumsum(0.03 * h + 0.2 * np.sqrt(h) * ndtri(u), axis=1))
    payoffs = [
        am.PathPayoff(lambda path: path.at(dates)),
        am.Asian(1, dates),
        am.Lookback(np.array(dates)),
        am.Barrier(am.Terminal(), 0.9, dates=dates),
    ]
    expected = [
        *x.T[[2, 0, 1, 3]],
        np.maximum(x.mean(axis=1) - 1, 0),
        x[:, 3] - x.min(axis=1),
        x[:, 3] * (x.min(axis=1) > 0.9),
    ]
    np.testing.assert_allclose(
        am.payoffs(am.Problem(GBM, payoffs, scheme="exact"), 0, u)[0].T, expected, atol=1e-12
    )


def test_the_program_does_not_grow_with_the_dates():
    def length(count):
        problem = am.Problem(GBM, am.Asian(1, range(1, count + 1)), T=count)
        return len(planning.plan(problem.traced, 1, STANDARD, "cheap").first.program.code)

    assert length(10_000) == length(10)


def test_ten_thousand_dates():
    assert_value(market(am.Asian(100, np.arange(1, 10_001) / 10_000)), 5.7636, 0.2)


@pytest.mark.parametrize("dates", [None, [0.25, 0.5, 1]], ids=["continuous", "on dates"])
@pytest.mark.parametrize("model", [GBM, HESTON], ids=["gbm", "heston"])
def test_in_and_out_add_up(model, dates):
    both = [
        am.Barrier(am.Call(1), 0.85, lambda t: 1.3 + t, dates=dates, knock=knock) for knock in ("in", "out")
    ]
    into, out, plain = am.estimate(am.Problem(model, [*both, am.Call(1)]), 2e-3, seed=1).value
    assert into + out == pytest.approx(plain, abs=1e-6) and min(into, out) > 0


def test_a_barrier_that_moves_and_its_rebates():
    """Brownian motion meets the line 1 + t / 2 at an inverse Gaussian time."""
    t = np.linspace(0, 2, 200_001)[1:]
    density = np.exp(-((1 + t / 2) ** 2) / (2 * t)) / np.sqrt(2 * np.pi * t**3) * 1e-5
    paid = [
        am.Barrier(lambda x: 0, upper=lambda t: 1 + t / 2, rebate=3, knock=knock) for knock in ("out", "in")
    ]
    values = [3 * density @ np.exp(-0.4 * t), 3 * (1 - density.sum()) * np.exp(-0.8)]
    assert_value(am.Problem(BROWNIAN, paid, T=2, discount_rate=0.4), values, 1e-3)


def test_a_path_that_starts_outside_has_left_at_once():
    assert_value(
        am.Problem(BROWNIAN, [am.ExitTime(lower=0.5), am.Barrier(am.Call(0), 0.5, rebate=2)]), [0, 2], 1e-9
    )


def test_an_array_keeps_its_shape_and_each_output_its_eps():
    grid, eps = np.array([[-1, 0, 1], [0.5, 1.5, 2]]), np.array([1e-2, 1e-3, 1e-2])
    result = assert_value(am.Problem(BROWNIAN, lambda x: x > grid), ndtr(-grid), eps)
    assert (np.hypot(result.std_error, result.bias) <= eps).all()
    listed = am.Problem(BROWNIAN, [lambda x: x > grid, lambda x: x * x])
    assert_value(listed, [*ndtr(-grid).ravel(), 1], 1e-2)


def test_rtol_and_an_output_that_is_zero():
    result = am.estimate(
        am.Problem(BROWNIAN, lambda x: np.stack([1e4 * np.exp(x), x])), 1e-3, rtol=1e-3, seed=1
    )
    errors = np.hypot(result.std_error, result.bias)
    assert result.converged and 1e-2 < errors[0] < 1e-3 * result.value[0] and errors[1] <= 1e-3
    assert result.tighten(1e-3, rtol=1e-4).std_error[0] < 1.7


def test_a_long_result_prints_in_short():
    strikes = np.linspace(0.5, 1.5, 2000)
    result = am.estimate(am.Problem(GBM, lambda x: np.maximum(x - strikes, 0)), 1e-2, seed=1)
    assert len(str(result).splitlines()) < 40 and result.value.shape == (2000,) and result.plot().axes


def test_events_come_before_the_readings_of_their_time():
    events = {0: lambda x: x + 1, 0.5: lambda x: 2 * x, 1: lambda x: x - 1}
    model = am.SDE(lambda t, x: 1, lambda t, x: 0.1, 0.0, events=events)
    assert_value(
        am.Problem(model, am.PathPayoff(lambda path: path.at([0, 0.25, 0.5, 1]))), [1, 1.25, 3, 2.5], 1e-3
    )


def test_a_dividend_can_knock_out():
    model = am.SDE(lambda t, x: 0, lambda t, x: 1e-3, 1.0, events={1: lambda x: x - 0.5})
    assert_value(am.Problem(model, am.Barrier(lambda x: 1, 0.7)), 0, 1e-3)


@pytest.mark.parametrize("rate", [0.1, 3, 200])
def test_a_step_takes_all_its_jumps(rate):
    model = am.SDE(lambda t, x: 0, lambda t, x: 0, 0.0, jumps=am.Jumps(rate, lambda t, x, z: 1 + z))
    assert_value(am.Problem(model, lambda x: np.stack([x / rate, (x - rate) ** 2 / rate])), [1, 2], 0.03)


def test_rates_of_the_time_and_the_state_and_several_kinds():
    jumps = [
        am.Jumps(lambda t, x: 0.5 * x[0], lambda t, x, z: [1, 0]),
        am.Jumps(lambda t, x: 4 * (t > 0.7), lambda t, x, z: [0, t]),
    ]
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: 0 * x, [2, 0], jumps=jumps)
    assert_value(am.Problem(model, lambda x: x), [2 * np.exp(0.5), 1.02], 5e-3)


def test_one_random_number_is_one_draw_wherever_it_stands():
    rate, other = am.Random(ndtr), am.Random()
    model = am.SDE(lambda t, x: rate, lambda t, x: 0.1, rate)
    assert_value(am.Problem(model, lambda x: np.stack([x * rate, x * other, other**2])), [2 / 3, 0, 1], 2e-3)


def test_a_network_takes_a_random_rate_and_a_dose():
    rate = am.Random(lambda z: 1 + ndtr(z))
    network = am.ReactionNetwork(0, [-1], lambda t, x: [rate * x], events={0.5: lambda x: x + 100})
    assert_value(am.Problem(network, am.Terminal()), 200 * (np.exp(-0.5) - np.exp(-1)), 0.1)


def test_stratonovich():
    model = am.SDE(
        lambda t, x: 0 * x,
        lambda t, x: [0.5 * x[1], 0.4],
        [0, 1],
        [[1, 0.5], [0.5, 1]],
        interpretation="stratonovich",
    )
    assert_value(am.Problem(model, am.Terminal()), 0.05, 1e-3)
    assert_value(
        am.Problem(
            am.SDE(lambda t, x: 0, lambda t, x: 0.5 * x, 1.0, interpretation="stratonovich"), am.Terminal()
        ),
        np.exp(0.125),
        1e-4,
    )


def test_exact_schemes_have_one_level_unless_the_path_is_watched():
    result = assert_value(market(am.Call(100), scheme="exact"), formulas.call(), 1e-4)
    assert len(result.levels) == 1 and result.bias == 0
    assert len(assert_value(market(am.Barrier(am.Call(100), 85), scheme="exact"), 9.94927, 5e-3).levels) > 1
    reverting = am.Problem(am.OrnsteinUhlenbeck(1, 50, 0, 1), lambda x: x > 0.1, scheme="exact")
    assert assert_value(reverting, stats.norm.sf(1), 1e-3).levels[0].steps == 1


def test_a_linear_jump_of_a_system_is_smoothed():
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: [1, 2], [0, 0], [[1, 0.5], [0.5, 1]])
    result = assert_value(
        am.Problem(model, lambda x: np.where(x[0] + x[1] > 1, 2, -1)), 3 * ndtr(-(7**-0.5)) - 1, 1e-4
    )
    assert "integrated out" in str(result)


@pytest.mark.filterwarnings("ignore:A kurtosis")
@pytest.mark.parametrize("precision", ["float64", "float32-kahan", "float16", "bfloat16-kahan"])
def test_everything_runs_in_every_precision(isa, precision):
    exact = am.estimate(EVERYTHING, 5e-3, seed=2)
    assert_value(EVERYTHING, exact.value, 2e-2, precision=precision, uniforms="sobol")
    assert len(am.survey(EVERYTHING, [0, 1], 2048, precision=precision, uniforms="auto", seed=1).rows) == 2


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("dates has the time 1.5", lambda: am.Problem(GBM, am.Asian(1, [0.5, 1.5]))),
        ("dates has the time -1", lambda: am.Problem(GBM, am.Call(1), dates=[-1])),
        ("times has the time 2", lambda: am.Problem(GBM, am.PathPayoff(lambda path: path.at(2)))),
        ("dates", lambda: am.Asian(1, [])),
        ("Asian", lambda: am.Asian(1, days=3)),
        ("knock", lambda: am.Barrier(am.Call(1), 0.5, knock="up")),
        ("no barrier", lambda: am.ExitTime()),
        ("rate", lambda: am.Jumps(-1, lambda t, x, z: z)),
        (
            "turned negative",
            lambda: am.estimate(
                am.Problem(
                    am.SDE(
                        lambda t, x: 0, lambda t, x: 1, 1.0, jumps=am.Jumps(lambda t, x: x, lambda t, x, z: z)
                    ),
                    am.Terminal(),
                ),
                1e-2,
            ),
        ),
        (
            "events",
            lambda: am.Problem(
                am.SDE(lambda t, x: 0, lambda t, x: 1, 1.0, events={-2: lambda x: x}), am.Terminal()
            ),
        ),
        ("not whole", lambda: am.ReactionNetwork(5, [1], lambda t, x: [1], events={0.5: lambda x: x / 2})),
        ("interpretation", lambda: am.SDE(lambda t, x: 0, lambda t, x: 1, 1.0, interpretation="milstein")),
        ("eps has shape", lambda: am.estimate(am.Problem(HESTON, lambda x: x), [1e-2] * 3)),
        ("rtol", lambda: am.estimate(am.Problem(GBM, am.Call(1)), 1e-2, rtol=-0.1)),
        ("100000 outputs", lambda: am.Problem(GBM, lambda x: x > np.arange(100_001))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(words, call):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
