"""Adjoints equal tangents to rounding, on the same draws."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special

import amlmc_cy as am
from amlmc_cy import cache, seeds
from amlmc_cy.candidates import STANDARD, Candidate
from amlmc_cy.compiler import planning
from amlmc_cy.compiler.code import reversal
from amlmc_cy.compiler.derivatives import methods
from amlmc_cy.graph.operations import OPERATIONS
from amlmc_cy.graph.operations.cells import Array
from amlmc_cy.kernels.dispatch import portable
from amlmc_cy.precisions import FLOAT32, FLOAT64
from amlmc_cy.problems.tilt import Tilt
from amlmc_cy.problems.traced import functions_in

PATHS = 150  # a whole tile, and a narrower one


@contextlib.contextmanager
def setting(module, name, value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, value)
        cache.clear()
        yield
    cache.clear()


def sampled(traced, level, candidate=STANDARD, term="both", tile=128):
    plan = planning.plan(traced, level, candidate, term)._replace(tile=tile, chunk=512)
    values = np.empty((len(plan.first.program.outputs), PATHS))
    portable.sample_values(plan, seeds.stream_key(1, "tuning"), 0, lambda: None, values)
    return values, plan.first.program


def assert_alike(traced, level, candidate=STANDARD, term="both", tolerance=1e-10, reversible=True):
    with setting(methods, "TANGENTS_IN_A_SWEEP", 10**6):
        tangents, forward = sampled(traced, level, candidate, term)
    with setting(methods, "TANGENTS_IN_A_SWEEP", 0):
        adjoints, backward = sampled(traced, level, candidate, term)
    assert not forward.history and np.array_equal(forward.code, backward.code) == (not reversible)
    assert np.isfinite(tangents).all()
    np.testing.assert_allclose(
        adjoints, tangents, rtol=tolerance, atol=tolerance * (1 + np.abs(tangents).max())
    )
    return adjoints


CURVE = am.Table([-1, -0.2, 0.4, 2], [0.3, 0.1, 0.5, 0.2])
SURFACE = am.Table(([-1, 0, 2], [-2, 0.5, 1]), np.sin(np.arange(9.0)).reshape(3, 3))
FUNCTIONS = [
    lambda a, b: a * np.cos(b) + np.sin(a),
    lambda a, b: a / (1 + b * b),
    lambda a, b: (1 + a * a) ** np.arctan(b),
    lambda a, b: np.sqrt(1 + a * a) * np.exp(-b * b),
    lambda a, b: np.log(2 + np.sin(a)) * np.log1p(b * b) + np.expm1(-a * a),
    lambda a, b: special.ndtri(0.1 + 0.8 * special.ndtr(a - b)),
    lambda a, b: np.maximum(a, b + 0.1) - np.minimum(a, 0.3) * np.abs(b - 0.05),
    lambda a, b: np.tanh(a - b),
    lambda a, b: CURVE(a) * SURFACE(a, b),
    lambda a, b: np.interp(a, [-1, 0.1, 1.1], [b, 0.2, a * b]),
]
TIMED = [  # these jump, but at times that no parameter moves
    lambda t, a: np.where(t < 0.5, a, np.log(t - 0.4 + a * a)),
    lambda t, a: a * (np.floor(2 * t) + np.rint(t) + (t <= 0.5) + np.fmod(t, 0.5)),
    lambda t, a: a * np.copysign(2, t - 0.5),
]
trees = st.recursive(
    st.integers(0, 5), lambda tree: st.tuples(st.sampled_from(FUNCTIONS), tree, tree), max_leaves=4
)


def evaluated(tree, leaves):
    return leaves[tree] if isinstance(tree, int) else tree[0](*(evaluated(part, leaves) for part in tree[1:]))


def general(trees, timed, jumps=False):
    p = am.Parameter([0.7, 0.4, -0.25, 0.0])

    def part(i, t, x):
        return 0.3 * evaluated(trees[i], [x[0], x[1], p[0], p[1], p[2] + p[3], t + 0.01])

    model = am.SDE(
        lambda t, x: [part(0, t, x), 0.3 * timed(t, part(1, t, x))],
        lambda t, x: [0.2 + part(2, t, x), 0.3],
        [p[0] + 0.12, 1.3],
        [[1, p[1]], [p[1], 1]],
        events={0.5: lambda x: [x[0] * p[2], x[1]]},
        **{"jumps": am.Jumps(3 * p[0], lambda t, x, z: [part(0, t, x) * z, p[1] * x[0]])} if jumps else {},
    )
    payoff = am.PathPayoff(
        lambda path: part(3, 1, path.final) + path.at(0.25)[0] + path.integral(lambda t, x: part(4, t, x))
    )
    return am.Problem(model, [payoff, am.Derivative(payoff, p)], discount_rate=0.1 * p[0]).traced


@settings(max_examples=15, phases=[Phase.generate])
@given(st.tuples(*[trees] * 5), st.sampled_from(TIMED), st.integers(0, 1), st.booleans())
def test_on_random_models(trees, timed, level, jumps):
    assert_alike(general(trees, timed, jumps), level)


def test_through_every_operation():
    used = set()
    for i, function in enumerate(FUNCTIONS):
        traced = general([(function, 0, 1), (function, 2, 0), (function, 1, 3)] * 2, TIMED[i % len(TIMED)])
        assert_alike(traced, 0)
        used.update(step[0] for f in functions_in(traced) for step in f.steps)
    assert {op for op, row in OPERATIONS.items() if not row.linear} - used <= {"nominal", "equal"}


def local_volatility(payoff, spots=(60, 90, 100, 150), **options):
    points = am.Parameter(0.2 + 0.05 * np.sin(np.arange(12)).reshape(3, 4), "vol")
    vol = am.Table(([0, 0.5, 1], spots), points)
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: vol(t, x) * x, 100.5)
    return am.Problem(model, [payoff, am.Derivative(payoff, points)], **options)


def models(p):
    yield am.GBM(p[0], p[1], p[2]), am.Call(1)
    yield am.GBM(p[0], p[1], p[2]), am.Barrier(am.Call(1), upper=1.5 + p[1])
    yield am.GBM(p[0], p[1], am.Table([0, 0.5, 1], p[2] + p / 10)), am.Lookback()
    yield am.OrnsteinUhlenbeck(p[0], 1 + p[1], 0.5, p[2]), am.Asian(0.8)
    yield am.Heston(p[0], 0.04, p[1], 4, 0.1, p[2], -0.5), am.Call(1)
    yield am.SDE(lambda t, x: [x[1], -p[0] * np.sin(x[0]) - x[1]], lambda t, x: [0, p[2]], [p[1], 0]), np.sum
    yield am.SDE(lambda t, x: -(x**3) * p[1], lambda t, x: p[2] * x * am.Random(special.ndtr), p[0]), np.cos


def test_at_a_wall_and_under_a_tilt():
    p = am.Parameter([1.1, 0.05, 0.2, 0.3])
    walled = am.SDE(lambda t, x: -p[1] * x, lambda t, x: p[2] + p[3] * np.sin(x), p[0], reflect=(0.9, None))
    assert assert_alike(am.Problem(walled, am.Derivative(np.square, p), base_steps=4).traced, 1).any()
    tilt = Tilt(Array.of([0, 1]), 2, Array.of([0.25, 0.75]), Array.of([0, 1.5]))
    assert assert_alike(replace(local_volatility(am.Call(130), base_steps=4).traced, tilt=tilt), 1).any()


def test_on_every_scheme():
    p, tried = am.Parameter([1.1, 0.05, 0.2]), set()
    for model, payoff in models(p):
        stated = am.Problem(model, am.Derivative(payoff, p), base_steps=2, refine=2).traced
        for scheme in stated.schemes:
            traced = replace(stated, scheme=scheme, shared_steps=True)
            if not traced.method.why_no_derivatives and len(methods.by_differences(traced)) < 3:
                assert assert_alike(traced, int(not traced.unbiased)).any()
                tried.add(scheme)
    assert tried >= {"euler", "milstein", "antithetic-milstein", "log-milstein", "tamed", "exact"}
    assert tried >= {"ralston", "trapezoidal", "splitting"}


def test_where_no_output_needs_the_path_itself():
    p = am.Parameter([0.3, 0.25])
    model = am.SDE(lambda t, x: p[0], lambda t, x: p[1], 0.0, events={0.2: lambda x: 2 * x})
    payoff = am.PathPayoff(lambda path: path.at(0.5) + path.integral())
    assert assert_alike(am.Problem(model, am.Derivative(payoff, p)).traced, 1).all()


def test_with_smoothing_and_beside_other_methods():
    points, spot = am.Parameter([0.2, 0.25, 0.22, 0.3]), am.Parameter(100.5)
    vol, call = am.Table([60, 90, 110, 150], points), am.Call([95, 105])
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: vol(x) * x, spot)
    wanted = [
        am.Derivative(call, points),
        am.Derivative(am.Digital(100), spot),
        am.Derivative(np.log, spot, spot),
    ]
    traced = replace(am.Problem(model, [am.Digital(100), *wanted], base_steps=2).traced, smoothed=True)
    assert methods.by_differences(traced)
    assert_alike(traced, 1)


@pytest.mark.parametrize("uniforms", ["independent", "sobol"])
@pytest.mark.parametrize(
    ("precision", "tolerance"), [(FLOAT64, 1e-10), (FLOAT32, 1e-4)]
)  # of sums over 640 steps
def test_on_a_level_difference_with_checkpoints(precision, tolerance, uniforms):
    traced = local_volatility(am.Asian(100, dates=[0.2, 0.7, 1]), base_steps=160).traced
    candidate = Candidate(am.Dyadic(), precision, uniforms)
    whole = assert_alike(traced, 1, candidate, "cheap", tolerance)
    with setting(reversal, "MOST_HISTORY", 1):
        again, program = sampled(traced, 1, candidate, "cheap")
    assert program.checkpoints > 2 and program.history < 300
    assert np.array_equal(again, whole)


def test_checkpoints_of_a_tile_that_is_mostly_empty():
    p = am.Parameter([0.3, 0.25, 0.2, 0.1])
    model = am.SDE(lambda t, x: p[0] - p[1] * np.roll(x, 1), lambda t, x: p[2] + p[3] * x, np.ones(20))
    traced = am.Problem(model, [am.Derivative(np.std, p), lambda x: x], base_steps=64).traced
    whole, _ = sampled(traced, 1, tile=512)
    with setting(reversal, "MOST_HISTORY", 1):
        again, program = sampled(traced, 1, tile=512)
    assert program.checkpoints > 2 and np.array_equal(again, whole)


def test_memory_is_bounded_on_a_long_path():
    traced = local_volatility(am.Call(100), base_steps=2**22).traced
    program = planning.plan(traced, 0, STANDARD, "cheap").first.program
    assert program.history <= reversal.MOST_HISTORY and program.checkpoints < 40


def wide_models(p, n=200):
    scale, curve, matrix = (
        np.linspace(0.8, 1.2, n),
        am.Table([0, 0.9, 1.1, 2], p),
        np.cos(np.arange(n * n) ** 2),
    )
    yield (
        am.SDE(lambda t, x: p[0] * x, lambda t, x: p[2] * x * scale, scale * p[1]),
        lambda x: np.maximum(x.mean(), 0),
    )
    yield am.SDE(lambda t, x: 0 * x, lambda t, x: curve(x) * curve(t) * x, scale), lambda x: [x @ scale, x[3]]
    yield (
        am.SDE(lambda t, x: p[0] * (np.roll(x, 1) - x) + np.cumsum(x) * p[2] / n, lambda t, x: p[3], scale),
        np.std,
    )
    yield (
        am.SDE(lambda t, x: np.tanh(matrix.reshape(n, n) @ x * p[0]) - x, lambda t, x: p[1], scale),
        am.PathPayoff(lambda path: path.integral(lambda t, x: x * x).sum() + path.at(0.5)[::2].sum()),
    )
    pulls = am.SDE(lambda t, x: p[0] * np.sin(x[:, None] - x).mean(1), lambda t, x: p[1], scale[:40] + p[2])
    yield pulls, lambda x: np.cos(x).mean()
    jumps = am.Jumps(3 * p[0], lambda t, x, z: p[1] * z * x)
    yield am.SDE(lambda t, x: -x * p[2], lambda t, x: p[3] * x, scale, jumps=jumps), lambda x: x @ x
    heat = am.SDE(
        lambda t, x: 0.4 * np.diff(np.pad(x, 1), 2) + p[0] * np.sin(x), lambda t, x: p[1], scale * p[2]
    )
    yield heat, lambda x: x @ x
    book = am.PathPayoff(
        lambda path: np.maximum(path.at(np.repeat([0.5, 1], 2500)) - np.linspace(0, 2, 5000), 0).sum()
    )
    yield am.SDE(lambda t, x: 0, lambda t, x: curve(x) * x, 1.0), book


@pytest.mark.parametrize("number", range(8))
def test_on_wide_models(number):
    p = am.Parameter([0.3, 0.25, 0.2, 0.1])
    model, payoff = next(itertools.islice(wide_models(p), number, None))
    stated = am.Problem(model, am.Derivative(payoff, p), base_steps=2, refine=2).traced
    assert stated.has_arrays
    for scheme in stated.schemes:
        assert assert_alike(replace(stated, scheme=scheme), 1, reversible=not stated.jumps).any()
