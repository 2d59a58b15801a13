"""A free run on a network: exact paths or leaps, and no refusal of an ordinary one."""

import subprocess
import sys

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.schemes.networks.leaps import equations_of


def solved(x0, changes, rates, payoff, T, eps, **choices):
    problem = am.Problem(am.ReactionNetwork(x0, changes, lambda t, x: rates(x)), payoff, T=T, **choices)
    return am.estimate(problem, eps, seed=1, threads=1, max_seconds=60)


def race(speed, bystanders=0):
    """One molecule splits in two, and of two fast reactions the first takes the pair 3 times in 10."""
    changes = [[-1, 1, 1, 0, 0], [0, -1, -1, 1, 0], [0, -1, -1, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 0, -1]]

    def rates(x):
        return [x[0], 0.3 * speed * x[1] * x[2], 0.7 * speed * x[1] * x[2], 0.1 * bystanders, 0.1 * x[4]]

    truth = 0.3 * (1 - (speed * np.exp(-3) - np.exp(-3 * speed)) / (speed - 1))
    return ([1, 0, 0, 0, bystanders], changes, rates, lambda x: x[3] + 1e-30 * x[4], 3), truth


@pytest.mark.parametrize(
    ("speed", "bystanders", "scheme"),
    [(1e4, 0, "exact"), (1e9, 1000, "exact"), (100, 10**9, "unbiased-leaps")],
)
def test_fast_reactions_that_compete(speed, bystanders, scheme):
    problem, truth = race(speed, bystanders)
    result = solved(*problem, 0.02)
    assert result.problem.scheme == scheme and abs(result.value - truth) < 0.08


def test_stated_leaps_go_on_until_they_resolve_a_scarce_species():
    problem, truth = race(300)
    result = solved(*problem, 0.04, scheme="euler")
    assert result.levels[-1].steps >= 1800 and abs(result.value - truth) < 0.16


def test_large_counts_leap_and_stop_short_of_the_exact_level():
    result = solved(0, [1, -1], lambda x: [1e8, x], am.Terminal(), 1, 1e4)
    assert result.problem.scheme == "unbiased-leaps" and result.levels[-1].steps < 10**4
    assert abs(result.value + 1e8 * np.expm1(-1)) < 4e4


def test_leaps_that_reach_the_exact_level_have_no_bias_and_can_be_run_again():
    result = solved(40, [-1], lambda x: [x], am.Terminal(), 1, 0.05, scheme="unbiased-leaps")
    again = am.estimate(result.problem, 0.05, seed=2, threads=1)
    assert result.bias == again.bias == 0 and max(abs(r.value - 40 / np.e) for r in (result, again)) < 0.2


@pytest.mark.parametrize("choices", [{}, {"scheme": "euler"}], ids=["free", "leaps"])
def test_a_gene_that_is_on_or_off(choices):
    def rates(x):
        return [0.5 * (1 - x[0]), x[0], 20 * x[0], x[1]]

    result = solved([0, 0], [[1, 0], [-1, 0], [0, 1], [0, -1]], rates, lambda x: x[1], 5, 0.1, **choices)
    assert abs(result.value - 20 / 3 * (1 - 3 * np.exp(-5) + 2 * np.exp(-7.5))) < 0.4


@pytest.mark.parametrize("choices", [{}, {"scheme": "euler"}], ids=["free", "leaps"])
def test_mass_action_at_low_counts_is_not_stiff(choices):
    def rates(x):
        return [1.5, x, x * (x - 1) * (x - 2) * (x - 3)]

    assert abs(solved(0, [1, -1, -4], rates, am.Terminal(), 5, 0.03, **choices).value - 1.086263) < 0.12


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_a_law_that_is_0_over_0_without_its_reactants(scheme):
    """One pair meets at the rate 1/2, and nothing is left."""
    problem = [1, 1], [[-1, -1]], lambda x: [x[0] * x[1] / (x[0] + x[1])], lambda x: x[0], 2
    assert solved(*problem, 5e-3, scheme=scheme).value == pytest.approx(np.exp(-1), abs=0.02)


