"""Sums whose terms differ only in their numbers, and each read the path on one date or on two in a row.

A book's trades do so, and so do the returns in a cliquet or a variance swap.
Such a sum is added up along the path, by one piece of code that takes its numbers from tables. So the program
does not grow with the terms, and a path keeps no state from past dates.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..cache import cached
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import SMOOTH, continuity
from ..graph.operations.cells import Array
from ..graph.rewriting import substituted
from ..graph.straight_line import Function
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import At, Dates, Reading
from ..problems.payoffs.readings.dated import DatedSum, Latest

_FEWEST_TERMS = 8  # of one form. Fewer compile as quickly one by one.


class _Term(NamedTuple):
    dates: Dates
    node: Node
    function: Function


def _dates(order: list[Node], read: dict[Node, At]) -> dict[Node, Dates]:
    """The dates on which each node reads the path, if there are at most two and it reads nothing else.

    A kink or a jump in the parameters alone is left out, as its derivative is judged from its own numbers.
    """
    found: dict[Node, Dates] = {}
    for node in order:
        if node.op == "input":
            found |= {node: (read[node].time,)} if node in read else {}
        elif all(arg in found for arg in node.args):
            dates = {date for arg in node.args for date in found[arg]}
            if len(dates) <= 2 and (dates or continuity(node.op) == SMOOTH):
                found[node] = tuple(sorted(dates))
    return found


def _form(term: _Term, read: dict[int, At]) -> tuple[Any, ...]:
    """Its steps without their numbers. An input is a quantity, and whether it is read on the last date."""
    return tuple(
        (read[step[1]].component, read[step[1]].time == term.dates[-1])
        if step[0] == "input"
        else step[0] == "constant" or step
        for step in term.function.steps
    )


def _in_a_row(terms: list[_Term]) -> list[_Term]:
    """In order, those between whose dates no other term has one."""
    place = {date: i for i, date in enumerate(_due(terms))}
    kept = (term for term in terms if place[term.dates[-1]] - place[term.dates[0]] < 2)
    return sorted(kept, key=lambda term: term.dates)


def _due(terms: Iterable[_Term]) -> Dates:
    return tuple(sorted({date for term in terms for date in term.dates}))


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


def _dated_sum(terms: list[_Term], read: dict[int, At], due: Dates) -> DatedSum:
    """From terms of one form, in the order of their dates. Its sources are read on the dates `due`."""
    graph, (dates, _, first) = Graph(), terms[0]
    index, used = graph.node("input", (), 0), sorted(first.inputs_used)
    columns = zip(*(term.function.constants for term in terms))

    def leaf(kind: str, which: Any) -> Node:
        if kind != "constant":
            return graph.node(kind, (), 1 + used.index(which) if kind == "input" else which)
        if len(set(numbers := next(columns))) == 1:
            return graph.lift(numbers[0])
        return graph.node("array", (), Array.of_cells(numbers)).apply("cubic", index, 0)

    return DatedSum(
        Function.of(first.fold(leaf, graph.apply)),
        tuple(Latest(read[i].component, due, read[i].time < dates[-1]) for i in used),
        tuple(term.dates[-1] for term in terms),
    )


@cached
def _rolled(
    value: Function, readings: tuple[Reading, ...], dimension: int
) -> tuple[Function, tuple[Reading, ...]]:
    graph = Graph()
    inputs = graph.inputs(dimension + len(readings))
    read = {i: r for i, r in enumerate(readings, dimension) if isinstance(r, At) and r.time > 0}
    outputs = value(graph, inputs)
    dates = _dates(order := in_order(outputs), {inputs[i]: reading for i, reading in read.items()})
    groups: defaultdict[tuple[Node, Any], list[_Term]] = defaultdict(list)
    sums = {whole: terms for whole, terms in _sums(order, outputs) if len(terms) >= _FEWEST_TERMS}
    for whole, nodes in sums.items():
        for term in (_Term(dates[node], node, Function.of([node])) for node in nodes if dates.get(node)):
            groups[whole, _form(term, read)].append(term)
    alike = {key: kept for key, terms in groups.items() if len(kept := _in_a_row(terms)) >= _FEWEST_TERMS}
    if not alike:
        return value, readings
    # Sums on single dates share one tuple of them, so that the program has one kind of date for all.
    due = _due(itertools.chain(*alike.values()))
    added = [_dated_sum(own, read, _due(own) if own[0].dates[1:] else due) for own in alike.values()]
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
