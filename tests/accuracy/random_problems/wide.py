"""Wide linear systems, whose state is Normal with a mean and a covariance that their modes give."""

import numpy as np
import scipy.sparse
from scipy.stats import norm

import amlmc_cy as am

from .settings import log_uniform, one_of


def _with_payoff(rng, drift, matrix, shape, T):
    """dX = drift dt + sigma dW, where the drift is the symmetric `matrix` times the flattened state."""
    size, (rates, modes) = len(matrix), np.linalg.eigh(-matrix)
    x0, sigma = one_of(rng, np.zeros(size), rng.normal(1, 1, size)), log_uniform(rng, 0.1, 3)
    mean = modes @ (np.exp(-rates * T) * (modes.T @ x0))
    variances = sigma**2 * -np.expm1(-2 * rates * T) / (2 * rates)
    weights = one_of(rng, np.full(size, 1 / size), rng.normal(size=size), np.eye(size)[size // 2])
    centre, sd, z = weights @ mean, np.sqrt((modes.T @ weights) ** 2 @ variances), rng.uniform(-1, 2)
    squares = (mean @ mean + variances.sum()) / size
    payoff, value, scale = one_of(
        rng,
        (lambda x: (x * x).mean(), squares, squares / 4),
        (
            lambda x: np.maximum(weights @ x.ravel() - centre - z * sd, 0),
            sd * (norm.pdf(z) - z * norm.sf(z)),
            sd,
        ),
        (lambda x: weights @ x.ravel() > centre + z * sd, norm.sf(z), 1),
    )
    problem = am.Problem(am.SDE(drift, lambda t, x: sigma, x0.reshape(shape)), payoff, T=T)
    return problem, value, scale * log_uniform(rng, 8e-3, 3e-2)


def wide_lattice(rng):
    """Diffusion on a grid, from mild to stiff, as a stencil or as a sparse matrix."""
    n, T = int(rng.integers(8, 20)), log_uniform(rng, 0.1, 10)
    coupling, line = log_uniform(rng, 0.1, 300) / T, scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n))
    matrix = coupling * scipy.sparse.kronsum(line, line, "csr")

    def stencil(t, x):
        u = np.pad(x, 1)
        return coupling * (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * x)

    drift = one_of(rng, stencil, lambda t, x: (matrix @ x.ravel()).reshape(n, n))
    return _with_payoff(rng, drift, matrix.toarray(), (n, n), T)


def wide_dense(rng):
    """A random coupling of all to all."""
    n, T = int(rng.integers(40, 200)), log_uniform(rng, 0.1, 10)
    noise = rng.normal(size=(n, n)) / np.sqrt(8 * n)
    matrix = log_uniform(rng, 0.2, 8) / T * (0.9 * (noise + noise.T) - np.eye(n))
    return _with_payoff(rng, lambda t, x: x @ matrix, matrix, n, T)


def wide_mean_field(rng):
    n, T = int(rng.integers(40, 400)), log_uniform(rng, 0.1, 10)
    pull, decays = log_uniform(rng, 0.1, 20) / T, np.exp(rng.uniform(-2, 2, n)) / T
    matrix = pull / n - np.diag(pull + decays)
    return _with_payoff(rng, lambda t, x: pull * (x.mean() - x) - decays * x, matrix, n, T)


WIDE = [wide_lattice, wide_dense, wide_mean_field]
