"""Whether an SDE in (price, variance) has the form of Heston's, so that its variance may take exact steps.

Its coefficients are expanded in powers of the price and of the root of the variance. The true variance is
never negative, so guards such as np.maximum(v, 0) and abs(v) drop out. The price's growth rate may be a
function of t.
"""

from dataclasses import replace

from ...analysis.volatility import covariance
from ...floats import ROUNDING
from ...graph.functions import sqrt
from ...graph.nodes import Graph, Node
from ...graph.polynomials import Monomial, Polynomial, polynomials
from ...graph.straight_line import Function
from ...problems.models.dynamics import Diffusion, Law
from ...problems.traced import TracedProblem

# Monomials in the price (0) and the root of the variance (1).
CONSTANT, _PRICE, ROOT, VARIANCE = (), (0,), (1,), (1, 1)


def expanded(
    outputs: list[Node], variables: dict[Node, Monomial], symbols: tuple[float, ...]
) -> list[Polynomial | None]:
    """None where an output has no short expansion."""

    def of_the_variance(node: Node, parts: list[Polynomial]) -> Polynomial | None:
        first, last = parts[0], parts[-1]
        if set(first) == {VARIANCE} and Function.of([first[VARIANCE]]).at([0.0] * 4, symbols)[0] > 0:
            if node.op == "absolute" or (node.op == "maximum" and not last):
                return first
            if node.op == "sqrt":
                return {ROOT: sqrt(first[VARIANCE])}
        return None

    found = polynomials(outputs, variables, 3, of_the_variance)
    return [found.get(output) for output in outputs]


def _expanded(function: Function, graph: Graph, symbols: tuple[float, ...]) -> list[Polynomial | None]:
    """Of a function of (t, price, variance, z)."""
    _, price, variance, _ = inputs = graph.inputs(4)
    return expanded(function(graph, inputs), {price: _PRICE, variance: VARIANCE}, symbols)


def fits(found: list[Polynomial | None], allowed: list[set[Monomial]]) -> bool:
    """Whether each expansion exists, and has only the terms that are allowed for it."""
    return all(part is not None and set(part) <= terms for part, terms in zip(found, allowed))


def _leaves_the_variance_alone(problem: TracedProblem) -> bool:
    """Whether the variance has a fixed start, and no event or jump moves it.

    Jumps must also come at a fixed rate and multiply the price, so that their times do not matter.
    """
    if problem.sde.start and problem.reads_random(Function.of(problem.sde.start(Graph(), [])[1:])):
        return False
    return all(1 not in event.change.changed(0) for event in problem.events) and all(
        not jump.rate.inputs_used
        and 0 not in jump.size.inputs_used
        and fits(_expanded(jump.size, Graph(), problem.symbol_values), [{_PRICE}, set()])
        for jump in problem.jumps
    )


def with_law(problem: TracedProblem) -> TracedProblem:
    """With Heston's law and its parameters, if the SDE has that form; otherwise as it is."""
    sde, graph = problem.dynamics, Graph()
    if not isinstance(sde, Diffusion) or sde.law or (len(sde.x0), sde.noises) != (2, 2) or sde.x0[1] < 0:
        return problem
    if problem.has_boundaries or not _leaves_the_variance_alone(problem):
        return problem
    found = _expanded(sde.coefficients, graph, problem.symbol_values)
    if not fits(found, [{_PRICE}, {CONSTANT, VARIANCE}, *({(0, 1)[i:]} for i, _ in sde.entries)]):
        return problem
    growth, reversion, *noises = (part or {} for part in found)
    price, variance = (
        tuple((j, b) for (i, j), part in zip(sde.entries, noises) if i == k for b in part.values())
        for k in (0, 1)
    )
    if abs((covariance(graph, sde, price, price).constant or 0) - 1) > ROUNDING or len(reversion) < 2:
        return problem
    kappa, xi = -reversion[VARIANCE], sqrt(covariance(graph, sde, variance, variance))
    mu, rho = growth.get(_PRICE, graph.lift(0.0)), covariance(graph, sde, price, variance) / xi
    if 0 in sde.coefficients.inputs_used:  # the scheme then reads the growth rate from the drift
        mu = graph.lift(0.0)
    parameters = Function.of([kappa, reversion[CONSTANT] / kappa, xi, mu, rho])
    if parameters.inputs_used:
        return problem
    *positive, _, correlation = parameters.at([], problem.symbol_values)
    if not (all(value > 0 for value in positive) and abs(correlation) <= 1):
        return problem
    return replace(problem, dynamics=replace(sde, law=Law("Heston", parameters)))
