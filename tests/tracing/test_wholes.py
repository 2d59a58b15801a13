"""NumPy's functions on arrays that are recorded as wholes: in the kernels, in scalars, and differentiated."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import amlmc_cy as am
from amlmc_cy.graph.calculus import gradient_in, gradients
from amlmc_cy.graph.intervals import bounds_of
from amlmc_cy.graph.nodes import Graph
from amlmc_cy.graph.operations import arrays
from amlmc_cy.graph.operations.layouts import Entries
from amlmc_cy.graph.straight_line import Function
from amlmc_cy.problems import width
from amlmc_cy.problems.models.coefficients import as_array, in_scalars
from amlmc_cy.tracing.tracer import Argument, trace

RNG = np.random.default_rng(0)
SHAPE = (14, 22)
X = RNG.uniform(0.5, 1.5, SHAPE)
LEFT, RIGHT, ORDER = RNG.normal(size=(9, 14)), RNG.normal(size=(22, 14)), RNG.integers(22, size=40)
DEEP, SPARSE = RNG.normal(size=(X.size, 13)), scipy.sparse.random(50, X.size, 0.01, "csr", random_state=1)


def written(x):
    y = np.zeros_like(x)
    inner = y[1:-1, 1:-1]
    inner[...] = x[2:, 1:-1] - x[:-2, 1:-1]
    y[0] = x[3, 4]
    y[y < 0] *= 2
    inner += 1
    y[:, [3, 5]] = x[:, :2]
    return y


def pair_forces(x):
    points = x.reshape(-1, 2)
    gaps = points[:, None] - points[None]
    return (gaps / (1 + (gaps**2).sum(-1, keepdims=True)) ** 1.5).sum(1) + gaps[..., 0].std(0)[:, None]


def stored_in_new_arrays(x):
    y, total = np.empty(x.shape), np.zeros(x.shape[1])
    y[1:], y[0] = x[:-1], 2
    total += x[3]
    np.fill_diagonal(y, x[0, 0])
    np.subtract.at(y, ([1, 1, 2], [0, 0, 5]), x[4, :3])
    return y + total


def by_traced_indices(x):
    y = x.copy()
    y[x[:, 0] > 1] *= 2
    y[:, np.argmin(x[1])] = x[:, 2]
    return y + x[np.argmax(x[:, 1])] + x[:, x[0] > 1].sum()


CASES = {
    "new arrays": stored_in_new_arrays,
    "traced indices": by_traced_indices,
    "ghost cells": lambda x: (
        np.r_[x[0, -1], x.ravel(), 0] + np.insert(x, [0, 9], 2) + np.c_[x, x[:, 0]].sum()
    ),
    "sparse matrix": lambda x: SPARSE * x.ravel(),
    "gradient": lambda x: np.gradient(x, 0.5, 2)[1] + np.gradient(x, axis=0),
    "quantiles": lambda x: np.quantile(x, [0.1, 1], 0) + np.percentile(x[:3], 35),
    "bincount": lambda x: np.bincount(np.arange(x.size) ** 2 % 50, x.ravel(), 60),
    "solve": lambda x: np.linalg.solve(LEFT.T @ LEFT + np.eye(14), x) + np.kron(x[:7, :2], X[:2, :11]),
    "elementwise": lambda x: np.tanh(x) * np.sin(x) + np.cos(x) / np.sqrt(x) - X * np.exp(-x),
    "broadcast": lambda x: x[:, :1] * x[0] + x.mean(0) - x.sum(1, keepdims=True),
    "rolls": lambda x: np.roll(x, 1, 0) + np.roll(x, -3, 1) - x[::-1],
    "transposed": lambda x: x.T.ravel() * x.ravel(),
    "gather": lambda x: x[:, ORDER] ** 2,
    "constant": lambda x: (0 * x + 1).sum(0) + np.ones_like(x).cumsum(1) + x[0, 0],
    "joined": lambda x: np.concatenate([x, np.ones((2, 22)), [x[0] * x[1]], np.full_like(x, x[1, 1])]),
    "list": lambda x: [x[i, i] * x.sum() for i in range(5)],
    "pad": lambda x: np.pad(x, ((1, 2), (0, 3)), constant_values=((1, 2), (3, 4))),
    "pad edges": lambda x: np.pad(x, 1, "edge") + np.pad(x, 1, "reflect") * np.pad(x, 1, "wrap"),
    "triangle": lambda x: np.tril(x) + np.diag(x[0])[:14] + np.trace(x),
    "written": written,
    "pairs": pair_forces,
    "selection": lambda x: x[x > 1].mean() + np.where(x > 1, x, 0) + np.clip(x, 0.7, 1.2),
    "extremes": lambda x: x.max(0) + x.min() + x.prod(1)[:, None] + np.any(x > 1.4, 0),
    "scans": lambda x: np.cumsum(x, 0) + np.cumprod(x, 1) + np.maximum.accumulate(x, 1),
    "sort": lambda x: np.sort(x, 0) + np.median(x, 1)[:, None] + np.argmax(x, 0),
    "differences": lambda x: np.diff(x, 2, prepend=0, append=x[:, :1]) + np.linalg.norm(x, axis=0),
    "products": lambda x: LEFT @ x @ RIGHT + np.dot(x, x[0]) + np.vdot(x, X),
    "one number": lambda x: np.exp(x.ravel() @ DEEP[:, 0] / 100) * x.mean(keepdims=True).sum(),
    "deep product": lambda x: x.ravel() @ DEEP,
    "traced product": lambda x: x @ x.T + np.outer(x[:, 0], x[:, 1]) + np.inner(x, X),
    "batched": lambda x: (
        x.reshape(2, 7, 22) @ x.reshape(2, 22, 7) + LEFT[:7, :7] @ x.reshape(2, 7, 22)[..., :7]
    ),
    "einsum": lambda x: np.einsum("ij,ki,...j->...k", x, LEFT, x) + np.einsum("ii", x[:, :14]),
    "tensordot": lambda x: np.tensordot(DEEP.reshape(14, 22, 13), x, ([1, 0], [1, 0])),
    "sparse": lambda x: SPARSE @ x.ravel() + x.ravel() @ SPARSE.T + SPARSE.toarray() @ x.ravel(),
    "convolve": lambda x: np.concatenate(
        [np.convolve(x.ravel(), X[0, :4], mode) for mode in ("full", "same", "valid")]
        + [np.convolve(DEEP[:50, 0], x[0], "same")]
    ),
    "cross": lambda x: np.cross(x[:, :3], x[:, 3:6]) + np.average(x, 1, X[0])[:, None],
}
EACH_CASE = pytest.mark.parametrize("f", CASES.values(), ids=CASES)


def in_kernels(f, precision="float64"):
    """f of the state after one step of noise, and that state."""
    model, u = am.SDE(lambda t, x: 0 * x, lambda t, x: 0.01, X), RNG.uniform(size=(2, 1, X.size))
    with mock.patch.object(width, "_AFFORDABLE", 0):
        problem = am.Problem(model, f)
    assert problem.traced.state_shape == SHAPE
    states = X + 0.01 * am.Exact()(u).reshape(2, *SHAPE)
    return am.payoffs(problem, 0, u, precision=precision)[0], np.array([f(x) for x in states])


@EACH_CASE
def test_narrow_tiles_agree_with_numpy(isa, f):
    problem = am.Problem(am.SDE(lambda t, x: 0 * x, lambda t, x: 1e-11, X), f, scheme="euler")
    term = am.sample(problem, 0, 32, precision="float64", seed=1)
    np.testing.assert_allclose(term.mean, f(X), rtol=1e-7, atol=1e-7)


@EACH_CASE
def test_the_kernels_agree_with_numpy(isa, f):
    found, expected = in_kernels(f)
    np.testing.assert_allclose(found.ravel(), expected.ravel(), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("name", ["elementwise", "pairs", "products", "deep product", "sparse", "scans"])
def test_also_in_float32(isa, name):
    found, expected = in_kernels(CASES[name], "float32")
    np.testing.assert_allclose(found.ravel(), expected.ravel(), atol=1e-5 * np.abs(expected).max())


@EACH_CASE
def test_tangents_transposes_and_bounds(f):
    function, shape = trace("f", f, Argument(X, wide=True))
    graph, weights, direction = Graph(), RNG.normal(size=shape), RNG.normal(size=SHAPE)
    (x,) = graph.inputs(1)
    whole = arrays.reshaped(x, SHAPE, SHAPE)
    (y,) = as_array(function, shape)(graph, [whole])
    total = arrays.summed(y * arrays.constant(graph, weights), shape)
    slopes = Function.of([gradient_in(total, whole), gradients(graph, [total], [x])[0][0]])
    gradient, along_ones = slopes.evaluate([Entries(X, 2)])
    gradient = np.broadcast_to(gradient, SHAPE)
    rise = np.sum(weights * np.subtract(f(X + 1e-7 * direction), f(X - 1e-7 * direction))) / 2e-7
    assert np.sum(gradient * direction) == pytest.approx(rise, rel=1e-5, abs=1e-4)
    assert along_ones == pytest.approx(gradient.sum(), abs=1e-8)
    lows, highs = np.transpose(bounds_of(function, [(X.min(), X.max())]))
    assert lows.min() - 1e-9 <= np.min(f(X)) <= np.max(f(X)) <= highs.max() + 1e-9


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"pairs", "einsum"}))
def test_the_scalar_form_agrees_with_numpy(name):
    function, shape = trace("f", CASES[name], Argument(X, wide=True))
    scalars = in_scalars(function, SHAPE, shape, 0)
    assert not scalars.has_arrays
    np.testing.assert_allclose(scalars.at(X.ravel().tolist()), np.ravel(CASES[name](X)), atol=1e-11)


MOVES = [
    lambda y: y.T,
    lambda y: y[::-1, 1:] if y.shape[1] > 1 else y,
    lambda y: y.reshape(y.shape[::-1]),
    lambda y: np.roll(y, 2, 1) * y,
    lambda y: y - y.mean(0),
    lambda y: np.sin(y) + y[:, :1],
    lambda y: np.hstack([y, 2 * y[:, :2]]),
    lambda y: y.cumsum(1) / 8,
    lambda y: np.cos(y[:, :, None] - y[:, None, :]).mean(1),
    lambda y: np.eye(len(y), k=1) @ y + 1,
    lambda y: np.maximum(y, y[-1]),
]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(MOVES), min_size=1, max_size=6))
def test_any_chain_of_them(moves):
    def f(x):
        for move in moves:
            x = move(x)
        return x

    found, expected = in_kernels(f)
    np.testing.assert_allclose(found.ravel(), expected.ravel(), rtol=1e-10, atol=1e-10)


def test_the_graph_follows_the_calls_and_not_the_width():
    def steps(n):
        return len(trace("f", pair_forces, Argument(np.linspace(0, 1, n), wide=True))[0].steps)

    assert steps(100) == steps(1000)


def test_terms_that_cancel_are_no_mismatch():
    laplacian = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (300, 300), format="csr")
    assert trace("f", laplacian.dot, Argument(np.linspace(0.5, 1.5, 300), wide=True))[1] == (300,)
