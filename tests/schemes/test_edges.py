"""Tamed steps at a pole, at an absorbing 0, and under coefficients that grow faster than x."""

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am
from amlmc_cy.analysis.edges import Kind, edges

from ..common import STANDARD, uniforms


def tamed(drift, diffusion, x0, payoff=np.positive, **options):
    model = am.SDE(lambda t, x: drift(x), lambda t, x: diffusion(x), x0)
    return am.Problem(model, payoff, scheme="tamed", **options)


def root(x, power=0.5):
    return np.maximum(x, 0) ** power


@pytest.mark.parametrize(
    ("drift", "diffusion", "edge", "needs_taming"),
    [
        (lambda x: 1 / x - x, lambda x: 1, Kind.POLE, True),
        (lambda x: x**-13 - x**-7, lambda x: 1, Kind.POLE, True),
        (lambda x: 0.1 * x, root, Kind.ABSORBING, True),
        (lambda x: 0 * x, lambda x: 0.1 * root(x), Kind.ABSORBING, False),
        (lambda x: 0 * x, lambda x: abs(x) ** 0.3, Kind.ABSORBING, True),
        (lambda x: 1 - x, root, Kind.ROOT, False),
        (lambda x: 0 * x, lambda x: root(x, 1.5), None, True),
        (lambda x: -x, lambda x: 1 + x * x, None, True),
        (lambda x: 1 / (x - 3), lambda x: 1, Kind.POLE, True),
        (lambda x: 0 * x, lambda x: root(x + 0.5), Kind.ABSORBING, True),
        (lambda x: np.cos(x) / np.sin(x + x * x / 9), lambda x: 1, Kind.POLE, True),
        (lambda x: (x - 2) / np.expm1(x - 2), lambda x: 1, None, False),
        (lambda x: x - x**3, lambda x: x, None, False),
        (lambda x: 0 * x, lambda x: 1 + np.sin(x) / 2, None, False),
    ],
)
def test_edges_are_found(drift, diffusion, edge, needs_taming):
    found = edges(tamed(drift, diffusion, 1.0).traced)
    assert (found.kinds, found.needs_taming) == ({edge} - {None}, needs_taming)


def test_no_step_crosses_a_pole():
    problem = tamed(lambda x: 0.6 / x, lambda x: 1, 0.1, am.PathPayoff(lambda path: path.at([0.25, 0.5, 1])))
    for precision in "float32", "float64":
        assert am.payoffs(problem, 0, uniforms(2000, 3), precision=precision)[0].min() > 0


@pytest.mark.parametrize("power", [0.2, 0.5])
def test_absorption_keeps_the_mean_on_any_grid(power):
    problem = tamed(lambda x: 0 * x, lambda x: root(x, power), 0.5, base_steps=2)
    values, _ = am.payoffs(problem, 0, uniforms(2000, 2))
    assert values.min() == 0
    term = am.sample(problem, 0, 2**16, **STANDARD, uniforms="sobol", seed=1, threads=1)
    assert term.mean == pytest.approx(0.5, abs=5e-4)


@pytest.mark.parametrize(
    ("problem", "eps", "value"),
    [
        # A squared Bessel process of dimension 3 gains 3 in unit time.
        (tamed(lambda x: 1 / x, lambda x: 1, 0.5, np.square), 5e-3, 3.25),
        # Feller's branching diffusion has died out with the chance exp(-2 x0 / T).
        (tamed(lambda x: 0 * x, root, 0.5, lambda x: x <= 0), 4e-3, np.exp(-1)),
        # The inverse of that Bessel process is a strict local martingale.
        (tamed(lambda x: 0 * x, np.square, 1.0, lambda x: np.minimum(x, 1)), 2e-3, None),
        # The stationary density is exp(-x⁴ / 2). Euler's first step from 20 lands at -2000.
        (tamed(lambda x: -(x**3), lambda x: 1, 20.0, lambda x: x**4, T=8, base_steps=32), 5e-3, 0.5),
        # The same density, scaled: it is stiff in equilibrium, though not at the start.
        (tamed(lambda x: -(x**3), lambda x: 300, 0.0, lambda x: x**4 / 9e4), 2e-2, 0.5),
    ],
)
def test_known_values(problem, eps, value):
    value = value or stats.ncx2(3, 1).expect(lambda square: min(square**-0.5, 1))
    result = am.estimate(problem, eps, seed=1, threads=1, max_seconds=6)
    assert result.converged
    assert result.value == pytest.approx(value, abs=3 * eps)


