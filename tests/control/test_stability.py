"""A grid on which paths behave, and errors that name their cause."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy.control.advisers import Failures, Grid, Scheme

from ..common import GBM
from .problems import double_well, error, ginzburg_landau, langevin, lorenz, sde


def decay(payoff=lambda x: x**2, **options):
    return sde(lambda t, x: -10 * x, lambda t, x: 1, 1, payoff, T=10, **options)


@pytest.mark.parametrize(
    ("problem", "value", "eps"),
    [
        (sde(lambda t, x: -x, lambda t, x: 1, 0, lambda x: x > 1, T=50), ndtr(-(2**0.5)), 0.01),
        (
            sde(
                lambda t, x: [x[1], -x[0] - 0.5 * x[1]],
                lambda t, x: [0, 1],
                [1, 0],
                lambda x: abs(x[0]) < 1,
                T=50,
            ),
            2 * ndtr(1) - 1,
            0.01,
        ),
        (decay(), 0.05, 0.002),
        (sde(lambda t, x: -np.tanh(20 * x), lambda t, x: 1, 0, lambda x: x > 0, T=30), 0.5, 0.01),
        (*double_well(), 0.005),
        (*ginzburg_landau(), 0.03),
        (*langevin(), 0.01),
    ],
    ids=["bounded", "oscillator", "decay", "saturating", "double well", "ginzburg-landau", "langevin"],
)
@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_no_option_is_needed(problem, value, eps, precision):
    assert error(problem, value, eps, precision=precision) < 4


def test_chaos():
    fine = am.estimate(lorenz(base_steps=4096), 0.05, seed=2)
    assert error(lorenz(), fine.value, 0.1) < 4.5


def open_on(monkeypatch, base_steps):
    """Start on this grid, however unstable, and leave it only where paths fail."""

    def opening(self, run, pilots):
        return run.design.on_grid_of(replace(run.design.paths, base_steps=base_steps))

    monkeypatch.setattr(Grid, "opening", opening)
    monkeypatch.setattr(Scheme, "funds", lambda *_: 0)


def test_a_late_blow_up_goes_on_from_a_finer_grid(monkeypatch):
    open_on(monkeypatch, 12)
    problem, value = double_well(scheme="euler")
    result = am.estimate(problem, 5e-3, seed=1)
    assert result.problem.base_steps > 12 and abs(result.value - value) < 0.02


def test_a_path_that_runs_away_but_stays_finite_starts_the_run_again(monkeypatch):
    """A few unstable steps leave it far from overflow."""
    open_on(monkeypatch, 5)
    monkeypatch.setattr(Failures, "rescue", lambda *_: pytest.fail("a path overflowed"))
    model = (lambda t, x: -(x**3), lambda t, x: 1, 0, np.square)
    result = am.estimate(sde(*model, T=1.5, scheme="euler"), 3e-4, seed=1, threads=1)
    assert result.converged and result.problem.base_steps > 5


@pytest.mark.parametrize(
    "make", [decay, lambda **options: double_well(**options)[0]], ids=["linear", "cubic"]
)
@pytest.mark.parametrize("base_steps", [1, 10])
@pytest.mark.parametrize("max_level", [None, 6])
def test_an_unstable_base_steps_is_named_with_one_that_would_do(make, base_steps, max_level):
    with pytest.raises(FloatingPointError, match=f"base_steps={base_steps} is unstable") as caught:
        am.estimate(make(base_steps=base_steps, scheme="euler"), 0.01, seed=1, max_level=max_level)
    advised = int(re.search(r"pass base_steps=(\d+)", str(caught.value))[1])
    assert not re.search(r"\beps\b", str(caught.value))
    assert am.estimate(make(base_steps=advised, scheme="euler"), 0.01, seed=1).converged


def test_an_unstable_base_steps_under_a_bounded_payoff_warns_and_is_right():
    with pytest.warns(am.ConvergenceWarning, match="base_steps=1 is unstable"):
        result = am.estimate(decay(lambda x: x > 0.2, base_steps=1, scheme="euler"), 0.01, seed=1)
    assert result.levels[0].steps == 1 and abs(result.value - ndtr(-0.2 / 0.05**0.5)) < 0.04


@pytest.mark.parametrize(
    ("x0", "changes", "rates", "value"),
    [([5, 0], [[-1, 1]], lambda t, x: [2.0], 5), ([9, 0], [[-2, 1]], lambda t, x: [x[0] ** 2], 4)],
    ids=["constant rate", "odd molecule"],
)
def test_a_reaction_needs_its_reactants(x0, changes, rates, value):
    total = lambda x: x[0] - changes[0][0] * x[1]  # noqa: E731
    result = am.estimate(
        am.Problem(am.ReactionNetwork(x0, changes, rates), [lambda x: x[1], total], T=20), 0.05, seed=1
    )
    assert result.value == pytest.approx([value, x0[0]], abs=0.15) and result.value[1] == x0[0]


def test_the_brusselator_gets_the_grid_that_it_needs():
    def rates(t, x):
        return [5000, 50 * x[0], 2.5e-5 * x[1] * x[0] * (x[0] - 1), 5 * x[0]]

    network = am.ReactionNetwork([1000, 2000], [[1, 0], [-1, 1], [1, -1], [-1, 0]], rates)
    assert 5e3 < am.Problem(network, am.Terminal(), T=10).base_steps < 6e4


WALK = (lambda t, x: 0 * x, lambda t, x: 1, 1)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (sde(*WALK, np.log), {}, r"at t=1, x=-.*log met -\S+ in the payoff"),
        (sde(*WALK, lambda x: np.where(np.log(x) < 0, 1, 0)), {}, "log met -"),
        (sde(lambda t, x: np.sqrt(x), *WALK[1:]), {}, r"at t=0\.\d+, x=-.*sqrt met -\S+ in the drift"),
        (
            sde(*WALK, am.PathPayoff(lambda path: path.integral(lambda t, x: x**0.3))),
            {},
            "power met -.* in an integrand",
        ),
        (sde(lambda t, x: x * x, lambda t, x: 0.1, 2), {}, r"at t=0\.[45].*explodes"),
        (am.Problem(am.GBM(1e39, 0.05, 0.2), am.Digital(1e39)), {"precision": "float32"}, "wider precision"),
        (am.Problem(GBM, lambda x: 1e100 * x), {"eps": 1e98}, "rescale"),
    ],
    ids=["payoff", "condition", "drift", "integrand", "explosion", "overflow", "size"],
)
def test_a_failure_names_its_one_cause(problem, options, cause):
    with pytest.raises(FloatingPointError, match=cause) as caught:
        am.estimate(problem, **{"eps": 1e-2, "seed": 1} | options)
    remedies = ["np.maximum", "explodes", "wider precision", "rescale", "auto"]
    assert sum(remedy in str(caught.value) for remedy in remedies) == 1


def test_sample_and_survey_name_the_cause_too():
    for call in lambda p: am.sample(p, 1, 1000), lambda p: am.survey(p, [0], 1000):
        with pytest.raises(FloatingPointError, match="log met -"):
            call(sde(*WALK, np.log))
    with pytest.raises(FloatingPointError, match="level 0 in float64"):
        am.estimate(am.Custom(lambda level, z: (np.log(z[:, 0]), 0), 1), 1e-2)


@pytest.mark.parametrize(("sigma", "scheme"), [(0.25, "milstein"), (0.5, "euler")])
def test_milstein_is_left_out_where_a_root_keeps_bouncing_off_zero(sigma, scheme):
    problem = sde(lambda t, x: 0.5 * (0.04 - np.sin(x)), lambda t, x: sigma * np.sqrt(np.maximum(x, 0)), 0.03)
    assert am.estimate(problem, 1e-2, seed=1).problem.scheme == scheme
