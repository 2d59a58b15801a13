"""The part A y of a drift that is linear with constant coefficients, and the solution of (I - h A / 2) u = r.

The matrix is sparse and alike for all paths, so its LU factors are worked out once for each step size, in
scalar registers. Only the two triangular solves run on the paths.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph.calculus import degrees
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations.arrays import reshaped
from ..graph.operations.cells import Array
from ..graph.operations.layouts import Layout
from ..graph.rewriting import substituted
from ..graph.straight_line import Function
from ..graph.tape import elemental
from ..problems.traced import TracedProblem
from .caching import by_model
from .logarithms import stepped_form
from .stencils import sparse_part

Rows = list[dict[int, Any]]  # a sparse matrix of nodes, or of arrays

_MOST_FILL = 40  # off-diagonal entries of L and U for each component: a band 20 wide on either side
_MOST_ELIMINATIONS = 30_000  # scalar operations of the factorisation, each of which must be compiled
# Below this pivot the implicit step magnifies a growing mode; at 0 it has a pole.
_LEAST_PIVOT = 0.5
# A model is stiff if max(-A_ii) T is above this. An explicit scheme needs about so many steps on level 0, and
# with fewer it can still be the quicker.
_STIFF = 256


class LinearPart(NamedTuple):
    """The drift of the stepped variables is A y + N(t, x)."""

    places: tuple[tuple[int, int], ...]
    matrix: Function  # of no inputs: the entry of A at each place
    remainder: Function  # N, of (t, *x)
    # Whether A holds every linear term with a constant coefficient, and N is either nonlinear in the state
    # or free of it.
    whole: bool
    # For a wide SDE, in place of the first two: A as a sparse matrix, the largest -A_ii, and a lower bound on
    # the rates of its modes.
    sparse: tuple[Layout, Array] | None = None
    fastest: float = 0.0
    slowest: float = 0.0


class _TooDense(Exception):
    pass


def factorised(entries: Mapping[tuple[int, int], Any], dimension: int, h: Any) -> Rows:
    """L and U of I - h A / 2 in one matrix, by Gaussian elimination without pivoting. L's diagonal is 1."""
    rows: Rows = [{i: 1.0} for i in range(dimension)]
    for (i, j), entry in entries.items():
        rows[i][j] = entry * (-0.5 * h) + rows[i].get(j, 0.0)
    eliminations = 0
    for i, row in enumerate(rows):
        k = -1
        while (k := min(j for j in row if j > k)) < i:
            row[k] = row[k] / rows[k][k]
            for j, upper in rows[k].items():
                if j > k:
                    row[j] = row.get(j, 0.0) - row[k] * upper
            if (eliminations := eliminations + len(rows[k])) > _MOST_ELIMINATIONS:
                raise _TooDense
    if sum(len(row) - 1 for row in rows) > _MOST_FILL * dimension:
        raise _TooDense
    return rows


def solved(factors: Rows, right: Sequence[Node]) -> list[Node]:
    """By forward and back substitution."""
    u = list(right)
    for i, row in enumerate(factors):
        u[i] += u[i].graph.total(u[j] * -lower for j, lower in row.items() if j < i)
    for i, row in reversed(list(enumerate(factors))):
        inverse = 1 / row[i]
        u[i] = u[i].graph.total([u[i] * inverse, *(u[j] * (-row[j] * inverse) for j in row if j > i)])
    return u


def _split(drifts: list[Node], inputs: list[Node], linear: dict[Node, int]) -> list[dict[Node, Node]]:
    """Each drift as {term: constant coefficient}.

    A sum is expanded only if one of its terms is a variable in `linear`. Any other stays as one term.
    """
    graph = inputs[0].graph
    varies, one = degrees(drifts, dict.fromkeys(inputs, 1)), graph.lift(1.0)
    sums: dict[Node, dict[Node, Node]] = {}
    for node in in_order(drifts):
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if not varies[node] or not (node in linear or any(linear.keys() & sums[a].keys() for a in node.args)):
            sums[node] = {node: one}
        elif node.op == "add":
            sums[node] = sums[first] | {t: k + sums[first].get(t, 0.0) for t, k in sums[last].items()}
        elif node.op in ("multiply", "divide") and not varies[last]:
            sums[node] = {term: k.apply(node.op, last) for term, k in sums[first].items()}
        elif node.op == "multiply" and not varies[first]:
            sums[node] = {term: k * first for term, k in sums[last].items()}
        else:
            sums[node] = {node: one}
        if len(sums[node]) > 2 * _MOST_FILL:
            sums[node] = {node: one}
    return [sums[drift] for drift in drifts]


