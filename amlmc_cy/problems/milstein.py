"""Milstein's terms for a traced SDE."""

from dataclasses import replace

from ..tracing.calculus import gradients
from ..tracing.functions import equal, where
from ..tracing.graph import Function, Node
from ..tracing.tracer import new_graph
from .traced import Diffusion


def with_milstein_terms(sde: Diffusion) -> Diffusion:
    """Add G_ijk = sum over l of b_lj d(b_ik)/dx_l; if it is symmetric in j and k, no Levy area is needed."""
    graph, dimension = new_graph(), len(sde.x0)
    t, *x = graph.inputs(1 + dimension)
    outputs = sde.coefficients(graph, [t, *x])
    rows: list[dict[int, Node]] = [{} for _ in x]
    for (i, j), b in zip(sde.entries, outputs[dimension:]):
        rows[i][j] = b
    terms: dict[tuple[int, int, int], Node] = {}
    for (i, k), gradient in zip(sde.entries, gradients(graph, outputs[dimension:], x)):
        for component, slope in gradient.items():
            for j, b in rows[component].items():
                # Where a square root reaches 0 its slope is infinite, but there is no noise to correct.
                term = b * slope if slope.constant is not None else where(equal(b, 0), 0, b * slope)
                terms[i, j, k] = term + terms.get((i, j, k), 0.0)
    for (i, j, k), term in terms.items():
        if terms.get((i, k, j)) is not term:
            raise ValueError(
                f"scheme='milstein' would need Lévy areas here: in component {i}, the coefficient of noise "
                f"{k} depends on a state that noise {j} drives. It takes scalar noise, or diagonal noise "
                "whose coefficients each depend on their own component; use scheme='euler'"
            )
    coefficients = Function.of([*outputs, *(0.5 * term for term in terms.values())])
    return replace(sde, entries=(*sde.entries, *terms), coefficients=coefficients)
