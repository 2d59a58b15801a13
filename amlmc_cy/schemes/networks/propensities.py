"""What interval arithmetic proves of a network's propensities, so that a path checks only what it must."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ... import deadlines
from ...analysis.dependencies import moving_components
from ...cache import cached
from ...graph.functions import less, where
from ...graph.intervals import NOT_NEGATIVE, Range, range_of
from ...graph.leaves import Leaf
from ...graph.nodes import Graph, Node, in_order
from ...graph.rewriting import substituted
from ...graph.tape import elemental
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem

MOST_REACTANTS = 8  # molecules; the law of a reaction that takes more is not looked into
# A negative rate that would undo fewer firings than this on a whole path is rounding, as in 0.3 - 0.1 * 3.
NEGLIGIBLE_FIRINGS = 1e-9


class Propensity(NamedTuple):
    may_be_negative: bool
    # The (species, molecules) that the reaction takes, where its law does not vanish for want of them.
    guards: tuple[tuple[int, int], ...]
    may_be_undefined: bool  # for want of reactants, as x y / (x + y) is 0 / 0


def guarded(laws: Sequence[Node], propensities: Sequence[Propensity], x: Sequence[Node]) -> list[Node]:
    """The laws, made 0 where a reaction lacks its reactants."""
    found = []
    for law, propensity in zip(laws, propensities):
        for species, molecules in propensity.guards:
            law = where(less(x[species], molecules), 0, law)
        found.append(law)
    return found


def _range_at(rate: Node, count: Node, value: Node | float) -> Range:
    return range_of(substituted([rate], {count: rate.graph.lift(value)})[0])


def _may_be_negative(rate: Node, counts: set[Node]) -> bool:
    """x (x - 1) is negative only between whole numbers, so the first few of a count are taken one by one."""
    if range_of(rate).low >= 0:
        return False
    for count in counts.intersection(nodes := in_order([rate])):
        shifts = [
            -(node.args[1].constant or 0) for node in nodes if node.args[:1] == (count,) and node.op == "add"
        ]
        if 0 < (few := max(shifts, default=0)) <= MOST_REACTANTS:
            values = [*range(math.ceil(few)), count + math.ceil(few)]
            if all(_range_at(rate, count, value).low >= 0 for value in values):
                return False
    return True


def _needs_guard(rate: Node, count: Node, molecules: int) -> bool:
    if molecules > MOST_REACTANTS or range_of(rate).nan:
        return True
    return any(_range_at(rate, count, k) != Range(0.0, 0.0) for k in range(molecules))


@elemental
@cached
def _facts(
    network: Network, moving: frozenset[int], parameters: tuple[float | None, ...]
) -> list[tuple[bool, tuple[tuple[int, int], ...], bool]]:
    """The fields of each `Propensity`. A `Random` has None among the parameters."""
    graph, reals = Graph(), set(network.reals)
    time, *x = graph.inputs(1 + len(network.x0))
    counts = {count for i, count in enumerate(x) if i not in reals}
    for node in (time, *counts):
        node.range = NOT_NEGATIVE
    symbols = [graph.node("symbol", (), Leaf(True)) if value is None else value for value in parameters]
    state = [node if i in moving else network.x0[i] for i, node in enumerate(x)]
    found = []
    for rate, row in deadlines.checking(
        zip(network.propensities(graph, [time, *state], symbols), network.net_changes)
    ):
        taken = [(i, round(-change)) for i, change in row if change < 0]
        guards = tuple((i, molecules) for i, molecules in taken if _needs_guard(rate, x[i], molecules))
        found.append((_may_be_negative(rate, counts), guards, range_of(rate).nan))
    return found


def propensities_of(problem: TracedProblem) -> list[Propensity]:
    """For each reaction."""
    values = zip(problem.symbols, problem.generic_values)
    parameters = tuple(None if symbol.random else value for symbol, value in values)
    return [Propensity(*fields) for fields in _facts(problem.network, moving_components(problem), parameters)]
