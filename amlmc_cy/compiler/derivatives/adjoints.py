"""The pathwise method in reverse mode: one backward sweep gives an output's derivative by every parameter.

Each variable that lies between a parameter and the output has an adjoint, the output's derivative by it
(Giles and Glasserman, 2006). Each part of the program gets a backward part, which takes the adjoints from
its end to its start. That is linear in the adjoints. Its coefficients are computed on the way forward, where
they share work with the step, and wait in a history. compiler/code/reversal.py orders the parts.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ... import deadlines
from ...graph.calculus import gradients
from ...graph.expansion import elements
from ...graph.functions import equal, where
from ...graph.nodes import Node, Operand, in_order
from ...graph.operations import OPERATIONS
from ...graph.operations.arrays import reshaped, summed_to
from ...graph.operations.cells import Array
from ...graph.operations.layouts import Layout, Shape
from ...graph.rewriting import substituted
from ...graph.tape import elemental
from ...kernels.programs import Register
from ...schemes.paths.graph import (
    ENDING,
    FOLLOWER,
    RESTORE,
    SAVE,
    TURN,
    Changes,
    Part,
    PartName,
    PathGraph,
    Statement,
    Transfer,
    backward,
)
from ...schemes.paths.shapes import with_shapes
from ...schemes.simulation import Simulation
from ..code.blocks import plain_values
from ..code.joint import time_of
from .dependence import NO_TANGENT, Dependence
from .tangents import RULES

_TIME_TO_STORE = 12  # a push and a pop of one value, through the last cache, where an addition takes 1
_FIXED, _SHARED, _OWN = range(3)  # a node depends on the parameters alone; on the time too; on the path too


class _Term(NamedTuple):
    """A node's adjoint is a sum of seed * own * shared, where each seed is linear in the variables' adjoints.

    The factors are kept apart for as long as a node has one seed, so that a chain of operations leaves one
    number in the history, and what is alike for all paths leaves none.
    """

    own: Node
    shared: Node
    gated: bool = False  # whether it may be 0, as on a branch not taken, where partials are infinite or NaN


class _Scatter(NamedTuple):
    """The adjoint of a pick among values that depend on the parameters alone."""

    place: Node
    value: Node
    shared: Node
    bank: tuple[Node, ...]  # the adjoints of those values, in consecutive slots, and a spare slot


class _Kinds:
    """What nodes depend on, and whether they may be infinite or NaN on a path that has not failed."""

    def __init__(self, paths: PathGraph) -> None:
        self._ranks, self._known = paths.ranks, dict[Node, tuple[int, bool]]()

    def is_unguarded(self, variable: Node) -> bool:
        """A path fails if its state is not finite. Any other variable may be NaN, and yet be ignored."""
        return self._ranks.get(variable) == FOLLOWER

    def _of(self, root: Node) -> tuple[int, bool]:
        known = self._known
        for node in () if root in known else in_order([root], known=known.__contains__):
            if node.args:
                kinds, singular = zip(*map(known.__getitem__, node.args))
                row = OPERATIONS.get(node.op)
                known[node] = max(kinds), any(singular) or node.op == "exp" or bool(row and row.singular)
            else:
                known[node] = (
                    {"state": _OWN, "draw": _OWN, "register": _SHARED}.get(node.op, _FIXED),
                    self.is_unguarded(node),
                )
        return known[root]

    def __call__(self, node: Node) -> int:
        return self._of(node)[0]

    def is_singular(self, node: Node) -> bool:
        return self._of(node)[1]

    def core(self, node: Node) -> Node:
        """Without the terms and factors that are alike for all paths."""
        while (own := self.split(self.split(node, "multiply")[0], "add")[0]) is not node:
            node = own
        return node

    def split(self, node: Node, op: str) -> tuple[Node, Node]:
        """(own, shared), of which the node is the sum if `op` is "add", or the product if "multiply"."""
        shared = unit = node.graph.lift(float(op == "multiply"))
        while node.op == op and self(node) == _OWN and min(map(self, node.args)) < _OWN:
            part, node = sorted(node.args, key=self)
            shared = shared.apply(op, part)
        return (node, shared) if self(node) == _OWN else (unit, shared.apply(op, node))


class _Sweep:
    """The adjoints for one output."""

    def __init__(self, owner: "Adjoints", active: set[Node]) -> None:
        self._owner, self._kinds, self._graph, self.active = owner, owner.kinds, owner.paths.graph, active
        self.adjoints: Changes = {}  # of the variables, and of the nodes that depend on the parameters alone
        self.banks: dict[tuple[Node, ...], tuple[Node, ...]] = {}

    def adjoint(self, node: Node) -> Node:
        if node not in self.adjoints:
            self.adjoints[node] = self._owner.variable(node.shape)
        return self.adjoints[node]

    def _bank(self, values: tuple[Node, ...], plain: "_Values") -> tuple[Node, ...] | None:
        """The adjoints of a pick's values, if those depend on the parameters alone."""
        if values not in self.banks and all(plain.ends_at(x) and not x.shape for x in values):
            self.banks[values] = tuple(self._owner.variable(()) for _ in range(len(values) + 1))
        return self.banks.get(values) if plain.ends_at(values[0]) else None

    def _times(self, term: _Term, partial: Node) -> _Term:
        if partial.constant is not None and abs(partial.constant) < math.inf:  # most are, as in a long sum
            return _Term(term.own, term.shared * partial, term.gated)
        own, shared = self._kinds.split(partial, "multiply")
        if term.gated and self._kinds.is_singular(shared):
            own, shared = partial, self._graph.lift(1.0)
        return _Term(self._product(term.own, term._replace(own=own)), term.shared * shared, term.gated)

    def _product(self, adjoint: Node, term: _Term, factor: Operand = 1.0) -> Node:
        """An adjoint of 0 stays 0. In this order, the product is one instruction."""
        product = adjoint * factor * term.own
        return where(adjoint, product, 0) if term.gated and self._kinds.is_singular(term.own) else product

    def _total(self, terms: Mapping[Node, _Term]) -> Node:
        return self._graph.total(self._product(seed, term, term.shared) for seed, term in terms.items())

    def _passed(
        self, node: Node, seed: Node, term: _Term, plain: "_Values"
    ) -> Iterator[tuple[Node, Node, _Term]]:
        """The arguments of a node, each with a seed and a term of its adjoint."""
        row, f, args = OPERATIONS.get(node.op), plain[node], [plain[arg] for arg in node.args]
        one, zero = self._graph.lift(1.0), self._graph.lift(0.0)
        if row and row.transposed:
            parts = row.transposed(node, self._total({seed: term}))
            yield from (
                (x, self._graph.lift(y), _Term(one, one, term.gated)) for x, y in zip(node.args, parts)
            )
            return
        if node.op == "solve":  # by a symmetric matrix; see `can_reverse`
            whole = reshaped(self._total({seed: term}), node.shape, node.shape)
            yield node.args[-1], self._graph.node(node.op, (*args[:-1], whole)), _Term(one, one)
            return
        if node.op == "pick":
            gates = ((x, equal(args[0], k)) for k, x in enumerate(node.args[1:]))
            terms = [(x, _Term(where(gate, term.own, 0), term.shared, True)) for x, gate in gates]
        elif row and row.selector:
            first = self._graph.lift(row.selector(f, *args))
            owns = where(first, term.own, zero), where(first, zero, term.own)
            terms = [(x, _Term(own, term.shared, True)) for x, own in zip(node.args[-2:], owns)]
        else:
            rule = row.partials if row else RULES.get(node.op)
            partials = zip(node.args, rule(f, *args) if rule else ())
            terms = [(x, self._times(term, self._graph.lift(by))) for x, by in partials if x in plain.moved]
        for x, own in terms:
            if x.shape == node.shape:
                yield x, seed, own
            elif own.own.constant != 0 and own.shared.constant != 0:
                yield x, summed_to(self._total({seed: own}), node.shape, x.shape), _Term(one, one, own.gated)

    def pulled(
        self, seeds: Sequence[tuple[Node, Node, bool]], plain: "_Values"
    ) -> tuple[Changes, list[_Scatter]]:
        """From the adjoints of some nodes, those of the variables and the fixed nodes that they read."""
        kinds, one = self._kinds, self._graph.lift(1.0)
        terms: defaultdict[Node, dict[Node, _Term]] = defaultdict(dict)

        def add(node: Node, seed: Node, term: _Term) -> None:
            if node not in plain.moved or 0 in (seed.constant, term.own.constant, term.shared.constant):
                return
            if (other := terms[node].get(seed)) and other.own is term.own:
                term = _Term(term.own, other.shared + term.shared, other.gated or term.gated)
            elif other:
                total = other.own * other.shared + term.own * term.shared
                term = _Term(*kinds.split(total, "multiply"), other.gated or term.gated)
            terms[node][seed] = term

        for node, seed, gated in seeds:
            add(node, seed, _Term(one, one, gated))
        found, scatters = Changes(), []
        for node in deadlines.checking(reversed(plain.order)):
            if not (own := terms.pop(node, None)):
                continue
            if not node.args or plain.ends_at(node):
                found[node] = self._total(own)
                continue
            gated = any(term.gated for term in own.values())
            seed, term = own.popitem() if len(own) == 1 else (self._total(own), _Term(one, one, gated))
            if node.op == "pick" and (bank := self._bank(node.args[1:], plain)):
                scatters.append(_Scatter(plain[node.args[0]], self._product(seed, term), term.shared, bank))
                continue
            for passed in self._passed(node, seed, term, plain):
                add(*passed)
        return found, scatters

    def reversed_block(self, changes: Changes, plain: "_Values") -> tuple[Changes, list[_Scatter]]:
        """The changes of the adjoints."""
        changed = [x for x in changes if x in self.active]
        seeds = [
            (changes[x], summed_to(self.adjoint(x), x.shape, changes[x].shape), self._kinds.is_unguarded(x))
            for x in changed
        ]
        found, scatters = self.pulled(seeds, plain)
        updates = {self.adjoint(x): found.pop(x, self._graph.lift(0.0)) for x in changed}
        for x, total in found.items():
            if x in self.active or x.op != "state":
                updates[self.adjoint(x)] = self._owner.paths.advanced(self.adjoint(x), total)
        return updates, scatters