@elemental
def _can_be_implicit(values: Mapping[tuple[int, int], float], dimension: int, T: float) -> bool:
    """Whether the factorisation is sparse, and has no small pivot for any step up to T."""
    try:
        with np.errstate(all="ignore"):
            factors = factorised(values, dimension, T * 0.5 ** np.arange(0, 24, 0.5))
    except _TooDense:
        return False
    return all(np.all(row[i] >= _LEAST_PIVOT) for i, row in enumerate(factors))


def _of_wide(problem: TracedProblem) -> LinearPart:
    """A is taken at the values of the parameters. The scheme has its order with any constant A."""
    form, shape, graph = stepped_form(problem), problem.sde.shape, Graph()
    t, x = graph.inputs(2)
    drift, flat = form.coefficients(graph, [t, x])[0], (math.prod(shape),)
    symbols = tuple(None if symbol.random else symbol.value for symbol in problem.symbols)
    found = None if form.logarithmic[0] else sparse_part(Function.of([drift]), shape, symbols, problem.T)
    if found is None:
        return LinearPart((), Function.of([]), Function.of([drift]), False)
    numbers, index, fastest, slowest, is_affine = found
    sparse = Layout(flat, flat, (0,), index), numbers
    if is_affine and not problem.symbols:
        (remainder,) = substituted([drift], {x: graph.lift(0.0)})
    else:
        product = graph.apply(
            "product", *(graph.node("array", (), leaf) for leaf in sparse), reshaped(x, shape, flat)
        )
        remainder = drift - reshaped(product, flat, shape)
    return LinearPart((), Function.of([]), Function.of([remainder]), True, sparse, fastest, slowest)


@by_model
def linear_part(problem: TracedProblem) -> LinearPart:
    """All of it if that can be implicit, and otherwise only each component's own damping."""
    if problem.state_shape:
        return _of_wide(problem)
    form, d, graph = stepped_form(problem), problem.dimension, Graph()
    inputs = graph.inputs(1 + d)
    drifts, x = form.coefficients(graph, inputs)[:d], inputs[1:]
    linear = {x[j]: j for j in range(d) if not form.logarithmic[j] and not problem.sde.floored[j]}
    sums = _split(drifts, inputs, linear)
    entries = {(i, linear[term]): k for i in range(d) for term, k in sums[i].items() if term in linear}
    values = dict(zip(entries, Function.of(list(entries.values())).at([], problem.symbol_values)))
    if whole := bool(entries) and _can_be_implicit(values, d, problem.T):
        remainders = [graph.total(term * k for term, k in row.items() if term not in linear) for row in sums]
    else:
        entries = {(i, j): k for (i, j), k in entries.items() if i == j and values[i, j] < 0}
        remainders = [drift - entries.get((i, i), 0.0) * x[i] for i, drift in enumerate(drifts)]
    whole = whole and max(map(degrees(remainders, dict.fromkeys(x, 1)).__getitem__, remainders)) != 1
    return LinearPart(tuple(entries), Function.of(list(entries.values())), Function.of(remainders), whole)


def fastest_damping(problem: TracedProblem) -> float:
    """The largest -A_ii, if all the linear part is implicit; otherwise 0."""
    if all(stepped_form(problem).logarithmic):
        return 0.0
    places, matrix, _, whole, _, fastest, _ = linear_part(problem)
    values = matrix.at([], problem.symbol_values) if whole else []
    return max([0.0, fastest, *(-value for (i, j), value in zip(places, values) if i == j)])


def is_stiff(problem: TracedProblem) -> bool:
    """Whether a component's own linear damping would hold an explicit scheme to many short steps."""
    return fastest_damping(problem) * problem.T > _STIFF
