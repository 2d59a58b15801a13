"""The runs behind the saved files in tests/data, as the programs that wrote them state them.

After a change of format, run this file once to add samples of the new one. Older ones stay as they are.
"""

import json
import math
import pickle
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import amlmc_cy as am

DATA = Path(__file__).parent.parent / "data"


class Sample(NamedTuple):
    problem: object
    eps: float
    options: dict
    truth: object  # NaN for an output that has no closed form


def phi(x):
    return math.erfc(-x / math.sqrt(2)) / 2


def call_value(strike, x0=1.0):
    """Not discounted, on GBM(x0, 0.05, 0.2) at time 1."""
    moneyness = math.log(x0 / strike)
    return x0 * math.exp(0.05) * phi((moneyness + 0.07) / 0.2) - strike * phi((moneyness + 0.03) / 0.2)


def custom_call(strike):
    def call(level, z):
        def payoff(dw):
            return np.maximum(np.prod(1 + 0.05 / dw.shape[1] + 0.2 * dw, axis=1) - strike, 0)

        dw = z / 2**level
        return payoff(dw), payoff(dw.reshape(len(z), -1, 4).sum(axis=2)) if level else 0

    return am.Custom(call, draws=lambda level: 4**level)


GBM = am.GBM(x0=1, mu=0.05, sigma=0.2)
AVERAGE = math.expm1(0.05) / 0.05  # of the price over [0, 1], at a drift of 0.05
PAIR = am.SDE(
    lambda t, x: [0.05 * x[0], np.cos(t) - x[1]],
    lambda t, x: [0.2 * x[0], 0.3],
    x0=[1, 0],
    correlation=[[1, 0.5], [0.5, 1]],
)
SAMPLES = {
    "heston": Sample(
        am.Problem(
            am.Heston(x0=1, v0=0.04, mu=0.05, kappa=1.5, theta=0.04, xi=0.3, rho=-0.7),
            [am.Asian(0), am.Lookback(), am.Barrier(am.Call(1), 0.8), am.PathPayoff(lambda p: p.maximum[0])],
            discount_rate=0.05,
        ),
        5e-3,
        {"seed": 2},
        [math.exp(-0.05) * AVERAGE, math.nan, math.nan, math.nan],
    ),
    "network": Sample(
        am.Problem(
            am.ReactionNetwork([10], [[1], [-1]], lambda t, x: [8.0, 0.5 * x[0]]), lambda x: x[0], T=2
        ),
        0.1,
        {"seed": 3, "uniforms": "pairwise"},
        16 - 6 * math.exp(-1),
    ),
    "cir": Sample(
        am.Problem(am.CIR(x0=0.5, kappa=0.5, theta=1, sigma=0.4), am.Terminal(), scheme="exact"),
        3e-3,
        {"seed": 2**200 + 1, "approximation": am.Quantised(8, "midpoint"), "precision": "float32"},
        1 - 0.5 * math.exp(-0.5),
    ),
    "custom": Sample(custom_call(1.3), 1e-3, {"seed": 5}, call_value(1.3)),
    "money": Sample(custom_call(1.0), 1e-3, {"seed": 9}, call_value(1.0)),  # format 1 could see its payoffs
    "milstein": Sample(
        am.Problem(
            GBM,
            [
                am.Barrier(am.Call(1), lower=0.85),
                am.Barrier(lambda x: 1.0, lower=0.7, upper=1.4),
                am.PathPayoff(lambda path: path.integral(lambda t, x: x**2)),
            ],
            scheme="milstein",
            refine=2,
            base_steps=2,
        ),
        5e-3,
        {"seed": 6, "approximation": [am.Dyadic(), am.Polynomial()], "precision": ["auto", "float16"]},
        [call_value(1) - 0.85**1.5 * call_value(1, 0.85**2), math.nan, math.expm1(0.14) / 0.14],
    ),
    "system": Sample(
        am.Problem(PAIR, lambda x: x[0] + x[1]),
        1e-2,
        {"seed": 7, "approximation": am.Exact(), "precision": "float64", "max_level": 5},
        math.exp(0.05) + (math.cos(1) + math.sin(1) - math.exp(-1)) / 2,
    ),
    "unfinished": Sample(am.Problem(GBM, am.Call(1)), 1e-7, {"seed": 8}, call_value(1)),
}
PICKLED = [
    am.Exact(),
    am.Dyadic(),
    am.Dyadic(24, 0.6, 3),
    am.Quantised(8, "midpoint"),
    am.Polynomial(5),
    am.FewPoint(4),
    am.NoncentralChi2(3.5, am.Quantised(6)),
    am.Poisson(am.Exact()),
]


def write(name, sample):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        limit = 0.2 if name == "unfinished" else None
        draft = DATA / "draft.json"
        am.estimate(sample.problem, sample.eps, max_seconds=limit, checkpoint=draft, **sample.options)
    path = DATA / f"format-{json.loads(draft.read_text())['version']}-{name}.json"
    if path.exists():
        draft.unlink()
    else:
        draft.rename(path)


if __name__ == "__main__":
    for item in SAMPLES.items():
        write(*item)
    pickles = DATA / f"approximations-{am.__version__}.pickle"
    if not pickles.exists():
        pickles.write_bytes(pickle.dumps(PICKLED, protocol=0))