class _Values(dict[Node, Node]):
    """The nodes under some roots, each with its value once the parameters are numbers."""

    def __init__(self, owner: "Adjoints", roots: Sequence[Node], to_symbols: bool = False) -> None:
        self.order, self._kinds, self._to_symbols = in_order(roots), owner.kinds, to_symbols
        super().__init__(zip(self.order, plain_values(self.order, {}, owner.values)))
        self.moved: set[Node] = set()
        for node in self.order:
            if node in owner.moved or (node.op not in NO_TANGENT and not self.moved.isdisjoint(node.args)):
                self.moved.add(node)

    def ends_at(self, node: Node) -> bool:
        """Whether its adjoint is summed along the path, and passed on to the parameters once, at the end."""
        return not self._to_symbols and self._kinds(node) == _FIXED


def _joined(statements: Sequence[Statement]) -> Changes:
    """In terms of the variables before the first."""
    joined: Changes = {}
    for changes, _ in statements:
        joined |= zip(changes, substituted(list(changes.values()), joined))
    return joined


class Adjoints:
    """Adds a backward sweep for each output to the statements of `paths`, whose variables have their shapes.

    `gradients` then has, for each output, its derivative by each parameter that moves it.
    """

    def __init__(
        self, paths: PathGraph, outputs: Sequence[Node], parameters: Sequence[int], values: Sequence[float]
    ) -> None:
        self.paths, self.values, self.kinds = paths, values, _Kinds(paths)
        dependence = Dependence(paths)
        self.moved = dependence.moved_by(parameters)
        self._sweeps = [_Sweep(self, self.moved & dependence.read_by(in_order([y]))) for y in outputs]
        self._pools: defaultdict[tuple[str, Shape], list[Node]] = defaultdict(list)
        self._taken: defaultdict[tuple[str, Shape], int] = defaultdict(int)
        self._backward: set[Node] = set()
        ending = paths.parts.pop(ENDING)
        for name in deadlines.checking(list(paths.parts)):
            self._reverse(name)
        self._turn(ending, outputs)
        self.gradients = [self._gradient(sweep) for sweep in self._sweeps]
        paths.parts[ENDING], last = Part(), self.variable(())  # the forward variables follow it
        paths.parts[SAVE] = Part(after=[Transfer("SAVE", (last,))])
        paths.parts[RESTORE] = Part(after=[Transfer("RESTORE", (last,))])

    def variable(self, shape: Shape) -> Node:
        """A variable that no checkpoint restores."""
        self.paths.pinned.append(variable := self.paths.variable(shape=shape))
        self._backward.add(variable)
        return variable

    def _scratch(self, use: str, shape: Shape) -> Node:
        """A variable that holds its value only within one part, so that all parts can share it."""
        pool, taken = self._pools[use, shape], self._taken[use, shape]
        pool += [self.variable(shape)] if taken == len(pool) else []
        self._taken[use, shape] += 1
        return pool[taken]

    def _linearised(self, changes: Changes, clock: Node) -> tuple[list[Statement], Changes]:
        """Paths take a loop different numbers of times, so it carries its own Jacobian, in forward mode.

        Returns the statements that start and update that, and changes with the same derivatives as the loop.
        """
        graph, changed = self.paths.graph, [x for x in changes if any(x in s.active for s in self._sweeps)]
        plain = _Values(self, [changes[x] for x in changed])
        read = [x for node in plain.order if not plain.ends_at(node) for x in node.args]
        read += map(changes.__getitem__, changed)
        leaves = [x for x in dict.fromkeys(read) if x in plain.moved and (not x.args or plain.ends_at(x))]
        rows = gradients(graph, [changes[x] for x in changed], leaves, RULES)
        slopes = {x: {leaves[i]: slope for i, slope in row.items()} for x, row in zip(changed, rows)}
        jacobian: dict[Node, Changes] = {}
        for x in changed:
            reached = [x]
            for y in reached:
                reached += [z for z in slopes.get(y, ()) if z not in reached]
            jacobian[x] = {y: self.paths.variable() for y in reached}
        starts = {entry: graph.lift(float(x is y)) for x in changed for y, entry in jacobian[x].items()}
        updates = {
            entry: graph.total(
                slope * (jacobian[z].get(y, 0.0) if z in jacobian else float(z is y))
                for z, slope in slopes[x].items()
            )
            for x in changed
            for y, entry in jacobian[x].items()
        }
        linear = {x: graph.total(y * entry for y, entry in jacobian[x].items()) for x in changed}
        return [Statement(starts), Statement(updates, clock)], linear

    def _stored(self, roots: list[Node], forward: Iterable[Node]) -> tuple[Changes, list[Node]]:
        """What the history must hold for these backward values, and the values in terms of that.

        That is their coefficients; or the variables and draws, if it is quicker to compute those again.
        """
        kinds, order = self.kinds, in_order(roots)
        linear: set[Node] = set()
        for node in order:
            if node in self._backward or not linear.isdisjoint(node.args):
                linear.add(node)
        read = (*roots, *(arg for node in order if node in linear for arg in node.args))
        stored = dict.fromkeys(kinds.core(x) for x in read if x not in linear and kinds(x) == _OWN)
        leaves = [node for node in order if node.op in ("state", "draw") and node not in linear]
        shared_work = set(in_order(stored)).intersection(forward)
        again = sum(x.size * time_of(x) for x in shared_work if x.args and kinds(x) == _OWN)
        few = _TIME_TO_STORE * (sum(x.size for x in stored) - sum(x.size for x in leaves)) <= again
        homes = {node: self._scratch("history", node.shape) for node in (stored if few else leaves)}
        iteration = self.paths.graph.node("register", (), int(Register.ITERATION))
        values = substituted(roots, homes | {iteration: -iteration})
        return {home: self.paths.node("stop_gradient", node) for node, home in homes.items()}, values

    def _scattered(self, scatters: Sequence[_Scatter]) -> tuple[Changes, list[Transfer]]:
        """The operands of the scatters, in variables; and their instructions.

        One instruction serves two neighbouring values, as the two ends of a table's cell are.
        """
        graph, operands, transfers = self.paths.graph, dict[tuple[Node, Shape], Node](), []
        iteration, zero = graph.node("register", (), int(Register.ITERATION)), graph.lift(0.0)
        terms: defaultdict[tuple[Node, tuple[Node, ...]], list[tuple[float, Node, Node]]] = defaultdict(list)
        for index, value, shared, bank in scatters:
            base, added = index.args if index.op == "add" and index.args[1].constant else (index, zero)
            value, shared = (value * shared, graph.lift(1.0)) if shared.shape else (value, shared)
            terms[base, bank].append((added.value, value, shared))

        def slot(node: Node, shape: Shape) -> Node:
            if (node, shape) not in operands:
                operands[node, shape] = self._scratch("operand", shape)
            return operands[node, shape]

        for (index, bank), waiting in terms.items():
            own, offset = (index, zero) if index.shape else self.kinds.split(index, "add")
            waiting.sort(key=lambda term: -term[0])
            while waiting:
                shift, value, shared = waiting.pop()
                above = next((i for i, term in enumerate(waiting) if term[0] == shift + 1), None)
                _, other, its = (shift, value, zero) if above is None else waiting.pop(above)
                a, b, d = (slot(x, index.shape) for x in (value, value if own.constant == 0 else own, other))
                k1, k2, k4 = substituted([shared, offset + shift, its], {iteration: -iteration})
                transfers.append(Transfer("SCATTER", (a, b, bank[0], d), (k1, k2, len(bank) - 1, k4)))
        return {variable: node for (node, _), variable in operands.items()}, transfers

    def _reverse(self, name: PartName) -> None:
        part, back, statements = self.paths.parts[name], Part(), list[Statement]()
        self._taken.clear()
        for clock, group in itertools.groupby(part.statements, lambda statement: statement.while_negative):
            changes = _joined(block := list(group))
            if not any(x in sweep.active for sweep in self._sweeps for x in changes):
                statements += block
                continue
            if clock is not None:
                jacobian, changes = self._linearised(changes, clock)
                statements, block = statements + jacobian + block, []
            plain, updates, scatters = _Values(self, list(changes.values())), Changes(), []
            for sweep in self._sweeps:
                own, more = sweep.reversed_block(changes, plain)
                updates |= own
                scatters += more
            operands, transfers = self._scattered(scatters)
            updates |= operands
            stored, values = self._stored(list(updates.values()), plain.values())
            statements += [Statement(stored), *block]
            part.after += [Transfer("PUSH", (home,)) for home in stored]
            back.statements.insert(0, Statement(dict(zip(updates, values))))
            back.after += transfers
        part.statements, back.before = statements, [each._replace(op="POP") for each in reversed(part.after)]
        self.paths.parts[backward(name)] = back

    def _turn(self, ending: Part, outputs: Sequence[Node]) -> None:
        """Where the sweep turns backward: the payoffs, and the adjoints at the end of the path."""
        roots, graph = substituted(outputs, _joined(ending.statements)), self.paths.graph
        plain, starts, scatters = _Values(self, roots), Changes(), []
        for sweep, root in zip(self._sweeps, roots):
            found, more = sweep.pulled([(root, graph.lift(1.0), False)], plain)
            starts |= {sweep.adjoint(x): total for x, total in found.items()}
            scatters += more
        for sweep in self._sweeps:
            for adjoint in (*sweep.adjoints.values(), *itertools.chain(*sweep.banks.values())):
                starts.setdefault(adjoint, graph.lift(0.0))
        self._taken.clear()
        operands, transfers = self._scattered(scatters)
        self.paths.parts[TURN] = Part([Statement(starts | operands), *ending.statements], after=transfers)

    def _gradient(self, sweep: _Sweep) -> dict[int, Node]:
        seeds = [(node, adjoint) for node, adjoint in sweep.adjoints.items() if node.op != "state"]
        seeds += [pair for values, bank in sweep.banks.items() for pair in zip(values, bank)]
        found, _ = sweep.pulled(
            [(*seed, True) for seed in seeds], _Values(self, [node for node, _ in seeds], to_symbols=True)
        )
        return {symbol.value: total for symbol, total in found.items()}


