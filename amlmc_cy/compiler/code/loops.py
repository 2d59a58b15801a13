"""From operations on arrays to loops over their entries.

Most arrays are never stored. A loop computes each entry of its results from the stored arrays, through all
the elementwise operations and gathers between them, and may sum it at once. An array is stored if it is a
variable's new value, if a product or a scan takes it, or if it would otherwise be computed more than once.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import deadlines
from ...graph.nodes import Node, in_order
from ...graph.operations import ON_ARRAYS
from ...graph.operations.arrays import reshaped
from ...graph.operations.layouts import Shape, packed
from ...graph.rewriting import rewritten, substituted, with_arguments
from .selection import is_shared

Index = tuple[Any, ...]  # for each axis of an array, integers that broadcast over the axes of a loop
Use = tuple[Any, ...]  # the stored array whose loop reads a node, then the views on the way to it

_WHOLE = ("cumsum", "product", "concatenate", "solve")  # they take stored arrays, and make one
_SHORT_SUM = 4  # terms; such a sum is written out, as that over the coordinates of a point
# Of an array that is computed again for each, since it is so many times larger than its inputs.
_MOST_USES = 8
_LONGEST_LIST = 2**14  # entries of a loop whose places are listed one by one; a longer one goes row by row


class Part(NamedTuple):
    """What a row or a column adds to a place: a stride, or else a list."""

    stride: int
    listed: bytes = b""


class Access(NamedTuple):
    """Entry (r, c) of a loop reads place start + rows[r] + columns[c] of a stored array or a constant."""

    source: Node
    start: int
    rows: Part
    columns: Part  # a list moves on by its stride for each row

    def is_in_order(self, columns: int) -> bool:
        return self[1:] == (0, Part(0), Part(1)) and self.source.size == columns


class Result(NamedTuple):
    """The value of a "result" node."""

    number: int
    shape: Shape


class Loop(NamedTuple):
    rows: int
    columns: int
    operands: dict[Node, Access]  # by the variable that stands for each in the body
    values: list[Node]  # of the results, in those variables
    summed: list[bool]  # for each, whether it is summed along the rows

    @property
    def sources(self) -> list[Node]:
        """The arguments of its "call" node."""
        return list(dict.fromkeys(x.source for x in self.operands.values() if x.source.op != "table"))


class _Space(NamedTuple):
    """The axes of a loop. The first `split` of them make its rows."""

    shape: Shape
    split: int

    @property
    def sizes(self) -> tuple[int, int]:
        return math.prod(self.shape[: self.split]), math.prod(self.shape[self.split :])


def _is_array(node: Node) -> bool:
    return bool(node.shape) or node.op in ON_ARRAYS


def _terms(node: Node) -> int:
    layout = node.args[0].value
    return math.prod(layout.source[axis] for axis in layout.axes)


def _is_long_sum(node: Node) -> bool:
    return node.op == "sum" and _terms(node) > _SHORT_SUM


def _within(index: Index, shape: Shape) -> Index:
    """The index of an operand of this shape, which is broadcast."""
    own = index[max(0, len(index) - len(shape)) :]
    return (0,) * (len(shape) - len(own)) + tuple(i if n > 1 else 0 for i, n in zip(own[::-1], shape[::-1]))[
        ::-1
    ]


def _flat(index: Index, shape: Shape) -> Any:
    return sum(i * math.prod(shape[axis + 1 :]) for axis, i in enumerate(index))


def _compact(places: Any) -> Any:
    """Without the axes along which they do not vary."""
    for axis in range(np.ndim(places)):
        first = places[(slice(None),) * axis + (slice(1),)]
        places = first if places.shape[axis] > 1 and (places == first).all() else places
    return places


def _unravelled(places: Any, shape: Shape) -> Index:
    return (places,) if len(shape) == 1 else tuple(map(_compact, np.unravel_index(places, shape)))


def _into_source(node: Node, index: Index) -> list[Index]:
    """For a view, the index of its source; for a short sum, that of each term."""
    layout = node.args[0].value
    if node.op == "sum":
        found = []
        for term in np.ndindex(*(layout.source[axis] for axis in layout.axes)):
            kept, fixed = iter(index), dict(zip(layout.axes, term))
            found.append(
                tuple(fixed[axis] if axis in fixed else next(kept) for axis in range(len(layout.source)))
            )
        return found
    if node.op == "gather":
        return [_unravelled(layout.places[_flat(index, layout.shape)], layout.source)]
    if [n for n in layout.shape if n > 1] != [n for n in layout.source if n > 1]:
        return [_unravelled(_flat(index, layout.shape), layout.source)]
    long = (i for i, n in zip(index, layout.shape) if n > 1)
    return [tuple(next(long) if n > 1 else 0 for n in layout.source)]


def _part(places: Any) -> tuple[int, Part]:
    """The first place, and what each adds to it."""
    steps = np.diff(places)
    if not len(steps) or (steps == steps[0]).all():
        return int(places[0]), Part(int(steps[0]) if len(steps) else 0)
    return 0, Part(0, packed(places))


def _access(source: Node, index: Index, shape: Shape, space: _Space) -> Access:
    (axes, split), by_row, by_column = space, 0, 0
    for axis, i in enumerate(index):
        if np.max(i) >= shape[axis]:
            raise ValueError(f"an array of shape {shape} meets a larger one")  # only in a damaged file
        term = np.reshape(i, np.shape(i) or (1,) * len(axes)) * math.prod(shape[axis + 1 :])
        if math.prod(term.shape[split:]) == 1:
            by_row = by_row + term
        else:
            by_column = by_column + term
    start, rows = _part(np.broadcast_to(by_row, axes[:split] + (1,) * len(axes[split:])).ravel())
    if math.prod(np.shape(by_column)[:split]) > 1:
        return Access(source, start, rows, Part(space.sizes[1], packed(np.broadcast_to(by_column, axes))))
    first, columns = _part(np.broadcast_to(by_column, (1,) * split + axes[split:]).ravel())
    return Access(source, start + first, rows, columns)


def _on_whole_operands(node: Node, args: tuple[Node, ...]) -> Node | None:
    """An operation that takes stored arrays, with each operand broadcast to its full shape."""
    if node.op not in _WHOLE:
        return None
    layout = args[0].value
    shapes = [(size,) for size in layout.places.tolist()] if node.op == "concatenate" else [layout.source]
    operands = zip(args[-len(shapes) :], shapes)
    whole = [x if x.size == math.prod(shape) else reshaped(x, shape, shape) for x, shape in operands]
    return node.graph.node(node.op, (*args[: -len(shapes)], *whole))


class Lowering:
    """`roots` have a "call" node for each instruction on arrays, and "result" nodes for what it stores.

    `calls` has, by the value of such a node, its `Loop` or the operation that it stands for.
    """

    def __init__(self, roots: Sequence[Node], rounding: bool) -> None:
        self._graph, self._rounding, roots = roots[0].graph, rounding, rewritten(roots, _on_whole_operands)
        self._order = in_order(roots, known=is_shared)
        self._stored = {root for root in roots if _is_array(root)}
        self._spaces: dict[Node, _Space] = {}  # of each array that a loop stores
        self._uses = defaultdict[Node, dict[Use, Index]](dict)
        self._inputs: dict[Node, int] = {}  # the size of the largest stored array that a node is sure to read
        for node in self._order:
            is_read = not node.args or node.op in _WHOLE or _is_long_sum(node)
            self._inputs[node] = node.size if is_read else max(self._inputs.get(x, 1) for x in node.args)
        for node in deadlines.checking(self._order[::-1]):
            self._visit(node)
        self._operands: dict[Access, Node] = {}
        self._accesses: dict[Node, Access] = {}
        self._bodies: dict[tuple[Node, Use], Node] = {}
        self._new: dict[Node, Node] = {}
        self.calls: list[Loop | Node] = []
        self._lower()
        self.roots = [self._new.get(root, root) for root in roots]

    def _is_worth_storing(self, node: Node) -> bool:
        uses = self._uses[node]
        if node.op in ("gather", "reshape", "entries") or not uses:
            return False
        repeats = max(math.prod(self._spaces[use[0]].shape) for use in uses) / node.size
        if node.size > _MOST_USES * self._inputs[node] or (node.op == "multiply" and is_shared(node.args[1])):
            return len(uses) > _MOST_USES or repeats > _MOST_USES
        return len(uses) > 1 or repeats > 1

    def _visit(self, node: Node) -> None:
        """Decide whether it is stored, and pass its uses on to its arguments."""
        if node.op in _WHOLE or not _is_array(node) or not node.args:
            self._stored.update(x for x in (node, *node.args) if _is_array(x))
            return
        uses, layout = self._uses[node], node.args[0].value
        if node in self._stored or _is_long_sum(node) or self._is_worth_storing(node):
            self._stored.add(node)
            if node.op == "reshape" and node.args[1].size == node.size > 1:
                self._stored.add(node.args[1])  # the same slots serve both
                return
            shape = node.shape
            if _is_long_sum(node):
                axes = [
                    *(axis for axis in range(len(layout.source)) if axis not in layout.axes),
                    *layout.axes,
                ]
                self._spaces[node] = _Space(tuple(layout.source[axis] for axis in axes), len(shape))
                grid = np.indices(self._spaces[node].shape, sparse=True)
                self._pass(node.args[1], (node,), tuple(grid[i] for i in np.argsort(axes)))
                return
            by_rows = node.size > _LONGEST_LIST and shape[-1] > _MOST_USES
            self._spaces[node] = _Space(shape, len(shape) - 1 if by_rows else 0)
            uses = {(node,): tuple(np.indices(shape, sparse=True))}
        for use, index in uses.items():
            if node.op in ("gather", "reshape", "sum"):
                for term, moved in enumerate(_into_source(node, index)):
                    self._pass(node.args[1], (*use, node, term), moved)
            elif node.op != "entries":
                for arg in node.args:
                    self._pass(arg, use, index)

    def _pass(self, node: Node, use: Use, index: Index) -> None:
        if _is_array(node):
            self._uses[node][use] = _within(index, node.shape)

    def _operand(self, source: Node, index: Index, use: Use) -> Node:
        access = _access(source, index, source.shape, self._spaces[use[0]])
        if access not in self._operands:
            variable = self._operands[access] = self._graph.node(
                "state", (), ("operand", len(self._operands))
            )
            self._accesses[variable] = access
        variable = self._operands[access]
        is_unrounded = self._rounding and source.op in (*ON_ARRAYS, "draw", "solve")
        return self._graph.node("multiply", (variable, self._graph.lift(1.0))) if is_unrounded else variable

    def _read(self, node: Node, use: Use) -> Node:
        """One entry of a node, in the body of the loop that this use belongs to."""
        if is_shared(node):
            return node
        if node in self._stored or not _is_array(node):
            return self._operand(node, self._uses[node].get(use, ()), use)
        return self._bodies[node, use]

    def _entry(self, node: Node, use: Use, index: Index) -> Node:
        if node.op == "entries":
            constant = self._graph.node("table", (node.args[1],), Result(0, node.shape))
            return self._operand(constant, index, use)
        if node.op not in ("gather", "reshape", "sum"):
            return with_arguments(node, tuple(self._read(arg, use) for arg in node.args))
        terms = range(_terms(node) if node.op == "sum" else 1)
        return self._graph.total(self._read(node.args[1], (*use, node, term)) for term in terms)

    def _lower(self) -> None:
        """Loops of one length that wait for equally many others are one loop, and so share their work."""
        depths: dict[Node, int] = {}
        stages = defaultdict[int, tuple[dict[tuple[int, int], dict[Node, Node]], list[Node]]](
            lambda: ({}, [])
        )
        for node in deadlines.checking(self._order):
            if node not in self._spaces:
                if _is_array(node) and node not in self._stored:
                    for use, index in self._uses[node].items():
                        self._bodies[node, use] = self._entry(node, use, index)
                else:
                    depths[node] = max((depths.get(arg, 0) for arg in node.args), default=0)
                    stages[depths[node]][1].append(node)
                continue
            if _is_long_sum(node):
                value = self._read(node.args[1], (node,))
            else:
                value = self._entry(node, (node,), tuple(np.indices(node.shape, sparse=True)))
            sizes, read = self._spaces[node].sizes, self._read_by([value]).values()
            depths[node] = max(
                [1, *(depths.get(x.source, 0) + (not self._is_at_hand(x, sizes)) for x in read)]
            )
            stages[depths[node]][0].setdefault(sizes, {})[node] = value
        for _, (loops, others) in sorted(stages.items()):
            for sizes, values in loops.items():
                self._add_loop(sizes, values)
            for node in others:
                args = tuple(self._new.get(arg, arg) for arg in node.args)
                if node.op in _WHOLE:
                    self._add_call(node, [x for x in args if x.op != "array"], [node])
                else:
                    self._new[node] = args[1] if node.op == "reshape" else with_arguments(node, args)

    def _is_at_hand(self, access: Access, sizes: tuple[int, int]) -> bool:
        """Whether it reads, entry by entry, what a loop of these sizes stores. The two may then be one."""
        space = None if _is_long_sum(access.source) else self._spaces.get(access.source)
        return space is not None and space.sizes == sizes == (1, sizes[1]) and access.is_in_order(sizes[1])

    def _read_by(self, values: Sequence[Node]) -> dict[Node, Access]:
        return {node: self._accesses[node] for node in in_order(values, is_shared) if node in self._accesses}

    def _add_loop(self, sizes: tuple[int, int], values: dict[Node, Node]) -> None:
        for node, value in values.items():
            if own := {x: values[y.source] for x, y in self._read_by([value]).items() if y.source in values}:
                (values[node],) = substituted([value], own)
        operands = {
            variable: access._replace(source=self._new.get(access.source, access.source))
            for variable, access in self._read_by(list(values.values())).items()
        }
        loop = Loop(*sizes, operands, list(values.values()), list(map(_is_long_sum, values)))
        self._add_call(loop, loop.sources, list(values))

    def _add_call(self, what: Loop | Node, args: list[Node], results: list[Node]) -> None:
        call = self._graph.node("call", tuple(args), Result(len(self.calls), ()))
        self.calls.append(what)
        for number, node in enumerate(results):
            self._new[node] = self._graph.node("result", (call,), Result(number, node.shape))
