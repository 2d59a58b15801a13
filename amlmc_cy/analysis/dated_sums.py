"""Sums whose terms each read the path on one date and differ only in their numbers, as a book's trades do.

Such a sum is added up along the path, by one piece of code that takes its numbers from tables. So the program
does not grow with the terms, and a path keeps no state from past dates.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..cache import cached
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import SMOOTH, continuity
from ..graph.operations.cells import Array
from ..graph.rewriting import substituted
from ..graph.straight_line import Function
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import At, Reading
from ..problems.payoffs.readings.dated import DatedSum, Latest
from ..problems.payoffs.readings.simulated import Quantity

_FEWEST_TERMS = 8  # of one form. Fewer compile as quickly one by one.


class _Term(NamedTuple):
    date: float
    node: Node
    function: Function


def _dates(order: list[Node], read: dict[Node, At]) -> dict[Node, float | None]:
    """The one date on which each node reads the path, or None if it does not read it. Others are left out.

    So is a kink or a jump in the parameters alone, whose derivative is judged from its own numbers.
    """
    found: dict[Node, float | None] = {}
    for node in order:
        if node.op == "input":
            found |= {node: read[node].time} if node in read else {}
        elif all(arg in found for arg in node.args):
            dates = {found[arg] for arg in node.args} - {None}
            if len(dates) == 1 or (not dates and continuity(node.op) == SMOOTH):
                found[node] = dates.pop() if dates else None
    return found


def _sums(order: list[Node], outputs: list[Node]) -> Iterator[tuple[Node, list[Node]]]:
    """Each whole sum, with its terms. A partial sum is part of it unless something else reads that too."""
    uses = Counter([*outputs, *(arg for node in order for arg in node.args)])
    partial = {x for node in order if node.op == "add" for x in node.args if x.op == "add" and uses[x] == 1}
    for node in order:
        if node.op == "add" and node not in partial:
            terms, waiting = [], list(node.args)
            while waiting:
                if (x := waiting.pop()) in partial:
                    waiting += x.args
                else:
                    terms.append(x)
            yield node, terms


def _dated_sum(
    terms: list[_Term], quantities: dict[int, Quantity], latest: dict[Quantity, Latest]
) -> DatedSum:
    """From terms of one form, in the order of their dates."""
    graph, first = Graph(), terms[0].function
    index, sources = graph.node("input", (), 0), [quantities[i] for i in sorted(first.inputs_used)]
    columns = zip(*(term.function.constants for term in terms))

    def leaf(kind: str, which: Any) -> Node:
        if kind != "constant":
            return graph.node(kind, (), 1 + sources.index(quantities[which]) if kind == "input" else which)
        if len(set(numbers := next(columns))) == 1:
            return graph.lift(numbers[0])
        return graph.node("array", (), Array.of_cells(numbers)).apply("cubic", index, 0)

    return DatedSum(
        Function.of(first.fold(leaf, graph.apply)),
        tuple(map(latest.__getitem__, sources)),
        tuple(term.date for term in terms),
    )


@cached
def _rolled(
    value: Function, readings: tuple[Reading, ...], dimension: int
) -> tuple[Function, tuple[Reading, ...]]:
    graph = Graph()
    inputs = graph.inputs(dimension + len(readings))
    read = {x: r for x, r in zip(inputs[dimension:], readings) if isinstance(r, At) and r.time > 0}
    quantities, outputs = {x.value: r.component for x, r in read.items()}, value(graph, inputs)
    dates = _dates(order := in_order(outputs), read)
    groups: defaultdict[tuple[Node, Any], list[_Term]] = defaultdict(list)
    sums = {whole: terms for whole, terms in _sums(order, outputs) if len(terms) >= _FEWEST_TERMS}
    for whole, nodes in sums.items():
        for node in filter(dates.get, nodes):
            function = Function.of([node])
            form = (
                ("input", quantities[step[1]]) if step[0] == "input" else step[0] == "constant" or step
                for step in function.steps
            )
            groups[whole, tuple(form)].append(_Term(dates[node], node, function))  # type: ignore[arg-type]
    alike = {
        key: sorted(terms, key=lambda term: term.date)
        for key, terms in groups.items()
        if len(terms) >= _FEWEST_TERMS
    }
    if not alike:
        return value, readings
    # One tuple of dates for all, so that the program has one kind of date for them.
    due = tuple(sorted({term.date for terms in alike.values() for term in terms}))
    latest = {quantity: Latest(quantity, due) for quantity in quantities.values()}
    added = [_dated_sum(terms, quantities, latest) for terms in alike.values()]
    taken = {(whole, term.node) for (whole, _), terms in alike.items() for term in terms}
    rest = {whole: [x for x in sums[whole] if (whole, x) not in taken] for whole, _ in alike}
    for total, (whole, _) in zip(graph.inputs(len(inputs) + len(added))[len(inputs) :], alike):
        rest[whole].append(total)
    new: dict[Node, Node] = {}
    for whole, terms in rest.items():  # an inner sum comes before any that holds it
        new[whole] = graph.total(substituted(terms, new))
    found = Functional(Function.of(substituted(outputs, new)), (*readings, *added)).pruned(dimension)
    sources = (source for r in found.readings if isinstance(r, DatedSum) for source in r.sources)
    return found.value, (*found.readings, *dict.fromkeys(sources))


def with_dated_sums(payoff: Functional, dimension: int) -> Functional:
    """The same payoff, for the compiler alone: it is never saved, and hides its terms from any analysis."""
    if payoff.stopping or len(payoff.readings) < 2:
        return payoff
    value, readings = _rolled(payoff.value, payoff.readings, dimension)
    return replace(payoff, value=value, readings=readings)
