"""Each scheme has the orders that it declares, and its levels telescope."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import amlmc_cy as am

from ..common import GBM, STANDARD, uniforms

CEV = am.SDE(lambda t, x: 0.5 * x, lambda t, x: 0.4 * x * np.exp(-0.3 * x), 1.0)
SABR = am.SDE(
    lambda t, x: 0 * x, lambda t, x: [x[1] * x[0], 0.6 * x[1]], [1.0, 0.4], [[1, -0.5], [-0.5, 1]]
)  # fmt: skip
WELL = am.SDE(lambda t, x: np.sin(2 * x) - x + t, lambda t, x: 0.3 + 0.8 * t, 0.3)
LOGISTIC = am.SDE(lambda t, x: x * (1 - x), lambda t, x: 0.5 * x, 0.3)
PENDULUM = am.SDE(
    lambda t, x: [x[1], np.cos(t) - 2 * np.sin(x[0]) - 0.5 * x[1]],
    lambda t, x: [[0], [0.4 + 0.6 * t]],
    [1.0, 0.0],
)
BESSEL = am.SDE(lambda t, x: 2 / x, lambda t, x: 1.0, 1.0)
HESTON = am.Heston(1, 0.09, 0.0, 2.0, 0.04, 0.3, -0.7)


def first(x):
    return x[0]


# The model, the payoff and the steps of level 0.
PROBLEMS = {
    "euler": (GBM, np.square, 4),
    "milstein": (CEV, np.square, 4),
    "log-milstein": (CEV, np.square, 4),
    "antithetic-milstein": (SABR, lambda x: np.log(x[0]), 4),
    "tamed": (BESSEL, np.square, 4),
    "ralston": (WELL, np.square, 4),
    "ralston, in logarithms": (LOGISTIC, np.square, 2),
    "trapezoidal": (WELL, np.square, 8),
    "splitting": (PENDULUM, first, 2),
    "time-changed, one noise": (CEV, np.square, 2),
    "time-changed": (SABR, lambda x: np.log(x[0]) ** 2, 1),
    "exact": (am.GBM(1, 0.5, 0.2), am.PathPayoff(lambda path: path.integral()), 1),
    "exact-variance": (HESTON, lambda x: np.log(x[0]), 2),
    "exact-variance-bridge": (HESTON, lambda x: np.log(x[0]) ** 2, 2),
    "chi-square": (am.CIR(0.5, 1.0, 0.1, 1.0), am.PathPayoff(lambda path: np.exp(-path.integral())), 2),
}
# Where the problem shows a faster rate than the scheme promises of all.
FASTER_VARIANCE = {"antithetic-milstein": 2, "splitting": 4, "ralston": 4, "ralston, in logarithms": 4}


def problem_of(case, **choices):
    model, payoff, steps = PROBLEMS[case]
    return am.Problem(model, payoff, scheme=case.split(",")[0], **({"base_steps": steps} | choices))


def fitted_order(values):
    return -np.polyfit(range(len(values)), np.log2(np.abs(values)), 1)[0]


@pytest.mark.parametrize("case", PROBLEMS)
def test_the_weak_order_and_the_rate_of_the_variances(case):
    problem, n = problem_of(case, refine=2), 2**12 if case == "exact-variance" else 2**15
    terms = [
        am.sample(problem, level, n, **STANDARD, uniforms="sobol", seed=1, threads=1) for level in (1, 2, 3)
    ]
    traced = problem.traced
    assert fitted_order([term.mean for term in terms]) == pytest.approx(traced.weak_order, abs=0.25)
    declared = traced.method.variance_order(traced)
    rate = fitted_order([term.variance for term in terms])
    assert declared - 0.3 < rate < FASTER_VARIANCE.get(case, declared) + 0.5


def coarsened(z, noises, refine):
    """The Normals of the coarse steps: their increments, and then their space-time Lévy areas."""
    z = z.reshape(len(z), -1, refine, z.shape[-1])
    w, areas = z[..., :noises], z[..., noises:] / np.sqrt(12)
    knots = np.cumsum(w, axis=2) - w / 2  # the mean of the linear interpolant on each fine step
    coarse = [w.sum(axis=2)]
    if areas.size:
        coarse.append(np.sqrt(12) * ((knots + areas).mean(axis=2) - coarse[0] / 2))
    return np.concatenate(coarse, axis=-1) / np.sqrt(refine)


@pytest.mark.parametrize("refine", [2, 4])
@pytest.mark.parametrize(
    "case", [case for case in PROBLEMS if not case.startswith(("exact-variance", "chi", "time"))]
)
def test_8_levels_telescope(case, refine):
    """Each path of a level is the one path of a level 0 with as many steps, on the same Brownian motion."""
    problem = problem_of(case, refine=refine, base_steps=3)
    traced = problem.traced
    z = ndtri(uniforms(40, 3 * refine, traced.method.columns(traced)))

    def alone(normals):
        return am.payoffs(problem_of(case, base_steps=normals.shape[1]), 0, ndtr(normals))[0]

    fine, coarse = am.payoffs(problem, 1, ndtr(z))
    np.testing.assert_allclose(coarse, alone(coarsened(z, traced.sde.noises, refine)), rtol=1e-9, atol=1e-11)
    twin = z.reshape(40, 3, refine, -1)[:, :, ::-1].reshape(z.shape) if traced.method.has_twins(traced) else z
    np.testing.assert_allclose(fine, (alone(z) + alone(twin)) / 2, rtol=1e-9, atol=1e-11)
