"""Leaps, and the level that couples them to the exact path."""

import warnings

import numpy as np
import pytest

import amlmc_cy as am

from ...common import STANDARD
from . import master_equation

BIRTH = am.Parameter(30.0, "birth")


def unbiased(model, payoff, base_steps=1):
    return am.Problem(model, payoff, scheme="unbiased-leaps", base_steps=base_steps, refine=2)


def sum_of_levels(problem, paths=8000):
    """With its standard error. Level 2 is the exact one where 41 to 80 reactions are expected."""
    terms = [am.sample(problem, level, paths, seed=1, threads=1, **STANDARD) for level in range(3)]
    with pytest.raises(ValueError, match="level"):
        am.sample(problem, 3, 64)
    return sum(term.mean for term in terms), np.sqrt(sum(term.std_error**2 for term in terms)), terms


@pytest.mark.parametrize("cycle", [0, 20], ids=["constant rates", "a rate that reads t"])
def test_the_exact_level_removes_all_the_bias_of_two_long_leaps(cycle):
    def rates(t, x):
        return [30 + cycle * np.sin(7 * t), 0.1 * x[0] * (x[0] - 1)]

    model = am.ReactionNetwork([15], [[1], [-2]], rates)
    times = np.linspace(0, 1, 21)
    states, chances = master_equation.law([15], [[1], [-2]], rates, times[1:].tolist(), most=50)
    means = np.append(15, chances @ states[0])
    truth = [means[-1], np.polyval(np.polyint(np.polyfit(times, means, 12)), 1)]
    value, error, terms = sum_of_levels(
        unbiased(model, [am.Terminal(), am.PathPayoff(lambda p: p.integral())])
    )
    assert np.all(np.abs(value - truth) < 4 * error)
    assert np.any(np.abs(terms[-1].mean) > 8 * terms[-1].std_error)


def test_the_exact_level_has_derivatives_and_events():
    events = {lambda t, x: x[0] >= 10: lambda x: [x[0] - 10, x[1] + 10]}
    model = am.ReactionNetwork(
        [0, 12], [[1, 0], [0, -1]], lambda t, x: [BIRTH + 0 * x[0], 1.5 * x[1]], events=events
    )

    def solved(birth):
        def reset(x):
            return [0, x[1] + 10] if x[0] == 10 else x

        rates = lambda t, x: [birth, 1.5 * x[1]]  # noqa: E731
        return master_equation.mean([0, 12], [[1, 0], [0, -1]], rates, 1, lambda x: x[1], then=reset, most=55)

    payoffs = [lambda x: x[1], am.Derivative(lambda x: x[1], BIRTH)]
    value, error, _ = sum_of_levels(unbiased(model, payoffs))
    assert np.all(np.abs(value - [solved(30), solved(30.5) - solved(29.5)]) < 4 * error)


def test_the_exact_path_stays_close_to_short_leaps():
    model = am.ReactionNetwork(0, [1, -1], lambda t, x: [1000.0, x])
    problem = am.Problem(model, am.Terminal(), scheme="unbiased-leaps", base_steps=32)
    whole, last = (am.sample(problem, level, 512, seed=1, **STANDARD) for level in (0, 1))
    assert last.variance < 0.03 * whole.variance


def test_a_leap_that_overshoots_a_bound_is_no_error():
    model = am.ReactionNetwork(0, [1, -1], lambda t, x: [5 * (1 - x), x])
    assert am.sample(am.Problem(model, lambda x: x > 1, base_steps=2), 0, 256, seed=1).mean > 0.1


@pytest.mark.parametrize("choices", [{}, {"scheme": "euler"}, {"scheme": "unbiased-leaps"}], ids=str)
def test_leaps_that_pass_an_event_show_no_false_limit(choices):
    """A leap overshoots the cap by more than the event takes off, so on coarse grids it fires only once."""
    cap = {lambda t, x: x >= 1000: lambda x: x - 3}
    model = am.ReactionNetwork(500, [1, -1], lambda t, x: [2000.0, x], events=cap)
    problem = am.Problem(model, am.Terminal(), T=2, **choices)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        result = am.estimate(problem, 20, seed=1, threads=1, max_seconds=1)
    assert abs(result.value - 997) < 60 if result.converged else choices
