"""Nodes as short polynomials in some variables. The coefficients are nodes that read none of those."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from .nodes import Node, in_order

Monomial = tuple[int, ...]  # its factors in rising order: (0, 0, 1) is x0² x1
Polynomial = dict[Monomial, Node]  # no coefficient is the constant 0
Rule = Callable[[Node, list[Polynomial]], Polynomial | None]


def _collected(terms: Iterable[tuple[Monomial, Node]]) -> Polynomial:
    found: Polynomial = {}
    for monomial, factor in terms:
        found[monomial] = factor + found.get(monomial, 0.0)
    return {monomial: factor for monomial, factor in found.items() if factor.constant != 0}


def _combined(node: Node, parts: list[Polynomial]) -> Polynomial | None:
    first, last = parts[0], parts[-1]
    if node.op in ("add", "advance"):
        return _collected([*first.items(), *last.items()])
    if node.op == "multiply":
        return _collected((tuple(sorted(i + j)), a * b) for i, a in first.items() for j, b in last.items())
    if node.op == "divide" and set(last) == {()}:
        return {monomial: factor / last[()] for monomial, factor in first.items()}
    return first if node.op == "no_kink" else None


def polynomials(
    roots: Iterable[Node], variables: Mapping[Node, Monomial], degree: int, rule: Rule | None = None
) -> dict[Node, Polynomial]:
    """The nodes under the roots that have at most this degree, and at most degree + 1 terms.

    `rule` may expand other operations than sums, products and quotients.
    """
    found = {node: {monomial: node.graph.lift(1.0)} for node, monomial in variables.items()}
    varying = set(variables)
    for node in in_order(roots, known=variables.__contains__):
        if varying.isdisjoint(node.args):
            found[node] = {(): node} if node.constant != 0 else {}
            continue
        varying.add(node)
        if all(arg in found for arg in node.args):
            parts = [found[arg] for arg in node.args]
            terms = _combined(node, parts)
            terms = rule(node, parts) if terms is None and rule else terms
            if terms is not None and len(terms) <= degree + 1 and all(len(term) <= degree for term in terms):
                found[node] = terms
    return found


def lines(roots: Sequence[Node], x: Node) -> list[tuple[float, float] | None]:
    """(intercept, slope) of each root that is affine in x, with plain numbers."""
    found = polynomials(roots, {x: (0,)}, 1)

    def line(terms: Polynomial) -> tuple[float, float] | None:
        intercept, slope = (terms[monomial].constant if monomial in terms else 0.0 for monomial in ((), (0,)))
        return None if intercept is None or slope is None else (intercept, slope)

    return [line(found[root]) if root in found else None for root in roots]
