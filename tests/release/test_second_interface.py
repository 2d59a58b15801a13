"""The names, arguments and flags that came with file format 2. Add to this file, and never weaken it."""

import dataclasses
import inspect
import json
import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import amlmc_cy as am

from .samples import DENSITY, GBM, RATES, SPOT, SURFACE, VOL, call_value, phi
from .test_interface import CALL, command, near

SIGNATURES = {  # those that can be given by position, then those that must be named
    "estimate": ("problem eps", "rtol"),
    "survey": ("problem levels n", "uniforms"),
    "Problem": ("model payoff", "dates"),
    "Custom": ("payoffs draws cost", "exact"),
    "SDE": ("drift diffusion x0 correlation", "jumps events interpretation"),
    "ReactionNetwork": ("x0 changes propensities", "events"),
    "Asian": ("strike dates", ""),
    "Lookback": ("dates", ""),
    "Barrier": ("payoff lower upper", "dates knock rebate"),
    "ExitTime": ("lower upper", ""),
    "Jumps": ("rate size", ""),
    "Parameter": ("value name", ""),
    "Random": ("f", ""),
    "Table": ("points values", ""),
    "Term": ("samples mean variance kurtosis cost seconds std_error", ""),
    "Level": ("level steps approximation precision cheap correction gain reason uniforms weight", ""),
}


def check_signature(name, placed, named):
    signature, placed, named = inspect.signature(getattr(am, name)), placed.split(), named.split()
    given = {word: word for word in placed + named}
    assert name in am.__all__
    assert signature.bind(*placed, **{word: word for word in named}).arguments == given
    assert signature.bind(**given).arguments == given


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    check_signature(name, *SIGNATURES[name])


def test_parameters_and_derivatives():
    assert (VOL.value, VOL.name, repr(VOL)) == (0.2, "vol", "Parameter(0.2, 'vol')")
    model, call = am.GBM(SPOT, 0.05, VOL), am.Call(1)
    assert am.estimate(am.Problem(model, call), 1e-2, seed=1) == am.estimate(CALL, 1e-2, seed=1)
    greeks = [am.Derivative(call, SPOT), am.Derivative(call, VOL), am.Derivative(call, SPOT, SPOT)]
    result = am.estimate(am.Problem(model, greeks, discount_rate=0.05), [5e-3, 5e-3, 5e-2], seed=1)
    assert near(result, [phi(0.35), DENSITY, DENSITY / 0.2], np.array([5e-3, 5e-3, 5e-2]))
    assert "d Call(1) / d spot" in str(result) and greeks[2].parameters[1] is SPOT


def test_tables():
    assert RATES([0.2, 9]).tolist() == pytest.approx([0.05, 0.03])
    assert SURFACE(0.5, 0.75) == pytest.approx(0.25)
    spline = CubicSpline([0, 0.3, 0.6, 1], [0, 0.09, 0.36, 1])  # t**2
    model = am.SDE(lambda t, x: am.Table(spline)(t), lambda t, x: 0.1, 0.0)
    assert near(am.estimate(am.Problem(model, am.Terminal()), 5e-3, seed=1), 1 / 3, 5e-3)


def test_dates_and_arrays_of_outputs():
    course = am.PathPayoff(lambda path: path.at([[0.25, 0.5], [0.75, 1]]))
    result = am.estimate(am.Problem(GBM, course, dates=[0.1]), 1e-9, rtol=1e-2, seed=1)
    assert near(result, np.exp(0.05 * np.array([[0.25, 0.5], [0.75, 1]])), 1e-2)
    assert result.value.shape == (2, 2) and {0.1, 0.25} <= set(result.problem.dates)
    assert {"rtol", "labels", "tuning", "warnings"} <= result.to_dict().keys()


def test_a_knock_in_and_a_knock_out_make_the_whole():
    both = [am.Barrier(am.Call(1), lambda t: 0.8 + 0.1 * t, knock=knock) for knock in ("in", "out")]
    result = am.estimate(am.Problem(GBM, both), 2e-3, seed=1)
    assert result.converged and result.value.sum() == pytest.approx(call_value(1), abs=8e-3)


