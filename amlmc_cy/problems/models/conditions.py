"""The condition of an event on the state, as comparisons joined by "and" and "or".

A path can cross an inequality and return within one step. To find the chance of that, a scheme needs the
distance from the inequality's boundary, and not only its truth.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...floats import ROUNDING
from ...graph.calculus import are_elementwise, degrees
from ...graph.functions import absolute, less
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import is_inequality
from ...graph.operations.layouts import Entries
from ...graph.probing import PROBES, scattered
from ...graph.rewriting import rewritten, substituted
from ...graph.straight_line import Function
from ...graph.switches import is_nan_test
from .dynamics import Diffusion, Trigger
from .timed_conditions import between_instants

# Limits on the nesting of "and" and "or", and on the number of inequalities. A part of a condition beyond
# either limit is not split further, and is watched only at the ends of the steps.
_DEEPEST = 4
_MOST_INEQUALITIES = 2048


class Inequality(NamedTuple):
    """It holds where `gap`, a function of (t, *x), is negative, and fails where that is positive."""

    gap: Function


class Equality(NamedTuple):
    """It holds where `difference`, which moves continuously, is 0. So it turns true at each crossing."""

    difference: Function
    negated: bool
    cycles: Function | None = None  # u / m, if it is u % m == c

    @property
    def gap(self) -> Function:
        graph = Graph()
        size = absolute(self.difference(graph, graph.inputs(1 + max(self.difference.inputs_used)))[0])
        return Function.of([-size if self.negated else size])


class Joined(NamedTuple):
    needs_all: bool  # "and"; otherwise "or"
    parts: tuple["Inequality | Equality | Joined", ...]


Condition = Inequality | Equality | Joined


def _without_negations(node: Node, negated: bool) -> tuple[Node, bool]:
    """The tracer writes "not c" as 1 - c, and a condition that may be unknown as where(known, c, NaN)."""
    while True:
        if node.op == "where" and math.isnan(node.args[2].constant or 0.0):
            node = node.args[1]
        elif node.op == "add" and node.args[1].constant == 1 and node.args[0].scaled()[0] == -1:
            node, negated = node.args[0].scaled()[1], not negated
        else:
            return node, negated


def _unwatchable(remedy: str) -> ValueError:
    return ValueError(f"a condition of events has an equality that cannot be watched for crossings; {remedy}")


class _Parser:
    """The tracer writes "and" as a product and "or" as a maximum. De Morgan's laws move negations inward."""

    def __init__(self, moving: dict[Node, float]) -> None:
        """`moving` is not 0 for the nodes that change continuously along a path."""
        self._inequalities, self._moving = 0, moving

    def _is_crossing(self, node: Node) -> bool:
        return node.op == "equal" and not is_nan_test(node) and any(map(self._moving.get, node.args))

    def _equality(self, side: Node, other: Node, negated: bool) -> Equality:
        """With a difference that changes its sign wherever the two are equal."""
        remainder = side.args[2] if side.op == "where" else side  # as `functions.remainder` writes it
        if remainder.op == "fmod" and not self._moving[remainder.args[1]]:
            phase, period = remainder.args
            wave = ((phase - other) * (math.pi / period)).apply("sin") * (period / math.pi)
            return Equality(Function.of([wave]), negated, Function.of([phase / period]))
        difference = side - other
        if any(
            node.op in ("fmod", "floor", "rint") and self._moving[node.args[0]] for node in in_order([side])
        ):
            raise _unwatchable("write a sawtooth as u % m == c")
        while difference.op == "absolute" or (difference.op == "multiply" and len(set(difference.args)) == 1):
            difference = difference.args[0]
        return Equality(Function.of([difference]), negated)

    def parse(self, node: Node, negated: bool, depth: int) -> Condition:
        node, negated = _without_negations(node, negated)
        if (
            node.op in ("multiply", "maximum")
            and depth < _DEEPEST
            and self._inequalities < _MOST_INEQUALITIES
        ):
            parts = tuple(self.parse(part, negated, depth + 1) for part in _operands(node))
            return Joined((node.op == "multiply") != negated, parts)
        self._inequalities += 1
        if self._is_crossing(node):
            side, other = node.args if self._moving[node.args[0]] else node.args[::-1]
            return self._equality(side, other, negated)
        if is_inequality(node.op) and "absolute" in (node.args[0].op, node.args[1].op):
            # |g| < c is two inequalities, so that a step which passes right over the band still crosses one.
            is_band = node.args[0].op == "absolute"
            size, bound = node.args if is_band else node.args[::-1]
            sign = 1.0 if is_band != negated else -1.0
            gaps = [(size.args[0] * side - bound) * sign for side in (1.0, -1.0)]
            return Joined(sign > 0, tuple(Inequality(Function.of([gap])) for gap in gaps))
        truths = in_order([node], known=lambda part: bool(self._moving[part]))
        if not is_inequality(node.op) and any(map(self._is_crossing, truths)):
            raise _unwatchable(f"join it to the rest with & and | alone, at most {_DEEPEST} deep")
        is_count = is_inequality(node.op) and node.args[1].op == "sum" and not self._moving[node.args[1]]
        gap = node.args[0] - node.args[1] if is_inequality(node.op) and not is_count else 1 - 2 * node
        return Inequality(Function.of([-gap if negated else gap]))


