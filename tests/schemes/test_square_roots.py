"""Square-root components take exact transitions, however they are written, and Feller's condition or not."""

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am

from ..common import STANDARD

T = 10
RATE, HAZARD = (0.01, 0.3, 0.02, 0.25), (0.03, 0.5, 0.01, 0.3)  # x0, kappa, theta, sigma; df = 0.38 and 0.22
BOND = am.PathPayoff(lambda path: np.exp(-path.integral()))


def bond(x0, kappa, theta, sigma):
    """Cox, Ingersoll and Ross's formula."""
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    below = (gamma + kappa) * np.expm1(gamma * T) + 2 * gamma
    level = (2 * gamma * np.exp((kappa + gamma) * T / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * np.exp(-2 * np.expm1(gamma * T) / below * x0)


def written(x0, kappa, theta, sigma, root=lambda x: np.sqrt(np.maximum(x, 0))):
    return am.SDE(lambda t, x: kappa * (theta - x), lambda t, x: sigma * root(x), x0)


def with_others(correlation=None):
    """The rate, its integral, and a stock that grows at that rate."""
    x0, kappa, theta, sigma = RATE
    return am.SDE(
        lambda t, x: [kappa * (theta - x[0]), x[0], x[0] * x[2]],
        lambda t, x: [[sigma * np.sqrt(np.abs(x[0])), 0], [0, 0], [0, 0.1 * x[2]]],
        [x0, 0, 1],
        correlation,
    )


CASES = {
    "named": (am.CIR(*RATE), BOND, bond(*RATE)),
    "guarded": (written(*RATE), BOND, bond(*RATE)),
    "a power": (written(*RATE, root=lambda x: np.maximum(0, x) ** 0.5), BOND, bond(*RATE)),
    "from zero": (written(0.0, *RATE[1:], root=np.sqrt), BOND, bond(0, *RATE[1:])),
    "two factors": (
        written(*np.transpose([RATE, HAZARD])),
        am.PathPayoff(lambda path: np.exp(-path.integral().sum())),
        bond(*RATE) * bond(*HAZARD),
    ),
    "the integral as a state": (with_others(), lambda x: np.exp(-x[1]), bond(*RATE)),
    "a discounted stock": (with_others(), lambda x: np.exp(-x[1]) * x[2], 1.0),
}


@pytest.mark.parametrize("case", CASES)
def test_a_free_run_reaches_the_closed_form_on_few_steps(case):
    model, payoff, value = CASES[case]
    result = am.estimate(am.Problem(model, payoff, T=T), 3e-4, seed=1, threads=1)
    assert result.converged and abs(result.value - value) < 3 * 3e-4
    assert result.problem.scheme == "chi-square" and result.levels[-1].steps <= 128


def test_a_payoff_on_dates_takes_one_exact_level():
    x0, kappa, theta, sigma = RATE
    scale = sigma**2 * -np.expm1(-kappa * T) / (4 * kappa)
    chance = stats.ncx2(4 * kappa * theta / sigma**2, x0 * np.exp(-kappa * T) / scale, scale=scale).cdf(1e-4)
    result = am.estimate(am.Problem(written(*RATE), lambda x: x < 1e-4, T=T), 1e-3, seed=1, threads=1)
    assert len(result.levels) == 1 and result.bias == 0 and abs(result.value - chance) < 3e-3


@pytest.mark.parametrize("place", [0, 3])
def test_derivatives(place):
    parameters, shift = list(RATE), 1e-6 * np.eye(4)[place]
    by = parameters[place] = am.Parameter(RATE[place])
    result = am.estimate(am.Problem(written(*parameters), am.Derivative(BOND, by), T=T), 5e-3, seed=1)
    assert result.converged and result.problem.scheme == "chi-square"
    assert abs(result.value - (bond(*RATE + shift) - bond(*RATE - shift)) / 2e-6) < 3 * 5e-3


def test_8_levels_telescope():
    def mean(level, steps):
        problem = am.Problem(am.CIR(*HAZARD), BOND, T=T, scheme="chi-square", base_steps=steps, refine=4)
        return am.sample(problem, level, 2**15, **STANDARD, uniforms="sobol", seed=level, threads=1).mean

    assert mean(0, 1) + mean(1, 1) == pytest.approx(mean(0, 4), abs=3e-4)
    assert abs(mean(1, 1)) > 1e-2


def test_a_correlated_noise_is_refused():
    with pytest.raises(ValueError, match="an independent noise"):
        am.Problem(with_others([[1, 0.5], [0.5, 1]]), lambda x: x[2], scheme="chi-square")


def test_a_logarithm_with_the_coefficients_of_a_square_root_process_is_not_one():
    """That is the 3/2 process, whose reciprocal has the drift 2.64 - 1 / x."""
    model = am.SDE(lambda t, x: 2 * x * (0.5 - x), lambda t, x: 0.8 * x**1.5, 0.5)
    result = am.estimate(am.Problem(model, lambda x: 1 / x), 3e-3, seed=1, threads=1)
    assert result.value == pytest.approx(2.64 - 0.64 * np.exp(-1), abs=1e-2)
