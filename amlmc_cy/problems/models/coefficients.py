"""From the traces of a drift and a diffusion to an SDE: on scalar components, or on one wide array."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...floats import ROUNDING, Floats
from ...graph.calculus import gradients
from ...graph.expansion import expanded, scalar_operations, without_arrays
from ...graph.folding import evaluated
from ...graph.nodes import MOST_OPERATIONS, Graph, Node
from ...graph.operations import arrays
from ...graph.operations.layouts import Entries, Shape
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from ...tracing.tracer import MOST_SCALARS, Argument
from ...tracing.wholes import node_of
from .dynamics import Diffusion

MOST_SCALAR_COMPONENTS = 1024  # of a model that is written out entry by entry


def as_array(function: Function, shape: Shape) -> Function:
    """A trace on a wide state, with one output for its whole result."""
    if len(function.outputs) == 1:
        return function
    graph = Graph()
    inputs: Any = {i: graph.node("input", (), i) for i in function.inputs_used}
    return Function.of([node_of(np.array(function(graph, inputs), object).reshape(shape))])


def in_scalars(function: Function, state: Shape, shape: Shape, before: int = 1) -> Function:
    """A trace whose input number `before` is a wide state, with an input and an output for each entry."""
    graph, size = Graph(MOST_OPERATIONS + 3 * MOST_SCALAR_COMPONENTS), math.prod(state)
    inputs = graph.inputs(before + size + 1)
    given = [*inputs[:before], np.array(inputs[before:-1], object).reshape(state), inputs[-1]]
    return Function.of(expanded(function, graph, given, shape))


class Traces(NamedTuple):
    """An SDE's coefficients as the user wrote them."""

    state: Argument
    drift: Function
    diffusion: Function
    shape: Shape  # of the diffusion: none, the state's, or that and an axis of noises
    start: Function | None
    correlation: Floats | None
    correlated: Function | None  # its formula, if that holds symbols
    stratonovich: bool = False

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) > np.ndim(self.state.typical)

    @property
    def noises(self) -> int:
        return self.shape[-1] if self.is_matrix else np.size(self.state.typical)

    @property
    def scalar_operations(self) -> float:
        """In one step, if a wide state is written out; infinite past the limit on components."""
        shape = np.shape(self.state.typical)
        if max(math.prod(shape), self.noises) > MOST_SCALAR_COMPONENTS:
            return math.inf
        mixing = 0 if self.correlation is None else self.noises**2 / 2
        own = (scalar_operations(function, {1: shape}) for function in (self.drift, self.diffusion))
        return sum(own) + mixing + math.prod(shape)

    def on_scalars(self) -> Diffusion:
        state, graph = np.shape(self.state.typical), Graph()
        drift, diffusion, d = self.drift, self.diffusion, math.prod(state)
        if self.state.wide:
            drift, diffusion = in_scalars(drift, state, state), in_scalars(diffusion, state, self.shape)
        inputs = graph.inputs(1 + d)
        factors = diffusion(graph, inputs) * (1 if self.shape else d)
        places = np.ndindex(d, self.noises) if self.is_matrix else zip(range(d), range(d))
        entries = {place: b for place, b in zip(places, factors) if b.constant != 0}
        return Diffusion(
            tuple(self.state.typical.ravel().tolist()),
            tuple((~self.state.signed).ravel().tolist()),
            self.noises,
            None if self.correlation is None else tuple(map(tuple, self.correlation.tolist())),
            tuple(entries),  # type: ignore[arg-type]
            Function.of([*drift(graph, inputs), *entries.values()]),
            start=self.start and without_arrays(self.start, state),
            correlated=self.correlated and without_arrays(self.correlated, (self.noises,) * 2),
        )

    def on_one_array(self) -> Diffusion | None:
        """None if the diffusion is a matrix of many columns with no constant matrix as a factor."""
        state, graph, typical = np.shape(self.state.typical), Graph(), self.state.typical
        t, x = graph.inputs(2)
        whole = arrays.reshaped(x, state, state)
        (b,) = as_array(self.diffusion, self.shape)(graph, [t, whole])
        factored = _factored(b, self.shape) if self.is_matrix else (b, None)
        if factored and not (self.correlated and self.is_matrix):
            scale, mixing, noises = _mixed(factored[1], self.correlation, state)
            if self.correlated:
                if (z := _changed_noises(self.correlated, self.correlation, noises)) is None:
                    return None
                mixing = Function.of(
                    mixing(z.graph, [z]) if mixing else [arrays.reshaped(z, (noises,), state)]
                )
            factors, diagonal = [factored[0] * arrays.constant(graph, scale)], True
        elif self.is_matrix and self.noises <= MOST_SCALARS:
            columns = np.moveaxis(np.arange(math.prod(self.shape)).reshape(self.shape), -1, 0)
            factors = [arrays.gathered(b, self.shape, column) for column in columns]
            mixing, noises, diagonal = None, self.noises, False
        else:
            return None
        start = self.start
        if start is None and typical.min() < typical.max():
            start = Function.of([arrays.constant(graph, typical)])
        correlation = None if diagonal or self.correlation is None else self.correlation.tolist()
        return Diffusion(
            (float(typical.min()),),
            (False,),
            noises,
            correlation and tuple(map(tuple, correlation)),
            tuple((0, j) for j in range(len(factors))),
            Function.of([*as_array(self.drift, state)(graph, [t, x]), *substituted(factors, {whole: x})]),
            start=start,
            correlated=None if diagonal else self.correlated,
            shape=state,
            diagonal=diagonal,
            mixing=mixing,
        ).without_zeros()


