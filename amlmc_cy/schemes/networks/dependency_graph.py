"""The direct method for large networks: a firing recomputes only the rates that read what it changed.

The FIRE instruction takes a path through any number of firings. It returns to the loop of `DirectMethod` only
for what that loop does better: an event, a new extreme, a barrier, or the next window of time.
"""

import functools
import math
import operator
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...cache import cached
from ...graph.functions import equal, where
from ...graph.leaves import LEAVES
from ...graph.nodes import Node
from ...graph.rewriting import dependents, rewritten, unmarked
from ...graph.tape import elemental
from ...problems.models.dynamics import Network
from ...problems.payoffs.readings import Integral
from ...problems.traced import TracedProblem
from .chains import LEAST_IN_A_HUB, MOST_HUBS, Chain, Term
from .direct_method import DirectMethod
from .events import with_rules
from .windows import reading_the_time

_MOST_FACTORS = 8  # of a rate, among which its constants are looked for
_SAMPLED_REACTIONS = 64  # whose dependents stand for those of all
_REACTIONS_PER_CANDIDATE = 32  # a new window recomputes every rate, so it holds more candidates than usual
# Nanoseconds on the cost model's reference machine. They are the same for every instruction set, so that the
# method, and with it a seed's paths, are too. The vector method is priced in float32, with its correction.
_VECTOR_ITERATION, _VECTOR_OPERATION = 2.0, 0.04
_FIRING, _RATE, _STEP = 12.0, 1.2, 2.0


def _entry_time(problem: TracedProblem) -> float:
    return _RATE * len(problem.network.propensities.steps) + _STEP * problem.dimension


@elemental
@cached
def _firing_time(network: Network) -> float:
    """Bit k of a step's mask says whether sampled reaction k affects it.

    A product is part of a rate, and no rate is recomputed for a hub.
    """
    rows, rates = network.net_changes, network.propensities
    sampled = np.unique(np.linspace(0, len(rows) - 1, _SAMPLED_REACTIONS).astype(int)).tolist()
    changed_by = [0] * (1 + len(network.x0))
    for bit, reaction in enumerate(sampled):
        for i, _ in rows[reaction]:
            changed_by[1 + i] |= 1 << bit
    masks, factors, steps = list[int](), list[list[int]](), 0
    for place, (op, *args) in enumerate(rates.steps):
        own = changed_by[args[0]] if op == "input" else 0
        masks.append(own if op in LEAVES else functools.reduce(operator.or_, (masks[arg] for arg in args)))
        is_product = op == "multiply" or (op == "divide" and not masks[args[1]])
        factors.append([f for arg in args for f in factors[arg]][:_MOST_FACTORS] if is_product else [place])
        steps += (not is_product and op not in LEAVES) * masks[place].bit_count()
    sizes = Counter(
        f for rate in rates.outputs for f in factors[rate] if masks[f] and rates.steps[f][0] == "input"
    )
    hubs = [f for f, size in sizes.most_common(MOST_HUBS) if size >= LEAST_IN_A_HUB]
    renewed = 0
    for rate in rates.outputs:
        hub = next((hub for hub in hubs if hub in factors[rate]), None)
        renewed += functools.reduce(
            operator.or_, (masks[f] for f in factors[rate] if f != hub), 0
        ).bit_count()
    return _FIRING + (_RATE * renewed + _STEP * steps) / len(sampled)


def time_on_a_path(problem: TracedProblem, firings: float, iterations: float) -> float:
    return firings * _firing_time(problem.network) + iterations * _entry_time(problem)


def is_quicker(problem: TracedProblem) -> bool:
    """Than the vector method, which alone has likelihood ratios and integrands that read the time."""
    network, readings = problem.network, [r for payoff in problem.payoffs for r in payoff.readings]
    timed = any(isinstance(r, Integral) and 0 in r.integrand.inputs_used for r in readings)
    if problem.differentiated or problem.tilt or timed or not any(network.net_changes):
        return False
    operations = len(network.propensities.steps) + sum(1 + len(row) for row in network.net_changes)
    return _firing_time(problem.network) < _VECTOR_ITERATION + _VECTOR_OPERATION * operations


