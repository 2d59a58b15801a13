"""Whether an SDE has the form of a stochastic volatility, in the variables that a scheme steps:

    dY = a(t, Y) dt + b(t, Y) dB,    dX = a(t, X, Y) dt + sigma(t, X) g(t, Y) dW.

The *factors* Y share one Brownian motion B, and read nothing of the *asset* X, whose W may be correlated with
B. A component with no noise goes with the asset, unless g or a factor reads it. A model with one noise has
only factors.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ..graph.functions import absolute, sqrt
from ..graph.nodes import Graph, Node, in_order
from ..graph.straight_line import Function
from ..problems.models.dynamics import Diffusion
from ..problems.traced import TracedProblem
from .caching import by_model
from .logarithms import moved_by_jumps, stepped_form

Direction = tuple[tuple[int, Node], ...]  # a Brownian motion, as the weight of each of the model's noises


class VolatilityForm(NamedTuple):
    factors: tuple[int, ...]
    assets: tuple[int, ...]  # the one with a noise, and those that go with it
    coefficients: Function  # of (t, *x): the drifts, then each component's b or sigma, then g
    noises: Function  # of no inputs: the weights of the noises in B, those in W - rho B, and rho
    is_stochastic: bool  # whether g reads a factor that has a noise


def _reads(nodes: Iterable[Node]) -> set[int]:
    """The components, with -1 for t."""
    return {node.value - 1 for node in in_order(nodes) if node.op == "input"}


def _terms(product: Node) -> Iterator[Node]:
    """What is multiplied together. A divisor comes as its reciprocal."""
    waiting, met = [product], Counter[Node]()
    while waiting:
        met[node := waiting.pop()] += 1
        if met[node] > 1:  # or repeated squaring would double the terms each time
            yield node
        elif node.op == "multiply":
            waiting += node.args
        elif node.op == "divide" and node.args[0].constant != 1:
            waiting += node.args[0], 1 / node.args[1]
        elif node.op == "sqrt" and node.args[0].op == "multiply" and len(_reads([node]) - {-1}) > 1:
            yield from (sqrt(absolute(term)) for term in _terms(node.args[0]))  # a product of variances
        else:
            yield node


def covariance(graph: Graph, sde: Diffusion, first: Direction, second: Direction) -> Node:
    matrix = sde.correlated(graph, []) if sde.correlated else [*sum(sde.correlation or (), ())]
    return graph.total(
        a * b * (matrix[j * sde.noises + k] if matrix else float(j == k)) for j, a in first for k, b in second
    )


def _separated(graph: Graph, sde: Diffusion, row: Mapping[int, Node]) -> tuple[Direction, list[Node]] | None:
    """One component's noise as a product of terms times a standard Brownian motion, if it is such."""
    one = graph.lift(1.0)
    if len(row) == 1:
        return tuple((j, one) for j in row), list(_terms(*row.values()))
    varying = [[term for term in _terms(b) if _reads([term])] for b in row.values()]
    if any(Counter(terms) != Counter(varying[0]) for terms in varying):
        return None
    weights = tuple(
        (j, math.prod((k for k in _terms(b) if not _reads([k])), start=one)) for j, b in row.items()
    )
    size = sqrt(covariance(graph, sde, weights, weights))
    return tuple((j, weight / size) for j, weight in weights), [size, *varying[0]]


@by_model
def volatility_form(problem: TracedProblem) -> VolatilityForm | None:
    sde, d, graph = problem.sde, problem.dimension, Graph()
    if sde.shape or problem.has_boundaries:
        return None
    outputs, one = stepped_form(problem).coefficients(graph, graph.inputs(1 + d)), graph.lift(1.0)
    terms, sharing = dict[int, list[Node]](), dict[Direction, list[int]]()
    for i, row in enumerate(sde.by_component(outputs[d:])):
        if row:
            if len(sharing) > 2 or (separated := _separated(graph, sde, row)) is None:
                return None
            direction, terms[i] = separated
            sharing.setdefault(direction, []).append(i)
    if not 1 <= len(sharing) <= 2:
        return None
    sizes = [math.prod(terms.get(i, [one * 0.0]), start=one) for i in range(d)]

    def form(assets: set[int], g: Node, of_factors: Direction, of_asset: Direction) -> VolatilityForm:
        rho, zero = covariance(graph, sde, of_factors, of_asset), graph.lift(0.0)
        b, w = ([dict(each).get(j, zero) for j in range(sde.noises)] for each in (of_factors, of_asset))
        return VolatilityForm(
            tuple(i for i in range(d) if i not in assets),
            tuple(sorted(assets)),
            Function.of([*outputs[:d], *sizes, g]),
            Function.of([*b, *(own - rho * shared for shared, own in zip(b, w)), rho]),
            not _reads([g]).isdisjoint(terms),
        )

    if len(sharing) == 1:
        return form(set(), one, next(iter(sharing)), ())
    reads = [_reads([drift, size]) for drift, size in zip(outputs, sizes)]
    for of_asset, of_factors in list(sharing), list(sharing)[::-1]:
        (asset, *others), noisy = sharing[of_asset], set(sharing[of_factors])
        own = [term for term in terms[asset] if _reads([term]).isdisjoint(noisy)]
        shared = [term for term in terms[asset] if term not in own]
        factors = noisy | _reads(shared) - {-1}
        while more := set().union(*(reads[i] for i in factors)) - factors - {-1}:
            factors |= more
        if not (others or asset in factors or moved_by_jumps(problem) & factors):
            sizes[asset] = math.prod(own, start=one)
            return form(set(range(d)) - factors, math.prod(shared, start=one), of_factors, of_asset)
    return None
