"""Fusing a scheme's update x + increment (an `advance` node) into as few instructions as possible.

The increment is expanded into terms, each a scalar times some values that differ from path to path. A fused
instruction, such as STEP or MIX in kernels/engines/instructions.pxi, adds several terms in one pass over the
tile. A sum or product of per-path values that is used twice is not expanded, since that would repeat work.
"""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence

from ...graph.functions import absolute, exp, maximum, sqrt
from ...graph.nodes import Node, Operand, in_order
from ...graph.rewriting import with_arguments
from .selection import is_shared

Terms = dict[tuple[Node, ...], Node]  # the number that multiplies each product


def _node(op: str, first: Node, *others: Operand) -> Node:
    return first.graph.node(op, (first, *map(first.graph.lift, others)))


def _split(node: Node, op: str = "multiply") -> tuple[Node, ...]:
    """The two operands, if the node is that operation and the second is alike for all paths; else itself."""
    if node.op == op and is_shared(node.args[0]) != is_shared(node.args[1]):
        return node.args if node.args[1].shared else node.args[::-1]
    return (node,)


class _Expander:
    """A part is *alone* if it and every node above it is used once, so taking it apart repeats no work."""

    def __init__(self, order: list[Node], roots: Sequence[Node]) -> None:
        self._place = dict(zip(order, itertools.count()))
        self._uses = Counter([*roots, *[arg for node in order for arg in node.args]])

    def _unscaled(self, node: Node, k: Node, alone: bool) -> tuple[Node, Node, bool]:
        """From k times a part, the same with all its scalar factors in k."""
        while True:
            if len(parts := _split(node)) == 2:
                node, k = parts[0], k * parts[1]
            elif node.op == "divide" and is_shared(node.args[1]) and not is_shared(node):
                node, k = node.args[0], k / node.args[1]
            else:
                return node, k, alone
            alone = alone and self._uses[node] == 1

    def _factors(self, parts: Sequence[Node], k: Node) -> tuple[list[tuple[Node, bool]], Node]:
        """Of k times the product of these parts of a node that is alone: each with whether it is, and k."""
        found, waiting = [], list(parts)
        while waiting:
            node = waiting.pop()
            node, k, alone = self._unscaled(node, k, self._uses[node] == 1)
            if alone and node.op == "multiply":
                waiting += node.args
            else:
                found.append((node, alone))
        return found, k

    def _multiplied_out(self, product: Node, k: Node) -> list[tuple[list[Node], Node]]:
        """At most one factor x + c is taken apart, or the terms would multiply."""
        factors, k = self._factors(product.args, k)
        nodes = [node for node, _ in factors]
        shifted = [node for node, alone in factors if alone and len(_split(node, "add")) == 2]
        if len(shifted) != 1:
            return [(nodes, k)]
        nodes.remove(shifted[0])
        x, shift = _split(shifted[0], "add")
        inner, scaled = self._factors([x], k)
        return [(nodes + [node for node, _ in inner], scaled), (nodes, k * shift)]

    def terms(self, root: Node) -> Iterator[tuple[list[Node], Node]]:
        """The root as a sum: the factors of each term, and its number."""
        waiting = [(root, root.graph.lift(1.0), True)]
        while waiting:
            node, k, alone = self._unscaled(*waiting.pop())
            if is_shared(node):
                yield [], k * node
            elif node.op == "add" and (alone or len(_split(node, "add")) == 2):
                waiting += [(arg, k, alone and self._uses[arg] == 1) for arg in reversed(node.args)]
            elif node.op == "multiply" and alone:
                for factors, number in self._multiplied_out(node, k):
                    yield sorted(factors, key=self._place.__getitem__), number
            else:
                yield [node], k


def _growth(x: Node, terms: Terms) -> Node | None:
    """One GROWTH, if the increment is x times a quadratic in one other value, as for GBM."""
    others = {factor for product in terms for factor in product} - {x}
    if len(others) != 1:
        return None
    (w,), rest = others, {}
    for product, k in terms.items():
        if product.count(x) != 1 or len(product) > 3:
            return None
        rest[len(product) - 1] = k
    return _node("growth", x, w, *(rest.get(power, 0.0) for power in range(3)))


