"""The tables of the FIRE instruction, as kernels/engines/firings.pxi reads them."""

import bisect
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ... import deadlines
from ...graph.nodes import Node, in_order
from ...kernels.dispatch import portable
from ...schemes.networks.chains import Chain
from .ordering import ordered
from .rows import Row, encoded
from .scalars import RegisterFile, ScalarCode
from .selection import COPY, Selector, Step

_ONE, _CLOCK, _INTERRUPTED, _PADDING = range(4)  # a path's first values
# A reaction that affects more than this shares the scripts of its species, so that the tables stay linear.
_LONGEST_SCRIPT = 96


def firing_steps(order: Sequence[Node]) -> dict[Node, Step]:
    """One step gives all the results of a "firings" node."""
    results = defaultdict[Node, list[Node]](list)
    for node in order:
        if node.op == "fired":
            results[node.args[0]].append(node)
    steps = [
        Step("FIRE", call.args, results=tuple(sorted(own, key=lambda node: node.value)))
        for call, own in results.items()
    ]
    return {node: step for step in steps for node in step.results}


def _grouped(chain: Chain) -> dict[Node | None, list[int]]:
    """The reactions that have each hub as a factor, and under None the rest. Larger hubs choose first."""
    counts, groups = set(chain.counts), dict[Node | None, list[int]]()
    left = {r: () if r in chain.thinned else factors for r, (_, factors) in enumerate(chain.terms)}
    most, least = portable.MOST_HUBS, portable.BRANCHES  # a smaller group would leave its branch part empty
    if chain.interleaved:  # each group may add a branch to the root, and an empty leaf costs a rate's work
        most, least = min(most, portable.MOST_ROOT_BRANCHES - math.ceil(len(left) / least)), 2 * least
    while len(groups) < most:
        sizes = Counter(factor for factors in left.values() for factor in factors if factor in counts)
        hub, size = max(sizes.items(), key=lambda item: item[1], default=(None, 0))
        if size < least:
            break
        groups[hub] = [r for r, factors in left.items() if hub in factors]
        left = {r: factors for r, factors in left.items() if hub not in factors}
    groups[None] = list(left)
    # Rates that read the same values are neighbours, so that a firing affects few blocks.
    places = {count: i for i, count in enumerate(chain.counts)}
    read = [sorted(places.get(factor, 0) for factor in factors) for _, factors in chain.terms]
    return {hub: sorted(group, key=read.__getitem__) for hub, group in groups.items()}


