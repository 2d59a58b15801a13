import math
import traceback

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import amlmc_cy as am
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning
from amlmc_cy.graph.functions import COMPOSITES
from amlmc_cy.graph.operations import ON_ARRAYS, OPERATIONS
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.dispatch import portable

from ..common import CALL, GBM, uniforms


def plan_of(problem, level=1, precision="float32"):
    return planning.plan(problem.traced, level, candidates(am.Dyadic(), precision)[0], "cheap")


def run(function, *columns):
    """The tile engine's values of function(x), where x holds the given numbers, NaN and infinity included.

    The function becomes the payoff of a model that stands still where `Random`s put it. Their draws are
    patched to take the kernel's uniforms as they are. The first output is left to the check of the state.
    """
    dtype, count, d = columns[0].dtype, len(columns[0]), len(columns)
    still = am.SDE(lambda t, x: 0 * x, lambda t, x: 0 * x, [am.Random() for _ in columns])
    plan = plan_of(am.Problem(still, [lambda x: 0, function]), 0, dtype)
    code = plan.first.program.code.copy()
    code["op"][code["op"] == portable.Op.NORMAL] = portable.Op.UNIFORM
    program = plan.first.program._replace(code=code, outputs=plan.first.program.outputs[1:].copy())
    blocks = np.resize(np.array(columns).T, (-(-count // 64) * 64, d)).reshape(-1, 64, d).transpose(0, 2, 1)
    blocks = np.concatenate([blocks, np.full_like(blocks, 0.5)], axis=1)  # the step draws its noises too
    out = np.empty((len(blocks), 1, 64))
    dispatch.core().trace_paths(plan._replace(first=plan.first._replace(program=program)), blocks.copy(), out)
    return out.ravel()[:count].astype(dtype)


def numbers(dtype, seed):
    rng = np.random.default_rng(seed)
    special = [0, -0.0, 1, -1, 0.5, 2, -3, 1e-30, 2.5, np.pi, np.inf, -np.inf, np.nan]
    pairs = np.repeat(special, len(special)) if seed else np.tile(special, len(special))
    spread = rng.choice([-1, 1], 1500) * 10 ** rng.uniform(-8, 8, 1500)
    return np.concatenate(
        [pairs, rng.uniform(-1, 1, 1000), rng.normal(0, 4, 1000), rng.uniform(-80, 80, 500), spread]
    ).astype(dtype)


def assert_ulps(found, function, *columns, ulps=5):
    dtype = found.dtype
    with np.errstate(all="ignore"):
        expected = np.asarray(function(*(column.astype(np.longdouble) for column in columns))).astype(dtype)
        errors = np.abs(found - expected) / np.spacing(np.abs(expected))
    wrong = ~((errors <= ulps) | (found == expected) | (np.isnan(found) & np.isnan(expected)))
    assert not wrong.any(), [
        (*(c[i] for c in columns), found[i], expected[i]) for i in np.flatnonzero(wrong)[:5]
    ]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "name", sorted({*OPERATIONS, *COMPOSITES} & set(dir(np)) - {"where", "clip", *ON_ARRAYS})
)
def test_every_ufunc(isa, name, dtype):
    ufunc = getattr(np, name)
    columns = np.array([numbers(dtype, seed) for seed in range(ufunc.nin)])
    if name in ("hypot", "arctan2", "floor_divide"):  # IEEE's rules for two non-finite arguments are not kept
        columns = columns[:, np.isfinite(columns).all(axis=0)]
    if "power" in name:
        columns[1] = np.where(np.isfinite(columns[1]), np.clip(columns[1], -12, 12), columns[1])
    if name == "logaddexp":  # it cancels where the result is near 0, in NumPy too
        columns = np.abs(columns)
    assert_ulps(run(lambda x: ufunc(*x), *columns), ufunc, *columns)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 4, -1, -2, 0.5, 0.75, 1.5, -0.25, 3.75, 7, 0.3, -11])
