"""Native 16-bit fixed point."""

import numpy as np
import pytest
from scipy.special import ndtri

import amlmc_cy as am
from amlmc_cy import seeds
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.plans import Range

from ..common import CALL, CUSTOM, GBM, HESTON, STANDARD, call_value, uniforms

PROBLEMS = {
    "call": CALL,
    "put, halving": am.Problem(am.GBM(100, -0.1, 0.3), am.Put(93.7), refine=2, base_steps=3),
    "digital": am.Problem(GBM, am.Digital(1.03)),
    "far out": am.Problem(GBM, am.Call(1.6)),
    "far in": am.Problem(GBM, am.Call(-3)),
    "wide": am.Problem(am.GBM(1e6, 0.05, 0.6), am.Terminal(), base_steps=2),
    "narrow": am.Problem(am.GBM(1e-6, 0.05, 0.002), am.Terminal()),
    "steep": am.Problem(am.GBM(1e-5, 0.7, 6e-4), am.Call(0)),
    "negative": am.Problem(am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, -1.0), am.Call(-1.1)),
    "milstein": am.Problem(GBM, am.Call(1), scheme="milstein"),
    "reverting": am.Problem(am.OrnsteinUhlenbeck(1000, 1.5, 1000.2, 0.3), am.Put(1000), scheme="euler"),
    "affine": am.Problem(am.SDE(lambda t, x: 1 - x, lambda t, x: 0.3 - 0.1 * x, 0.0), [np.sin, am.Call(0.5)]),
}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def test_the_normals_are_as_close_as_dyadic_ones(isa):
    u = (np.arange(2**16) + 0.5) / 2**16
    brownian = am.Problem(am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0), am.Terminal())
    z = am.payoffs(brownian, 0, u[:, None], precision="fixed16")[0]
    assert np.mean((z - ndtri(u)) ** 2) < 1.1 * am.Dyadic().mse and abs(z.mean()) < 1e-4


@each_problem
def test_the_correction_is_small_and_makes_up_the_rest(isa, problem):
    for level in range(3):
        cheap, correction = (
            am.sample(problem, level, 8192, term=term, precision="fixed16", seed=1)
            for term in ("cheap", "correction")
        )
        exact = am.sample(problem, level, 8192, seed=1, **STANDARD)
        error = np.sqrt(cheap.std_error**2 + correction.std_error**2 + exact.std_error**2)
        assert np.all(abs(cheap.mean + correction.mean - exact.mean) < 4 * error)
        if problem is CALL or (level == 0 and problem is not PROBLEMS["far out"]):
            assert np.all(correction.variance < 0.01 * exact.variance)


@each_problem
def test_1_payoffs_in_integers_are_those_that_the_correction_subtracts(isa, problem):
    key, count = seeds.stream_key(1, "sample"), 2**13
    for level in range(3):
        cheap, correction = (
            planning.plan(problem.traced, level, candidates(am.Dyadic(), "fixed16")[0], term)
            for term in ("cheap", "correction")
        )
        rows, values = (np.zeros((problem.traced.outputs, n)) for n in (6, count))
        dispatch.core().sample_ranges([Range(cheap, key, 0, count, rows)], 1, lambda: None)
        dispatch.core().sample_values(correction._replace(exact=None), key, 0, lambda: None, values)
        deviations, size = (
            values - values.mean(axis=1, keepdims=True),
            max(map(abs, problem.traced.dynamics.x0)),
        )
        assert rows[:, 1] == pytest.approx(values.mean(axis=1), abs=1e-14 * (size or 1), rel=1e-14)
        assert rows[:, 2] == pytest.approx((deviations**2).sum(axis=1), rel=1e-5, abs=0)
        assert rows[:, 4] == pytest.approx((deviations**4).sum(axis=1), rel=0.01, abs=0)


@pytest.mark.parametrize("name", ["call", "put, halving", "milstein", "affine"])
def test_paths_follow_the_exact_ones_on_given_uniforms(isa, name):
    problem = PROBLEMS[name]
    u = uniforms(200, problem.traced.steps(2))
    found, exact = (
        np.array(am.payoffs(problem, 2, u, precision="fixed16")),
        np.array(am.payoffs(problem, 2, u)),
    )
    assert 0 < np.sqrt(np.mean((found - exact) ** 2)) < 0.02 * exact.std()


@pytest.mark.parametrize("term", ["cheap", "correction"])
def test_3_any_threads_give_the_same_bits(isa, term):
    one, three = (
        am.sample(CALL, 2, 100_003, term=term, precision="fixed16", seed=5, threads=n) for n in (1, 3)
    )
    assert one == three


def test_an_estimate_is_right(isa):
    result = am.estimate(CALL, 2e-4, precision="fixed16", seed=1)
    assert result.converged and abs(result.value - call_value(1)) < 3 * 2e-4
    assert {level.precision for level in result.levels} == {"fixed16"}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (am.Problem(HESTON, am.Call(1)), {}),
        (am.Problem(GBM, am.Asian(1)), {}),
        (am.Problem(am.GBM(1e39, 0.05, 0.2), am.Terminal()), {}),
        (CUSTOM, {}),
        (CALL, {"uniforms": "sobol"}),
        (CALL, {"approximation": am.Polynomial()}),
    ],
)
def test_elsewhere_it_says_that_it_does_not_apply(problem, options):
    for call in (am.estimate, (1e-2,)), (am.sample, (1, 64)):
        with pytest.raises(ValueError, match="fixed16' does not apply"):
            call[0](problem, *call[1], precision="fixed16", **options)
