"""A sum of alike terms on many dates compiles to one loop, and pays what the terms pay one by one."""

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.analysis import dated_sums

from ..compiler.test_adjoints import assert_alike, sampled, setting

RNG = np.random.default_rng(0)
DATES = RNG.integers(0, 41, 90) / 40  # with repeats, 0 and T
STRIKES, SIZES, SIGNS = RNG.uniform(0.8, 1.2, 90), RNG.normal(size=90), RNG.choice([-1, 1], 90)
P = am.Parameter([0.3, 0.25, 0.2, 0.1])
VOL = am.Table([0.5, 0.9, 1.1, 2], P)
PAIR = am.SDE(lambda t, x: 0.1 * x, lambda t, x: VOL(x) * x, [1.01, 0.97], events={0.5: lambda x: 0.9 * x})


def book(path):
    x = path.at(DATES)[:, 0]
    return SIZES @ (np.exp(-P[3] * DATES) * np.maximum(SIGNS * (x - STRIKES), 0))


def spreads(path):
    x = path.at(DATES)
    return [np.abs(x[:, 0] - STRIKES * x[:, 1]).sum(), np.sin(x[:, 1]).mean() * x[3, 0]]


def nested(path):
    x = path.at(DATES)[:, 1]
    return np.maximum(x.mean() - 1, 0) + (x**2).sum() + np.diff(x) @ np.diff(x) + np.cumsum(x)[[20, -1]]


def returns(path):
    x = path.at(np.linspace(0, 1, 25))
    ratios, skipping = x[1:, 0] / x[:-1, 1], x[2:, 0] * x[:-2, 0]
    return [np.clip(ratios, 0.9, STRIKES[:24] + 0.2).sum(), np.log(ratios[::2]).var(), skipping.sum()]


@pytest.mark.parametrize("payoff", [book, spreads, nested, returns])
def test_against_the_terms_one_by_one(payoff):
    payoff = am.PathPayoff(payoff)
    traced = am.Problem(PAIR, [payoff, am.Derivative(payoff, P)], refine=2).traced
    with setting(dated_sums, "_FEWEST_TERMS", 10**6):
        expected, plain = sampled(traced, 1)
    found, rolled = sampled(traced, 1)
    assert len(rolled.code) != len(plain.code)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)
    assert_alike(traced, 1)


def test_the_code_does_not_grow_with_the_trades():
    def code(n):
        dates, strikes = np.linspace(0.1, 0.9, n), np.linspace(0.7, 0.9, n)
        payoff = am.PathPayoff(lambda path: np.maximum(path.at(dates)[:, 0] - strikes, 0).sum())
        return sampled(am.Problem(PAIR, am.Derivative(payoff, P)).traced, 0)[1].code

    assert len(code(20)) == len(code(200))


def test_on_a_network():
    births = am.ReactionNetwork([0], [[1]], lambda t, x: [4.0])
    payoff = am.PathPayoff(lambda path: SIZES @ path.at(DATES)[:, 0])
    result = am.estimate(am.Problem(births, payoff), 0.05, seed=1)
    assert result.converged and abs(result.value - 4 * SIZES @ DATES) < 0.2


def test_a_parameter_on_a_kink_of_one_term_is_still_refused():
    levels = np.linspace(0.05, 0.1, 90)
    payoff = am.PathPayoff(lambda path: (np.maximum(P[3], levels) * path.at(DATES + 0.01)[:, 0]).sum())
    with pytest.raises(ValueError, match="jumps, bends or ends"):
        am.estimate(am.Problem(PAIR, am.Derivative(payoff, P[3]), T=2), 0.1)


def test_a_derivative_splits_the_longest_gaps_between_dates():
    def steps(dates):
        problem = am.Problem(PAIR, am.Derivative(am.Call(1), P[0]), dates=dates)
        return am.estimate(problem, 1, seed=1).levels[0].steps - len(set(dates) | {0.5, 1})

    assert steps(np.arange(1, 13) / 12) == 0 < steps(np.geomspace(0.01, 0.2, 10))