def _operands(chain: Node) -> list[Node]:
    """The distinct operands of a chain of one operation: a, b and c for a & b & c."""
    found, waiting, seen = [], [chain], set()
    while waiting:
        node, negated = _without_negations(waiting[-1], False)
        written = waiting.pop()
        if written in seen:
            continue
        seen.add(written)
        if node.op == chain.op and not negated:
            waiting += reversed(node.args)
        else:
            found.append(written)
    return found


def _parsed(sde: Diffusion, truth: Node, negated: bool) -> Condition:
    graph, d = truth.graph, len(sde.x0)
    t, *x = graph.inputs(1 + d)
    drifts, noisy = sde.coefficients(graph, [t, *x])[:d], {i for i, _ in sde.entries}
    moving = [t, *(x[i] for i in range(d) if i in noisy or drifts[i].constant != 0)]
    return _Parser(degrees([truth], dict.fromkeys(moving, 1), piecewise=True)).parse(truth, negated, 0)


def _truth(sde: Diffusion, trigger: Trigger) -> Node:
    graph = Graph()
    return trigger.condition(graph, graph.inputs(1 + len(sde.x0)))[0]


def parsed(sde: Diffusion, trigger: Trigger, negated: bool = False) -> Condition:
    """Without its equalities in t alone, which fire on dates."""
    return _parsed(sde, between_instants(_truth(sde, trigger)), negated)


def by_entry(sde: Diffusion, trigger: Trigger) -> Trigger:
    """A wide model's event on np.any(c), with the array c as its condition if that comes to the same.

    It does if the event is elementwise, and leaves every entry at which c fails as it is.
    """
    truth, _ = _without_negations(_truth(sde, trigger), False)
    if not (truth.op == "less" and truth.args[0].constant == 0 and truth.args[1].op == "sum"):
        return trigger
    layout, terms = truth.args[1].args
    inputs, own = truth.graph.inputs(2), _without_negations(terms, False)[0]
    (new,) = trigger.change(truth.graph, inputs)
    if (
        layout.value.source != sde.shape
        or not is_inequality(own.op)
        or not are_elementwise([own, new], inputs[1])
    ):
        return trigger
    alike = {node: node.graph.lift(0.0) for node in in_order([new]) if node.args == own.args}
    is_own = own is terms and substituted([new], alike) == inputs[1:]
    return replace(trigger, condition=Function.of([terms])) if is_own else trigger


def _inequalities(roots: list[Node]) -> list[Node]:
    return [node for node in in_order(roots) if is_inequality(node.op)]


def with_leeway(trigger: Trigger, dimension: int) -> Function:
    """The change as a function of (t, *x, leeway), in which the condition's inequalities hold within that.

    At a crossing the two sides are equal, so np.where(x > 1, 0, x) would otherwise change nothing.
    """
    graph = Graph()
    *inputs, leeway = graph.inputs(2 + dimension)
    sides = {node.args for node in _inequalities(trigger.condition(graph, inputs))}

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        return less(args[0], args[1] + leeway) if is_inequality(node.op) and node.args in sides else None

    return Function.of(rewritten(trigger.change(graph, inputs), rule))


