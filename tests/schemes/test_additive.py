"""The second-order schemes for additive noise: stiff models, oscillators, and what each refuses."""

import numpy as np
import pytest
from scipy.special import ndtri

import amlmc_cy as am
from amlmc_cy.analysis.linear_part import linear_part

from ..common import CIR, HESTON, STANDARD, uniforms


def level_0(problem, n):
    term = am.sample(problem, 0, n, **STANDARD, seed=1, threads=1)
    return term.mean, np.sqrt(term.variance / n)


def laplacian(d):
    return (np.eye(d, k=1) + np.eye(d, k=-1) - 2 * np.eye(d)) * (d + 1) ** 2


@pytest.mark.parametrize("periodic", [False, True])
def test_the_trapezoidal_rule_against_dense_algebra(periodic):
    d, h = 9, 0.25
    A = (
        laplacian(d)
        + 30 * (np.eye(d, k=1) - np.eye(d)) * (1 - periodic)
        + 100 * periodic * (np.eye(d, k=8) + np.eye(d, k=-8))
    )
    model = am.SDE(lambda t, x: A @ x + np.sin(x + t), lambda t, x: np.full(d, 0.5), np.linspace(0, 1, d))
    u = uniforms(20, 4, d)
    x, inverse = np.tile(np.linspace(0, 1, d), (20, 1)), np.linalg.inv(np.eye(d) - h / 2 * A).T
    for n in range(4):
        before = np.sin(x + n * h)
        x = x + (h * (x @ A.T + before) + 0.5 * np.sqrt(h) * ndtri(u[:, n])) @ inverse
        x = x + h / 2 * (np.sin(x + (n + 1) * h) - before) @ inverse
    found, _ = am.payoffs(am.Problem(model, lambda x: x, scheme="trapezoidal", base_steps=4), 0, u)
    np.testing.assert_allclose(found, x, rtol=1e-9, atol=1e-11)


def test_a_stiff_heat_equation_keeps_its_energy_on_long_steps():
    d, T = 20, 0.5
    rates = -np.linalg.eigvalsh(laplacian(d))
    model = am.SDE(lambda t, x: laplacian(d) @ x, lambda t, x: np.ones(d), np.zeros(d))
    problem = am.Problem(model, lambda x: x @ x, T=T, scheme="trapezoidal", base_steps=32)
    assert rates.max() * T / 32 > 25
    mean, error = level_0(problem, 2**13)
    assert mean == pytest.approx(np.sum(-np.expm1(-2 * rates * T) / (2 * rates)), abs=4 * error)


@pytest.mark.parametrize(
    ("drift", "noise", "x0", "payoff", "value"),
    [
        (lambda x: -1e5 * x, 0.0, 1.0, np.square, 0),
        (lambda x: -1e6 * x, 2e6**0.5, 0.0, np.square, 1),
        (lambda x: -1e6 * x - np.sin(x), 2e6**0.5, 0.0, np.square, 1),
        (lambda x: -1e7 * x, 2e7**0.5, 0.0, am.PathPayoff(lambda path: path.at(1e-3) ** 2), 1),
        (lambda x: -1e4 * x, 1e-3, 1.0, am.PathPayoff(lambda path: path.minimum), 0),
    ],
)
def test_9_levels_do_not_agree_on_a_mode_that_rings(drift, noise, x0, payoff, value):
    problem = am.Problem(am.SDE(lambda t, x: drift(x), lambda t, x: noise, x0), payoff, scheme="trapezoidal")
    result = am.estimate(problem, 0.05, seed=1, threads=1)
    assert result.converged
    assert result.value == pytest.approx(value, abs=0.15)


@pytest.mark.parametrize(
    ("drift", "implicit"),
    [
        (lambda x: [x[1], -x[0]], {(0, 1), (1, 0)}),
        (lambda x: [x[0] - x[0] ** 3, -x[1]], {(1, 1)}),  # a growing mode would meet the step's pole
        (lambda x: [(x[1] - x[0]) / 2, x[0] * x[1]], {(0, 0), (0, 1)}),
    ],
)
def test_which_terms_are_implicit(drift, implicit):
    model = am.SDE(lambda t, x: drift(x), lambda t, x: [1, 1], [0.0, 0.0])
    assert set(linear_part(am.Problem(model, am.Terminal(), T=10).traced).places) == implicit


@pytest.mark.parametrize(
    ("scheme", "force", "steps"),
    [
        ("trapezoidal", lambda q: -q, 200),
        ("splitting", lambda q: -q, 400),
        ("splitting", lambda q: -q - q**3, 1600),
    ],
)
def test_a_lightly_damped_oscillator_keeps_its_energy(scheme, force, steps):
    """In equilibrium, the mean of -q F(q) is the temperature, here 1."""
    model = am.SDE(
        lambda t, x: [x[1], force(x[0]) - 0.04 * x[1]], lambda t, x: [[0], [0.08**0.5]], [0.0, 0.0]
    )
    problem = am.Problem(model, lambda x: -x[0] * force(x[0]), T=200, scheme=scheme, base_steps=steps)
    mean, error = level_0(problem, 2**13)
    assert mean == pytest.approx(1, abs=4 * error)


@pytest.mark.parametrize("scheme", ["ralston", "trapezoidal", "splitting"])
@pytest.mark.parametrize("model", [CIR, HESTON])
def test_noise_that_is_not_additive_is_refused(scheme, model):
    with pytest.raises(ValueError, match=f"scheme='{scheme}' needs .*noise"):
        am.Problem(model, am.Terminal(), scheme=scheme)


@pytest.mark.parametrize("pull", [lambda q, p: (1 - q * q) * p - q, lambda q, p: -q - p * abs(p)])
def test_a_splitting_needs_constant_friction(pull):
    model = am.SDE(lambda t, x: [x[1], pull(*x)], lambda t, x: [0, 1], [0.0, 0.0])
    with pytest.raises(ValueError, match="constant friction"):
        am.Problem(model, am.Terminal(), scheme="splitting")