def test_constant_powers(isa, exponent, dtype):
    x = numbers(dtype, 0)
    x = x[np.isfinite(x) & (x != 0)]
    assert_ulps(run(lambda x: x[0] ** exponent, x), lambda x: x ** np.longdouble(dtype(exponent)), x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("function", [np.sqrt, np.log, np.exp, np.expm1, np.sin, np.tanh, np.cbrt])
def test_the_ends_of_the_range(isa, function, dtype):
    limits = np.finfo(dtype)
    x = np.concatenate(
        [
            np.geomspace(float(limits.smallest_subnormal), float(limits.max) / 2, 3000),
            np.log(float(limits.max)) * np.linspace(-1.3, 1.1, 3000),
            np.pi * np.arange(1, 900),
        ]
    ).astype(dtype)
    assert_ulps(run(lambda x: function(x[0]), x), function, x)


constants = st.sampled_from([-2.0, -1.0, 0.1, 0.5, 1.0, 3.0])
EXACT = [
    np.add,
    np.subtract,
    np.multiply,
    np.divide,
    np.maximum,
    np.minimum,
    lambda a, b: np.where(a < b, a, -b),
    lambda a, b: abs(a) - b,
    lambda a, b: np.floor(a) * b,
    lambda a, b: a + b + a + b,
    lambda a, b: np.where((a >= b) | ~(a > 1), b, a),
]
expressions = st.recursive(
    st.integers(0, 2),
    lambda inner: (
        st.tuples(st.sampled_from(EXACT), inner, inner | constants)
        | st.tuples(st.sampled_from(EXACT), constants, inner)
    ),
    max_leaves=14,
)


def evaluate(expression, x, constant):
    if isinstance(expression, tuple):
        return expression[0](*(evaluate(part, x, constant) for part in expression[1:]))
    return x[expression] if isinstance(expression, int) else constant(expression)


@given(
    expressions,
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([np.tanh, np.arctan, np.cos, np.positive]),
)
def test_random_expressions(isa, expression, dtype, outer):
    x = np.random.default_rng(0).normal(0, 2, (3, 200)).astype(dtype)
    try:
        with np.errstate(all="raise"):
            inner = evaluate(expression, x, dtype)
    except FloatingPointError:
        return  # the graph may fold 0 * inf
    found = run(lambda x: outer(evaluate(expression, x, lambda k: float(dtype(k)) + 0 * x[0])), *x)
    assert_ulps(found, outer, inner, ulps=0 if outer is np.positive else 4)


MATRIX = np.array([[1, 2, 0], [0, -1, 0.5], [3, 0, 1]])


def assigned(x):
    y = np.zeros_like(x)
    y[0], y[1:] = x[2], x[:2] * 2
    y += x
    return y @ y


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.sum() + np.mean(x) - x.max() * np.min(x) + np.prod(x),
        lambda x: sum(x) + x[-1] / len(x),
        lambda x: (MATRIX @ x - x @ MATRIX).dot([1, 2, 3]),
        lambda x: np.dot(x, x) + np.linalg.norm(x[1:]),
        lambda x: (lambda a, b, c: a * b - c)(*x),
        lambda x: np.clip(x, -1, [0, 1, 2]).sum() + np.clip(x[0], None, 0.5),
        lambda x: np.exp(np.array([x[0], -x[1]])).sum(),
        lambda x: (np.roll(x, 1) * np.cumsum(x)[::-1]).sum(),
        lambda x: np.sum(x > 0) + np.any(x > 1) * 2.0 + np.all(x < 1) * 4.0,
        lambda x: (np.diag(x) @ MATRIX).sum(axis=0)[1],
        lambda x: np.select([x[0] > 1, x[1] > 0], [x[2], 5], -1),
        lambda x: (x[:, None] * MATRIX).T[2].mean(),
        lambda x: np.average(x, weights=[1, 2, 5]) + np.maximum.reduce(x),
        lambda x: np.concatenate([x, [1, x[0]]])[3:].sum(),
        lambda x: ((x[0] > 0) ^ (x[1] > 0)).astype(float) + 2 ** x[2] % 3,
        assigned,
        lambda x: np.where(
            x[0] > 0, np.sqrt(x[0]), np.log(-x[0])
        ),  # each branch is NaN where it is not taken
    ],
)
def test_vectors(isa, function):
    x = np.random.default_rng(0).normal(size=(3, 100))
    with np.errstate(invalid="ignore"):
        expected = [function(column) for column in x.T]
    np.testing.assert_allclose(run(function, *x), expected, rtol=1e-12, atol=1e-13)