def test_an_exit_time_and_stratonovichs_equation():
    brownian = am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0)
    assert near(am.estimate(am.Problem(brownian, am.ExitTime(-0.5, 0.5), T=3), 1e-2, seed=1), 0.25, 1e-2)
    model = am.SDE(lambda t, x: 0, lambda t, x: 0.4 * x, 1.0, interpretation="stratonovich")
    assert near(am.estimate(am.Problem(model, am.Terminal()), 5e-3, seed=1), math.exp(0.08), 5e-3)


def test_a_result_holds_the_problem_as_it_was_run():
    result = am.estimate(CALL, 1e-3, seed=1)
    ran = result.problem
    assert isinstance(ran, am.Problem) and (ran.model, ran.payoff) == (CALL.model, CALL.payoff)
    again = am.Problem(GBM, am.Call(1), scheme=ran.scheme, refine=ran.refine, base_steps=ran.base_steps)
    assert near(am.estimate(again, 1e-3, seed=2), call_value(1), 1e-3)
    assert near(
        am.estimate(dataclasses.replace(ran, payoff=am.Call(1.1)), 1e-3, seed=1), call_value(1.1), 1e-3
    )
    assert near(result.tighten(1e-9, rtol=2e-3), call_value(1), 2.2e-4)
    total = sum(
        level.weight * (level.cheap.mean + (level.correction.mean if level.correction else 0))
        for level in result.levels
    )
    assert result.value == pytest.approx(total)
    assert all(level.uniforms in ("sobol", "independent") for level in result.levels)


@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_sobol_points(precision):
    result = am.estimate(CALL, 5e-4, uniforms="sobol", precision=precision, approximation="auto", seed=1)
    assert near(result, call_value(1), 5e-4) and result.levels[0].uniforms == "sobol"
    term = am.sample(CALL, 0, 2**14, uniforms="sobol", seed=1)
    assert term.std_error < 0.2 * math.sqrt(term.variance / term.samples)


@pytest.mark.parametrize(
    ("model", "scheme", "mean"),
    [
        (GBM, "exact", math.exp(0.05)),
        (am.OrnsteinUhlenbeck(0, 2.5, 1, 0.3), "exact", -math.expm1(-2.5)),
        (am.Heston(1, 0.04, 0.05, 1.5, 0.04, 0.3, -0.7), "exact-variance", math.exp(0.05)),
    ],
)
def test_exact_schemes(model, scheme, mean):
    result = am.estimate(am.Problem(model, am.Terminal(), scheme=scheme), 5e-3, seed=1)
    assert near(result, mean, 5e-3) and result.problem.scheme == scheme


def test_an_exact_simulation_of_ones_own():
    square = am.Custom(lambda level, z: (z[:, 0] ** 2, 0), draws=1, exact=True)
    result = am.estimate(square, 1e-2, uniforms="sobol", seed=1)
    assert near(result, 1, 1e-2) and len(result.levels) == 1 and result.problem is square


@pytest.mark.parametrize(
    ("flags", "truth"),
    [
        ("--payoff asian --strike 0 --dates 2 --uniforms sobol", (math.exp(0.025) + math.exp(0.05)) / 2),
        ("--payoff asian --strike 0 --dates 0.5 1 --rtol 1e-3", (math.exp(0.025) + math.exp(0.05)) / 2),
        ("--greeks delta vega --discount-rate 0.05", [call_value(1) / math.exp(0.05), phi(0.35), DENSITY]),
        ("--model heston --scheme exact-variance --payoff terminal", math.exp(0.05)),
    ],
)
def test_flags(monkeypatch, capsys, flags, truth):
    data = json.loads(command(monkeypatch, capsys, f"{flags} --eps 4e-3 --seed 1 --threads 1 --json"))
    assert data["converged"] and data["value"] == pytest.approx(truth, abs=0.016)
