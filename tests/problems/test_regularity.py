"""What the graph says of narrow features and rare events."""

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.analysis import regularity, tails
from amlmc_cy.analysis.regularity import Regularity


def traced(drift=lambda t, x: 0, payoff=lambda x: x, x0=1.0, **options):
    return am.Problem(am.SDE(drift, lambda t, x: 0.5, x0), payoff, **options).traced


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        (lambda t, x: np.exp(t), Regularity.CONSTANT),
        (lambda t, x: np.where(t < 0.5, x / 3, np.exp(t) * x**3), Regularity.ALGEBRAIC),
        (lambda t, x: np.sin(x) - x**3 + np.sqrt(np.abs(x)), Regularity.SMOOTH),
        (lambda t, x: 1 / x, Regularity.SHARP),
        (lambda t, x: np.exp(-x * x), Regularity.SHARP),
        (lambda t, x: np.where(x > 1, 1.0, 0), Regularity.SHARP),
    ],
)
def test_the_regularity_of_a_drift(drift, expected):
    assert regularity.of(traced(drift)) == expected


def test_the_steps_that_resolve_the_nearer_barrier():
    problem = traced(payoff=am.Barrier(am.Call(1), 0.9, 3), T=2)
    assert regularity.steps_to_resolve_barriers(problem) == pytest.approx(0.5**2 * 2 / 0.1**2)
    assert regularity.steps_to_resolve_barriers(traced(payoff=am.Lookback())) == 0


@pytest.mark.parametrize(
    ("payoff", "hides"),
    [
        (am.Call(1), False),
        (lambda x: np.exp(-((x - 1) ** 2)), True),
        (am.Barrier(am.Call(1), 0.5), False),
        (lambda x: x + 1 / (x**3 * x**3), True),
        (lambda x: np.maximum(x - 1, 0) * np.where(x > 4, 1e4, 1), True),
        (am.Barrier(am.Call(1), 0.5, rebate=1e6), True),
        (lambda x: x + 1e-8 * np.exp(6 * x), True),
        (am.PathPayoff(lambda path: path.integral(lambda t, x: x + 1e5 * (x > 4))), True),
    ],
    ids=[
        "a call",
        "a chain",
        "a knock-out",
        "a high power",
        "a multiplier",
        "a rebate",
        "a sum",
        "a sum in an integrand",
    ],
)
def test_only_a_polynomial_or_a_call_on_one_is_sure_to_show_its_tail(payoff, hides):
    assert tails.may_hide_tails(traced(payoff=payoff)) == (hides,)
