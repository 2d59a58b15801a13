"""`paths` has the law of its model."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am

from ..accuracy import formulas
from ..common import BIRTH_DEATH, CIR, GBM, HESTON

N = 20_000
CIR_SCALE = 0.4**2 * -np.expm1(-0.5) / 2
LOGNORMAL = stats.lognorm(0.8, scale=np.exp(0.5 - 0.32))
# Each model, and the law of its first component at time 1.
CONTINUOUS = {
    "gbm": (am.GBM(1, 0.5, 0.8), LOGNORMAL),
    "cir": (CIR, stats.ncx2(2 / 0.4**2, np.exp(-0.5) / CIR_SCALE, scale=CIR_SCALE)),
    "ou": (am.OrnsteinUhlenbeck(1, 2, 0, 2), stats.norm(np.exp(-2), np.sqrt(-np.expm1(-4)))),
    "sinh": (
        am.SDE(lambda t, x: x / 2, lambda t, x: np.sqrt(1 + x * x), 0.0),
        stats.johnsonsu(0, 1),
    ),
    "stiff": (am.SDE(lambda t, x: -200 * x, lambda t, x: 20.0, 5.0), stats.norm()),
    "system": (
        am.SDE(lambda t, x: [x[1], 0], lambda t, x: [0, 1], [0, 0]),
        stats.norm(0, 3**-0.5),
    ),
    "wall": (am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0, reflect=(0, None)), stats.halfnorm()),
    "a pulse, an event and a random start": (
        am.SDE(
            lambda t, x: np.where(abs(t - 0.41) < 0.01, 50, 0),
            lambda t, x: 1,
            am.Random(),
            events={0.7: lambda x: 2 * x, 3: lambda x: 0},
        ),
        stats.norm(2, np.sqrt(4 * 1.7 + 0.3)),
    ),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_law_of_an_sde(name):
    model, law = CONTINUOUS[name]
    found = am.paths(model, [0.3, 1], N, seed=1)
    assert stats.kstest(found[:, 1].reshape(N, -1)[:, 0], law.cdf).pvalue > 1e-3


def test_increments_are_independent_and_times_keep_their_order():
    found = np.log(am.paths(GBM, [1, 0, 0.25, 1], N, seed=1))
    assert not found[:, 1].any() and np.array_equal(found[:, 0], found[:, 3])
    assert np.cov(found[:, 0], found[:, 2]) == pytest.approx(0.01 * np.array([[4, 1], [1, 1]]), rel=0.06)


def test_hestons_model():
    prices = am.paths(HESTON, np.linspace(0, 1, 13), N, seed=1)[:, -1, 0]
    for strike in (0.8, 1, 1.2):
        paid = np.exp(-0.05) * np.maximum(prices - strike, 0)
        truth = strike / 100 * formulas.heston(100 / strike, 0.04, 0.05, 1.5, 0.04, 0.5, -0.7)
        assert abs(paid.mean() - truth) < 4 * stats.sem(paid)


@pytest.mark.parametrize(
    ("model", "options", "mean"),
    [
        (am.ReactionNetwork(0, [1, -1], lambda t, x: [8.0, x]), {}, 8 * -np.expm1(-1)),
        (am.ReactionNetwork(0, [1, -1], lambda t, x: [8.0, x]), {"scheme": "euler"}, 8 * -np.expm1(-1)),
        (
            am.ReactionNetwork(0, [1, -1], lambda t, x: [8.0, x]),
            {"scheme": "unbiased-leaps"},
            8 * -np.expm1(-1),
        ),
        (am.ReactionNetwork(0, [1], lambda t, x: [np.where(abs(t - 0.41) < 0.01, 100, 6 * t)]), {}, 4.9508),
        (am.SDE(lambda t, x: 0, lambda t, x: 0, 0.0, jumps=am.Jumps(4, lambda t, x, z: 1)), {}, 4),
    ],
    ids=["exact", "leaps", "unbiased leaps", "timed", "jumps"],
)
def test_counts_are_poisson(model, options, mean):
    counts = am.paths(model, [0.5, 1], N, seed=1, **options)[:, 1]
    assert np.array_equal(counts, np.rint(counts))
    expected = N * np.append(stats.poisson.pmf(np.arange(11), mean), stats.poisson.sf(10, mean))
    assert stats.chisquare(np.bincount(np.minimum(counts, 11).astype(int)), expected).pvalue > 1e-3


def test_stated_steps_are_taken_and_a_model_without_noise_is_solved():
    decay = am.SDE(lambda t, x: -x, lambda t, x: 0, 1.0)
    assert am.paths(decay, [0.5, 1], 1, steps=4)[0] == pytest.approx([0.75**2, 0.75**4])
    assert am.paths(decay, [0.5, 1], 1)[0] == pytest.approx(np.exp([-0.5, -1]), abs=1e-4)
    assert am.paths(HESTON, [0], 2).tolist() == [[[1, 0.04]]] * 2


@pytest.mark.parametrize(("model", "steps"), [(HESTON, None), (HESTON, 50), (BIRTH_DEATH, None)])
def test_a_seed_gives_the_same_paths_on_any_threads(model, steps):
    one, three = (am.paths(model, [0.5, 1], 50_001, steps=steps, seed=1, threads=k) for k in (1, 3))
    assert np.array_equal(one, three) and not np.array_equal(one[:10], am.paths(model, [0.5, 1], 10, seed=2))


def test_memory_is_that_of_the_result():
    times = np.linspace(0, 1, 20)
    am.paths(GBM, times, 1)
    tracemalloc.start()
    size = am.paths(GBM, times, 10**5).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * size


def test_there_may_be_more_values_than_a_problem_has_outputs():
    model = am.SDE(lambda t, x: np.arange(12), lambda t, x: 0 * x, np.zeros(12))
    times = np.linspace(0, 1, 1001)
    assert am.paths(model, times, 2, steps=1)[1] == pytest.approx(np.outer(times, np.arange(12)))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"n": 10**14}, ValueError, "smaller n"),
        ({"n": 0}, ValueError, "n must"),
        ({"times": 1.0}, ValueError, "flat sequence"),
        ({"times": [-1, 1]}, ValueError, "times"),
        ({"steps": 0}, ValueError, "steps"),
        ({"scheme": "splitting"}, ValueError, "scheme"),
        ({"model": am.Call(1)}, TypeError, "model"),
        (
            {"model": am.SDE(lambda t, x: -9, lambda t, x: np.log(x), 1.0), "steps": 8},
            FloatingPointError,
            "log",
        ),
        (
            {"model": am.ReactionNetwork(0, [1], lambda t, x: [9 - 2 * x]), "times": [9]},
            ValueError,
            "negative|never",
        ),
    ],
)
def test_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        am.paths(**{"model": GBM, "times": [1], "n": 100} | change)