@pytest.mark.parametrize("seed", range(1, 4))
def test_leaps_that_are_hopeless_lose_to_exact_paths(seed):
    changes, rates = [[1, 0], [-1, 1], [0, -1]], lambda t, x: [x[0], 0.005 * x[0] * x[1], 0.6 * x[1]]
    problem = am.Problem(am.ReactionNetwork([50, 100], changes, rates), lambda x: x[1], T=12)
    result = am.estimate(problem, 1, seed=seed)
    assert result.value == pytest.approx(140.8, abs=4) and result.problem.scheme == "exact"


def test_a_path_that_would_explode_ends_at_its_exit():
    result = solved(2, [1], lambda x: [x**2], am.ExitTime(upper=20), 60, 0.005)
    assert abs(result.value - np.sum(1 / np.arange(2, 20) ** 2)) < 0.02


@pytest.mark.parametrize("scale", [1, 1e7], ids=["few molecules", "many"])
@pytest.mark.parametrize("choices", [{}, {"scheme": "euler"}], ids=["free", "leaps"])
def test_a_negative_propensity_that_paths_reach_is_named(scale, choices):
    with pytest.raises(ValueError, match=r"negative.*reaction 1"):
        solved(0, [1, -1], lambda x: [9 * scale, 3.5 * scale - x], am.Terminal(), 2, scale, **choices)


def test_a_bound_that_many_molecules_fill_is_no_error():
    result = solved(0, [1], lambda x: [10**6 - x], am.Terminal(), 20, 1.0, scheme="euler")
    assert abs(result.value - 10**6) < 4


@pytest.mark.parametrize(
    ("species", "error"), [(["A"], ValueError), (["A", "A"], ValueError), ([1, 2], TypeError), (3, TypeError)]
)
def test_bad_names(species, error):
    with pytest.raises(error, match="species"):
        am.ReactionNetwork([1, 1], [[1, 0]], lambda t, x: [1.0], species=species)


def test_outputs_that_are_just_a_species_have_its_name():
    model = am.ReactionNetwork([1, 1], [[1, 0]], lambda t, x: [1.0], species=["A", "B"])
    payoffs = [lambda x: x, am.PathPayoff(lambda path: path.maximum[0])]
    assert am.estimate(am.Problem(model, payoffs), 0.1, seed=1).labels == ("A", "B", "max A")


@pytest.mark.parametrize("choices", [{}, {"scheme": "exact"}], ids=["free", "exact"])
def test_counts_that_explode_are_an_error(choices):
    with pytest.raises(ValueError, match="explode"):
        solved(2, [1], lambda x: [x * x], am.Terminal(), 5, 0.1, **choices)


@pytest.mark.parametrize("T", [100, 1e4, 1e8])
def test_the_rate_equations_find_an_outbreak_that_is_short_beside_T(T):
    """With a reproduction number of 2, a share z = 1 - exp(-2 z) falls ill, and then recovers."""
    model = am.ReactionNetwork([10**6, 1], [[-1, 1], [0, -1]], lambda t, x: [2e-6 * x[0] * x[1], x[1]])
    equations = equations_of(am.Problem(model, am.Terminal(of=0), T=T).traced)
    assert equations.firings == pytest.approx(2 * 0.797e6, rel=0.1)


def test_a_run_of_a_small_network_imports_no_solver():
    """SciPy's solvers and sparse arrays take longer to import than such a run does."""
    code = """import sys, amlmc_cy as am
model = am.ReactionNetwork([10**4, 0], [[-1, 1], [1, -1]], lambda t, x: [x[0], 1e3 * x[1]])
am.estimate(am.Problem(model, am.Terminal(of=1)), 0.5, seed=1)
assert not {"scipy.integrate", "scipy.sparse"} & sys.modules.keys()"""
    subprocess.run([sys.executable, "-c", code], check=True)
