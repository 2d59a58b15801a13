"""The driver's contract with its advisers, shown with advisers of this file's own."""

import time

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.control.adviser import Adviser
from amlmc_cy.control.advisers import ADVISERS
from amlmc_cy.control.pilots import ALLOWANCE, SHARE
from amlmc_cy.control.stability.search import finer

from ..common import CALL, GBM, call_value

EULER = am.Problem(GBM, am.Call(1), scheme="euler")


@pytest.fixture
def add():
    """Adds an adviser for the length of a test."""
    before = list(ADVISERS)
    yield ADVISERS.append
    ADVISERS[:] = before


def test_an_adviser_of_ones_own_changes_the_design(add):
    class AtLeastEightSteps(Adviser):
        def review(self, situation, pilots):
            paths = situation.design.paths
            return situation.design.on_grid_of(finer(paths)) if paths.steps(0) < 8 else None

    add(AtLeastEightSteps())
    result = am.estimate(EULER, 1e-3, seed=1)
    assert result.problem.base_steps == 8 and abs(result.value - call_value(1)) < 3e-3
    assert [move.adviser for move in result._run.history if move.restarted] == ["AtLeastEightSteps"] * 3


def test_a_search_that_never_ends_takes_only_its_share(add):
    paid = []

    class Greedy(Adviser):
        def funds(self, situation):
            return situation.funds

        def search(self, situation, pilots):
            while True:
                pilots.pay(1e5)
                paid.append(1e5)

    add(Greedy())
    result = am.estimate(EULER, 1.5e-5, approximation=am.Exact(), precision="float64", seed=1)
    kept = sum(level.cheap.samples * level.cheap.cost for level in result.levels)
    assert result.converged and ALLOWANCE < sum(paid) < ALLOWANCE + 1.5 * SHARE * kept


def test_no_choice_reads_the_clock(monkeypatch):
    problem = am.Problem(am.SDE(lambda t, x: x - x**3, lambda t, x: 0.5, 0.5), lambda x: x * x, T=2)
    first, clock = am.estimate(problem, 1e-4, seed=1), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1000 * clock())
    assert am.estimate(problem, 1e-4, seed=1, progress=False).value == first.value


def test_the_standard_error_takes_what_the_bias_leaves():
    for problem in CALL, EULER:
        result = am.estimate(problem, 1e-4, uniforms="independent", seed=1)
        assert result.std_error > 0.68e-4 and 0.85e-4 < np.hypot(result.std_error, result.bias) <= 1e-4


def test_a_wall_on_a_component_that_no_payoff_reads_costs_nothing():
    def result(**walls):
        model = am.SDE(lambda t, x: -x, lambda t, x: [0.3, 0.2], [1.0, 0.0], **walls)
        return am.estimate(am.Problem(model, lambda x: x[0] ** 2), 1e-3, seed=1)

    assert result(reflect=([None, -5], None)).value == result().value


def test_a_statistic_that_was_stopped_early_is_saved_and_goes_on(tmp_path):
    problem = am.Problem(GBM, am.Quantile(am.Terminal(), 0.5))
    with pytest.warns(am.ConvergenceWarning):
        am.estimate(problem, 1e-7, seed=1, max_seconds=1e-9).save(tmp_path / "early.json")
    assert am.load(tmp_path / "early.json").tighten(1e-3).value == pytest.approx(np.exp(0.03), abs=3e-3)
