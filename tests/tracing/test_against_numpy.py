"""The trace is the function: it gives what NumPy gives, or is refused by the name of the call."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, special, stats
from scipy.special import ndtri

import amlmc_cy as am

from ..common import GBM, uniforms

WALKS = am.SDE(lambda t, x: 0 * x, lambda t, x: [1, 1, 1], [0, 0, 0])


def assert_as_numpy(function):
    u = uniforms(40, 1, 3)
    found, _ = am.payoffs(am.Problem(WALKS, function), 0, u)
    expected = np.array([function(x) for x in ndtri(u[:, 0])], float)
    np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=1e-9, atol=1e-12)


def through_a_row(x):
    matrix = np.diag(x)
    matrix[0][1] = 0.5
    matrix.T[2] += x
    return matrix


def through_a_slice(x):
    y = x + 1
    tail = y[1:]
    tail *= 2
    return y


def through_a_mask(x):
    y = x.copy()
    y[y < 0] = 0
    y[x > 1] *= 2
    return y


FUNCTIONS = [
    through_a_row, through_a_slice, through_a_mask,
    lambda x: np.sum([x[0] > 0, x[1] > 0, x[2] > 0]), lambda x: (x > 0) @ (x > 0), lambda x: np.any(x[:1]),
    lambda x: (x > 0).mean(), lambda x: np.all(x > -1), lambda x: np.roll(x > 0, 1) + (x > 0),
    lambda x: ~np.stack([x > 0, x > 1]).copy(), lambda x: (x > 0).astype(float) + (x > 0),
    lambda x: x.astype(int),
    lambda x: np.floor(np.log10(1000 + 0 * np.floor(np.tanh(x)))),
    lambda x: np.floor(np.log10(10.0 ** np.rint(x + 3))),
    lambda x: np.polyval([1, -2, 3], x), lambda x: np.piecewise(x, [x < 0, x > 1], [lambda v: -v, 2, np.sin]),
    lambda x: np.einsum("i,ij,j", x, np.arange(9.0).reshape(3, 3), x), np.cumprod, np.var, np.sort,
    lambda x: np.std(x, ddof=1), lambda x: np.cross(x, x[::-1]), lambda x: np.trace(np.outer(x, x)),
    lambda x: np.tile(x, 2), lambda x: np.count_nonzero(x > 0), lambda x: np.round(x, 1),
    lambda x: [np.linalg.norm(x, order) for order in (1, 2, 3, np.inf)], lambda x: np.max([x[0], x[1]]),
    lambda x: np.exp(np.array([x[0], 2 * x[1], 1.0])), lambda x: np.maximum(np.array([x[0], x[1]]), 0),
    special.ndtr, special.erf, special.erfc, special.expit, lambda x: special.ndtri(special.expit(x)),
]  # fmt: skip


@pytest.mark.parametrize("function", FUNCTIONS, ids=map(str, range(len(FUNCTIONS))))
def test_functions(function):
    assert_as_numpy(function)


ON_ONE = [
    np.tanh, np.abs, np.cumsum, np.sort, np.floor, np.sign, lambda a: a[::-1], lambda a: np.roll(a, 1),
    lambda a: a > 0.3, lambda a: a.astype(float), lambda a: a.sum() + 0 * a, lambda a: np.clip(a, -1, 1),
    lambda a: np.any(a) * np.ones(3), lambda a: np.stack([a, a]).mean(axis=0), lambda a: a % 0.7,
]  # fmt: skip
ON_TWO = [
    np.add, np.multiply, np.maximum, np.logical_xor, np.hypot, lambda a, b: np.where(a, b, 2),
    lambda a, b: (a @ b) * a, lambda a, b: a / (2 + b * b), lambda a, b: np.concatenate([a[:1], b[1:]]),
]  # fmt: skip
trees = st.recursive(
    st.none(),
    lambda tree: st.tuples(st.sampled_from(ON_ONE), tree) | st.tuples(st.sampled_from(ON_TWO), tree, tree),
    max_leaves=6,
)


@settings(max_examples=200)
@given(trees)
def test_random_expressions_on_arrays(tree):
    def value(tree, x):
        if tree is None:
            return x
        args = [value(part, x) for part in tree[1:]]
        # NumPy would take a condition through float16, or refuse it.
        return tree[0](
            *([1.0 * a for a in args] if tree[0] in (np.tanh, np.hypot, np.sign, np.floor) else args)
        )

    assert_as_numpy(lambda x: value(tree, x))


def test_hidden_state_and_draws_are_refused():
    counter = itertools.count(1)
    for drift in lambda t, x: -np.random.uniform(0.5, 1.5) * x, lambda t, x: next(counter) * x:
        with pytest.raises(ValueError, match="drift"):
            am.SDE(drift, lambda t, x: 1, 1.0)


def test_a_trace_that_differs_is_refused_with_what_differed():
    with pytest.raises(ValueError, match=r"drift.*\d"):
        am.SDE(lambda t, x: x if isinstance(x, float | np.ndarray) else 2 * x, lambda t, x: 1, 1.0)


def test_a_function_that_cannot_run_on_plain_numbers_still_works():
    def drift(t, x):
        assert not isinstance(x, float | np.ndarray)
        return -x

    assert am.estimate(am.Problem(am.SDE(drift, lambda t, x: 1, 1.0), am.Terminal()), 1e-2).converged


@pytest.mark.parametrize("reduction", [np.mean, np.min, np.max])
def test_a_reduction_of_a_scalar_state_points_to_path_payoffs(reduction):
    with pytest.warns(UserWarning, match="PathPayoff"):
        am.Problem(GBM, lambda s: np.maximum(reduction(s) - 1, 0))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (stats.norm.cdf, r"norm\.cdf.*ndtr"),
        (interpolate.CubicSpline([0, 1, 2], [1, 0, 1]), r"CubicSpline.*Table\(spline\)"),
        (lambda x: math.exp(x), r"math\.exp.*np\.exp"),
        (lambda x: max(x, 0), r"max.*np\.maximum"),
        (special.gamma, "gamma.*Table"),
    ],
    ids=["norm", "spline", "math", "max", "gamma"],
)
def test_a_refusal_names_the_call(function, words):
    with pytest.raises(TypeError, match=words):
        am.Problem(GBM, function)
