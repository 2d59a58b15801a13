"""Problems with known answers, and small tools."""

import os
import subprocess
import sys

import numpy as np
from scipy import stats
from scipy.special import ndtr

import amlmc_cy as am

GBM = am.GBM(x0=1, mu=0.05, sigma=0.2)
CALL = am.Problem(GBM, am.Call(1))
STANDARD = {"approximation": am.Exact(), "precision": "float64"}
CIR = am.CIR(x0=1, kappa=0.5, theta=1, sigma=0.4)
HESTON = am.Heston(x0=1, v0=0.04, mu=0.05, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
BIRTH_DEATH = am.ReactionNetwork([10], [[1], [-1]], lambda t, x: [8.0, 0.5 * x[0]])


def digital_value(strike):
    return ndtr((0.03 - np.log(strike)) / 0.2)


def call_value(strike):
    return np.exp(0.05) * ndtr((0.07 - np.log(strike)) / 0.2) - strike * digital_value(strike)


def cir_call_value(model, strike):
    """At time 1, when the process is a multiple of a non-central chi-square."""
    scale = model.sigma**2 * -np.expm1(-model.kappa) / (4 * model.kappa)
    df, nc = 4 * model.kappa * model.theta / model.sigma**2, model.x0 * np.exp(-model.kappa) / scale
    above = stats.ncx2.sf(strike / scale, [df, df + 2, df + 4], nc)
    return above @ [-strike, scale * df, scale * nc]


def walk(level, z):
    """The paper's call, for Custom."""

    def payoff(dw):
        return np.maximum(np.prod(1 + 0.05 / dw.shape[1] + 0.2 * dw, axis=1) - 1, 0)

    dw = z / 2**level
    return payoff(dw), payoff(dw.reshape(len(z), -1, 4).sum(axis=2)) if level else 0


CUSTOM = am.Custom(walk, draws=lambda level: 4**level)


def _everything():
    """A problem with one of each thing that a file or a worker must carry."""
    vol, table = (
        am.Parameter(1, "vol"),
        am.Table(([0, 1], [0.5, 1, 1.7]), [[0.3, 0.2, 0.25], [0.28, 0.22, 0.24]]),
    )
    model = am.SDE(
        lambda t, x: np.where(t < 0.3, 0.05, 0.02) * x,
        lambda t, x: vol * table(t, x) * x,
        am.Random(lambda z: np.exp(0.1 * z)),
        jumps=am.Jumps(0.5, lambda t, x, z: 0.1 * x * z),
        events={0.5: lambda x: x - 0.02},
    )
    barrier = am.Barrier(am.Asian(1, dates=[0.5, 1]), lower=lambda t: 0.6 + 0.1 * t, rebate=0.1)
    course = am.PathPayoff(lambda path: path.at([0.25, 0.75]) + path.integral() - path.minimum)
    return am.Problem(model, [barrier, course, am.Derivative(am.Call(1), vol)], discount_rate=0.03)


EVERYTHING = _everything()


def uniforms(*shape):
    return np.random.default_rng(7).random(shape)


def rms_error(problem, truth, eps, seeds, **options):
    """The real root-mean-square error, in units of eps."""
    values = np.array(
        [am.estimate(problem, eps, seed=seed, threads=1, **options).value for seed in range(seeds)]
    )
    return np.sqrt(np.mean((values - truth) ** 2)) / eps


def python(*args, timeout=120, **environment):
    return subprocess.run(
        [sys.executable, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
        env=os.environ | environment,
    )
