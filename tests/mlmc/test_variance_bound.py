"""The upper confidence bound on a variance: each prior alone, and runs that are wrong without it."""

import numpy as np
import pytest
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy.control.advisers.unseen import Unseen
from amlmc_cy.mlmc import priors, variances
from amlmc_cy.mlmc.moments import Moments
from amlmc_cy.mlmc.variance_bound import deviation_bounds

from ..accuracy import formulas
from ..common import GBM, call_value, digital_value

PLAIN = {"approximation": am.Exact(), "precision": "float64", "threads": 1}  # no Sobol points, and no tilt


def events(count, size, samples=1024):
    """Samples that are 0 but for so many, of which half are `size` and half `-size`."""
    values = np.zeros((1, samples))
    values[0, :count] = size * (-1.0) ** np.arange(count)
    return Moments.of(values).rows


def bounds(*levels, prior=0.0, span=np.inf):
    found = deviation_bounds(
        np.array(levels), range(len(levels)), np.array([span], float), np.array([prior**2], float), 16, 4
    )
    return np.sqrt(found[:, 0]).tolist()


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (bounds(events(500, 8), events(500, 2), events(500, 1)), [8, 2, 1]),
        (bounds(events(0, 0), events(0, 0), prior=5), [5, 5]),
        (bounds(events(500, 8), events(2, 1)), [8, 8 * np.exp(-1)]),
        (bounds(events(100, 8, 10**5), events(500, 1)), [8, 8 * np.exp(-0.256)]),
        (bounds(events(500, 1), events(100, 8, 10**5)), [8 * np.exp(-0.512), 8]),
        (bounds(events(8, 1)), [100 * np.exp(-1)]),
        (bounds(events(8, 1), span=3), [3 * np.exp(-1)]),
        (bounds(events(500, 1), events(8, 3)), [1, 3]),
    ],
    ids=[
        "resolved levels keep their own",
        "the graph's prior",
        "few events take the coarser level's",
        "too few samples for the coarser level's events",
        "too few samples for the finer level's events",
        "a tail may go on",
        "but not past the range",
        "nor where its size is ordinary",
    ],
)
def test_each_prior(found, expected):
    assert found == pytest.approx(expected)


def errors(problem, value, eps, seeds, **options):
    results = [am.estimate(problem, eps, seed=seed, **PLAIN | options) for seed in range(seeds)]
    assert all(result.converged for result in results)
    return np.abs([result.value - value for result in results]) / eps


def test_6_the_floor_is_large_enough_to_find_an_event_worth_5_eps(monkeypatch):
    chance = ndtr(-3.8)
    problem = am.Custom(lambda level, z: (np.where(z[:, 0] > 3.8, 1.0, 0), 0), 1, exact=True)
    monkeypatch.setattr(priors, "ROUND_TIME", 0)
    assert errors(problem, chance, chance / 5, 8).max() < 3
    monkeypatch.setattr(variances, "MISSED_DEVIATIONS", variances.MISSED_DEVIATIONS / 100)
    assert errors(problem, chance, chance / 5, 8).max() > 4.9


def test_6_a_term_that_never_varies_takes_2_b_over_eps_samples():
    result = am.estimate(am.Problem(GBM, am.Digital(9), scheme="euler"), 1e-4, seed=1, **PLAIN)
    assert result.value == 0 and min(level.cheap.samples for level in result.levels) >= 2e4


def wanders(payoff=lambda x: x, noise=0.1, **options):
    return am.Problem(am.SDE(lambda t, x: 0, lambda t, x: noise, 0.0, **options), payoff)


def jumping(rate, size, payoff=lambda x: x):
    return wanders(payoff, jumps=am.Jumps(rate, size))


def clocked_jump():
    jump = am.Jumps(lambda t, x: 4e-4 * x[1], lambda t, x, z: [1e3, 0])
    return am.Problem(
        am.SDE(lambda t, x: [0, 1], lambda t, x: [0.1, 0.01], [0, 0], jumps=jump), am.Terminal()
    )


