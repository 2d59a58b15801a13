"""Importance sampling: rare payoffs against closed forms, and the weights of any tilt."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import amlmc_cy as am
from amlmc_cy.control.advisers import tilt as adviser
from amlmc_cy.control.pilots import ALLOWANCE
from amlmc_cy.control.tails import search
from amlmc_cy.graph.operations.cells import Array
from amlmc_cy.problems.tilt import Channels, Tilt

from .. import common

TINY, RTOL = 1e-30, 0.03


def tail(z):
    return special.ndtr(-np.asarray(z))


def brownian(x0=0.0, **options):
    return am.SDE(lambda t, x: 0 * x, lambda t, x: 1 + 0 * x, x0, **options)


def with_jumps(rate, mean, sd, level):
    model, counts = brownian(jumps=am.Jumps(rate, lambda t, x, z: mean + sd * z)), np.arange(60)
    value = stats.poisson.pmf(counts, rate) @ tail((level - mean * counts) / np.sqrt(1 + sd * sd * counts))
    return am.Problem(model, lambda x: x > level), value


def paying(f, value, x0=0.0):
    return am.Problem(brownian(x0), f), value


ROOTS = [root.real for root in np.roots([1, 1, 0, 0, -1300]) if not root.imag]
DEATHS = am.ReactionNetwork([0], [[1], [-1]], lambda t, x: [5, x[0]])
RANDOM = am.Random()
CIR_SCALE = 0.09 * -math.expm1(-1.5) / 6

RARE = {
    "a far call": (am.Problem(am.GBM(100, 0.05, 0.2), am.Call(250), discount_rate=0.05), 4.799158e-5),
    "a smoothed digital": (
        am.Problem(am.OrnsteinUhlenbeck(0, 1, 0, 1), am.Digital(4), scheme="ralston"),
        tail(4 / math.sqrt(-math.expm1(-2) / 2)),
    ),
    "either tail": paying(lambda x: np.abs(x - 0.2) > 6, tail(6.2) + tail(5.8)),
    "two tails that the graph hides": paying(lambda x: x**4 + x**3 > 1300, tail(np.abs(ROOTS)).sum()),
    "two conditions": paying(lambda x: (x[0] > 4) & (x[1] < -4), tail(4) ** 2, [0.0, 0.0]),
    "two of three": paying(lambda x: np.sum(x > 4) >= 2, stats.binom.sf(1, 3, tail(4)), [0.0] * 3),
    "a circle": paying(lambda x: np.sum(x * x) > 40, math.exp(-20), [0.0, 0.0]),
    "a smooth payoff": paying(lambda x: np.exp(6 * x), math.exp(18)),
    "a strip": paying(lambda x: x > np.arange(8), tail(np.arange(8))),
    "both tails beside common outputs": paying(
        [lambda x: x > 6, lambda x: x < -5, lambda x: 100 + x, np.square], [tail(6), tail(5), 100, 1]
    ),
    "a maximum": paying(am.PathPayoff(lambda path: path.maximum > 6), 2 * tail(6)),
    "a knock-in": paying(am.Barrier(lambda x: 1 + 0 * x, lower=-6, knock="in"), 2 * tail(6)),
    "a Random": (am.Problem(brownian(am.Random()), lambda x: x > 8), tail(8 / math.sqrt(2))),
    "a Random in the payoff": paying(lambda x: x + RANDOM > 8, tail(8 / math.sqrt(2))),
    "many jumps": with_jumps(1, 1, 0.5, 14),
    "a rare jump or many small steps": with_jumps(1e-9, 10, 1, 6),
    "a chi-square": (
        am.Problem(am.CIR(0.04, 1.5, 0.04, 0.3), lambda x: x > 0.45),
        stats.ncx2.sf(0.45 / CIR_SCALE, 0.24 / 0.09, 0.04 * math.exp(-1.5) / CIR_SCALE),
    ),
    "a count": (
        am.Problem(DEATHS, lambda x: x[0] > 22, T=3, scheme="exact"),
        stats.poisson.sf(22, -5 * math.expm1(-3)),
    ),
}


@pytest.mark.parametrize("name", RARE)
def test_a_rare_payoff_has_its_value(name):
    problem, value = RARE[name]
    result = am.estimate(problem, TINY, rtol=RTOL, seed=1, threads=1)
    assert result.converged
    assert "importance sampling" in str(result)
    assert result.value == pytest.approx(value, rel=4 * RTOL, abs=0)


@pytest.mark.parametrize(
    "name", ["a smoothed digital", "two tails that the graph hides", "a maximum", "a count"]
)
def test_the_error_of_a_rare_payoff_over_seeds(name, seeds):
    problem, value = RARE[name]
    errors = [
        am.estimate(problem, TINY, rtol=RTOL, seed=seed, threads=1).value / value - 1
        for seed in range(seeds(4, 100))
    ]
    assert np.sqrt(np.mean(np.square(errors))) < RTOL * (1 + 2 / len(errors) ** 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_an_event_that_may_come_at_any_time_gets_a_tilt_for_each(seed):
    """The value is from the backward equation. A mixture that misses some times has a vast kurtosis."""
    contract = am.Barrier(lambda x: 1 + 0 * x, upper=6, knock="in")
    problem = am.Problem(am.OrnsteinUhlenbeck(0, 1, 0, 2**0.5), contract, T=4)
    result = am.estimate(problem, TINY, rtol=0.1, seed=seed, threads=1)
    assert result.value == pytest.approx(8.19e-8, rel=0.3) and result.levels[0].cheap.kurtosis < 1e5


def tilted(problem, smoothed=False):
    """Under a mixture that no search chose: three components, on two windows."""
    traced, rng = problem.traced.with_dates([problem.T / 2]), np.random.default_rng(1)
    is_rate = Channels.of(traced).is_rate
    changes = rng.normal(0, 0.4, (4, 2, len(is_rate))) * np.arange(4).clip(0, 1)[:, None, None]
    parameters = np.where(is_rate, np.exp(changes), 2 * changes)
    tilt = Tilt(Array.of([0, problem.T / 2, problem.T]), 4, Array.of([0.25] * 4), Array.of(parameters))
    plain, changed = problem.as_run(traced), problem.as_run(traced)
    object.__setattr__(changed, "traced", replace(traced, tilt=tilt, smoothed=smoothed))
    object.__setattr__(plain, "traced", replace(traced, smoothed=smoothed))
    return plain, changed


HESTON = am.Heston(1, 0.04, 0, 1.5, 0.04, 0.3, -0.7)
TIMED = am.ReactionNetwork([2], [[1], [-1]], lambda t, x: [3 + 2 * np.sin(5 * t), x[0]])
JUMPING = brownian(jumps=am.Jumps(lambda t, x: 1 + np.tanh(x), lambda t, x, z: 0.5 + 0.3 * z))


@pytest.mark.parametrize(
    ("model", "scheme", "level", "smoothed"),
    [
        (HESTON, "euler", 1, False),
        (HESTON, "exact-variance", 1, True),
        (am.GBM(1, 0, 0.3), "milstein", 1, True),
        (JUMPING, "euler", 1, False),
        (TIMED, "euler", 1, False),
        (TIMED, "exact", 0, False),
        (TIMED, "unbiased-leaps", 1, False),
    ],
    ids=["correlated", "chi-square", "smoothed", "jumps", "leaps", "thinning", "coupled to leaps"],
)
def test_any_tilt_leaves_the_mean_of_a_level_as_it_is(model, scheme, level, smoothed):
    problem = am.Problem(model, [am.Terminal(), am.Digital(1.1)], scheme=scheme, base_steps=2)
    options = {"approximation": am.Exact(), "precision": "float64", "threads": 1}
    for each_level in range(level + 1):
        plain, changed = (
            am.sample(each, each_level, 2**15, seed=seed, **options)
            for seed, each in enumerate(tilted(problem, smoothed))
        )
        assert (np.abs(plain.mean - changed.mean) < 4.5 * np.hypot(plain.std_error, changed.std_error)).all()
        assert each_level or not np.allclose(plain.variance, changed.variance, rtol=0.05)


def test_a_payoff_that_is_not_rare_is_never_searched(monkeypatch):
    monkeypatch.setattr(adviser, "Tails", None)
    assert am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1.2), scheme="euler"), 1e-4, seed=1).converged


def knock_in():
    """It pays on one path in a hundred, in six ways, some of which a search takes seconds to follow."""
    return am.Problem(
        common.HESTON, am.Barrier(am.Call(1), 0.85, lambda t: 1.3 + t, dates=[0.25, 0.5, 1], knock="in")
    )


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_search_gives_up_where_plain_samples_are_quicker(seed):
    result = am.estimate(knock_in(), 3e-4, seed=seed)
    assert result.converged and result.value == pytest.approx(0.0017, abs=1e-3)
    kept = sum(t.samples * t.cost for level in result.levels for t in (level.cheap, level.correction) if t)
    assert "importance" not in result.tuning and result._run.spent < kept + 5 * ALLOWANCE


def test_a_tilt_that_misses_a_way_of_paying_leaves_it_to_the_true_measure(monkeypatch):
    monkeypatch.setattr(search, "MOST_COMPONENTS", 1)
    problem = am.Problem(brownian(), lambda x: np.maximum(x - 3.5, 0) + np.maximum(-3.6 - x, 0))
    result = am.estimate(problem, 1e-6, seed=1, uniforms="independent")
    assert result.value == pytest.approx(
        sum(stats.norm.pdf(k) - k * stats.norm.sf(k) for k in (3.5, 3.6)), abs=4e-6
    )


def test_a_run_with_a_stated_precision_keeps_the_true_measure():
    with pytest.warns(am.ConvergenceWarning, match="may use importance sampling"):
        result = am.estimate(RARE["either tail"][0], 1e-12, precision="float32", seed=1)
    assert result.value == 0


def test_a_way_of_paying_that_is_left_out_denies_convergence(monkeypatch):
    monkeypatch.setattr(search, "MOST_COMPONENTS", 1)
    with pytest.warns(am.ConvergenceWarning, match="have met none"):
        assert not am.estimate(RARE["either tail"][0], TINY, rtol=RTOL, seed=1).converged


@pytest.mark.parametrize(
    "problem",
    [RARE["either tail"][0], am.Problem(brownian(), [am.Shortfall(np.abs, 1 - 1e-6), am.Variance(np.abs)])],
    ids=["a tilt", "tilted statistics"],
)
def test_a_saved_run_goes_on_with_the_same_bits(problem, tmp_path):
    result = am.estimate(problem, TINY, rtol=1e-2, seed=1, threads=1)
    assert am.estimate(problem, TINY, rtol=1e-2, seed=1, threads=2) == result
    result.save(path := tmp_path / "run.json")
    assert (loaded := am.load(path)) == result
    assert "importance sampling" in str(loaded)
    tighter = result.tighten(TINY, rtol=1e-3)
    assert tighter.converged and tighter != result
    assert loaded.tighten(TINY, rtol=1e-3) == tighter
    assert am.estimate(problem, TINY, rtol=1e-3, seed=1, checkpoint=path) == tighter
