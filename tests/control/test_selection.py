"""The scheme, `refine` and level 0 that a free run takes."""

import dataclasses
import math

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy import cache
from amlmc_cy.control.convergence import Convergence, LevelSummary, Sampling
from amlmc_cy.control.forecast import Forecaster, time_to_eps
from amlmc_cy.control.pilots import Pilots
from amlmc_cy.control.stability.search import coarsest_stable_grid
from amlmc_cy.mlmc.sampler import Traits
from amlmc_cy.problems import scheme as registry
from amlmc_cy.schemes.sde.euler import Euler

from ..common import GBM
from .problems import double_well, ginzburg_landau, lorenz, sde


def local_volatility(payoff=am.Call(1), **choices):
    return sde(lambda t, x: 0 * x, lambda t, x: 0.3 * np.sqrt(1 + x * x), 1, payoff, **choices)


def choices_of(result):
    return result.problem.scheme, result.problem.refine, result.problem.base_steps


@pytest.fixture
def piloted(monkeypatch):
    """The schemes that have had pilots."""
    names, forecast = [], Forecaster.__call__

    def noted(self, design, *rest):
        names.append(design.problem.scheme)
        return forecast(self, design, *rest)

    monkeypatch.setattr(Forecaster, "__call__", noted)
    return names


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(GBM, am.Asian(1, dates=[0.5, 1])),
        am.Problem(GBM, am.Barrier(am.Call(1), lower=0.9)),
        am.Problem(am.OrnsteinUhlenbeck(0, 50, 1, 0.3), am.Call(1)),
        am.Problem(am.CIR(0.03, 0.5, 0.04, 0.25), am.Call(0.03)),
        sde(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, np.ones(3), np.max),
    ],
    ids=["dates", "barrier", "Ornstein-Uhlenbeck", "CIR", "basket"],
)
def test_exact_steps_take_one_level(problem, piloted):
    result = am.estimate(problem, 1e-4, seed=1)
    assert [level.steps for level in result.levels] == [1 + len(problem.traced.dates)]
    assert result.bias == 0 and not piloted


def test_exact_cir_is_not_taken_where_it_would_change_the_payoff():
    result = am.estimate(am.Problem(am.CIR(1, 0.5, 1, 0.3), am.Lookback()), 1e-2, seed=1)
    assert not result.problem.traced.method.grid_is_payoff


def test_a_short_run_takes_the_highest_order_with_no_pilots(piloted):
    assert choices_of(am.estimate(local_volatility(), 1e-3, seed=1)) == ("milstein", 4, 1)
    assert choices_of(am.estimate(double_well()[0], 2e-2, seed=1))[:2] == ("ralston", 2)
    assert not piloted


class Boastful(Euler):
    """Euler's step under the highest orders."""

    name = "boastful"

    @classmethod
    def weak_order(cls, problem):
        return 3


