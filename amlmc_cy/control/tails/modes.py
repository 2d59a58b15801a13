"""The ways in which a rare payoff can leave its usual value, read from its graph.

A rare payoff is the same on all pilot paths, so its values cannot tell which of them came nearest to paying.
Its conditions can. Each *mode* is a set of conditions that make it pay together, and has a *margin*: the
least of their distances from holding, in standard deviations of the pilot paths. A path is in the mode if its
margin is not negative. Modes are searched one by one, so that a likelier one cannot hide another.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...floats import Floats
from ...graph.folding import evaluated
from ...graph.functions import maximum, minimum
from ...graph.intervals import Bounds, bounds_of
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import is_comparison
from ...graph.straight_line import Function
from ...graph.switches import is_nan_test, is_switch

Margins = list[Node]  # one for each mode; none if the event is impossible

MOST_MODES = 16  # of one event; beyond that, neighbours are merged
_DEEPEST = 40  # conditions within conditions; further down, a node's own value is its margin
_USUAL_SHARE = 0.97  # a node with one value on this share of the pilot paths is too flat to rank them by
_STRICT = 1e-9  # taken off the margin of a strict inequality, so that equality falls outside the mode


def _operands(node: Node) -> list[Node]:
    """The operands of a chain of one operation, in order: a, b and c for (a + b) + c."""
    found, waiting = list[Node](), [node]
    while waiting:
        if (other := waiting.pop()).op == node.op and len(found) + len(waiting) < 2**14:
            waiting += reversed(other.args)
        else:
            found.append(other)
    return found


class ModeFinder:
    """`inputs` has, for each leaf of the graph, its values on the pilot paths and its bounds.

    `hints` has, for some inputs, other nodes whose turning positive may move them.
    """

    def __init__(
        self, graph: Graph, inputs: dict[Node, tuple[Floats, Bounds]], hints: dict[Node, list[Node]]
    ) -> None:
        self._graph, self._hints = graph, hints
        self._values: dict[Node, Any] = {node: values for node, (values, _) in inputs.items()}
        self._leaf_bounds: dict[str, Any] = {"input": {}, "symbol": {}}  # a symbol is a `Random`
        for node, (_, bounds) in inputs.items():
            self._leaf_bounds[node.op][node.value] = bounds
        self._bounds: dict[Node, Bounds] = {}
        self._found: dict[tuple[Node, int, float, bool], Margins] = {}
        # For each margin: the least that sign * node may be in its mode, and whether it must be more.
        self._limits: dict[Node, dict[tuple[Node, int], tuple[float, bool]]] = {}
        self._depth = 0
        self.equalities: set[Node] = set()  # the modes in which a continuous quantity has one exact value
        self.always = graph.lift(math.inf)

    def values(self, root: Node) -> Floats:
        with np.errstate(all="ignore"):
            for node in in_order([root], known=self._values.__contains__):
                if node.args:
                    self._values[node] = evaluated(node.op, *(self._values[arg] for arg in node.args))
                else:
                    self._values[node] = node.value.values if node.op == "array" else np.float64(node.value)
        return self._values[root]

    def _bounds_of(self, root: Node) -> Bounds:
        if root not in self._bounds:
            nodes = [node for node in in_order([root]) if node.op != "array"]
            inputs, symbols = self._leaf_bounds["input"], self._leaf_bounds["symbol"]
            self._bounds.update(zip(nodes, bounds_of(Function.of(nodes), inputs, symbols)))
        return self._bounds[root]

    def usual(self, node: Node) -> float | None:
        """The value that a node has on nearly all pilot paths, if there is one."""
        if node.op == "array":
            return None
        values = np.ravel(self.values(node))
        middle = float(np.partition(values, len(values) // 2)[len(values) // 2])
        return middle if np.count_nonzero(values == middle) >= _USUAL_SHARE * len(values) else None

    def _is_condition(self, node: Node) -> bool:
        """Whether it is 0 or 1."""
        low, high = self._bounds_of(node)
        values = self.values(node)
        return bool(low >= 0 and high <= 1 and ((values == 0) | (values == 1)).all())

    def _margin(self, node: Node, sign: int, level: float, strict: bool) -> Node:
        values = np.ravel(self.values(node))
        finite = values[np.abs(values) < 1e29]
        spread = (float(finite.std()) if finite.size else 0.0) or 1.0
        margin = node * (sign / spread) + (-sign * level / spread - strict * _STRICT)
        self._limits[margin] = {(node, sign): (sign * level, strict)}
        return margin

    def _both(self, first: Node, second: Node) -> Margins:
        """The intersection of two modes, whose margin is the lesser of theirs; none if they contradict."""
        if self.always in (first, second):
            return [first if second is self.always else second]
        limits = dict(self._limits.get(first, {}))
        for (node, sign), limit in self._limits.get(second, {}).items():
            least, strict = limits[node, sign] = max(limit, limits.get((node, sign), limit))
            other, also_strict = limits.get((node, -sign), (-math.inf, False))
            if least + other > 0 or (least + other == 0 and (strict or also_strict)):
                return []
        margin = first if first is second else minimum(first, second)
        self._limits[margin] = limits
        return [margin]

    def _any(self, alternatives: Iterable[Margins]) -> Margins:
        margins = list(dict.fromkeys(itertools.chain.from_iterable(alternatives)))
        if self.always in margins:
            return [self.always]
        size = -(-len(margins) // MOST_MODES) or 1
        return [functools.reduce(maximum, margins[i : i + size]) for i in range(0, len(margins), size)]

    def _all(self, parts: Iterable[Margins]) -> Margins:
        found = [self.always]
        for margins in parts:
            found = self._any(itertools.starmap(self._both, itertools.product(found, margins)))
        return found

    def differs(self, node: Node, level: float) -> Margins:
        return self._any(self.beyond(node, sign, level, True) for sign in (1, -1))

    def _equals(self, node: Node, level: float) -> Margins:
        return self._all(self.beyond(node, sign, level, False) for sign in (1, -1))

    def beyond(self, node: Node, sign: int, level: float, strict: bool) -> Margins:
        """The modes of sign (node - level) > 0, or of >= 0 unless `strict`."""
        key = node, sign, level, strict
        if key not in self._found:
            least, most = sorted(sign * (float(end) - level) for end in self._bounds_of(node))
            if least > 0 or (least == 0 and not strict):
                self._found[key] = [self.always]
            elif most < 0 or (most == 0 and strict):
                self._found[key] = []
            elif self._depth >= _DEEPEST:
                self._found[key] = [self._margin(*key)]
            else:
                self._depth += 1
                self._found[key] = self._by_operation(*key)
                self._depth -= 1
        return self._found[key]

    def _by_operation(self, node: Node, sign: int, level: float, strict: bool) -> Margins:
        op, args = node.op, node.args
        k = args[-1].constant if args else None
        if is_comparison(op):
            return self._compared(node, holds=sign > 0)
        if op == "add" and k is not None:
            return self.beyond(args[0], sign, level - k, strict)
        if op in ("multiply", "divide") and k:
            factor = k if op == "multiply" else 1 / k
            return self.beyond(args[0], sign if factor > 0 else -sign, level / factor, strict)
        if op in ("maximum", "minimum"):
            parts = [self.beyond(operand, sign, level, strict) for operand in _operands(node)]
            return self._any(parts) if (op == "maximum") == (sign > 0) else self._all(parts)
        if op == "absolute" or (op == "multiply" and args[0] is args[1]):
            size = level if op == "absolute" else math.sqrt(level)
            parts = [self.beyond(args[0], side * sign, side * size, strict) for side in (1, -1)]
            return self._any(parts) if sign > 0 else self._all(parts)
        if branches := self._as_choice(node):
            condition, *choices = branches
            cases = self.differs(condition, 0), self._equals(condition, 0)
            return self._any(
                self._all([case, self.beyond(choice, sign, level, strict)])
                for case, choice in zip(cases, choices)
            )
        if op == "multiply" and level == 0:
            signs = ((side, side * sign) for side in (1, -1))
            return self._any(
                self._all(self.beyond(x, s, 0, strict) for x, s in zip(args, pair)) for pair in signs
            )
        if op == "add" and sign > 0 and (enough := self._count_of_conditions(node, level, strict)):
            return enough
        usual = self.usual(node)
        if usual is None:
            return [self._margin(node, sign, level, strict)]
        if sign * (usual - level) > 0 or (usual == level and not strict):
            return [self.always]
        return self.rare_parts(node) or [self._margin(node, sign, level, strict)]

    def _compared(self, node: Node, holds: bool) -> Margins:
        if is_nan_test(node):
            return [self.always] * holds
        (left, right), sign = node.args, 1 if holds else -1
        if left.constant is not None:
            gap, level = right, left.constant
        elif right.constant is not None:
            gap, level, sign = left, right.constant, -sign
        else:
            gap, level = right - left, 0.0
        if node.op == "equal":
            margins = self._equals(gap, level) if holds else self.differs(gap, level)
            if holds and len(np.unique(values := self.values(gap))) == np.size(values):
                self.equalities.update(margins)
            return margins
        return self.beyond(gap, sign, level, holds == (node.op == "less"))

    def _as_choice(self, node: Node) -> Sequence[Node]:
        """A condition, and the node's value where that holds and where it does not; or nothing."""
        if node.op == "multiply":
            for condition, other in (node.args, node.args[::-1]):
                if self._is_condition(condition):
                    return condition, other, self._graph.lift(0.0)
        return node.args if node.op == "where" else ()

    def _count_of_conditions(self, node: Node, level: float, strict: bool) -> Margins:
        """A sum of conditions reaches k where the k-th greatest of their margins is not negative."""
        terms, needed = _operands(node), math.floor(level) + 1 if strict else math.ceil(level)
        if not 0 < needed * len(terms) <= 2**12 or not all(map(self._is_condition, terms)):
            return []
        if needed == 1 or math.comb(len(terms), needed) <= MOST_MODES:
            groups = itertools.combinations([self.differs(term, 0) for term in terms], needed)
            return self._any(map(self._all, groups))
        greatest: list[Node] = []
        for margins in filter(None, (self.differs(term, 0) for term in terms)):
            margin = functools.reduce(maximum, margins)
            for i, other in enumerate(greatest):
                greatest[i], margin = maximum(other, margin), minimum(other, margin)
            greatest = [*greatest, margin][:needed]
        return greatest[needed - 1 :]

    def rare_parts(self, root: Node, matter: Callable[[list[Node]], bool] = bool) -> Margins:
        """The modes in which a hint, or a nearly constant subexpression of `root`, leaves its usual value.

        `matter` says whether those subexpressions together could move the root far.
        """
        found, rare, waiting, seen = list[Margins](), dict[Node, float](), [root], {root}
        while waiting:
            node = waiting.pop()
            found += [self.beyond(hint, 1, 0, True) for hint in self._hints.get(node, ())]
            for arg in [arg for arg in node.args if arg.constant is None and arg not in seen]:
                seen.add(arg)
                if (usual := self.usual(arg)) is None:
                    waiting.append(arg)
                elif is_switch(arg) or not is_comparison(arg.op):  # a no_kink test changes no value
                    rare[arg] = usual
        found += itertools.starmap(self.differs, rare.items() if rare and matter(list(rare)) else ())
        return self._any([margin for margin in margins if margin is not self.always] for margins in found)
