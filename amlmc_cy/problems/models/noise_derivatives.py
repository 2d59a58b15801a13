"""The derivatives of an SDE's noises along one another, G_ijk = sum over l of b_lj d(b_ik)/dx_l.

They give Milstein's terms, and the drift that separates Ito's form from Stratonovich's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cache import cached
from ...graph.calculus import are_elementwise, gradients, tangents
from ...graph.functions import equal, where
from ...graph.jacobians import jacobian
from ...graph.nodes import MOST_OPERATIONS, Graph, Node, in_order
from ...graph.operations import arrays, has_pole
from ...graph.operations.layouts import Layout, packed
from ...graph.straight_line import Function
from ...graph.structure import by_structure
from .dynamics import Diffusion
from .mixing import correlations, mixed, unmixed


class NoiseDerivatives(NamedTuple):
    """G_ijk / 2 as a function of (t, *x), for each (i, j, k) at which it is not zero.

    A wide noise that has an entry for each component and reads other components has too many of those. It is
    `summed`: `halves` then takes (t, x, v), and gives the sums of G_ijk / 2 times v_j, and times rho_jk.
    """

    places: tuple[tuple[int, int, int], ...]
    halves: Function
    summed: bool = False


def _square(b: Node) -> Node:
    """b², with each square root cancelled rather than squared."""
    if b.op in ("multiply", "divide") and _has_root(b):
        return _square(b.args[0]).apply(b.op, _square(b.args[1]))
    return b.args[0] if b.op == "sqrt" else b * b


def _has_root(b: Node, depth: int = 6) -> bool:
    """Whether it is a short product with a square root in it."""
    return b.op == "sqrt" or (
        depth > 0 and b.op in ("multiply", "divide") and any(_has_root(a, depth - 1) for a in b.args)
    )


def is_elementwise(sde: Diffusion, drift_too: bool = False) -> bool:
    """Whether each entry of a wide SDE's diffusion reads no other entry of the state."""
    graph = Graph()
    t, x = graph.inputs(2)
    return are_elementwise(sde.coefficients(graph, [t, x])[not drift_too :], x)


def _of_coupled(sde: Diffusion, changed: Function) -> NoiseDerivatives:
    """Of a wide noise that reads other components. G_ijk is the derivative of column k along column j."""
    graph, shape = Graph(), sde.shape
    t, x, v = graph.inputs(3)
    x = arrays.reshaped(x, shape, shape)
    columns, targets = sde.coefficients(graph, [t, x])[1:], changed(graph, [t, x])[1:]
    if not sde.diagonal:
        along = tangents(targets, {x: {j: b for (_, j), b in zip(sde.entries, columns)}})
        found = {(0, j, k): 0.5 * g for (_, k), row in zip(sde.entries, along) for j, g in row.items()}
        return NoiseDerivatives(tuple(found), Function.of(list(found.values())))
    (b,), slopes, terms = columns, jacobian(targets[0], x), []
    if slopes is None or (sde.mixing and sde.mixing.symbols):
        raise ValueError("this noise has a derivative for each pair of components")
    for places, slope in slopes.bands:
        places = np.broadcast_to(places, shape)
        rho = arrays.constant(graph, places == np.arange(x.size).reshape(shape))
        if sde.mixing:
            table = correlations(sde.mixing, sde.noises, Layout(shape, index=packed(places)))
            rho = graph.apply("entries", *(graph.node("array", (), leaf) for leaf in (Layout(shape), table)))
        terms.append(slope * arrays.gathered(b, shape, places) * rho)
    terms += [u * mixed(sde, unmixed(sde, b * gradient)) for u, gradient in slopes.outer]
    along_v = tangents(targets, {x: {0: b * v}})[0].get(0, graph.lift(0.0))
    return NoiseDerivatives(((0, 1, 0),), Function.of([0.5 * along_v, 0.5 * graph.total(terms)]), True)


@cached
@by_structure
def noise_derivatives(sde: Diffusion, changed: Function | None = None) -> NoiseDerivatives:
    """G_ijk / 2. For a change of variables, b_ik comes from the coefficients `changed`; b_lj is the SDE's."""
    if sde.shape and not is_elementwise(sde):
        return _of_coupled(sde, changed or sde.coefficients)
    graph, dimension = Graph(3 * MOST_OPERATIONS), len(sde.x0)
    t, *x = graph.inputs(1 + dimension)
    outputs = sde.coefficients(graph, [t, *x])[dimension:]
    rows = sde.by_component(outputs)
    found: dict[tuple[int, int, int], Node] = {}
    state = set(x)
    targets = outputs if changed is None else changed(graph, [t, *x])[dimension:]
    for (i, k), target, gradient in zip(sde.entries, targets, gradients(graph, targets, x)):
        for component, slope in gradient.items():
            parts = in_order([slope])
            finite = state.isdisjoint(parts) or not any(has_pole(part.op) for part in parts)
            for j, b in rows[component].items():
                if b is target and _has_root(b):  # b b' = (b²)' / 2, which does not divide by b
                    term = 0.5 * gradients(graph, [_square(b)], [x[component]])[0].get(0, graph.lift(0.0))
                else:  # where a root reaches 0 its slope is infinite, but there is no noise to correct
                    term = b * slope if finite else where(equal(b, 0), 0, b * slope)
                found[i, j, k] = term + found.get((i, j, k), 0.0)
    return NoiseDerivatives(tuple(found), Function.of([0.5 * term for term in found.values()]))


def from_stratonovich(sde: Diffusion) -> Diffusion:
    """The Ito form: the drift gains the sum over j and k of G_ijk rho_jk / 2."""
    graph, (places, halves, summed) = Graph(), noise_derivatives(sde)
    inputs = graph.inputs(1 + len(sde.x0))
    outputs = sde.coefficients(graph, inputs)
    if summed:
        return replace(
            sde, coefficients=Function.of([outputs[0] + halves(graph, [*inputs, 0.0])[1], outputs[1]])
        )
    correlation = np.ravel(sde.correlation or np.eye(1 if sde.diagonal else sde.noises)).tolist()
    if sde.correlated is not None:
        correlation = sde.correlated(graph, [])
    for (i, j, k), half in zip(places, halves(graph, inputs)):
        outputs[i] = outputs[i] + half * correlation[j * sde.noises + k]
    return replace(sde, coefficients=Function.of(outputs))
