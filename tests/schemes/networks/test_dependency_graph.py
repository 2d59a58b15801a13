"""The direct method with a dependency graph, against closed forms and the master equation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import amlmc_cy as am
from amlmc_cy import cache
from amlmc_cy.compiler import networks

from ...common import STANDARD
from . import master_equation
from .test_exact import NETWORKS, arrivals, assert_agrees, exact


@pytest.fixture(params=["interleaved", "apart"])
def forced(request, monkeypatch):
    """Small networks take the method too."""
    monkeypatch.setattr(networks, "method_of", lambda problem: request.param)
    cache.clear()
    yield
    cache.clear()


def pools(species, decay=lambda t, x: x):
    """Independent births and deaths. Pool i is born at the rate 1 + i % 3."""
    changes = sparse.vstack([sparse.identity(species), -sparse.identity(species)])
    births = 1.0 + np.arange(species) % 3
    return am.ReactionNetwork([0] * species, changes, lambda t, x: np.concatenate([births, decay(t, x)]))


@pytest.mark.parametrize("name", list(NETWORKS)[:-1])
def test_the_moments_are_the_master_equation_s(forced, name):
    def moments(x):
        return [x[0], x[1], x[0] * x[1], x[1] <= 2]

    x0, changes, rates = NETWORKS[name]
    problem = exact(am.ReactionNetwork(x0, changes, rates), moments, T=2)
    assert_agrees(problem, master_equation.mean(x0, changes, rates, 2, moments))


@pytest.mark.parametrize("species", [180, 500, 1600], ids=["one level of sums", "two", "three"])
def test_a_large_network_takes_it_by_itself(species):
    problem = exact(pools(species), lambda x: [x[0], x[-1], x[1::3].sum(), (x[::3] == 0).sum()])
    mean, third = -np.expm1(-1), len(range(1, species, 3))
    truth = [
        mean,
        mean * (1 + (species - 1) % 3),
        2 * mean * third,
        np.exp(-mean) * len(range(0, species, 3)),
    ]
    assert networks.method_of(problem.traced) == "apart"
    assert_agrees(problem, truth, paths=512)


def test_the_cost_model_chooses():
    def method(model, **known):
        return networks.method_of(replace(exact(model, lambda x: x[0]).traced, **known))

    assert [method(pools(species)) for species in (2, 40, 400)] == ["vector", "interleaved", "apart"]
    assert method(pools(40), firings=10.0, base_steps=100) == "vector"  # paths would only enter and leave
    assert method(pools(400, lambda t, x: x / (1 + x.sum()))) == "vector"  # a firing affects every rate
    assert method(pools(400, lambda t, x: x * x[0])) == "apart"  # but not so with a hub


def test_the_cheap_path_is_close_to_the_exact_one(forced):
    """Its waits are approximate, so now and then the last firing falls on the other side of T."""
    problem = exact(pools(30), lambda x: x.sum())
    cheap, correction = (
        am.sample(problem, 0, 4096, term=term, precision="float32", seed=1, threads=1)
        for term in ("cheap", "correction")
    )
    assert 0 < correction.variance < cheap.variance / 500


def test_an_emulated_format_rounds_a_large_network():
    """Counts stall where adding 1 rounds to nothing."""
    model = am.ReactionNetwork([2048] * 40, np.eye(40), lambda t, x: np.ones(40))
    assert am.sample(exact(model, lambda x: x[0]), 0, 64, precision="float16", seed=1).mean == 2048


@pytest.mark.parametrize("form", [lambda x: x, np.sqrt], ids=["as a hub", "inside a function"])
def test_a_species_that_many_rates_read(monkeypatch, form):
    """Each of 400 others is born at a rate in proportion to one that decays."""
    monkeypatch.setattr(networks, "method_of", lambda problem: "apart")
    model = am.ReactionNetwork(
        [2] + [0] * 400,
        sparse.diags([-1.0] + [1.0] * 400),
        lambda t, x: [x[0], *(form(x[0]) * np.arange(400) / 1e4)],
    )
    held = (
        2 * (-np.expm1(-1) + np.expm1(-2) / 2) - form(2) * np.expm1(-2) / 2
    )  # the mean integral of form(x[0])
    assert_agrees(
        exact(model, lambda x: [x[1:101].sum(), x[101:].sum()]), np.array([0.495, 7.485]) * held, paths=4000
    )


def test_rates_that_read_the_time_are_thinned(forced):
    table = am.Table([0, 0.3, 1], [0, 8, 1])
    model = am.ReactionNetwork([0, 0], np.eye(2), lambda t, x: [table(t), 2 * t * (t > 0.5) * (1 + 0 * x[1])])
    assert_agrees(exact(model, lambda x: [x[0], x[1] == 0]), [4.35, np.exp(-0.75)], paths=8000)


def test_events_extremes_and_integrals_see_every_state(forced):
    model = arrivals(events={lambda t, x: x >= 3: lambda x: 0 * x})
    payoff = am.PathPayoff(lambda path: [path.final, path.maximum, path.integral(lambda t, x: x == 0)])
    counts = np.arange(60)
    chances = stats.poisson.pmf(counts, 3)
    truth = [
        chances @ (counts % 3),
        chances @ np.minimum(counts, 3),
        stats.poisson.sf(counts[::3], 3).sum() / 3,
    ]
    assert_agrees(exact(model, payoff), truth)


def test_many_integrals_and_steps_share_runs(forced):
    """There are more of them than a mask has bits. Pool i has the mean (1 + i % 3)(1 - e^-t)."""
    model = pools(45, lambda t, x: np.sqrt(x * x))
    payoff = am.PathPayoff(lambda path: [path.integral(lambda t, x, i=i: x[i]) for i in range(45)])
    assert_agrees(exact(model, payoff), (1 + np.arange(45) % 3) * np.exp(-1), paths=2048)


def test_a_slow_rate_survives_the_rounding_of_a_fast_one(forced):
    model = am.ReactionNetwork([3, 0], [[-1, 0], [0, 1]], lambda t, x: [1e18 / 3 * x[0], 0.7])
    assert_agrees(exact(model, lambda x: x), [0, 0.7])


def test_a_negative_rate_is_reported(forced):
    with pytest.raises(ValueError, match="negative"):
        am.sample(
            exact(am.ReactionNetwork(0, [1], lambda t, x: [9 * (2.5 - x)]), am.Terminal()), 0, 64, **STANDARD
        )


def test_the_limit_is_named():
    with pytest.raises(ValueError, match="at most 16384 reactions"):
        am.ReactionNetwork([0], sparse.csr_array((16385, 1)), lambda t, x: x)
    with pytest.raises(ValueError, match="limit of 16384"):
        am.ReactionNetwork([0] * 16385, sparse.csr_array((1, 16385)), lambda t, x: x[0])
