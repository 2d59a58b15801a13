"""The instructions on arrays and their tables, as kernels/engines/runs.pxi reads them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...graph.nodes import Node
from ...kernels.dispatch import portable
from ...kernels.plans import BLOCK
from ...kernels.programs import INSTRUCTION
from .lookups import Tables
from .loops import Loop, Part
from .rows import Row, counted
from .selection import Step

# For the cost model, in simple instructions: an entry's way from or to memory, or a sparse product's term.
# A term of a dense product counts as one.
_MOVE = 2


def array_steps(order: Sequence[Node], calls: Sequence[Loop | Node]) -> dict[Node, Step]:
    """One step gives all the results of a "call" node. The step size of an implicit step is no slot."""
    results = defaultdict[Node, list[Node]](list)
    for node in order:
        if node.op == "result":
            results[node.args[0]].append(node)
    steps = []
    for call, own in results.items():
        numbers = int(getattr(calls[call.value.number], "op", "") == "solve")
        own.sort(key=lambda node: node.value)
        steps.append(Step("CALL", call.args[numbers:], call.args[:numbers], tuple(own)))
    return {node: step for step in steps for node in step.results}


def copied(out: int, source: int, size: int, start: int = 0) -> Row:
    return Row("COPY_RUN", out, [source], [size, start], work=Counter(MAP=_MOVE * size))


def spread(slot: int, size: int) -> Row:
    """Needed before scalar instructions, or the moments, read what a loop has stored."""
    return Row("SPREAD", slot, (), [size], work=Counter())


def drawn(out: int, kind: str, column: int, size: int) -> Row:
    return Row(
        "DRAWS", out, (), [int(portable.Op[kind]), column, size], work=Counter({kind: size, "MAP": size})
    )


def scratch_slots(slots: int, rows: int) -> int:
    """For a loop with so many local slots and instructions. The least slot is a block of float32."""
    return slots * portable.BLOCK_SLOTS + 1 + (4 * slots + 4 + rows * INSTRUCTION.itemsize) // (4 * BLOCK)


class ArrayRows:
    """Writes the rows, and appends their tables to a program's `moves`."""

    def __init__(self, moves: list[int], tables: Tables) -> None:
        self._moves, self._tables = moves, tables
        self._lists: dict[bytes, int] = {}
        self.implicit: tuple[Node, int] | None = None  # a "solve", and the place that points to its factors

    def _listed(self, index: bytes) -> int:
        """Where a list starts, which is never at 0."""
        if index and index not in self._lists:
            self._lists[index] = len(self._moves) + 1
            self._moves += [0, *np.frombuffer(index, "<i4").tolist()]
        return self._lists.get(index, 0)

    def whole(self, node: Node, out: int, args: list[tuple[int, Node]], k: list[int]) -> list[Row]:
        """An operation that takes stored arrays. `args` has the slot of each."""
        layout, slot = node.args[0].value, args[0][0]
        if node.op == "concatenate":
            starts = (np.cumsum(layout.places) - layout.places).tolist()
            return [copied(out, slot, part.size, start) for start, (slot, part) in zip(starts, args)]
        if node.op == "solve":
            self.implicit = self.implicit or (node, self._listed(bytes(4)))
            work = Counter(SOLVE=_MOVE)
            return [Row("SOLVE", out, [slot, self.implicit[1]], [*k, node.size], work=work + Counter(MAP=1))]
        before, length, after = layout.folded
        start, terms = 0, _MOVE * length
        if node.op == "product":
            start, count = self._tables.numbers_at(node.args[1])
            terms += count * (_MOVE if layout.index else 1)
        op, sizes = "SCAN" if node.op == "cumsum" else "MATRIX", [start, layout.rows, length, before, after]
        return [
            Row(op, out, [slot, self._listed(layout.index)], sizes, work=Counter(MAP=before * after * terms))
        ]

    def loop(
        self,
        loop: Loop,
        body: list[Row],
        local: Mapping[Node, int],
        results: Sequence[tuple[Node, int]],
        slot: Callable[[Node], int],
        scratch: tuple[int, int],
    ) -> list[Row]:
        """`results` has the body's variable and the first slot of each. `scratch` has the number of local
        slots, and where their room starts."""
        records: list[int] = []

        def record(access: int, variable: Node, first: int, start: int, rows: Part, columns: Part) -> None:
            lists = self._listed(rows.listed), self._listed(columns.listed)
            records.extend(
                [int(access), local[variable], first, start, lists[0], rows.stride, lists[1], columns.stride]
            )

        for variable, (source, start, *parts) in loop.operands.items():
            if source.op == "table":
                record(
                    portable.Access.READ_TABLE,
                    variable,
                    0,
                    self._tables.numbers_at(source.args[0])[0] + start,
                    *parts,
                )
            else:
                record(portable.Access.READ, variable, slot(source), start, *parts)
        for (variable, start), summed in zip(results, loop.summed):
            access = portable.Access.ADD_UP if summed else portable.Access.WRITE
            record(access, variable, start, 0, Part(loop.columns), Part(1))
        count, place = len(loop.operands) + len(results), len(self._moves)
        self._moves += [loop.rows, loop.columns, count, *scratch, *records]
        work = counted(body) + Counter(MAP=_MOVE * count)
        work = Counter({op: times * loop.rows * loop.columns for op, times in work.items()})
        for row in body:
            row.work = Counter()
        return [Row("MAP", 0, (0, place, 0, len(body)), work=work), *body]