def _leaves(groups: Iterable[list[int]]) -> tuple[list[int | None], list[int]]:
    """The reaction on each leaf, if any, and the kernel's `hubs`. Each group has whole branches."""
    *with_hubs, rest = groups
    for width in (portable.BRANCHES**depth for depth in itertools.count(1)):
        leaves, hubs = list[int | None](), list[int]()
        for number, group in [*enumerate(with_hubs, 1), (0, rest)]:
            leaves += [*group, *[None] * (-len(group) % width)]
            hubs += [number] * (len(leaves) // width - len(hubs))
        if len(hubs) <= portable.MOST_ROOT_BRANCHES:
            break
    return leaves, hubs


class _Tables:
    def __init__(self, chain: Chain, scalars: ScalarCode, registers: RegisterFile) -> None:
        self._chain, self._scalars, self._registers = chain, scalars, registers
        groups = _grouped(chain)
        hubs, (self._leaves, self._hubs) = [hub for hub in groups if hub], _leaves(groups.values())
        self._inputs = list(dict.fromkeys([*hubs, *chain.inputs]))
        self._places = {node: i for i, node in enumerate(self._inputs, portable.FIRST_INPUT)} | {
            chain.clock: _CLOCK
        }
        self._new_values = itertools.count(portable.FIRST_INPUT + len(chain.inputs))
        self._rows: list[Row] = []
        self._readers = defaultdict[int, list[int]](list)  # of each value, among the steps
        self._terms_of = defaultdict[int, list[int]](list)  # and among the reactions
        self._table = [0] * portable.CHAIN_FIELDS

        self._compute(chain.roots)
        for node in chain.interruptions:
            self._write("SCALED_ADD", _INTERRUPTED, [self._places[node], _INTERRUPTED], [1.0], 1)
        for old, new in chain.extremes.items():
            self._write(COPY.op, self._places[old], [self._places[new]], [1.0, 0.0], 1)
        self._closing = len(self._rows)
        self._integrals = [self._integral(self._places[node]) for node in chain.integrands]
        # Runs of steps are taken as a whole, so none may split the four steps of an integral.
        starts = [*range(self._closing), *range(self._closing, len(self._rows), 4)]
        self._runs = [*starts[:: 1 + len(starts) // portable.MASK_BITS], len(self._rows)]
        self._terms, hub_of = [], {r: hub for hub, group in groups.items() for r in group}
        for leaf, r in enumerate(self._leaves):
            constant, factors = (chain.clock.graph.lift(0.0), ()) if r is None else chain.terms[r]
            own = [self._places[factor] for factor in factors]
            if r is not None and (hub := hub_of[r]):
                own.remove(self._places[hub])
            a, b = [*own, _ONE, _ONE][:2]
            self._terms.append((scalars.register(constant), a, b, leaf))
            for place in {a, b}:
                self._terms_of[place].append(leaf)

    def _append(self, row: Row, read: Iterable[int]) -> None:
        for place in set(read):
            self._readers[place].append(len(self._rows))
        self._rows.append(row)

    def _compute(self, roots: Sequence[Node]) -> None:
        is_given = self._places.__contains__
        uses = Counter([*roots, *(arg for node in in_order(roots, known=is_given) for arg in node.args)])
        select = Selector(lambda node: node.constant is not None, uses, True, dict.fromkeys(self._places))  # type: ignore[arg-type]
        for node, step in deadlines.checking(ordered(roots, select, is_given).items()):
            args = [self._places[arg] for arg in step.args]
            self._places[node] = next(self._new_values)
            self._append(Row(step.op, self._places[node], args, self._scalars.numbers(node, step)), args)

    def _write(self, op: str, out: int, args: Sequence[int], k: Iterable[float], read: int) -> None:
        """A step that is taken when one of its first `read` arguments changes."""
        self._append(Row(op, out, args, list(map(self._registers.constant, k))), args[:read])

    def _integral(self, height: int) -> int:
        """When the height changes, the old one is added for the time for which it held."""
        total, since, old = itertools.islice(self._new_values, 3)
        first = len(self._rows)
        self._write("SCALED_ADD", since, [since, _CLOCK], [-1.0], 0)
        self._write("PRODUCT_ADD", total, [old, since, total], [1.0], 0)
        self._write(COPY.op, since, [_CLOCK], [1.0, 0.0], 0)
        self._write(COPY.op, old, [height], [1.0, 0.0], 0)
        self._readers[height] += range(first, len(self._rows))
        return total

    def _affected(self, place: int) -> tuple[set[int], set[int]]:
        """The steps and the terms that depend on a value."""
        steps, terms, waiting = set[int](), set[int](), [place]
        while waiting:
            terms.update(self._terms_of.get(place := waiting.pop(), ()))
            later = [step for step in self._readers.get(place, ()) if step not in steps]
            steps.update(later)
            waiting += [self._rows[step].out for step in later]
        return steps, terms

    def _placed(self, numbers: Iterable[int]) -> int:
        place = len(self._table)
        self._table += numbers
        return place

    def _script(self, changes: list[int], steps: set[int], terms: set[int], scripts: list[int]) -> int:
        if self._chain.interleaved:
            runs = sum({1 << bisect.bisect(self._runs, step) - 1 for step in steps})
            blocks = sum({1 << leaf // portable.BRANCHES for leaf in terms})
            masks = np.array([runs, blocks % 2**32, blocks >> 32], np.uint32).view(np.int32).tolist()
            return self._placed([len(changes) // 6, *masks, *changes])
        reactions = sorted(terms)
        reactions += reactions[-1:] * (-len(terms) % portable.TERMS_AT_ONCE)
        records = (number for reaction in reactions for number in self._terms[reaction])
        counts = len(changes) // 6, len(steps), len(reactions), len(scripts)
        return self._placed([*counts, *changes, *records, *sorted(steps), *scripts])

    def _scripts(self, timed: set[int]) -> list[int]:
        constant, found, shared = self._registers.constant, [], dict[int, int]()
        affected = [self._affected(self._places[count]) for count in deadlines.checking(self._chain.counts)]
        affected = [(steps - timed, terms) for steps, terms in affected]
        # Scripts of one length spare the kernel a branch that it could not predict.
        usual = 3 + 3 * (16 * sum(len(row) > 3 for row in self._chain.changes) > len(self._chain.changes))
        for r in deadlines.checking(self._leaves):
            row = () if r is None else self._chain.changes[r]
            pairs = [(self._places[self._chain.counts[i]], change) for i, change in row]
            pairs += [(_PADDING + k, 0.0) for k in range(max(-len(row) % 3, usual - len(row)))]
            changes = [number for place, change in pairs for number in (place, constant(change))]
            if (
                self._chain.interleaved
                or sum(len(part) for i, _ in row for part in affected[i]) <= _LONGEST_SCRIPT
            ):
                steps, terms = (set[int]().union(*(affected[i][k] for i, _ in row)) for k in (0, 1))
                found.append(self._script(changes, steps, terms, []))
                continue
            shared |= {i: self._script([], *affected[i], []) for i, _ in row if i not in shared}
            found.append(self._script(changes, set(), set(), [shared[i] for i, _ in row]))
        return found

    def _test(self, rate: Node, step_of: Mapping[int, int]) -> int:
        """`step_of` has the step that gives each value which reads the time."""
        steps, waiting = set[int](), [self._places[rate]]
        while waiting:
            if (step := step_of.get(waiting.pop())) is not None and step not in steps:
                steps.add(step)
                waiting += self._rows[step].args
        return self._placed([self._places[rate], len(steps), *sorted(steps)])

    def numbers(self, arguments: Sequence[int], results: Mapping[Node, int]) -> list[int]:
        """From the slots of the step's arguments and results."""
        chain, (timed, _) = self._chain, self._affected(_CLOCK)
        slots = dict(zip([chain.clock, None, *chain.inputs], arguments))
        inputs = [*arguments[:2], *(slots[node] for node in self._inputs)]
        sources = [(self._places[node], slots[node]) for node in (chain.clock, *chain.counts)]
        sources += [(total, -1) for total in self._integrals]
        outputs = [(sources[node.value][0], slot, sources[node.value][1]) for node, slot in results.items()]
        step_of = {self._rows[step].out: step for step in timed}
        rates = (None if r is None else chain.thinned.get(r) for r in self._leaves)
        tests = [self._test(rate, step_of) if rate else 0 for rate in rates]
        self._table[: portable.CHAIN_FIELDS] = [
            len(self._leaves), next(self._new_values), len(inputs), len(outputs), len(self._rows),
            self._closing,
            self._placed(inputs),
            self._placed(itertools.chain(*outputs)),
            self._placed(encoded(self._rows).view(np.int32).tolist()),
            self._placed(itertools.chain(*self._terms)),
            self._placed(self._scripts(timed)),
            self._placed(self._hubs),
            self._placed(tests) if chain.thinned else 0,
            self._placed(self._runs) if chain.interleaved else 0,
        ]  # fmt: skip
        return self._table


def firing_row(
    inputs: Sequence[int],
    results: Mapping[Node, int],
    scalars: ScalarCode,
    registers: RegisterFile,
    moves: list[int],
) -> Row:
    """From the slots of the step's arguments and results. It appends its tables to `moves`."""
    chain: Chain = next(iter(results)).args[0].value
    row = Row("FIRE", 0, (0, len(moves)))
    moves += _Tables(chain, scalars, registers).numbers(inputs, results)
    return row