@elemental
def _is_symmetric(layout: Layout, matrix: Array) -> bool:
    entries = dict(zip(zip(*(index.tolist() for index in layout.nonzeros())), matrix.values.tolist()))
    return all(entries.get((j, i), 0) == entry for (i, j), entry in entries.items())


def can_reverse(simulation: Simulation) -> bool:
    """Not through a wide state's jumps, whose Jacobian would be a matrix for each path.

    And a program holds the factors of one sparse matrix, so an implicit step must be its own transpose.
    """
    problem, paths = simulation.problem, simulation.paths
    if problem.state_shape and problem.jumps:
        return False
    solves = (node for node in (Dependence(paths).nodes if paths.has_arrays else ()) if node.op == "solve")
    return all(_is_symmetric(node.args[0].value, node.args[1].value) for node in solves)


def differentiated(
    paths: PathGraph, outputs: Sequence[Node], parameters: Sequence[int | None], values: Sequence[float]
) -> list[Node]:
    """Each output's derivative by its parameter, or the output itself where that is None."""
    outputs, zero = with_shapes(paths, outputs), paths.graph.lift(0.0)
    entries = {y: list(elements(y, y.shape).flat) for y, k in zip(outputs, parameters) if k is not None}
    swept = list(dict.fromkeys(itertools.chain(*entries.values())))
    adjoints = Adjoints(paths, swept, [k for k in parameters if k is not None], values)
    found = dict(zip(swept, adjoints.gradients))
    return [
        z
        for y, k in zip(outputs, parameters)
        for z in ([y] if k is None else (found[x].get(k, zero) for x in entries[y]))
    ]
