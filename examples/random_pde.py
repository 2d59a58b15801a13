"""The mean of u(1/2), where -(a u')' = 1 on [0, 1], u(0) = u(1) = 0, and log a is a Gaussian field."""

import numpy as np

import amlmc_cy as am

MODES = np.arange(1, 9)


def solve(z, cells):
    """Finite volumes. In one dimension the flux is a u' = c - x, so no linear system is needed."""
    x = ((np.arange(cells) + 0.5) / cells).astype(z.dtype)
    basis = (np.cos(np.pi * np.outer(MODES, x)) / MODES[:, None] ** 1.5).astype(z.dtype)
    resistance = np.exp(-z @ basis)
    c = (resistance @ x) / resistance.sum(axis=1)
    return ((c[:, None] - x) * resistance)[:, : cells // 2].sum(axis=1) / cells


def payoffs(level, z):
    cells = 8 * 2**level
    return solve(z, cells), solve(z, cells // 2)


problem = am.Custom(payoffs, draws=lambda level: len(MODES), cost=lambda level: 100 * 2**level)
result = am.estimate(problem, eps=2e-4, seed=1)
print(result)
