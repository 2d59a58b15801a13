"""Payoffs that may end early keep their means in running form, and conditioning removes their jumps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import amlmc_cy as am
from amlmc_cy import seeds
from amlmc_cy.analysis.stopping import with_stops
from amlmc_cy.candidates import STANDARD
from amlmc_cy.compiler import prices
from amlmc_cy.kernels import dispatch
from amlmc_cy.sampling.sources import TracedSource

DATES = np.arange(1, 7) / 2
T, RATE, SIGMA = 3.0, 0.02, 0.25
GBM = am.GBM(1, RATE, SIGMA)
PAIR = am.SDE(lambda t, x: RATE * x, lambda t, x: [0.2, 0.3] * x, [1, 1], [[1, 0.5], [0.5, 1]])
OPPOSED = am.SDE(lambda t, x: 0 * x, lambda t, x: 0.2 * x, [1, 1], [[1, -1], [-1, 1]])
SKEWED = am.SDE(lambda t, x: RATE * x, lambda t, x: (0.3 - 0.2 * np.tanh(3 * (x - 1))) * x, 1.0)
HESTON = am.Heston(1, 0.04, RATE, 1.5, 0.04, 0.5, -0.7)


def worst(x):
    return np.reshape(x, (len(DATES), -1)).min(axis=1)


def nested(path, level=1.0, of=worst):
    x = of(path.at(DATES))
    value = np.where(x[-1] < 0.7, x[-1], 1)
    for t, price in zip(DATES[::-1], x[::-1]):
        value = np.where(price >= level, 1 + 0.08 * t, value)
    return value


def with_memory(path):
    """Coupons that were missed are paid with the next. The level falls, and all assets must be above it."""
    alive, value, missed = 1, 0, 0
    for t, x in zip(DATES, np.reshape(path.at(DATES), (len(DATES), -1))):
        called, pays = np.all(x > 1.05 - 0.03 * t), x.min() > 0.8
        value = value + alive * (pays * (missed + 0.04) + called)
        alive, missed = alive * ~called, np.where(pays, 0, missed + 0.04)
    return value + alive * np.minimum(x.min(), 1)


def target(path):
    total, value, alive = 0, 0, True
    for x in worst(path.at(DATES)):
        gain = np.maximum(x - 0.95, 0)
        value, total = value + alive * (gain - 2 * np.maximum(0.95 - x, 0)), total + gain
        alive = total < 0.25
    return value


def on_returns(path):
    """It ends on the first large fall or rise of the logarithm."""
    x, value = worst(path.at(DATES)), 0.5
    for before, after in zip(x[-2::-1], x[:0:-1]):
        change = np.log(after / before)
        value = np.where(change < -0.2, after, np.where(change > 0.25, -1, value))
    return value


NOTE = am.PathPayoff(nested)
CORRIDOR = am.Barrier(am.Call(1), 0.7, 1.4, dates=DATES, rebate=0.1)
# The model, the payoff, the scheme, and whether it is conditioned.
CASES = {
    "worst of two": (PAIR, NOTE, "log-milstein", True),
    "a steep skew": (SKEWED, NOTE, "log-milstein", True),
    "milstein": (SKEWED, NOTE, "milstein", True),
    "euler": (HESTON, am.PathPayoff(nested, of=0), "euler", True),
    "heston": (HESTON, am.PathPayoff(nested, of=0), "exact-variance-bridge", True),
    "memory": (PAIR, am.PathPayoff(with_memory), "log-milstein", True),
    "a target": (GBM, am.PathPayoff(target), "exact", True),
    "returns": (GBM, am.PathPayoff(on_returns), "log-milstein", True),
    "a corridor": (am.OrnsteinUhlenbeck(1, 1, 1, 0.3), CORRIDOR, "exact", True),
    "opposed assets": (OPPOSED, am.PathPayoff(lambda path: nested(path, 0.9)), "log-milstein", True),
    "two notes": (PAIR, [NOTE, am.PathPayoff(lambda path: nested(path, 1.1))], "log-milstein", False),
    "a basket": (PAIR, am.PathPayoff(lambda path: nested(path, of=lambda x: x.mean(1))), "euler", False),
    "twins": (HESTON, am.PathPayoff(nested, of=0), "antithetic-milstein", False),
}


def traced(case):
    model, payoff, scheme, _ = CASES[case]
    return am.Problem(model, payoff, T=T, scheme=scheme, refine=2, base_steps=6).traced


def job_of(problem, level):
    """Its tiles are of one width, so that every form of a problem takes the same Normals."""
    key = seeds.stream_key(1, "trial", level)
    job = TracedSource(problem).job(
        level, STANDARD, "cheap", key, dispatch.current(), prices.reference("avx2")
    )
    return replace(job, plan=job.plan._replace(tile=256, chunk=256))


@pytest.mark.parametrize("case", [case for case in CASES if case != "a corridor"])
def test_the_running_form_pays_the_same_on_every_path(case):
    problem = traced(case)
    for level in range(2 - problem.unbiased):
        job = job_of(with_stops(problem, conditioned=False), level)
        assert len(job.plan.first.program.survivals)
        np.testing.assert_allclose(job.values(0, 2048), job_of(problem, level).values(0, 2048), atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_8_conditioning_keeps_the_mean_of_each_level(case):
    problem, n = traced(case), 2**17
    stopped = with_stops(problem)
    assert bool(stopped.payoffs[0].stopping.conditioned) == CASES[case][3]
    for level in range(2 - problem.unbiased):
        plain, values = (job_of(each, level).values(0, n) for each in (problem, stopped))
        assert np.all(
            np.abs((plain - values).mean(axis=1)) <= 4 * (plain - values).std(axis=1) / n**0.5 + 1e-13
        )


def test_the_range_of_a_note_is_known():
    assert with_stops(traced("worst of two")).payoffs[0].stopping.spans == (1.24,)


def test_conditioned_levels_are_closely_coupled():
    model = am.SDE(lambda t, x: RATE * x, lambda t, x: (0.25 - 0.1 * np.tanh(x - 1)) * x, 1.0)
    problem = am.Problem(model, NOTE, T=T, scheme="log-milstein").traced
    plain, conditioned = (job_of(each, 1).values(0, 2**15).var() for each in (problem, with_stops(problem)))
    assert conditioned < plain / 20


def note_by_quadrature(x0=1.0):
    """The density of the logarithm on the paths that are still alive, date by date."""
    edges = np.concatenate(
        [np.linspace(-3, np.log(0.7), 1000, endpoint=False), np.linspace(np.log(0.7), 0, 401)]
    )
    y, mean, spread = (edges[1:] + edges[:-1]) / 2, (RATE - SIGMA**2 / 2) / 2, SIGMA * 0.5**0.5
    starts, masses, value = np.log([x0]), np.ones(1), 0
    for t in DATES:
        value += (1 + 0.08 * t) * masses @ ndtr((starts + mean) / spread)
        starts, masses = y, masses @ norm.pdf(y, starts[:, None] + mean, spread) * np.diff(edges)
    return value + masses @ np.where(y < np.log(0.7), np.exp(y), 1)


def test_a_free_run_reaches_the_value_of_a_note_and_is_saved(tmp_path):
    result = am.estimate(am.Problem(GBM, NOTE, T=T), 2e-5, seed=1, threads=1)
    assert result.converged and abs(result.value - note_by_quadrature()) < 3 * 2e-5
    assert "conditioned" in str(result) and result.levels[0].cheap.samples < 1e6
    assert result.problem.traced.payoffs[0].stopping is None
    result.save(tmp_path / "note.json")
    assert am.load(tmp_path / "note.json") == result


def test_the_delta_of_a_note():
    x0 = am.Parameter(1.0)
    result = am.estimate(
        am.Problem(am.GBM(x0, RATE, SIGMA), [NOTE, am.Derivative(NOTE, x0)], T=T), 1e-3, seed=1
    )
    delta = (note_by_quadrature(1.001) - note_by_quadrature(0.999)) / 0.002
    assert result.converged and "conditioned" in str(result)
    np.testing.assert_allclose(result.value, [note_by_quadrature(), delta], atol=3e-3)


def test_a_pathwise_derivative_by_a_coupon():
    coupon = am.Parameter(0.1)
    note = am.PathPayoff(lambda path: np.where(path.at(1.0) > 1, coupon, path.final))
    result = am.estimate(am.Problem(GBM, am.Derivative(note, coupon), T=2), 1e-4, seed=1)
    assert result.converged and abs(result.value - ndtr((RATE - SIGMA**2 / 2) / SIGMA)) < 3e-4


def test_a_step_with_no_noise_keeps_its_own_outcome():
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: np.where(t < 1, 0, 0.2) * x, 1.0)
    problem = with_stops(am.Problem(model, NOTE, T=T).traced)
    assert problem.payoffs[0].stopping.conditioned
    assert np.all(job_of(problem, 0).values(0, 64) == 1.04)


def test_a_payoff_that_never_ends_early_is_left_as_it_is():
    count = am.PathPayoff(lambda path: np.sum(path.at(DATES) > 1))
    for payoff in count, [NOTE, am.Call(1)], replace(CORRIDOR, knock="in", rebate=0):
        problem = am.Problem(GBM, payoff, T=T).traced
        assert with_stops(problem) is problem
