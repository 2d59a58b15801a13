"""The direct method for large networks: a firing recomputes only the rates that read what it changed.

The FIRE instruction takes a path through any number of firings. It returns to the loop of `DirectMethod` only
for what that loop does better: an event, a barrier, or the next window of time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...graph.functions import equal, where
from ...graph.nodes import Node
from ...graph.rewriting import dependents, rewritten, unmarked
from .chains import Chain, Term
from .direct_method import DirectMethod
from .events import with_rules
from .propensities import MOST_REACTANTS
from .windows import reading_the_time


def _term(rate: Node) -> Term:
    constant, factors, waiting = rate.graph.lift(1.0), list[Node](), [rate]
    while waiting:
        node = waiting.pop()
        if node.constant is not None:
            constant = constant * node
        elif node.op == "divide" and node.args[1].constant:
            constant = constant / node.args[1]
            waiting.append(node.args[0])
        elif node.op == "multiply" and len(factors) + len(waiting) < MOST_REACTANTS:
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
        watched = path.readings.at_state(state, time)
        timed_readings = reading_the_time(list(watched.values()), time) if self._window else ()
        running = [
            old
            for old, new in watched.items()
            if new.op in ("maximum", "minimum") and old in new.args and new not in timed_readings
        ]
        extremes = dict(zip(running, unmarked([watched.pop(old) for old in running])))
        watched |= {entry.held: entry.condition(time, state) for entry in self._queue.between_dates}
        blocked = [1 - self._window.has_no_switch()] if self._window else []
        interruptions = unmarked(blocked + [1 - equal(new, old) for old, new in watched.items()])
        integrands = unmarked([path.call(f, time, *state)[0] for f in path.readings.integrands.values()])
        changes = tuple(tuple((places[i], change) for i, change in rows[r]) for r in firing)
        counts, interleaved = [*counts, *extremes], self._paths.form.firing == "interleaved"
        chain = Chain(
            clock, counts, (), changes, terms, thinned, interruptions, integrands, extremes, interleaved
        )
        return replace(chain, fixed=_fixed_inputs(chain.roots, {clock, *counts}))

    def _iterate(self, end: Node, leap_rates: Sequence[Node], leap_firings: Sequence[Node]) -> None:
        paths, path, graph, clock, window = self._paths, self._path, self._graph, self._clock, self._window
        looked_at, busy = self._look(end, coupled=False)
        widths, last = self._checked_laws(self._any_time), graph.lift(0.0)
        reading = reading_the_time(widths, self._any_time)
        timed = {r: rate for r, rate in enumerate(widths) if rate in reading}
        if window:
            bounds = dict(zip(timed, self._bounds(list(timed))))
            widths = [bounds.get(r, rate) for r, rate in enumerate(widths)]
            # A new window computes every rate again, so with more reactions it holds more candidates.
            last = window.close(clock, graph.total(bounds.values()) / math.sqrt(len(widths)))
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
