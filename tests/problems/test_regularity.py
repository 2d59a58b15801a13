"""What the graph says of narrow features and rare events."""

import dataclasses

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.analysis import rare_events, regularity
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
    ("payoff", "size"),
    [
        (lambda x: x + 7 * (x > 3), 7),
        (lambda x: x + 7 * (x > 3) * (x * x > 10), 7),
        (lambda x: x + 100 * np.maximum(x - 3, 0), 100),
        (lambda x: x + 2 * np.maximum(x - 3, 0), 0),
        (lambda x: 100 * np.maximum(x - 3, 0), 0),
        (lambda x: np.log(np.maximum(x, 1e-300)), 0),
    ],
    ids=["a step", "two conditions", "a steep kink", "a gentle one", "a call alone", "a guard"],
)
def test_the_size_of_a_rare_event_in_the_payoff(payoff, size):
    events = rare_events.of(traced(payoff=payoff), [np.inf])
    assert sum(sizes.item() for _, sizes in events) == pytest.approx(size)


@pytest.mark.parametrize(
    ("payoff", "x0", "size"),
    [
        (lambda x: x + 100 * np.maximum(x - 3e-4, 0), 1e-4, 1e-2),
        (lambda x: x + 100 * (np.maximum(3 - x, 0) - (3 - x)), 1.0, 100),
    ],
    ids=["at a small scale", "written from x0's side"],
)
def test_a_steep_kink_counts_however_it_is_written(payoff, x0, size):
    model = am.SDE(lambda t, x: 0, lambda t, x: 0.5 * x0, x0)
    events = rare_events.of(am.Problem(model, payoff).traced, [np.inf])
    assert sum(sizes.item() for _, sizes in events) == pytest.approx(size)


def test_smoothing_shows_a_step_only_where_the_last_normal_alone_can_reach_it():
    def size(**jumps):
        problem = am.Problem(am.SDE(lambda t, x: 0, lambda t, x: 0.5, 1.0, **jumps), lambda x: 7.0 * (x > 9))
        smoothed = dataclasses.replace(problem.traced, smoothed=True)
        return sum(sizes.max() for _, sizes in rare_events.of(smoothed, [1.0]))

    assert size() == 0 and size(jumps=am.Jumps(1, lambda t, x, z: z)) >= 7