RARE_CALL = am.Problem(am.GBM(100, 0, 0.2), am.Call(108.5), T=0.01)
BEYOND = np.exp(-8) / np.sqrt(2 * np.pi) - 4 * ndtr(-4)  # E max(Z - 4, 0)

# Problems that need the probes of their tails, with their values and an eps.
NEEDED = {
    "a rare call": (RARE_CALL, formulas.call(100, 108.5, 0, 0.2, 0.01), 1e-6),
    "a payoff far above x0": (wanders(lambda x: 1e5 * np.maximum(x - 4, 0), 1), 1e5 * BEYOND, 0.1),
    "a jump": (jumping(1e-4, lambda t, x, z: 1000.0), 0.1, 1e-2),
    "a jump that the payoff squares": (jumping(1e-4, lambda t, x, z: 30.0, lambda x: x * x), 0.1, 1e-2),
    "a jump with a tail": (jumping(1, lambda t, x, z: 1e3 * (z > 3.7)), 1e3 * ndtr(-3.7), 1.5e-2),
    "a jump whose rate starts at 0": (clocked_jump(), 0.2, 3e-2),
    "a reaction": (
        am.Problem(am.ReactionNetwork(0, [1, 1000], lambda t, x: [0.1, 1e-4]), am.Terminal()),
        0.2,
        1.5e-2,
    ),
    "a step": (
        wanders(am.PathPayoff(lambda p: p.final + 1e4 * (p.maximum > 4)), 1),
        2e4 * ndtr(-4),
        0.05,
    ),
    "a steep kink": (wanders(lambda x: x + 1e5 * np.maximum(x - 4, 0), 1), 1e5 * BEYOND, 0.05),
}


@pytest.mark.parametrize("name", NEEDED)
def test_9_a_rare_event_is_found_by_the_probes(name, monkeypatch):
    problem, value, eps = NEEDED[name]
    monkeypatch.setattr(priors, "ROUND_TIME", 0)
    assert errors(problem, value, eps, 3).max() < 3.5
    monkeypatch.setattr(Unseen, "search", lambda *_: None)
    assert errors(problem, value, eps, 12).max() > 5


@pytest.mark.parametrize("scheme", [{}, {"scheme": "milstein"}], ids=str)
def test_9_smoothing_hides_no_rare_event(scheme):
    contract = am.Barrier(lambda x: 1.0 * ((x > 102) & (x < 102.01)), lower=95)
    problem = am.Problem(am.GBM(100, 0, 0.2), contract, **scheme)
    assert errors(problem, 3.197368e-5, 2e-5, 3, approximation="auto", precision="auto").max() < 3


def test_one_small_event_does_not_pass_for_a_levels_variance(seeds):
    """Level 0 pays on about one path in 2500, so now and then its first samples hold one that barely does."""
    problem = am.Problem(GBM, am.Call(1.8), scheme="euler")
    assert (
        errors(
            problem, call_value(1.8), 2e-5, seeds(20, 300), precision="float32", approximation="auto"
        ).max()
        < 4
    )


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(GBM, am.Barrier(am.Call(0.5), 0.99, 1.01, dates=np.arange(1, 21) / 20)),
        am.Custom(lambda level, z: (z[:, 0] > 9, 0), 1, exact=True),
    ],
    ids=["a narrow corridor", "custom"],
)
def test_9_an_event_never_seen_is_not_ruled_out_at_a_tiny_eps(problem):
    with pytest.warns(am.ConvergenceWarning, match="never varied|have met none"):
        assert not am.estimate(problem, 1e-12, seed=1, **PLAIN).converged
    result = am.estimate(problem, 1e-3, seed=1, **PLAIN)
    assert result.converged and abs(result.value) < 1e-3


@pytest.mark.parametrize("payoff", [am.Digital(9), am.Call(9)], ids=str)
def test_an_event_that_probes_show_to_be_negligible_is_ruled_out(payoff):
    assert am.estimate(am.Problem(GBM, payoff), 1e-9, seed=1, **PLAIN).value < 1e-9 > digital_value(9)
