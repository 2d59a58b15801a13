"""The runs behind the saved files in tests/data, as the programs that wrote them state them.

After a change of format, add samples of the new one. Older ones stay as they are:

    python -c "from tests.release.samples import write_all; write_all()"
"""

import json
import math
import pickle
import warnings
from pathlib import Path
from statistics import NormalDist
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
SPOT, VOL = am.Parameter(1, "spot"), am.Parameter(0.2, "vol")
RATES = am.Table([0, 0.4, 1], [0.02, 0.08, 0.03])  # its integral over [0, 1] is 0.053
SURFACE = am.Table(([0, 1], [0.5, 1, 1.7]), [[0.3, 0.2, 0.25], [0.28, 0.22, 0.24]])
DENSITY = math.exp(-(0.35**2) / 2) / math.sqrt(2 * math.pi)  # of the Normal, at Black and Scholes's d1
DRIFTS, HORIZON = am.Parameter([0.1, 0.2, 0.3], "drifts"), am.Parameter(2.0, "T")
SAMPLES = {
    "sobol": Sample(am.Problem(GBM, am.Digital(1)), 1e-5, {"seed": 10}, phi(0.15)),
    "tables": Sample(
        am.Problem(
            am.SDE(lambda t, x: RATES(t) * x, lambda t, x: SURFACE(t, x) * x, 1.0),
            [am.Terminal(), am.Asian(1, dates=[0.25, 0.5, 1]), am.Lookback(dates=[0.5, 1])],
        ),
        2e-3,
        {"seed": 11},
        [math.exp(0.053), math.nan, math.nan],
    ),
    "jumps": Sample(
        am.Problem(
            am.SDE(
                lambda t, x: 0.05 * x,
                lambda t, x: 0.2 * x,
                am.Random(lambda z: np.exp(0.1 * z)),
                jumps=[am.Jumps(0.5, lambda t, x, z: x * (0.1 + 0.05 * z))],
            ),
            [am.Terminal(), am.ExitTime(lower=lambda t: 0.6 + 0.1 * t, upper=1.5)],
        ),
        5e-3,
        {"seed": 12},
        [math.exp(0.105), math.nan],
    ),
    "events": Sample(
        am.Problem(
            am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 1.0, events={0.5: lambda x: x - 0.02}),
            [
                am.PathPayoff(lambda path: path.at([0.25, 1])),
                am.Barrier(am.Put(1), upper=1.2, dates=[0.25, 0.75], knock="in", rebate=0.1),
                am.Barrier(am.Call(1), lower=0.8, rebate=0.05),
            ],
        ),
        3e-3,
        {"seed": 13},
        [math.exp(0.0125), math.exp(0.05) - 0.02 * math.exp(0.025), math.nan, math.nan],
    ),
    "derivatives": Sample(
        am.Problem(
            am.GBM(SPOT, 0.05, VOL),
            [am.Call(1), am.Derivative(am.Call(1), VOL), am.Derivative(am.Call(1), SPOT, SPOT)],
            discount_rate=0.05,
        ),
        2e-2,
        {"seed": 14},
        [math.exp(-0.05) * call_value(1), DENSITY, DENSITY / 0.2],
    ),
    "variance": Sample(
        am.Problem(
            am.Heston(1, 0.0175, 0, 1.5768, 0.0398, 0.5751, -0.5711), am.Call(1), scheme="exact-variance"
        ),
        1e-3,
        {"seed": 15},
        0.05785155,  # Fang and Oosterlee
    ),
    "dose": Sample(
        am.Problem(
            am.ReactionNetwork([10], [[-1]], lambda t, x: [x[0]], events={0.5: lambda x: x + 5}),
            am.PathPayoff(lambda path: path.at([0.25, 1])),
        ),
        5e-2,
        {"seed": 16},
        [[10 * math.exp(-0.25)], [10 * math.exp(-1) + 5 * math.exp(-0.5)]],
    ),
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
    "rare": Sample(
        am.Problem(GBM, am.Digital(3)), 1e-9, {"seed": 9}, NormalDist().cdf((0.03 - math.log(3)) / 0.2)
    ),
    "quantile": Sample(
        am.Problem(GBM, am.Quantile(am.Terminal(), 0.99)),
        1e-3,
        {"seed": 10},
        math.exp(0.03 + 0.2 * NormalDist().inv_cdf(0.99)),
    ),
    "walls": Sample(
        am.Problem(
            am.SDE(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, reflect=(0, None)),
            [am.Terminal(), am.Call([0, 9])],
        ),
        1e-2,
        {"seed": 17},
        [math.sqrt(2 / math.pi), math.sqrt(2 / math.pi), 0],
    ),
    "species": Sample(
        am.Problem(
            am.ReactionNetwork(
                [10, 0],
                [[-1, 1]],
                lambda t, x: [x[0]],
                species=["A", "B"],
                events={lambda t, x: x[0] < 3: lambda x: x + np.array([1, -1])},
            ),
            [lambda x: x[0] + x[1], am.Terminal(of="B")],
        ),
        2e-2,
        {"seed": 18},
        [10, math.nan],
    ),
    "statistics": Sample(
        am.Problem(
            GBM,
            [
                am.Variance(am.Terminal()),
                am.Shortfall(am.Terminal(), 0.9),
                am.FunctionOfMeans(lambda m: m[0] / m[1], [am.Call(1), am.Terminal()]),
                am.Put(0, of=lambda x: 1 - x),
            ],
        ),
        2e-3,
        {"seed": 19},
        [
            math.exp(0.1) * math.expm1(0.04),
            10 * math.exp(0.05) * phi(0.2 - NormalDist().inv_cdf(0.9)),
            call_value(1) / math.exp(0.05),
            call_value(1),
        ],
    ),
    "differences": Sample(
        am.Problem(am.GBM(SPOT, 0.05, 0.2), am.Derivative(am.Barrier(am.Digital(1), 0.01, dates=[1]), SPOT)),
        2e-2,
        {"seed": 20, "precision": "float32"},
        NormalDist().pdf(0.15) / 0.2,
    ),
    "wide": Sample(  # the mean of the lattice decays on its own
        am.Problem(
            am.SDE(lambda t, x: np.roll(x, 1, 0) - 2 * x, lambda t, x: 0.1, np.ones((10, 8))),
            lambda x: np.cumsum(x.mean(axis=0))[::4],
        ),
        1e-3,
        {"seed": 31},
        np.array([1, 5]) / math.e,
    ),
    "gradient": Sample(
        am.Problem(
            am.SDE(lambda t, x: DRIFTS, lambda t, x: 0.2, np.zeros(3)),
            [am.Derivative(np.sum, DRIFTS), am.Derivative(np.sum, HORIZON)],
            T=HORIZON,
        ),
        2e-3,
        {"seed": 32},
        [2, 2, 2, 0.6],
    ),
    "formats": Sample(
        am.Problem(GBM, am.Call(1)),
        2e-3,
        {"seed": 33, "precision": {0: "fixed16", 1: am.Float(5, 8, rounding="stochastic"), 2: am.Fixed(14)}},
        call_value(1),
    ),
    "note": Sample(  # it pays 1 if the walk is above 0 on either date
        am.Problem(
            am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0),
            am.PathPayoff(lambda path: np.where(path.at(0.5) > 0, 1, path.final > 0)),
        ),
        1e-3,
        {"seed": 34},
        5 / 8,
    ),
    "unfinished_tilt": Sample(
        am.Problem(GBM, am.Barrier(am.Digital(2.5), 0.5)),
        1e-12,
        {"seed": 21},
        phi((0.03 - math.log(2.5)) / 0.2),
    ),
    "unfinished_quantiles": Sample(
        am.Problem(GBM, am.Quantile(am.Terminal(), [0.5, 0.999])),
        5e-9,
        {"seed": 22},
        [math.exp(0.03), math.exp(0.03 + 0.2 * NormalDist().inv_cdf(0.999))],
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
        limit = 0.012 if name == "unfinished" else 1.0 if "unfinished" in name else None
        draft = DATA / "draft.json"
        am.estimate(sample.problem, sample.eps, max_seconds=limit, checkpoint=draft, **sample.options)
    version = json.loads(draft.read_text())["version"]
    path = DATA / f"format-{version}-{name}.json"
    if path.exists():
        draft.unlink()
    else:
        draft.rename(path)


def write_all():
    for name, sample in SAMPLES.items():
        write(name, sample)
    pickles = DATA / f"approximations-{am.__version__}.pickle"
    if not pickles.exists():
        pickles.write_bytes(pickle.dumps(PICKLED, protocol=4))
