"""Every row of the table is checked against its own value, and a new row needs nothing else."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import amlmc_cy as am
from amlmc_cy.graph import calculus, intervals
from amlmc_cy.graph.nodes import Graph
from amlmc_cy.graph.operations import JUMP, ON_ARRAYS, OPERATIONS, SMOOTH, Operation, bounds
from amlmc_cy.graph.straight_line import Function
from amlmc_cy.graph.switches import branch_of
from amlmc_cy.kernels.dispatch import portable

EDGES, CELLS = [-2.0, -0.5, 0.25, 3.0], np.sin(np.arange(12.0))
EVERY_ROW = pytest.mark.parametrize("op", sorted(OPERATIONS.keys() - ON_ARRAYS))


def applied(op):
    """The operation on inputs of its own, with a constant wherever it needs one."""
    graph = Graph()
    fixed = {"locate": [graph.array(EDGES)], "cubic": [graph.array(CELLS), 1], "cell": [None, 2], "pick": [1]}
    fixed = fixed.get("cubic" if op == "bilinear" else op, [])
    inputs = graph.inputs(OPERATIONS[op].arguments or 4)
    args = [x if given is None else given for x, given in zip(inputs, [*fixed, *[None] * 4])]
    return graph.apply(op, *args), inputs


def points(count, seed=1):
    return np.random.default_rng(seed).uniform(-3, 3, (count, 400))


def values_of(node, at):
    return Function.of([node]).evaluate(at)[0]


@EVERY_ROW
def test_partials_match_differences(op):
    node, inputs = applied(op)
    at, (gradient,) = points(len(inputs)), calculus.gradients(node.graph, [node], inputs)
    for i, shift in enumerate(1e-6 * np.eye(len(inputs))[:, :, None]):
        expected = (values_of(node, at + shift) - values_of(node, at - shift)) / 2e-6
        found = np.broadcast_to(values_of(gradient.get(i, node.graph.lift(0)), at), expected.shape)
        defined = np.isfinite(expected)
        assert defined.sum() > 30
        np.testing.assert_allclose(found[defined], expected[defined], rtol=1e-4, atol=1e-6)


@EVERY_ROW
def test_intervals_hold_every_value(op):
    node, inputs = applied(op)
    low = points(len(inputs))
    high = low + 10 ** (points(len(inputs), 2) / 2 - 1)
    ((least, most),) = intervals.bounds_of(Function.of([node]), list(zip(low, high)))
    for share in np.random.default_rng(3).random((20, *low.shape)):
        value = values_of(node, low + share * (high - low))
        rounding = 1e-9 * (1 + np.abs(value))
        assert (np.isnan(value) | ((least <= value + rounding) & (value - rounding <= most))).all()


@EVERY_ROW
def test_a_nan_is_foreseen(op):
    node, inputs = applied(op)
    at = np.concatenate([points(len(inputs)), np.rint(points(len(inputs)))], axis=1)
    assert intervals.range_of(node).nan == np.isnan(values_of(node, at)).any() == OPERATIONS[op].singular


@EVERY_ROW
def test_a_jump_lies_only_where_the_branch_changes(op):
    node, inputs = applied(op)
    at = np.linspace([0.1, 0.9, 0.5, 0.2], [2.9, 0.4, 0.7, 0.6], 2801).T[: len(inputs)]
    jumps = np.abs(np.diff(values_of(node, at))) > 0.3
    if OPERATIONS[op].continuity == SMOOTH:
        assert OPERATIONS[op].branch is None
        assert OPERATIONS[op].singular or not jumps.any()
    else:
        assert not (jumps & (np.diff(values_of(branch_of(node), at)) == 0)).any()
        assert OPERATIONS[op].continuity == JUMP or op == "cell" or not jumps.any()


def test_every_instruction_exists():
    assert {row.instruction for row in OPERATIONS.values()} <= {None, *(op.name for op in portable.Op)}


def test_degrees():
    t, x = Graph().inputs(2)
    cubic, bent, wave = x * x * x / t.apply("exp"), x.apply("absolute") * x, x.apply("sin")
    found = calculus.degrees([cubic, bent, wave], {x: 1})
    assert [found[node] for node in (cubic, bent, wave, t)] == [3, math.inf, math.inf, 0]
    assert calculus.degrees([bent], {x: 1}, piecewise=True)[bent] == 2


def test_a_new_operation_is_one_row_and_its_kernel(monkeypatch, tmp_path):
    """A ufunc that the library has never heard of is traced, differentiated, bounded, run and saved."""

    def angle(x):
        return math.atan(x)

    ufunc = np.frompyfunc(angle, 1, 1)
    with pytest.raises(TypeError, match="cannot be traced"):
        am.Problem(am.GBM(1, 0, 0.5), lambda x: ufunc(x))
    row = Operation(
        1, np.arctan, lambda f, x: (1 / (1 + x * x),), bounds.increasing(np.arctan), "ARCTAN", "sine"
    )
    monkeypatch.setitem(OPERATIONS, ufunc.__name__, row)

    start = am.Parameter(1.0)
    model = am.SDE(lambda t, x: 0, lambda t, x: 1, start)
    payoffs = [lambda x: ufunc(x), am.Derivative(lambda x: ufunc(x), start)]
    result = am.estimate(am.Problem(model, payoffs), 1e-3, seed=1)
    expected = [
        integrate.quad(lambda x, f=f: f(x) * stats.norm.pdf(x - 1), -9, 11)[0]
        for f in (math.atan, lambda x: 1 / (1 + x * x))
    ]
    assert result.value == pytest.approx(expected, abs=4e-3)
    result.save(tmp_path / "run.json")
    assert am.load(tmp_path / "run.json").tighten(5e-4).value == pytest.approx(expected, abs=2e-3)