@pytest.fixture
def boastful(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTERED", list(registry._REGISTERED))
    cache.clear()
    yield registry.register(Boastful).name
    cache.clear()


def test_a_new_scheme_takes_part_and_loses_on_the_evidence(boastful, piloted):
    assert am.estimate(local_volatility(), 3e-3, seed=1).problem.scheme == boastful
    assert am.estimate(local_volatility(), 4e-6, seed=1, threads=1).problem.scheme == "milstein"
    assert list(dict.fromkeys(piloted))[:2] == [boastful, "milstein"]


def test_a_review_gives_the_same_bits_on_any_threads_and_from_a_checkpoint(boastful, tmp_path):
    problem, eps, path = local_volatility(), 4e-6, tmp_path / "run.json"
    whole = am.estimate(problem, eps, seed=2, threads=1)
    assert whole.problem.scheme == "milstein"
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        stopped = am.estimate(problem, eps, seed=2, max_seconds=1e-9, checkpoint=path)
    assert stopped.problem.scheme == boastful
    assert am.estimate(problem, eps, seed=2, threads=2, checkpoint=path) == whole


@pytest.mark.parametrize("kind", ["statistic", "differences"])
def test_a_change_of_scheme_keeps_the_estimand(boastful, kind, tmp_path):
    x0 = am.Parameter(1.0, "x0")
    payoff, eps = (
        (am.Variance(am.Terminal()), 1e-5)
        if kind == "statistic"
        else (am.Derivative(am.Call(1), x0, x0), 2e-4)
    )

    def problem(**choices):
        return sde(lambda t, x: 0 * x, lambda t, x: 0.3 * np.sqrt(1 + x * x), x0, payoff, **choices)

    result = am.estimate(problem(), eps, seed=1, threads=1)
    stated = am.estimate(problem(scheme="milstein"), 3 * eps, seed=2, threads=1)
    assert result.problem.scheme != boastful and abs(result.value - stated.value) < 12 * eps
    result.save(tmp_path / "result.json")
    assert am.load(tmp_path / "result.json") == result


def test_tighten_keeps_the_choices(boastful, piloted):
    loose = am.estimate(local_volatility(), 3e-3, seed=1, threads=1)
    assert choices_of(loose.tighten(5e-5, threads=1)) == choices_of(loose) and not piloted


def test_the_problem_as_it_was_run_runs_again_as_it_stands(piloted):
    first = am.estimate(double_well()[0], 5e-4, seed=1, threads=1)
    assert piloted
    piloted.clear()
    again = am.estimate(dataclasses.replace(first.problem), 1e-2, seed=2, threads=1)
    assert choices_of(again) == choices_of(first) and not piloted


@pytest.mark.parametrize("stated", [{"scheme": "euler"}, {"refine": 2}, {"base_steps": 3}], ids=str)
def test_a_review_keeps_what_was_stated(stated):
    ran = am.estimate(local_volatility(**stated), 3e-5, seed=1, threads=1).problem
    assert {name: getattr(ran, name) for name in stated} == stated


def refinement_of_level_0(problem, eps, seed=1):
    stable = coarsest_stable_grid(problem.traced, Pilots(seed)).problem
    return am.estimate(problem, eps, seed=seed, threads=1).problem.base_steps / stable.base_steps


def test_chaos_takes_a_finer_level_0_than_stability_asks():
    assert refinement_of_level_0(lorenz(T=5, scheme="euler"), 3e-2) > 1


def test_a_level_0_that_does_not_follow_the_paths_is_left_out():
    """Sobol points gain far more on the finer grid, which the coarse one's pilots cannot show."""
    assert refinement_of_level_0(ginzburg_landau(scheme="ralston", refine=2)[0], 1.5e-3) >= 2


@pytest.mark.parametrize("seed", range(2))
def test_a_barrier_keeps_a_coarse_level_0(seed):
    """Its variances fall slowly, and a few samples of a fine level often miss them altogether."""
    model, barrier = am.Heston(100, 0.04, 0.03, 1.5, 0.04, 0.5, -0.7), am.Barrier(am.Call(100), upper=130)
    assert am.estimate(am.Problem(model, barrier), 7e-3, seed=seed, threads=1).problem.base_steps <= 48


def pilots(beta, mean=0.0, rate=0.0, weak_order=1):
    """Of a problem whose level 0 has the variance 1e8, at a cost of 1 for a step."""
    levels = [LevelSummary(1, 1.0, 0.0, 0.0, Sampling(1e8, rate))]
    for steps in (4, 16, 64):
        variance = 1e8 * steps**-beta
        levels.append(LevelSummary(steps, 1.25 * steps, mean / steps**weak_order, 1e-3, Sampling(variance)))
    return Convergence(levels, Traits(1, refine=4, max_order=weak_order, weak_order=weak_order))


def test_the_forecast_is_giles_formula():
    """With no bias, the standard error takes 0.9 eps."""
    time, finest = time_to_eps(pilots(beta=2), 1, may_extrapolate=False)
    roots = [math.sqrt(1e8), math.sqrt(1e8 / 4**2 * 5), math.sqrt(1e8 / 16**2 * 20)]
    assert finest == 16 and time == pytest.approx((sum(roots) / 0.9) ** 2, rel=0.1)


def test_the_forecast_goes_as_deep_as_the_bias_asks():
    """The bias of n steps is 3000 / n, and about 1 / n of that once it is extrapolated."""
    depths = [time_to_eps(pilots(beta=2, mean=9000), 1, weighted)[1] for weighted in (False, True)]
    assert depths == [16384, 64]


def test_a_finer_level_0_pays_only_where_levels_are_poorly_coupled():
    def saving(convergence):
        return time_to_eps(convergence, 1, False)[0] / time_to_eps(convergence, 4, False)[0]

    assert saving(pilots(beta=0, mean=1000)) > 1 > saving(pilots(beta=2, mean=1000))


def test_a_finer_level_0_loses_the_gain_of_sobol_points():
    coarse, fine = (time_to_eps(pilots(beta=2, rate=1), steps, False)[0] for steps in (1, 4))
    assert fine > 0.5 * coarse
