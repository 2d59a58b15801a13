"""The cheapest samples for a variance."""

import math

import pytest

from amlmc_cy.mlmc import counts
from amlmc_cy.mlmc.allocation import allocate
from amlmc_cy.mlmc.variances import VarianceModel, total_cost, total_variance


def test_the_allocation_is_the_cheapest_that_meets_the_error():
    models = [VarianceModel(1, 4e6), VarianceModel(4, 1e6), VarianceModel(100, 1e4)]
    samples = allocate(models, [1.0] * 3)
    assert total_variance(models, samples) <= 1
    assert total_cost(models, samples) == pytest.approx((2 + 2 + 1) ** 2 * 1e6, rel=0.01)


def test_sobol_terms_double_by_what_that_buys():
    models = [VarianceModel(1, 1e9, rate=2), VarianceModel(4, 1e6, rate=1.5), VarianceModel(16, 100)]
    samples = allocate(models, [64.0] * 3, in_powers_of_two=True)
    assert total_variance(models, samples) <= 1 and all(math.log2(n).is_integer() for n in samples[:2])
    assert total_cost(models, samples) < 1.5 * total_cost(models, allocate(models, [64.0] * 3))


def test_a_silent_term_is_sampled_until_a_missed_event_would_not_matter():
    (samples,) = allocate([VarianceModel(1, 0, floor=2e8)], [64.0])
    assert 1e4 < samples < 3e4


def test_a_term_grows_no_further_than_its_priors_need():
    dear = {"taken": 128, "wanted": 2**20, "cost": 1e6, "sobol": False, "work_done": 128e6}
    assert counts.target(**dear, rests_on_few=True) == 256
    assert counts.target(**dear, rests_on_few=False) == 1024