def test_both_ends_of_an_interval_absorb():
    """A neutral allele is fixed with the chance x0, and its heterozygosity decays as exp(-t)."""
    outputs = lambda x: [x, x * (1 - x), (x == 0) + (x == 1) + (x * (1 - x) > 0)]  # noqa: E731
    problem = tamed(lambda x: 0 * x, lambda x: root(x * (1 - x)), 0.3, outputs, T=2, base_steps=16)
    result = am.estimate(problem, 2e-3, seed=1, threads=1)
    np.testing.assert_allclose(result.value, [0.3, 0.21 * np.exp(-2), 1], atol=6e-3)


def test_particles_that_repel_each_other():
    """Their distance over sqrt(2) is a Bessel process of dimension 3."""
    model = am.SDE(lambda t, x: [1 / (x[0] - x[1]), 1 / (x[1] - x[0])], lambda t, x: [1, 1], [0.5, -0.5])
    result = am.estimate(am.Problem(model, lambda x: (x[0] - x[1]) ** 2), 0.02, seed=1, threads=1)
    assert (result.problem.scheme, result.converged) == ("tamed", True)
    assert result.value == pytest.approx(7, abs=0.06)


def test_a_forward_that_reaches_zero_under_a_lognormal_volatility():
    """One step hides the payoff's heavy tail. The finer levels show it, and call for a tilt."""
    model = am.SDE(
        lambda t, x: 0 * x, lambda t, x: [x[1] * root(x[0]), 0.5 * x[1]], [0.03, 0.05], [[1, -0.3], [-0.3, 1]]
    )
    result = am.estimate(am.Problem(model, am.Call(0.03), T=10), 1.5e-5, seed=1, threads=1)
    assert (result.problem.scheme, result.converged) == ("tamed", True)
    assert result.levels[0].cheap.variance < 1.2e-4  # without a tilt it is at least 2.5e-4
    assert result.value == pytest.approx(0.009518, abs=6e-5)  # by the backward equation


def test_short_steps_near_a_square_root_are_not_tamed():
    """Shortening them there would hold the path at the root for ever."""
    drift, diffusion, u = lambda x: 0.1 * (2 - x), lambda x: root(np.tanh(x) - 0.75), uniforms(500, 64)
    problem = tamed(drift, diffusion, 1.1, base_steps=64)
    plain = am.Problem(problem.model, am.Terminal(), scheme="milstein", base_steps=64)
    np.testing.assert_allclose(am.payoffs(problem, 0, u)[0], am.payoffs(plain, 0, u)[0], rtol=1e-6)


@pytest.mark.parametrize(("sigma", "scheme"), [(0.2, "milstein"), (0.3, "tamed")])
def test_an_absorbing_point_out_of_every_path_s_reach_needs_no_taming(sigma, scheme):
    """It lies 2 / sigma standard deviations away."""
    model = am.SDE(lambda t, x: 0.05 * x, lambda t, x: sigma * root(x), 1.0)
    assert am.estimate(am.Problem(model, am.Call(1)), 1e-3, seed=1).problem.scheme == scheme


@pytest.mark.parametrize("power", [0, 0.2])
def test_a_noise_that_oscillates_is_steep_only_if_its_slope_grows(power):
    for omega in np.linspace(0.5, 5, 40).tolist():
        model = am.SDE(lambda t, x: -x, lambda t, x, w=omega: (1 + x * x) ** power * np.cos(w * x), 0.5)
        assert edges(am.Problem(model, am.Terminal()).traced).needs_taming == bool(power)
