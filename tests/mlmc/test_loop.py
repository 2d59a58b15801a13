"""The adaptive loop on a synthetic sampler."""

import math

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.candidates import STANDARD, candidates
from amlmc_cy.mlmc.error_estimate import ErrorEstimate
from amlmc_cy.mlmc.findings import Findings
from amlmc_cy.mlmc.goal import Goal
from amlmc_cy.mlmc.moments import Moments
from amlmc_cy.mlmc.sampler import Outcome, Traits

from .driving import Scripted, driven

AUTO = (*candidates(am.Dyadic(), ["float32", "float64"]), STANDARD)


class Synthetic(Scripted):
    """Noise-free moments. Level l has the mean decay**-l and the variance 4**-l, and costs 4**l."""

    traits = Traits(outputs=1)

    def __init__(self, correction, decay=4):
        self.correction, self.decay = correction, decay

    def cost(self, level, candidate, term):
        cheap = 10 if not candidate.nested else 1 if candidate.precision.single else 2
        return 4**level * (cheap + 10 * (term == "correction"))

    def run(self, requests):
        for i, request in enumerate(requests):
            n, level = request.end - request.first, request.level
            quantities = [(self.decay**-level, 4.0**-level)]
            if request.term == "correction":
                quantities.insert(0, (0, self.correction(request) * 4.0**-level))
            yield Outcome(
                i, Moments(n, np.array([[n, m, n * v, 0, 3 * n * v * v, 0] for m, v in quantities])), 0
            )


def solve(sampler, eps, max_level=None):
    goal = Goal(eps, max_level)
    return driven(sampler, goal, AUTO).estimate


@pytest.mark.parametrize("decay", [4, 2, 1.5])
def test_it_stops_at_the_first_level_with_a_small_enough_bias(decay):
    estimate = solve(Synthetic(lambda request: 1e-4, decay), 1e-2)
    left = decay / (decay - 1) - estimate.value[0]
    assert left == pytest.approx(estimate.bias[0], rel=0.3) and 1e-2 / decay < left * math.sqrt(2) < 1.3e-2


def test_samples_follow_variance_over_cost():
    estimate = solve(Synthetic(lambda request: 1e-2), 1e-4)
    samples = np.array(estimate.samples)
    variances = estimate.forecast.variances(samples)[:, 0] * samples
    shares = (samples / np.sqrt(variances / estimate.costs))[samples > 10**6]  # small terms take what is free
    assert shares.max() / shares.min() < 1.05 and 0.98 < estimate.sampling_ratio <= 1


def test_each_level_chooses_for_itself():
    def correction(request):
        return (
            1
            if request.level > 3
            else 0.1
            if request.level > 1 and request.candidate.precision.single
            else 1e-4
        )

    chosen = [level.candidate for level in solve(Synthetic(correction), 1e-3).levels]
    assert chosen[:5] == [AUTO[0], AUTO[0], AUTO[1], AUTO[1], STANDARD]


def test_a_level_turns_from_a_choice_whose_pilot_was_lucky():
    estimate = solve(
        Synthetic(lambda request: 1e-4 if request.purpose == "trial" or request.level != 1 else 1), 1e-4
    )
    assert [level.candidate for level in estimate.levels[:3]] == [AUTO[0], STANDARD, AUTO[0]]
    assert "would take" in estimate.levels[1].reason


@pytest.mark.parametrize(("decay", "eps", "share"), [(1e3, 1e-3, 0.9), (4, 1.9e-3, 0.728)])
def test_the_standard_error_takes_what_the_bias_leaves(decay, eps, share):
    """The second has a bias of 1 / 768, or 0.685 eps."""
    estimate = solve(Synthetic(lambda request: 1e-4, decay), eps)
    assert 0.95 * share < estimate.std_error[0] / eps <= share * 1.01
    assert math.hypot(estimate.std_error[0], estimate.bias[0]) <= eps


def test_a_stopped_run_leaves_out_a_level_that_only_adds_noise():
    sampler, goal = Synthetic(lambda request: 1e-4, decay=1.5), Goal(1e-4, None)
    sampler.run = lambda requests, run=sampler.run: (
        outcome._replace(moments=outcome.moments.scaled(1e5 if requests[outcome.request].level == 5 else 1))
        for outcome in run(requests)
    )
    states = []

    def keep(state):
        states.append(state)
        if len(state.levels) == 6 and state.levels[5].started:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        driven(sampler, goal, [STANDARD], keep)
    assert len(ErrorEstimate.midway(states[-1], sampler, goal, Findings()).levels) == 5


@pytest.mark.parametrize(("decay", "weighted"), [(4, True), (2, False), (-4, False), (16, False)])
def test_it_extrapolates_only_where_the_means_fall_at_the_order(decay, weighted):
    sampler, goal = (
        Synthetic(lambda request: 1e-4, float(decay)),
        Goal(1e-3 if decay == 2 else 1e-5, free=True),
    )
    sampler.traits = Traits(outputs=1, weak_order=1)
    estimate = driven(sampler, goal, AUTO).estimate
    assert (estimate.weights[-1] == 4 / 3) == weighted and abs(
        estimate.value[0] - decay / (decay - 1)
    ) <= estimate.bias[0] * 1.01 + 1e-12


@pytest.mark.parametrize(("order", "eps"), [(0.5, 1e-2), (2, 1e-6)])
def test_it_extrapolates_at_any_order_that_a_scheme_declares(order, eps):
    sampler, decay = Synthetic(lambda request: 1e-4, 4**order), 4**order
    sampler.traits = Traits(outputs=1, weak_order=order, max_order=max(order, 1))
    plain, weighted = (driven(sampler, Goal(eps, free=flag), AUTO).estimate for flag in (False, True))
    assert weighted.weights[-1] == decay / (decay - 1) and len(weighted.levels) < len(plain.levels)
    assert weighted.value[0] == pytest.approx(decay / (decay - 1), abs=1e-12)


def test_a_run_that_reaches_its_exact_level_has_no_bias():
    sampler = Synthetic(lambda request: 1e-4)
    sampler.traits = Traits(outputs=1, weak_order=1, exact_level=3)
    sampler.has_level = lambda level, asked_for=True: level <= 3
    estimate = driven(sampler, Goal(1e-4, free=True), AUTO).estimate
    assert estimate.bias == 0 and estimate.weights == [1] * 4