def _term(rate: Node) -> Term:
    constant, factors, waiting = rate.graph.lift(1.0), list[Node](), [rate]
    while waiting:
        node = waiting.pop()
        if node.constant is not None:
            constant = constant * node
        elif node.op == "divide" and node.args[1].constant:
            constant = constant / node.args[1]
            waiting.append(node.args[0])
        elif node.op == "multiply" and len(factors) + len(waiting) < _MOST_FACTORS:
            waiting += node.args
        else:
            factors.append(node)
    return constant, (factors[0], math.prod(factors[2:], start=factors[1])) if factors[1:] else (*factors,)


def _fixed_inputs(roots: Sequence[Node], counts: set[Node]) -> list[Node]:
    """The largest parts of the roots that no firing changes, apart from constants and tables."""
    varying = dependents(roots, counts.__contains__)
    read = dict.fromkeys([*roots, *(arg for node in varying for arg in node.args)])
    return [node for node in read if node not in varying and node.op not in ("constant", "array")]


class DependencyGraph(DirectMethod):
    def _interruptions(self, time: Node, state: Sequence[Node]) -> list[Node]:
        """Each is 1 if a condition, a reading or the outlook of the window is no longer as it was."""
        watched = self._path.readings.at_state(state, time)
        watched |= {entry.held: entry.condition(time, state) for entry in self._queue.between_dates}
        blocked = [1 - self._window.has_no_switch()] if self._window else []
        return blocked + [1 - equal(new, old) for old, new in watched.items()]

    def _chain(self, end: Node, time: Node, widths: Sequence[Node], timed: dict[int, Node]) -> Chain:
        path, rows = self._path, self._changes
        places = {i: place for place, i in enumerate(sorted({i for row in rows for i, _ in row}))}
        counts, firing = (
            [path.x[i] for i in places],
            [r for r, row in enumerate(rows) if row and widths[r].constant != 0] or [0],
        )
        state = with_rules(path, path.x, time)
        clock = self._paths.variable()  # a placeholder
        true_rates = rewritten(
            list(timed.values()), lambda node, _: end + clock if node is self._any_time else None
        )
        by_reaction = dict(zip(timed, unmarked(true_rates)))
        thinned = {k: by_reaction[r] for k, r in enumerate(firing) if r in timed}
        terms = list(map(_term, unmarked([widths[r] for r in firing])))
        interruptions = unmarked(self._interruptions(time, state))
        integrands = unmarked([path.call(f, time, *state)[0] for f in path.readings.integrands.values()])
        roots = [
            *(f for _, factors in terms for f in factors),
            *thinned.values(),
            *interruptions,
            *integrands,
        ]
        changes = tuple(tuple((places[i], change) for i, change in rows[r]) for r in firing)
        fixed = _fixed_inputs(roots, {clock, *counts})
        return Chain(clock, counts, fixed, changes, terms, thinned, interruptions, integrands)

    def _iterate(self, end: Node, leap_rates: Sequence[Node], leap_firings: Sequence[Node]) -> None:
        paths, path, graph, clock, window = self._paths, self._path, self._graph, self._clock, self._window
        looked_at, busy = self._look(end, coupled=False)
        widths, last = self._checked_laws(self._any_time), graph.lift(0.0)
        reading = reading_the_time(widths, self._any_time)
        timed = {r: rate for r, rate in enumerate(widths) if rate in reading}
        if window:
            bounds = dict(zip(timed, self._bounds(list(timed))))
            widths = [bounds.get(r, rate) for r, rate in enumerate(widths)]
            scale = max(1.0, len(widths) / _REACTIONS_PER_CANDIDATE)
            last = window.close(clock, graph.total(bounds.values()) / scale)
        chain = self._chain(end, looked_at, widths, timed)
        call = graph.node("firings", (clock, where(busy, clock, last), *chain.inputs), chain)
        variables, sums = [clock, *chain.counts], list(path.readings.integrands)
        results = [graph.node("fired", (call,), k) for k in range(len(variables) + len(sums))]
        changes = dict(zip(variables, results))
        for variable, integral in zip(sums, results[len(variables) :]):
            changes |= path.added(variable, integral)
        path.change(changes, end + clock)
        now = paths.let(end + clock)
        if self._stepper.problem.continuous:
            path.change(dict(zip(path.x, with_rules(path, path.x, now))), now)
        path.readings.observe(now)
