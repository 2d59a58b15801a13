"""The problems that the benchmarks share."""

from typing import Any

import numpy as np

import amlmc_cy as am

PAPER_GBM = am.GBM(x0=1, mu=0.05, sigma=0.2)
PAPER_CALL = am.Problem(PAPER_GBM, am.Call(strike=1))
PAPER_CALL_VALUE = 0.109863964
# The paper's two estimators. A named precision keeps a run to Euler steps, with no extrapolation.
PAPER: dict[str, Any] = {"precision": "float32", "uniforms": "independent"}
STANDARD: dict[str, Any] = {"approximation": am.Exact(), "precision": "float64", "uniforms": "independent"}

SQUARE_ROOT = am.Problem(
    am.SDE(lambda t, x: 0.5 * (1 - x), lambda t, x: 0.3 * np.sqrt(np.maximum(x, 0)), x0=1.0), am.Call(1)
)
HESTON = am.Problem(am.Heston(x0=1, v0=0.04, mu=0.05, kappa=2, theta=0.04, xi=0.3, rho=-0.7), am.Call(1))
EXACT_CIR = am.Problem(am.CIR(x0=1, kappa=0.5, theta=1, sigma=0.6), am.Call(1), scheme="exact")

# Transcription, translation, dimerisation, and the decay of mRNA and of protein; the state is their counts.
GENE_CHANGES = [[1, 0, 0], [0, 1, 0], [0, -2, 1], [-1, 0, 0], [0, -1, 0]]
GENE = am.Problem(
    am.ReactionNetwork(
        [0, 0, 0], GENE_CHANGES, lambda t, x: [25.0, 1000 * x[0], 0.001 * x[1] * (x[1] - 1), 0.1 * x[0], x[1]]
    ),
    lambda x: x[2],
    base_steps=16,
)


def basket(assets: int) -> am.Problem:
    model = am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, x0=np.ones(assets))
    return am.Problem(model, lambda x: np.maximum(x.mean() - 1, 0))


BASKET_SIGMAS, BASKET_CORRELATION = np.linspace(0.2, 0.4, 5), 0.25 + 0.75 * np.eye(5)
CORRELATED_BASKET = am.Problem(
    am.SDE(lambda t, x: 0.05 * x, lambda t, x: BASKET_SIGMAS * x, np.ones(5), BASKET_CORRELATION),
    lambda x: np.maximum(x.mean() - 1, 0),
)
DIGITAL, ASIAN = am.Problem(PAPER_GBM, am.Digital(1)), am.Problem(PAPER_GBM, am.Asian(1))
ROOT_CALL = am.Problem(
    am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.sqrt(np.maximum(x, 0)), 1.0), am.Call(1)
)
ANDERSEN = am.Problem(am.Heston(100, 0.04, mu=0, kappa=0.5, theta=0.04, xi=1, rho=-0.9), am.Call(100), T=10)
ANDERSEN_VALUE = 13.084670

MONTHS = np.arange(1, 13) / 12
MONTHLY_ASIAN_VALUE, MONTHLY_ASIAN_GREEKS = 6.156041, (0.593854, 0.030578, 23.03415)
MERTON_VALUE, BATES_VALUE = 12.761289, 10.269963
_MEAN_JUMP = np.exp(-0.1 + 0.15**2 / 2) - 1


def monthly_asian() -> am.Problem:
    return am.Problem(am.GBM(100, 0.05, 0.2), am.Asian(100, dates=MONTHS), discount_rate=0.05)


def merton() -> am.Problem:
    jumps = am.Jumps(1.0, lambda t, x, z: x * np.expm1(-0.1 + 0.15 * z))
    model = am.SDE(lambda t, x: (0.05 - _MEAN_JUMP) * x, lambda t, x: 0.2 * x, 100.0, jumps=jumps)
    return am.Problem(model, am.Call(100), discount_rate=0.05)


def bates() -> am.Problem:
    model = am.SDE(
        lambda t, x: [(0.03 - 0.5 * _MEAN_JUMP) * x[0], 1.5 * (0.04 - np.maximum(x[1], 0))],
        lambda t, x: np.sqrt(np.maximum(x[1], 0)) * np.array([x[0], 0.5]),
        [100.0, 0.04],
        [[1, -0.7], [-0.7, 1]],
        jumps=am.Jumps(0.5, lambda t, x, z: [x[0] * np.expm1(-0.1 + 0.15 * z), 0]),
    )
    return am.Problem(model, am.Call(100), discount_rate=0.03)
