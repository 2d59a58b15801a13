"""The problems that the benchmarks share."""

from typing import Any

import numpy as np

import amlmc_cy as am

PAPER_GBM = am.GBM(x0=1, mu=0.05, sigma=0.2)
PAPER_CALL = am.Problem(PAPER_GBM, am.Call(strike=1))
PAPER_CALL_VALUE = 0.10986396
STANDARD: dict[str, Any] = {"approximation": am.Exact(), "precision": "float64"}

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