def _root_step(x: Node, terms: Terms) -> Node | None:
    """One ROOT_STEP, if it is the Euler step of a square-root diffusion, truncated, reflected or neither."""
    singles, pairs = ([product for product in terms if len(product) == n] for n in (1, 2))
    if len(pairs) != 1 or len(singles) > 1 or len(terms) > 1 + len(singles) + (() in terms):
        return None
    floors = {x: -math.inf, maximum(x, 0): 0.0}
    mirrors = {sqrt(x): 1.0, sqrt(maximum(x, 0)): 0.0, sqrt(absolute(x)): -1.0}
    (pair,), (a,) = pairs, singles[0] if singles else (x,)
    root, w = pair if pair[0] in mirrors else pair[::-1]
    if root not in mirrors or a not in floors:
        return None
    return _node(
        "root_step", x, w, terms.get((a,), 0.0), terms.get((), 0.0), terms[pair], floors[a], mirrors[root]
    )


def _chain(x: Node, terms: Terms) -> Node:
    """x plus any terms, as a running total. A STEP adds a product, a single value and a number at once."""
    total, shift = x, terms.get((), x.graph.lift(0.0))
    singles = [(product[0], k) for product, k in terms.items() if len(product) == 1]
    pairs = [(functools.reduce(operator.mul, p[:-1]), p[-1], k) for p, k in terms.items() if len(p) > 1]
    if not pairs and len(singles) == 2 and not is_shared(x):
        pairs.append((x.graph.lift(1.0), *singles.pop()))
    if is_shared(total):
        total, shift = x.graph.lift(0.0), shift + total
        if len(singles) > 2:
            total, singles = _mix(singles[:4]), singles[4:]
        elif len(singles) > len(pairs) - 1 >= 0 or not pairs:
            total = x.graph.total(a * k for a, k in singles[:1])
            singles = singles[1:]
        else:
            a, b, k = pairs.pop()
            total = a * k * b
    for c, d, k in pairs:
        if not singles and shift.constant == 0:
            total = _node("add_product", total, c, d, k)
            continue
        b, slope = singles.pop() if singles else (c, x.graph.lift(0.0))
        total, shift = _node("step", total, b, c, d, slope, shift, k), x.graph.lift(0.0)
    while len(singles) > 1:
        total, singles = _mix([(total, x.graph.lift(1.0)), *singles[:3]]), singles[3:]
    return total + x.graph.total(a * k for a, k in singles) + shift


def _mix(terms: list[tuple[Node, Node]]) -> Node:
    values, numbers = zip(*terms, *[(terms[0][0], terms[0][0].graph.lift(0.0))] * (4 - len(terms)))
    return _node("mix", *values, *numbers)


def fused(roots: Sequence[Node]) -> list[Node]:
    """The roots, with each `advance` replaced by fused operations."""
    order = in_order(roots)
    if not any(node.op == "advance" for node in order):
        return list(roots)
    expander, new = _Expander(order, roots), dict[Node, Node]()
    for node in order:
        op, args = node.op, tuple(map(new.__getitem__, node.args))
        if op == "exp" and node.args[0].op == "advance" and is_shared(node.args[0].args[1]):
            new[node] = exp(new[node.args[0].args[0]]) * exp(new[node.args[0].args[1]])  # shifts share one
            continue
        scaled = _split(args[0]) if op == "multiply" and args[0].op == "multiply" else ()
        if len(scaled) == 2 and scaled[0].op == "exp" and is_shared(args[1]):  # nothing rests on its last bit
            args = scaled[0], scaled[1] * args[1]
        if op != "advance":
            new[node] = with_arguments(node, args)
            continue
        x, terms = args[0], dict[tuple[Node, ...], Node]()
        for factors, k in expander.terms(node.args[1]):
            varying: tuple[Node, ...] = ()
            # A factor may prove to be scaled, or alike for all paths, once its own advances are worked out.
            for part in [part for factor in factors for part in _split(new[factor])]:
                varying, k = (varying, k * part) if is_shared(part) else ((*varying, part), k)
            terms[varying] = k + terms[varying] if varying in terms else k
        special = None if is_shared(x) else _growth(x, terms) or _root_step(x, terms)
        new[node] = special or _chain(x, terms)
    return [new[root] for root in roots]
