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
from collections.abc import Sequence

from ...graph.functions import absolute, exp, maximum, sqrt
from ...graph.nodes import Node, Operand, in_order
from ...graph.rewriting import with_arguments
from .selection import is_shared

Terms = dict[tuple[Node, ...], Node]  # the number that multiplies each product

_DEEPEST = 100  # of the recursion that multiplies out, well within Python's limit


def _node(op: str, first: Node, *others: Operand) -> Node:
    return first.graph.node(op, (first, *map(first.graph.lift, others)))


def _split(node: Node) -> tuple[Node, Node]:
    """Two factors, of which the second is alike for all paths."""
    if node.op == "multiply" and is_shared(node.args[1]):
        return node.args[0], node.args[1]
    return node, node.graph.lift(1.0)


class _Expander:
    def __init__(self, order: list[Node], roots: Sequence[Node]) -> None:
        self._place = {node: i for i, node in enumerate(order)}
        self._uses = Counter([*roots, *(arg for node in order for arg in node.args)])

    def terms(self, node: Node, alone: bool = True, factor: bool = False, depth: int = 0) -> Terms:
        """The node as a sum of products.

        `alone` says that every node above this one is used once, so that taking it apart repeats no work.
        A `factor` of a product is taken apart no further than k x + c, or the terms would multiply.
        """
        if is_shared(node):
            return {(): node}
        whole: Terms = {(node,): node.graph.lift(1.0)}
        alone = alone and (not depth or self._uses[node] == 1)
        if node.op not in ("add", "multiply", "divide") or depth > _DEEPEST:
            return whole
        first, second = sorted(node.args, key=is_shared) if node.op != "divide" else node.args
        if node.op == "add":
            if not (is_shared(second) and (alone or not factor)) and (factor or not alone):
                return whole
            found: Terms = {}
            for part in self._addends(node, alone and not factor):
                for product, k in self.terms(part, alone, factor, depth + 1).items():
                    found[product] = k + found.get(product, 0.0)
            return found
        if is_shared(second):
            k = second if node.op == "multiply" else 1 / second
            return {product: own * k for product, own in self.terms(first, alone, factor, depth + 1).items()}
        if node.op == "divide" or not alone:
            return whole
        left, right = (self.terms(arg, alone, True, depth + 1) for arg in node.args)
        if len(left) * len(right) > 2:
            return whole
        return {
            tuple(sorted(a + b, key=self._place.__getitem__)): j * k
            for a, j in left.items()
            for b, k in right.items()
        }

    def _addends(self, node: Node, along: bool) -> list[Node]:
        """The operands of a sum. If `along`, a left-nested sum ((a + b) + c) + d gives all four."""
        parts = [node.args[1]]
        while along and (node.args[0].op == "add" and self._uses[node.args[0]] == 1):
            node = node.args[0]
            parts.append(node.args[1])
        return [node.args[0], *reversed(parts)]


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
    floors = {x: -math.inf, maximum(x, 0): 0.0}
    mirrors = {sqrt(x): 1.0, sqrt(maximum(x, 0)): 0.0, sqrt(absolute(x)): -1.0}
    singles, pairs = ([product for product in terms if len(product) == n] for n in (1, 2))
    if len(pairs) != 1 or len(singles) > 1 or len(terms) > 1 + len(singles) + (() in terms):
        return None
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
        args = tuple(map(new.__getitem__, node.args))
        if node.op == "exp" and node.args[0].op == "advance" and is_shared(node.args[0].args[1]):
            new[node] = exp(new[node.args[0].args[0]]) * exp(new[node.args[0].args[1]])  # shifts share one
            continue
        if node.op == "multiply" and is_shared(args[1]) and _split(args[0])[0].op == "exp":
            exponential, scale = _split(args[0])  # no bit of its product is defined, so the scales may merge
            args = exponential, scale * args[1]
        if node.op != "advance":
            new[node] = with_arguments(node, args)
            continue
        x, terms = args[0], dict[tuple[Node, ...], Node]()
        for product, k in expander.terms(node.args[1]).items():
            # A factor may prove to be scaled, or alike for all paths, once its own advances are worked out.
            factors = [part for factor in product for part in _split(new[factor])]
            k = math.prod(filter(is_shared, factors), start=new.get(k, k))
            product = tuple(itertools.filterfalse(is_shared, factors))
            terms[product] = k + terms.get(product, 0.0)
        special = None if is_shared(x) else _growth(x, terms) or _root_step(x, terms)
        new[node] = special or _chain(x, terms)
    return [new[root] for root in roots]
