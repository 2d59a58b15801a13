"""Fast modes that a grid must resolve, and those that it may step over."""

import numpy as np
import pytest
from scipy import special, stats

import amlmc_cy as am
from amlmc_cy.analysis.time_scales import time_scales

RATE = 2e3
LAPLACIAN = 900 * (np.eye(30, k=1) + np.eye(30, k=-1) - 2 * np.eye(30))


def coloured(slow, payoff=lambda x: x[0], x0=0.2):
    model = am.SDE(lambda t, x: [slow(*x), -RATE * x[1]], lambda t, x: [0, RATE], [x0, 0])
    return am.Problem(model, payoff)


def test_coloured_noise_has_stratonovichs_limit():
    result = am.estimate(coloured(lambda x, eta: x * (1 - x) * eta), 1e-2, seed=1, threads=1)
    value = stats.norm.expect(lambda z: special.expit(special.logit(0.2) + z))
    assert result.converged and abs(result.value - value) < 0.03


def test_noise_that_passes_through_another_fast_component():
    model = am.SDE(
        lambda t, x: [x[1], RATE * (x[0] * x[2] - x[1]), -RATE * x[2]], lambda t, x: [0, 0, RATE], [1, 0, 0]
    )
    (scale,) = time_scales(am.Problem(model, am.Terminal()).traced)
    assert scale.steps == pytest.approx(RATE) and "Component 2" in scale.cause


def test_each_output_has_its_own_scale():
    problem = coloured(lambda x, eta: x * eta, [am.Terminal(of=0), am.Terminal(of=1)])
    assert [scale.steps for scale in time_scales(problem.traced)] == pytest.approx([RATE, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: coloured(lambda x, eta: eta - x),
        lambda: coloured(lambda x, eta: eta + x - x**3),
        lambda: am.Problem(
            am.SDE(lambda t, u: LAPLACIAN @ u + u - u**3, lambda t, u: np.ones(30), np.zeros(30)), np.sum
        ),
    ],
)
def test_harmless_modes_are_stepped_over(make):
    assert time_scales(make().traced)[0].steps == 0


SPIKE = {lambda t, x: x[0] >= 1: lambda x: [x[0] - 1, x[1] + 1, x[2]]}


@pytest.mark.parametrize("drift", [lambda t, x: [x[2], 0, 2000], lambda t, x: [2000 * t, 0, 0]])
def test_firings_that_start_late_are_counted(drift):
    model = am.SDE(drift, lambda t, x: [1, 0, 1], [0, 0, 0], events=SPIKE)
    assert time_scales(am.Problem(model, am.Terminal()).traced)[0].steps == pytest.approx(1000, rel=0.3)


def test_a_reset_that_starts_late_is_resolved():
    """The voltage sweeps [0, 1) many times, so it ends about uniform there."""
    reset = {lambda t, x: x[0] >= 1: lambda x: [0, x[1]]}
    model = am.SDE(lambda t, x: [x[1], 400], lambda t, x: [1, 1], [0, 0], events=reset)
    result = am.estimate(am.Problem(model, am.Terminal()), 0.05, seed=1, threads=1)
    assert result.converged and abs(result.value - 0.5) < 0.15


def test_many_jumps_do_not_pass_an_event():
    jumps = am.Jumps(400, lambda t, x, z: [0.25, 0, 0])
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: [0.01, 0, 0], [0.1, 0, 0], events=SPIKE, jumps=jumps)
    result = am.estimate(am.Problem(model, am.Terminal(of=1)), 3, seed=1, threads=1)
    assert result.converged and abs(result.value - 99.6) < 9