def waits_for_step(sde: Diffusion, trigger: Trigger) -> bool:
    """Whether the event acts on the state at a step's end, since that at a crossing is not known well enough.

    So it is if the condition has no distance, as floor(x) > 1. So it is too if the change makes a comparison
    of its own, as np.where(x > 1, 0, x) on x.max() > 1, which might fail at an approximate crossing.
    """
    graph, gaps = Graph(), _noisy_gaps(sde, trigger)
    inputs, watched = graph.inputs(1 + len(sde.x0)), set().union(*(gap.inputs_used for gap in gaps))
    watched &= {1 + i for i, _ in sde.entries}
    sides = {node.args for node in _inequalities(trigger.condition(graph, inputs))}
    others = [node for node in _inequalities(trigger.change(graph, inputs)) if node.args not in sides]
    is_blind = bool(gaps) and all(gap.has_jumps for gap in gaps)
    return is_blind or not watched.isdisjoint(Function.of(others).inputs_used)


def comparisons_in(condition: Condition) -> list[Inequality | Equality]:
    if isinstance(condition, Joined):
        return [comparison for part in condition.parts for comparison in comparisons_in(part)]
    return [condition]


def gaps_in(condition: Condition) -> list[Function]:
    return [comparison.gap for comparison in comparisons_in(condition)]


def _noisy_gaps(sde: Diffusion, trigger: Trigger) -> list[Function]:
    """Those that read a component which a noise drives directly."""
    noisy = {1 + i for i, _ in sde.entries}
    return [gap for gap in gaps_in(parsed(sde, trigger)) if gap.inputs_used & noisy]


def crossings_are_bridged(sde: Diffusion) -> bool:
    """Whether Brownian bridges find the crossings of all its conditions. They miss those of floor(x) > 1."""
    triggers = [by_entry(sde, trigger) for trigger in sde.triggers]
    jumps = any(gap.has_jumps for trigger in triggers for gap in _noisy_gaps(sde, trigger))
    return not (jumps or any(waits_for_step(sde, trigger) for trigger in triggers))


def _is_idempotent(sde: Diffusion, trigger: Trigger) -> bool:
    x0 = np.reshape(sde.at_start(), (-1, 1))
    states = x0 + (1 + np.abs(x0)) * scattered(len(x0), PROBES)
    inputs = [Entries(states.T.reshape(-1, *sde.shape), len(sde.shape))] if sde.shape else states
    once = trigger.change.evaluate([0.0, *inputs])
    twice = trigger.change.evaluate([0.0, *once])
    return all(np.allclose(a, b, rtol=ROUNDING, atol=0, equal_nan=True) for a, b in zip(once, twice))


def check_conditions(sde: Diffusion) -> None:
    """Each must have a meaning, and turn true finitely often.

    A diffusion that reaches a level crosses it infinitely often at once.

    So an event must move the state off the level or make its own condition false, unless firing again
    changes nothing, as when it sets a flag.
    """
    graph = Graph()
    t, *x = graph.inputs(1 + len(sde.x0))
    for number, trigger in enumerate(sde.triggers, 1):
        comparisons = comparisons_in(_parsed(sde, _truth(sde, trigger), False))
        if any(isinstance(part, Equality) and part.negated for part in comparisons):
            raise ValueError(
                f"condition {number} of events has != of a quantity that moves continuously, which holds at "
                "almost all times; write < or >, or == for a crossing"
            )
        before, after = (trigger.condition(graph, [t, *y]) for y in (x, trigger.change(graph, [t, *x])))
        if before == after and _noisy_gaps(sde, trigger) and not _is_idempotent(sde, trigger):
            raise ValueError(
                f"the event on condition {number} of events would fire infinitely often: it leaves its "
                "condition as it was, and noise crosses a level again and again as soon as it reaches it. "
                "Move the state away from the level, or add a flag to the condition, which the event clears "
                "and an event at another level sets"
            )
