"""`Result.repeat`: the same design and random numbers on new numbers."""

import numpy as np
import pytest
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy.control.pilots import Pilots

from ..common import CUSTOM


def heston(bump):
    return am.Problem(am.Heston(100, 0.04, 0.03, 1.5, 0.04, 0.5 + bump, -0.7), am.Call(100))


def local(bump):
    return am.SDE(lambda t, x: 0.03 * x, lambda t, x: (0.2 + bump) * np.sqrt(1 + x * x), x0=1)


def call(sigma=0.2, strike=1.0, rate=0.05, **options):
    return am.Problem(am.GBM(1, rate, sigma), am.Call(strike), **options)


def call_value(sigma, strike, rate=0.05):
    d = (rate - np.log(strike)) / sigma + sigma / 2
    return np.exp(rate) * ndtr(d) - strike * ndtr(d - sigma)


def counts(result):
    return [
        (each.steps, each.precision, each.cheap.samples, each.correction and each.correction.samples)
        for each in result.levels
    ]


LADDERS = {
    "xi": (heston, 2e-2),
    "a strike of 1": (lambda b: call(strike=1 + b), 1e-4),
    "a rate of 0": (lambda b: call(rate=b), 1e-4),
    "T": (lambda b: am.Problem(am.GBM(1, 0.05, 0.2), am.Asian(1), T=1 + b), 1e-4),
    "a date": (lambda b: am.Problem(local(0), am.Asian(1, dates=[0.5 + b, 1]), base_steps=4), 1e-3),
    "a switch": (
        lambda b: am.Problem(am.GBM(1, 0, lambda t: np.where(t < 0.3 + b, 0.4, 0.1)), am.Call(1)),
        1e-3,
    ),
    "a barrier": (lambda b: am.Problem(local(b), am.Barrier(am.Call(1), 0.9), base_steps=16), 3e-4),
    "a tilt": (lambda b: call(0.2 + b, 3, T=1 + b), 1e-10),
    "a variance": (lambda b: am.Problem(local(b), am.Variance(am.Terminal())), 1e-3),
    "a delta": (
        lambda b: am.Problem(am.GBM(x0 := am.Parameter(1 + b), 0, 0.2), am.Derivative(np.sin, x0)),
        1e-3,
    ),
}


@pytest.mark.parametrize("uniforms", ["auto", "independent"])
@pytest.mark.parametrize("name", LADDERS)
def test_the_value_is_smooth_in_the_numbers(name, uniforms):
    problem, eps = LADDERS[name]
    first = am.estimate(problem(0), eps, uniforms=uniforms, seed=1)
    same, near, further = (first.repeat(problem(bump)) for bump in (0, 2e-4, 1e-3))
    assert (same.value, same.std_error, same.bias) == (first.value, first.std_error, first.bias)
    assert counts(near) == counts(first) and near.converged
    assert (near.value - first.value) / 2e-4 == pytest.approx((further.value - first.value) / 1e-3, rel=0.1)


def test_near_the_first_numbers_it_takes_no_pilots(monkeypatch):
    first = am.estimate(heston(0), 2e-2, seed=1)
    monkeypatch.setattr(Pilots, "pay", None)
    assert first.repeat(heston(0.01)).value < first.value


def test_its_error_bar_is_its_own_and_tighten_goes_on():
    first = am.estimate(call(), 1e-3, uniforms="independent", seed=1)
    assert first.repeat(call(0.1)).std_error < 0.7 * first.std_error
    with pytest.warns(am.ConvergenceWarning, match="takes no more samples"):
        wide = first.repeat(call(0.6))
    better = wide.tighten(1e-3)
    assert not wide.converged and better.converged and abs(better.value - call_value(0.6, 1)) < 3e-3


def test_a_rare_event_that_its_samples_miss_is_not_converged():
    first = am.estimate(am.Problem(am.GBM(1, 0, 0.2), lambda x: x + 2 * (x > 1.2)), 2e-2, seed=1)
    with pytest.warns(am.ConvergenceWarning):
        assert not first.repeat(am.Problem(am.GBM(1, 0, 0.2), lambda x: x + 1e7 * (x > 2.6))).converged


def test_a_grid_that_is_unstable_for_the_new_numbers_is_not_converged():
    def problem(rate):
        return am.Problem(
            am.SDE(lambda t, x: -rate * np.tanh(x), lambda t, x: 0.1, 0.2), lambda x: x * x, scheme="euler"
        )

    with pytest.warns(am.ConvergenceWarning):
        assert not am.estimate(problem(1.1), 1e-2, seed=1).repeat(problem(300.0)).converged


def test_a_loaded_result_and_a_custom_problem_repeat(tmp_path):
    for problem, moved in (call(), call(0.21)), (CUSTOM, CUSTOM):
        first = am.estimate(problem, 2e-3, seed=1)
        first.save(tmp_path / "first.json")
        assert am.load(tmp_path / "first.json").repeat(moved).value == first.repeat(moved).value
    assert first.repeat(CUSTOM).value == first.value


def test_a_network_repeats():
    def problem(rate):
        return am.Problem(am.ReactionNetwork(100, [-1], lambda t, x: [rate * x]), am.Terminal())

    first = am.estimate(problem(0.5), 0.05, seed=1)
    assert first.repeat(problem(0.501)).value - first.value == pytest.approx(-0.1 * np.exp(-0.5), rel=0.2)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (am.Problem(am.GBM(1, 0.05, 0.2), am.Put(1)), r"Put\(1\), not Call"),
        (am.Problem(am.GBM(1, 0.05, 0.2), [am.Call(1), am.Call(2)]), "shape"),
        (am.Problem(am.OrnsteinUhlenbeck(1, 1, 1, 0.2), am.Call(1)), "the model is"),
        (am.Problem(local(0), am.Call(1)), "formula of the coefficients"),
        (am.Problem(am.SDE(lambda t, x: x, lambda t, x: x, [1, 1]), am.Call(1)), "number of components is 2"),
        (call(scheme="euler"), "scheme is 'euler'"),
        (CUSTOM, "Custom"),
    ],
)
def test_another_structure_is_refused(other, words):
    with pytest.raises(ValueError, match=f"problem differs.*{words}.*use estimate"):
        am.estimate(call(), 1e-2, seed=1).repeat(other)