def _factored(b: Node, shape: Shape) -> tuple[Node, Floats] | None:
    """u and a constant M such that the matrix is u[..., None] * M. Inputs must have their whole shapes."""
    if (numbers := arrays.numbers(b, shape)) is not None:
        return b.graph.lift(1.0), numbers
    if b.op == "nominal":
        return _factored(b.args[0], shape)
    if b.op == "multiply":
        first, second = (_factored(factor, shape) for factor in b.args)
        return first and second and (first[0] * second[0], first[1] * second[1])
    if b.op == "product" and (layout := b.args[0].value).axes == (len(shape) - 1,):
        if inner := _factored(b.args[2], layout.source):
            product = evaluated("product", layout, b.args[1].value.values, Entries(inner[1], len(shape)))
            return inner[0], product.data
    elif b.shape[-1:] in ((), (1,)):
        rows, ones = (*shape[:-1], 1), np.broadcast_to(1.0, shape)
        if b.op == "reshape" and (b.args[0].value.source, b.shape) == (shape[:-1], rows):
            return b.args[1], ones
        return arrays.reshaped(b, rows, shape[:-1]) if b.shape else b, ones
    return None


def _principal_root(correlation: Floats) -> Floats:
    """L L' = correlation, by principal components in order: the first take the best Sobol dimensions."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > ROUNDING][:, ::-1]


def _changed_noises(correlated: Function, correlation: Floats | None, size: int) -> Node | None:
    """What parameters do to the independent noises z, so that L z has their correlation L (I + E) L'.

    It is (I + E / 2 - E² / 8) z, with E to second order in the parameters' shifts. That has the first two
    derivatives of sqrt(I + E) z. None if a `Random` needs more, if L is singular, or if E has many terms.
    """
    graph, leaves = Graph(), correlated.symbols
    root = np.eye(size) if correlation is None else _principal_root(correlation)
    if any(leaf.random for leaf in leaves) or root.shape[1] < size or len(leaves) > MOST_SCALARS:
        return None
    symbols = {leaf: graph.node("symbol", (), leaf) for leaf in leaves}
    shifts, inverse = [symbol - leaf.value for leaf, symbol in symbols.items()], np.linalg.inv(root)
    (slopes,) = gradients(graph, correlated(graph, [], symbols), list(symbols.values()))
    terms = [(shifts[k], slope) for k, slope in slopes.items()]
    for k, row in zip(slopes, gradients(graph, list(slopes.values()), list(symbols.values()))):
        terms += [(0.5 * shifts[k] * shifts[m], curvature) for m, curvature in row.items()]
    matrices = (np.broadcast_to(y, (size, size)) for y in Function.of([y for _, y in terms]).evaluate([]))
    parts = [(shift, inverse @ matrix @ inverse.T) for (shift, _), matrix in zip(terms, matrices)]

    def times_e(z: Node) -> Node:
        return graph.total(arrays.multiplied(matrix, z, (size,), 0) * shift for shift, matrix in parts)

    (z,) = graph.inputs(1)
    return z + times_e(z) * 0.5 - times_e(times_e(z)) * 0.125


def _mixed(
    matrix: Floats | None, correlation: Floats | None, state: Shape
) -> tuple[Any, Function | None, int]:
    """Noises M L z, as a scale times a mixing of z with unit variances; and len(z)."""
    size = math.prod(state)
    matrix = None if matrix is None else matrix.reshape(size, -1)
    if correlation is not None:
        root = _principal_root(correlation)
        matrix = root if matrix is None else matrix @ root
    if matrix is None:
        return 1.0, None, size
    if matrix.shape == (size, size) and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return matrix.diagonal().reshape(state), None, size
    scale, (z,), count = np.linalg.norm(matrix, axis=1), Graph().inputs(1), matrix.shape[1]
    rows = matrix / np.where(scale, scale, 1)[:, None]
    if count == 1:
        noise = arrays.reshaped(z, (1,), ()) * arrays.constant(z.graph, rows.reshape(state))
    else:
        noise = arrays.reshaped(arrays.multiplied(rows, z, (count,), 0), (size,), state)
    return (
        (scale if np.ptp(scale) > ROUNDING * scale.max() else np.full(size, scale.max())).reshape(state),
        Function.of([noise]),
        count,
    )
