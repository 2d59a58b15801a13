"""A grid that sees what happens in time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy.schemes.simulation import columns

from .problems import error, integral, sde, two_volatilities, wild_day


def test_a_sweep_of_wild_days(seeds):
    assert max(error(*wild_day(day), 0.01) for day in range(0, 90, seeds(4, 1))) < 4


def test_a_sweep_of_switches(seeds):
    assert max(error(*two_volatilities(k / 100), 0.005) for k in range(1, 100, seeds(4, 1))) < 4


@pytest.mark.parametrize(
    ("f", "T", "value"),
    [
        (lambda t: np.where(t < 94, 1, 0), 100, 94),
        (lambda t: np.where(t % 7 < 5, 1, 0), 70, 50),
        (lambda t: np.floor(12 * t), 1, 5.5),
        (lambda t: np.sign(np.sin(t)) + 1, 20, 20 + (20 - 6 * np.pi)),
        (lambda t: (t * t > 2) * 1.0, 3, 3 - 2**0.5),
        (lambda t: np.maximum(0, 1 - 1e3 * abs(t - 0.37)) * 100, 1, 0.1),
        (lambda t: np.interp(t, [0, 0.4, 0.401, 0.402, 1], [0, 0, 100, 0, 0]), 1, 0.1),
        (lambda t: np.exp(-(((t - 3.4) / 0.02) ** 2)), 10, 0.02 * np.pi**0.5),
        (lambda t: 1e3 * np.exp(-(((t - 0.613) / 1e-4) ** 2)), 1, 0.1 * np.pi**0.5),
        (lambda t: 1 + np.cos(2 * np.pi * 256 * t), 1, 1),
        (lambda t: np.where(5000 * t % 1 < 0.25, 1, 0), 1, 0.25),
    ],
    ids=[
        "late",
        "weekdays",
        "floor",
        "sign",
        "curve",
        "tent",
        "table",
        "bump",
        "needle",
        "aliased",
        "10,000 switches",
    ],
)
def test_integrals_of_functions_of_t(f, T, value):
    assert error(integral(f, T=T), value, 2e-3) < 4


def test_switches_in_propensities_and_integrands():
    pulse = am.ReactionNetwork(0, [1, -1], lambda t, x: [np.where((t >= 30) & (t < 31), 100, 1), 0.05 * x])
    assert error(am.Problem(pulse, am.Terminal(), T=48), 59.459, 0.2) < 4
    window = am.PathPayoff(lambda path: path.integral(lambda t, x: x * (abs(t - 0.41) < 0.005)))
    assert error(am.Problem(am.GBM(100, 0, 0.2), window), 1, 1e-3) < 4


def test_a_switch_on_the_grid_acts_alike_however_it_is_written():
    u = np.full((1, 40), 0.5)
    for f in lambda t: t > 0.7, lambda t: t >= 0.7, lambda t: ~(t <= 0.7), lambda t: np.floor(t / 0.7):
        assert np.ravel(am.payoffs(integral(f, base_steps=10), 1, u)) == pytest.approx([0.3, 0.3], abs=1e-12)


@pytest.mark.parametrize(
    ("f", "cause"),
    [(lambda t: 1e6 * t % 1 < 0.3, "switches more than"), (lambda t: np.cos(1e8 * t), "narrower")],
)
def test_beyond_the_limits_it_warns(f, cause):
    with pytest.warns(am.ConvergenceWarning) as caught:
        assert not am.estimate(integral(f), 0.05, seed=1, max_seconds=20).converged
    assert any(cause in str(warning.message) for warning in caught)


def test_with_max_level_the_grid_stays_and_the_run_warns():
    problem, _ = wild_day(30)
    with pytest.warns(am.ConvergenceWarning, match="does not hold the switch"):
        result = am.estimate(problem, 0.05, max_level=4, seed=1)
    assert not result.converged and result.levels[0].steps == 1


def test_dates_shape_the_grid():
    problem = am.Problem(am.GBM(1, 0, 0.2), am.Call(1), scheme="euler", base_steps=4, dates=[0.9, 0.1, 1])
    result = am.estimate(problem, 1e-3, seed=1)
    assert [level.steps for level in result.levels[:2]] == [6, 24] and result.problem.dates == (0.1, 0.9)


def switching(t, x):
    return np.where(t < 0.3, 0.3, 0.2) * x + 0.1 * np.floor(10 * t) / (1 + t)


@given(
    T=st.floats(0.1, 3),
    base_steps=st.integers(1, 7),
    refine=st.sampled_from([2, 4]),
    shares=st.lists(st.floats(0, 1), max_size=4),
    scheme=st.sampled_from(["euler", "milstein", "exact"]),
    level=st.integers(0, 1),
)
def test_8_levels_telescope(T, base_steps, refine, shares, scheme, level):
    dates = [T * share for share in shares]
    model = (
        am.OrnsteinUhlenbeck(1, 0, 1, 0.3)
        if scheme == "exact"
        else am.SDE(switching, switching, 1.0, events=dict.fromkeys(dates[:1], lambda x: x / 2))
    )
    payoff = am.PathPayoff(
        lambda path: path.at([*dates, T]).sum() + path.integral(lambda t, x: x * (t > 0.2))
    )
    problem = am.Problem(model, payoff, T=T, base_steps=base_steps, refine=refine, scheme=scheme)
    z = np.random.default_rng(0).standard_normal((5, problem.traced.steps(level), refine))
    _, coarse = am.payoffs(problem, level + 1, ndtr(z).reshape(5, -1))
    fine, _ = am.payoffs(problem, level, ndtr(z.sum(axis=2) / refine**0.5))
    np.testing.assert_allclose(coarse, fine, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(
            am.Heston(1, 0.04, 0, 1, 0.04, 0.8, -0.7),
            [am.Digital(1), am.Asian(1, dates=[0.3, 1])],
            scheme="exact-variance",
        ),
        am.Problem(
            am.Heston(1, 0.04, 0, 1, 0.04, 0.8, -0.7),
            [am.Asian(1), am.Barrier(am.Call(1), 0.8)],
            scheme="exact-variance",
        ),
        am.Problem(
            am.ReactionNetwork(5, [1, -2], lambda t, x: [4 * (t < 0.6), 0.3 * x * x]),
            am.Terminal(),
            dates=[0.6],
        ),
        sde(
            switching,
            switching,
            1,
            [am.Lookback(), am.ExitTime(0.7, 1.5), am.Barrier(am.Put(1), 0.8, knock="in")],
            dates=[0.3],
        ),
    ],
    ids=["exact variance", "exact variance, watched", "leaps", "bridges"],
)
def test_8_levels_telescope_in_law_where_draws_do_not_add(problem):
    rng, n = np.random.default_rng(0), 20_000
    shapes = [(n, problem.traced.steps(level), columns(problem.traced)) for level in (0, 1)]
    fine, coarse = (
        am.payoffs(problem, 0, rng.random(shapes[0]))[0],
        am.payoffs(problem, 1, rng.random(shapes[1]))[1],
    )
    assert (np.abs(fine.mean(axis=0) - coarse.mean(axis=0)) < 4 * np.sqrt(2 / n) * fine.std(axis=0)).all()


@pytest.mark.parametrize(
    "pulse",
    [lambda s: 50 * (abs(s - 0.82) < 0.01), lambda s: np.exp(-(((s - 0.6) * 1e3) ** 2)) * 1e3 / np.pi**0.5],
)
def test_a_component_that_is_a_clock_is_read_as_the_time(pulse):
    model = am.SDE(lambda t, x: [2, 2 * pulse(x[0])], lambda t, x: [0, 0.1], [0, 0])
    assert am.estimate(am.Problem(model, lambda x: x[1]), 1e-2, seed=1).value == pytest.approx(1, abs=3e-2)