def test_constants_fold_and_repeats_are_shared():
    def length(drift):
        return len(plan_of(am.Problem(am.SDE(drift, lambda t, x: 1, 0.0), am.Terminal())).first.program.code)

    once = length(lambda t, x: np.sin(x) * np.sin(x))
    assert (
        once
        == length(lambda t, x: (np.sin(x) * np.exp(0 * x)) ** 2 + 0 * np.cos(x))
        < length(lambda t, x: np.sin(x) * np.exp(x))
    )


def test_an_affine_model_takes_the_register_engine(isa):
    traced = am.Problem(
        am.SDE(lambda t, x: x / 20, lambda t, x: x * 0.2, 1.0), lambda x: np.maximum(x - 1, 0)
    )
    assert plan_of(traced).hinge == plan_of(CALL).hinge is not None
    assert am.sample(traced, 2, 5000, seed=1) == am.sample(CALL, 2, 5000, seed=1)
    assert plan_of(am.Problem(GBM, np.cos)).first.program.affine
    for drift in (lambda t, x: x * x, lambda t, x: t * x, lambda t, x: 1 / x, lambda t, x: abs(x)):
        assert not plan_of(am.Problem(am.SDE(drift, lambda t, x: x, 1.0), am.Call(1))).first.program.affine


def filled(t, x, out=np.zeros(1)):  # noqa: B008
    out[0] = x
    return out


@pytest.mark.parametrize(
    ("drift", "advice"),
    [
        (lambda t, x: x if x > 0 else 0, r"`if`.*np\.where"),
        (lambda t, x: max(x, 0), r"max\(\).*np\.maximum"),
        (lambda t, x: math.exp(x), r"math\.exp.*np\.exp"),
        (lambda t, x: np.sinc(x), r"np\.sinc.*Custom"),
        (lambda t, x: np.spacing(x), r"spacing.*Custom"),
        (lambda t, x: x & 1, "comparisons"),
        (filled, "return a list"),
        (lambda t, x: None, "return its value"),
        (lambda t, x: x[0], "x0 as a list"),
        (lambda t, x: 1j * x, "real numbers"),
        (lambda t, x: [1, 2][int(t)], "np.floor"),
        (lambda t, x: np.sum(x, dtype=int), "these arguments"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(drift, advice):
    with pytest.raises(TypeError, match=advice):
        am.SDE(drift, lambda t, x: 1, 1.0)


def test_a_users_exception_keeps_its_traceback():
    def broken(*args):
        raise KeyError("mine")

    for call in (
        lambda: am.SDE(broken, broken, 1),
        lambda: am.Problem(GBM, broken),
        lambda: am.estimate(am.Custom(broken, 1), 0.1),
    ):
        with pytest.raises(KeyError, match="mine") as caught:
            call()
        assert traceback.extract_tb(caught.tb)[-1].name == "broken"


def test_long_programs_run_and_endless_ones_are_refused():
    def chain(count):
        def drift(t, x):
            for _ in range(count):
                x = np.sin(x)
            return x

        return am.SDE(drift, lambda t, x: 0, 1.0)

    x = 1.0
    for _ in range(5000):
        x = math.sin(x)
    assert am.payoffs(am.Problem(chain(5000), am.Terminal()), 0, uniforms(1, 1))[0] == pytest.approx(1 + x)
    with pytest.raises(ValueError, match="more than 100000 operations"):
        chain(10**9)
