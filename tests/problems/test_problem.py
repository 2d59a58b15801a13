"""Which of a problem's choices count as stated."""

import copy
import dataclasses
import pickle

import pytest

import amlmc_cy as am

from ..common import CALL, GBM

STIFF = am.OrnsteinUhlenbeck(0, 8, 1, 0.3)


@pytest.mark.parametrize("copied", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_replacing_a_field_leaves_the_defaults_to_the_run(copied):
    replaced = dataclasses.replace(copied(CALL), payoff=am.Put(1))
    assert not replaced.stated
    assert am.estimate(replaced, 1e-3, seed=1) == am.estimate(am.Problem(GBM, am.Put(1)), 1e-3, seed=1)


def test_the_default_grid_follows_the_replaced_horizon():
    assert dataclasses.replace(am.Problem(STIFF, am.Call(1)), T=3).base_steps == 24


def test_what_was_stated_stays_stated():
    problem = dataclasses.replace(am.Problem(STIFF, am.Call(1), base_steps=16), scheme="euler")
    assert dataclasses.replace(problem, T=3).stated == {"scheme", "base_steps"}
    assert dataclasses.replace(CALL, refine=4, base_steps=1).stated == {"refine", "base_steps"}


def test_a_value_read_from_another_problem_is_stated():
    other = am.Problem(STIFF, am.Call(1))
    problem = am.Problem(GBM, am.Call(1), scheme=other.scheme, base_steps=other.base_steps)
    assert problem.stated == {"scheme", "base_steps"} and problem.base_steps == 8


def test_nested_knock_outs_are_one_barrier_with_the_tighter_levels():
    """Two chances of survival on one bridge would be multiplied as if they were independent."""
    model, inner = am.GBM(100, 0.05, 0.2), am.Barrier(am.Call(100), lower=85, upper=130)
    nested, single = am.Barrier(inner, lower=90), am.Barrier(am.Call(100), lower=90, upper=130)
    assert am.Problem(model, nested).traced == am.Problem(model, single).traced
