"""The scheme for stochastic volatilities: the models that it reads, its values, and its coupling."""

import numpy as np
import pytest
from scipy.integrate import fixed_quad, quad
from scipy.stats import poisson

import amlmc_cy as am

from ..common import STANDARD

KAPPA, THETA, RHO = 1.5, 0.04, -0.6
CORRELATION = [[1, RHO], [RHO, 1]]


def root(v):
    return np.sqrt(np.maximum(v, 0))


def heston_below(strike, xi):
    """P(X < strike) and the put, from Heston's characteristic function; X starts at 1, and has no drift."""

    def transform(u):
        b = KAPPA - 1j * RHO * xi * u
        d = np.sqrt(b * b + xi * xi * (u * u + 1j * u))
        ratio, decay = (b - d) / (b + d), np.exp(-d)
        level = KAPPA * (b - d - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        return np.exp(THETA * (level + (b - d) * (1 - decay) / (1 - ratio * decay)) / xi**2)

    def below(shift):
        return 0.5 - quad(lambda u: (transform(u - shift) * strike ** (-1j * u)).imag / u, 0, 400)[0] / np.pi

    return below(0), strike * below(0) - below(1j)


def bent_heston(xi, **more):
    """Heston's price as sinh(X), so that X has a local volatility and a drift that read both components."""

    def drift(t, x):
        return [-0.5 * x[1] * np.tanh(x[0]) ** 3, KAPPA * (THETA - x[1])]

    def diffusion(t, x):
        return [np.tanh(x[0]) * root(x[1]), xi * root(x[1])]

    return am.SDE(drift, diffusion, [np.arcsinh(1), THETA], CORRELATION, **more)


@pytest.mark.parametrize("xi", [0.2, 0.6], ids=["with Feller's condition", "without"])
def test_a_local_and_stochastic_volatility_takes_few_steps(xi):
    problem = am.Problem(bent_heston(xi), lambda x: np.maximum(1 - np.sinh(x[0]), 0))
    result = am.estimate(problem, 5e-5, seed=1, threads=1)
    assert result.converged and result.problem.scheme == "time-changed" and result.levels[-1].steps <= 64
    assert result.value == pytest.approx(heston_below(1, xi)[1], abs=1.5e-4)


def test_the_volatility_may_be_the_root_of_a_product_of_variances():
    model = am.SDE(
        lambda t, x: [0, KAPPA * (THETA - x[1])],
        lambda t, x: [np.sqrt(np.maximum(x[1], 0) * x[0] ** 2), 0.3 * root(x[1])],
        [1, THETA],
        CORRELATION,
    )
    result = am.estimate(am.Problem(model, am.Put(1)), 1e-4, seed=1, threads=1)
    assert result.problem.scheme == "time-changed"
    assert result.value == pytest.approx(heston_below(1, 0.3)[1], abs=3e-4)


def test_the_sign_of_the_variance_s_noise_changes_neither_the_law_nor_the_coupling():
    def level(sign):
        model = am.SDE(
            lambda t, x: [0, KAPPA * (THETA - x[1])],
            lambda t, x: [np.tanh(x[0]) * root(x[1]), sign * 0.2 * root(x[1])],
            [1, THETA],
            [[1, sign * RHO], [sign * RHO, 1]],
        )
        problem = am.Problem(model, am.Put(1), scheme="time-changed", refine=2, base_steps=4)
        return [am.sample(problem, k, 2**14, **STANDARD, uniforms="sobol", seed=1) for k in (0, 1)]

    (first, rising), (second, falling) = level(1), level(-1)
    assert abs(first.mean - second.mean) < 4 * np.hypot(first.std_error, second.std_error)
    assert falling.variance == pytest.approx(rising.variance, rel=0.2)


def test_a_digital_is_smoothed():
    problem = am.Problem(bent_heston(0.4), lambda x: x[0] < np.arcsinh(0.9))
    result = am.estimate(problem, 5e-4, seed=1, threads=1)
    assert result.problem.scheme == "time-changed" and result.problem.traced.smoothed
    assert result.value == pytest.approx(heston_below(0.9, 0.4)[0], abs=1.5e-3)


def test_the_three_halves_model():
    """1 / v is a square-root process, and so a Poisson mixture of chi-squares."""
    speed, level, xi, start = 20.0, 0.1, 6.0, 0.06

    def mean_variance(t):
        scale, terms = -np.expm1(-speed * level * t) * xi * xi / (4 * speed * level), np.arange(4000)
        weights = poisson.pmf(terms, np.exp(-speed * level * t) / (2 * start * scale))
        return weights @ (1 / (4 * speed / xi**2 + 2 + 2 * terms)) / scale

    model = am.SDE(
        lambda t, x: [0, speed * x[1] * (level - x[1])],
        lambda t, x: [np.sqrt(x[1]) * x[0], xi * x[1] ** 1.5],
        [1, start],
        CORRELATION,
    )
    result = am.estimate(am.Problem(model, lambda x: [x[0], np.log(x[0]), x[1]]), 1e-4, seed=1, threads=1)
    assert result.converged and result.problem.scheme == "time-changed"
    variance = fixed_quad(np.vectorize(mean_variance), 0, 1, n=20)[0]
    np.testing.assert_allclose(result.value, [1, -variance / 2, mean_variance(1)], atol=3e-4)


def scott(loadings=False, nu=0.6, **more):
    """dX = 0.3 exp(Y) dW, Y an Ornstein-Uhlenbeck process, and the integral of X² as a third component."""

    def drift(t, x):
        return [0, -x[1], x[0] ** 2]

    def diffusion(t, x):
        size = 0.3 * np.exp(x[1])
        if loadings:
            return [[0.8 * size, RHO * size], [0, nu], [0, 0]]
        return [[size, 0], [0, nu], [0, 0]]

    return am.SDE(drift, diffusion, [0, 0, 0], None if loadings else CORRELATION, **more)


def mean_square(t, nu=0.6):
    return quad(lambda s: 0.09 * np.exp(nu * nu * -np.expm1(-2 * s)), 0, t)[0]


@pytest.mark.parametrize("loadings", [False, True])
def test_either_way_of_writing_the_correlation_gives_the_known_moments(loadings):
    def moments(x):
        return [x[0] ** 2, x[2], x[0] * x[1]]

    covariance = quad(lambda s: 0.18 * RHO * np.exp(s - 1 + 0.09 * -np.expm1(-2 * s)), 0, 1)[0]
    result = am.estimate(am.Problem(scott(loadings), moments), 1e-4, seed=1, threads=1)
    assert result.converged and result.problem.scheme == "time-changed"
    np.testing.assert_allclose(
        result.value, [mean_square(1), quad(mean_square, 0, 1)[0], covariance], atol=3e-4
    )


def test_jumps_of_the_asset_and_a_derivative():
    nu = am.Parameter(0.6)
    model = scott(nu=nu, jumps=am.Jumps(2.0, lambda t, x, z: [0.1 * z, 0, 0]))
    square = am.PathPayoff(lambda path: path.final[0] ** 2)
    problem = am.Problem(model, [square, am.Derivative(square, nu)], scheme="time-changed")
    slope = (mean_square(1, 0.601) - mean_square(1, 0.599)) / 0.002
    found = am.estimate(problem, 1e-3, seed=1, threads=1).value
    np.testing.assert_allclose(found, [mean_square(1) + 0.02, slope], atol=3e-3)


@pytest.mark.parametrize("model", [bent_heston(0.8), scott(nu=1.0)], ids=["square root", "lognormal"])
@pytest.mark.parametrize("refine", [2, 4])
def test_8_a_coarse_path_has_the_law_of_the_fine_path_before(model, refine):
    def mean(level, steps):
        payoff = am.PathPayoff(lambda path: np.cos(3 * path.final[0] + path.final[1]))
        problem = am.Problem(model, payoff, T=2, scheme="time-changed", refine=refine, base_steps=steps)
        return am.sample(problem, level, 2**17, **STANDARD, uniforms="sobol", seed=1, threads=1)

    coarse, difference, fine = mean(0, 1), mean(1, 1), mean(0, refine)
    error = np.linalg.norm([term.std_error for term in (coarse, difference, fine)])
    assert abs(coarse.mean + difference.mean - fine.mean) < 4 * error < 5e-3


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda t, x: [np.sin(x[0] + x[1]), 1 + 0 * x[1]],
        lambda t, x: [np.cos(x[1]), np.cos(x[0])],
        lambda t, x: [[np.cos(x[1]), np.sin(x[1])], [0, 1]],
    ],
    ids=["no product", "each reads the other", "a correlation that moves"],
)
def test_other_models_are_refused(diffusion):
    with pytest.raises(ValueError, match="use scheme='antithetic-milstein'"):
        am.Problem(am.SDE(lambda t, x: -x, diffusion, [0.5, 0.5]), lambda x: x[0], scheme="time-changed")


def test_the_integral_of_the_variance_may_be_a_component():
    model = am.SDE(
        lambda t, x: [0, KAPPA * (THETA - x[1]), x[1]],
        lambda t, x: [[root(x[1]) * x[0], 0], [0, 0.6 * root(x[1])], [0, 0]],
        [1, THETA, 0],
        CORRELATION,
    )
    result = am.estimate(
        am.Problem(model, lambda x: [x[2], np.maximum(1 - x[0], 0)]), 1e-4, seed=1, threads=1
    )
    assert result.problem.scheme == "time-changed"
    np.testing.assert_allclose(result.value, [THETA, heston_below(1, 0.6)[1]], atol=3e-4)
