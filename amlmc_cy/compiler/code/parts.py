"""The instructions of one part of a program, and the slots that they work in."""

import copy
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from ... import deadlines
from ...graph.nodes import Node, in_order
from ...graph.operations import OPERATIONS
from ...graph.operations.arrays import reshaped
from ...kernels.dispatch import portable
from ...kernels.programs import Register
from ...schemes.paths.graph import Draw, Transfer
from .arrays import ArrayRows, array_steps, copied, drawn, scratch_slots, spread
from .blocks import Block
from .firings import firing_row, firing_steps
from .fusing import fused
from .joint import joint_steps
from .lookups import Tables
from .loops import Loop, Lowering
from .ordering import ordered
from .rows import Row, forward
from .scalars import RegisterFile, ScalarCode
from .selection import COPY, Selector, Step, is_shared

_NEEDS_NO_ROUNDING = {"FILL", "UNIFORM", "KEYED", "RATE", "CLAMP", "POSITIVE", "WAIT", "CHOICE"} | {
    row.instruction for row in OPERATIONS.values() if row.exact
}
_DONE_BY_ROUND = {"LINEAR", "SCALED_ADD", "PRODUCT", "DIVIDE", "SQRT"}  # as in emulation.pxi
_KEPT_CONSTANTS = 3  # loop invariants that keep a slot for a whole loop; more would crowd the CPU's cache
_MOST_SLOTS = 2**23  # the narrowest tile then takes 4 GB on each thread

Steps = dict[Node, Step]
Targets = dict[Node, Node | None]  # for each value to compute, the variable that it is to become, if any


class Resources:
    """What all the parts of a program share."""

    def __init__(
        self, variables: Sequence[Node], rounding: bool, may_tabulate: bool, has_arrays: bool
    ) -> None:
        self.may_tabulate, self.has_arrays = may_tabulate, has_arrays
        self.house(variables)
        self.rounding = rounding  # whether every operation is rounded to an emulated format
        self.registers, self.tables = RegisterFile(), Tables()
        self.moves: list[int] = []
        self.degrees_of_freedom: dict[float, int] = {}  # the number of each chi-square table
        self.arrays = ArrayRows(self.moves, self.tables)

    def house(self, variables: Sequence[Node]) -> None:
        """Give the variables their home slots. An array takes one for each entry."""
        *starts, self.housed = itertools.accumulate((variable.size for variable in variables), initial=0)
        self.homes = dict(zip(variables, starts))
        self.slots = max(2, self.housed)  # the register engine fills the first two


class PartWriter:
    """A part has a prologue for what all its passes share, and a body that runs on each pass.

    Each variable has a home slot. Other values take temporary slots, each until its last use.
    """

    def __init__(self, resources: Resources, loops: bool) -> None:
        self._resources, self._loops = resources, loops
        self._scalars = ScalarCode(resources.registers, resources.tables)
        self._fills: list[Row] = []  # of the slots in `_kept`
        self._rows: list[Row] = []
        self._kept: dict[Node, int] = {}  # values that are alike for all paths and passes, and their slots
        self._unrounded: set[Node] = set()  # in any format, since a REPEAT needs them to come to an end
        self._free = defaultdict[int, list[int]](list)  # runs of slots, by their length
        self._next_slot = resources.housed
        self._calls: list[Loop | Node] = []  # of the block that is being written
        self.draws: list[Draw] = []
        self.repeated_rows: list[Row] = []  # those inside a REPEAT or a LOOP
        self.repeated_overheads: Counter[str] = Counter()  # the other work of one iteration of those

    @property
    def prologue(self) -> list[Row]:
        return self._scalars.once + self._fills

    @property
    def body(self) -> list[Row]:
        return self._scalars.each_pass + self._rows

    def write_block(self, block: Block) -> None:
        targets: Targets = {}
        whole = [reshaped(y, x.shape, x.shape) if x.shape else y for x, y in block.changes.items()]
        values = zip(block.changes, self._lowered(whole))
        for variable, value in sorted(values, key=lambda change: change[1].op != "state"):
            if value in targets or value.op == "state" or is_shared(value):
                value = value.graph.node("copy", (value,), variable.value)
            targets[value] = variable
        condition = block.while_negative
        steps = self._steps(list(targets), block.draws, may_tabulate=condition is None)
        if condition is None:
            self._compute(steps, targets, self._resources.homes)
            return
        read = [arg for step in steps.values() for arg in step.args if arg.op == "state"]
        reacts = any(step.op in ("WAIT", "CHOICE", "FIRE") for step in steps.values())
        write = self._write_loop if reacts else self._write_repeat
        write(steps, targets, condition, list(dict.fromkeys([*block.changes, *read])))

    def write_transfers(self, transfers: Sequence[Transfer]) -> None:
        for op, variables, numbers in transfers:
            size, slots = variables[0].size, [self._resources.homes[x] for x in variables]
            k = [size, *(self._scalars.register(x) if isinstance(x, Node) else x for x in numbers)]
            is_plain_sum = op == "SCATTER" and slots[0] == slots[1]
            self._rows.append(
                Row(op, 0, slots, k, work=Counter({"ADD_PRODUCT" if is_plain_sum else op: size}))
            )

    def write_outputs(self, values: Sequence[Node]) -> list[int]:
        """Write the instructions that compute the outputs, and return the outputs' slots."""
        roots = self._lowered(values)
        targets: Targets = dict.fromkeys(roots)
        steps = self._steps(list(targets), [], may_tabulate=True)
        slots = dict(zip(targets, self._compute(steps, targets, self._resources.homes)))
        self._rows += [spread(*run) for run in {(slots[x], x.size) for x in roots if x.shape}]
        return [slot for root in roots for slot in range(slots[root], slots[root] + root.size)]

    # Choosing the steps

    def _lowered(self, values: Sequence[Node]) -> list[Node]:
        if self._resources.has_arrays and values:
            lowering = Lowering(values, self._resources.rounding)
            values, self._calls = lowering.roots, lowering.calls
        return fused(values)

    def _selector(self, roots: Sequence[Node], order: Sequence[Node], may_tabulate: bool) -> Selector:
        """An emulated precision rounds every operation, so each then has an instruction of its own."""
        uses = Counter([*roots, *(arg for node in order for arg in node.args)])
        fuse, may_tabulate = not self._resources.rounding, may_tabulate and self._resources.may_tabulate
        joint = joint_steps(order, roots, may_tabulate) if fuse else {}
        joint |= array_steps(order, self._calls) if self._calls else {}
        return Selector(is_shared, uses, fuse, joint | firing_steps(order))

    def _steps(self, roots: Sequence[Node], draws: list[Node], may_tabulate: bool) -> Steps:
        select = self._selector(roots, in_order(roots, known=is_shared), may_tabulate)
        draws = sorted(draws, key=lambda node: node.value)
        self.draws += [node.value for node in draws]
        steps = ordered(roots, select, lambda node: node.op == "state" or node in self._kept, draws)
        if self._loops:
            self._keep_constants(steps, roots)
        return steps

    def _keep_constants(self, steps: Steps, roots: Sequence[Node]) -> None:
        """Move to the prologue some steps that would fill a slot with the same number on every pass."""
        for node in [node for node in steps if is_shared(node) and node not in roots]:
            changing = any(n.op == "register" and n.value == Register.ITERATION for n in in_order([node]))
            if len(self._kept) < _KEPT_CONSTANTS and not changing:
                self._kept[node] = self._new_slot()
                self._write(self._fills, node, steps.pop(node), self._kept[node], ())

    # Giving them slots

    def _new_slot(self, size: int = 1) -> int:
        self._next_slot += size
        if self._next_slot > _MOST_SLOTS:
            raise ValueError(
                f"a path would hold more than the limit of {_MOST_SLOTS} numbers at once; "
                "make the model smaller, or read it on fewer dates"
            )
        self._resources.slots = max(self._resources.slots, self._next_slot)
        return self._next_slot - size

    def _temporary(self, size: int = 1) -> int:
        return self._free[size].pop() if self._free[size] else self._new_slot(size)

    def _compute(self, steps: Steps, targets: Targets, homes: dict[Node, int]) -> list[int]:
        """Leave each target in its variable's home, or else anywhere, and return the targets' slots."""
        last_use = {arg: i for i, step in enumerate(steps.values()) for arg in step.args}
        last_use.update(dict.fromkeys(targets, len(steps)))
        held: dict[Node, int] = {}  # the values in temporary slots
        placed, previous = dict(self._kept), None

        def slot(node: Node) -> int:
            return homes[node] if node in homes else placed[node]

        def release(node: Node) -> None:
            self._free[node.size].append(held.pop(node))

        for i, (node, step) in enumerate(deadlines.checking(steps.items())):
            args = list(map(slot, step.args))
            if step.op == "CALL":
                done_with = {y: x for y in step.results if (x := targets.get(y)) and last_use.get(x, -1) <= i}
                for result, (start, is_home) in self._write_call(step, done_with, slot).items():
                    placed[result] = start
                    held.update({} if is_home else {result: start})
            elif step.results:  # while the argument still holds its slot, which no result may take
                results = {result: self._temporary() for result in step.results}
                self._write_joint(step, args, results)
                placed |= results
                held |= results
            for arg in step.args:
                if last_use[arg] == i and arg in held:
                    release(arg)
            if step.results:
                previous = None
                continue
            variable = targets.get(node)
            if variable is not None and last_use.get(variable, -1) <= i:  # its old value is done with
                placed[node] = homes[variable]
            else:
                placed[node] = held[node] = self._temporary(node.size)
            self._write(self._rows, node, step, placed[node], args)
            if previous is not None and previous in step.args and not self._resources.rounding:
                forward(self._rows[-2], self._rows[-1], read_again=last_use[previous] > i)
            previous = node
            if node not in last_use:
                release(node)
        for node, variable in targets.items():
            if variable is not None and node in held:
                row = Row(COPY.op, homes[variable], [held[node]], self._scalars.numbers(node, COPY))
                self._rows.append(copied(row.out, held[node], node.size) if node.shape else row)
                release(node)
        return list(map(slot, targets))

    # Writing their rows

    def _with_numbers(self, node: Node, step: Step, rounding: bool) -> Step:
        """The step with its scalar operands `k` as the kernel reads them: as indices, or rounded."""
        resources = self._resources
        if step.op == "KEYED":
            return step._replace(k=(node.value, len(node.args) - 1, resources.homes[node.args[1]]))
        if step.op == "CHI_SQUARE":
            known = resources.degrees_of_freedom
            return step._replace(k=(known.setdefault(node.args[2].value, len(known)),))
        if not rounding:
            return step

        def rounded(k: Node) -> Node:
            """A negation and an absent bound are exact in any format."""
            return k if k.constant in (-1, math.inf, -math.inf) else k.graph.node("round", (k,))

        return step._replace(k=tuple(rounded(k) if isinstance(k, Node) else k for k in step.k))

    def _write(self, rows: list[Row], node: Node, step: Step, out: int, args: Sequence[int]) -> None:
        if node.shape:
            is_draw = node.op == "draw"
            rows.append(
                drawn(out, step.op, node.value.column, node.size)
                if is_draw
                else copied(out, args[0], node.size)
            )
            return
        rounding = self._resources.rounding and node.op != "combine" and node not in self._unrounded
        row = Row(step.op, out, args, self._scalars.numbers(node, self._with_numbers(node, step, rounding)))
        if not rounding or step.op in _NEEDS_NO_ROUNDING or node.op == "copy":
            rows.append(row)
        elif step.op in _DONE_BY_ROUND:
            rows.append(Row("ROUND", out, args, (int(portable.Op[step.op]), *row.k)))
        else:
            rows += row, Row("ROUND", out, [out])

    def _enclose(
        self, first: int, op: str, slot: int, entries: Sequence[Sequence[int]], k: Sequence[int] = ()
    ) -> None:
        """Put an instruction before the rows from `first` on, which it governs, and list its `entries`."""
        moves = self._resources.moves
        self._rows.insert(first, Row(op, 0, (slot, len(moves), len(entries), len(self._rows) - first), k))
        moves += [number for entry in entries for number in entry]

    def _write_joint(self, step: Step, args: Sequence[int], results: dict[Node, int]) -> None:
        if step.op == "FIRE":
            resources = self._resources
            self._rows.append(firing_row(args, results, self._scalars, resources.registers, resources.moves))
            return
        (argument,) = args
        if step.op == "SIN_COS":
            sine, cosine = results.values()
            self._rows.append(Row(step.op, sine, (argument, 0, 0, cosine)))
            return
        (variable,), first = step.args, len(self._rows)
        order = in_order(step.results, known=lambda node: node is variable or is_shared(node))
        # As a root, the variable is absorbed by no instruction that reads it.
        select = self._selector([*step.results, variable], order, may_tabulate=False)
        steps = ordered(step.results, select, lambda node: node is variable or node in self._kept)
        # Each result goes to its slot as the new value of a variable would go to its home.
        stand_ins = {result: result.graph.node("result", (result,)) for result in results}
        homes = {variable: argument} | {stand_ins[result]: slot for result, slot in results.items()}
        self._compute(steps, dict(stand_ins), homes)
        entries = [[slot] for slot in results.values()]
        self._enclose(first, step.op, argument, entries, self._scalars.numbers(variable, step))

    def _write_call(
        self, step: Step, done_with: dict[Node, Node], slot: Callable[[Node], int]
    ) -> dict[Node, tuple[int, bool]]:
        """An instruction on arrays. Returns the first slot of each result, and whether that is a home.

        `done_with` has the variables that results are to become, where no later step reads their old values.
        One that the call itself reads is overwritten only by a loop that reads it entry by entry.
        """
        call = self._calls[step.results[0].args[0].value.number]
        same: dict[Node, Node] = {}  # the operand of the loop that a result overwrites
        for result, variable in list(done_with.items()):
            operands = call.operands.items() if isinstance(call, Loop) and call.rows == 1 else ()
            reads = [(x, access) for x, access in operands if access.source is variable]
            if len(reads) == 1 and reads[0][1].is_in_order(call.columns) and result.size > 1:
                same[result] = reads[0][0]
            elif variable in step.args:
                del done_with[result]
        starts = {y: slot(done_with[y]) if y in done_with else self._temporary(y.size) for y in step.results}
        if isinstance(call, Loop):
            slots = dict(zip(call.sources, map(slot, step.args)))  # fusing may have rewritten a scalar
            self._write_map(call, starts, same, slots.__getitem__)
        else:
            (out,), numbers = starts.values(), self._scalars.numbers(call, step)
            self._rows += self._resources.arrays.whole(call, out, [(slot(x), x) for x in step.args], numbers)
        return {result: (start, result in done_with) for result, start in starts.items()}

    def _write_map(
        self, loop: Loop, starts: dict[Node, int], same: dict[Node, Node], slot: Callable[[Node], int]
    ) -> None:
        """The body is a block on scalars, with slots of its own and this part's scalar registers."""
        wanted = [y.value.number for y in starts]
        loop = loop._replace(values=[loop.values[i] for i in wanted], summed=[loop.summed[i] for i in wanted])
        variables = [same.get(y) or y.graph.node("state", (), ("result", y.value.number)) for y in starts]
        inner = copy.copy(self._resources)
        inner.may_tabulate = inner.has_arrays = False
        inner.house(list(dict.fromkeys([*loop.operands, *variables])))
        body = PartWriter(inner, loops=False)
        body._scalars = self._scalars
        body.write_block(Block(dict(zip(variables, loop.values)), []))
        size = scratch_slots(inner.slots, len(body._rows))
        scratch, results = self._temporary(size), list(zip(variables, starts.values()))
        self._rows += inner.arrays.loop(loop, body._rows, inner.homes, results, slot, (inner.slots, scratch))
        self._rows += [spread(start, 1) for y, start in starts.items() if not y.shape]
        self._free[size].append(scratch)

    def _write_repeat(self, steps: Steps, targets: Targets, condition: Node, variables: list[Node]) -> None:
        """A REPEAT works on packed copies of the variables, for the few paths that need it."""
        homes, first, written = self._resources.homes, len(self._rows), set(targets.values())
        copies = {variable: self._temporary(variable.size) for variable in variables}
        if self._resources.rounding:
            self._unrounded = set(in_order([value for value in targets if targets[value] is condition]))
        self._compute(steps, targets, copies)
        self.repeated_rows += self._rows[first:]
        self.repeated_overheads["move"] += sum(x.size * (1 + (x in written)) for x in copies)
        entries = [
            (homes[x] + i, first + i, x in written) for x, first in copies.items() for i in range(x.size)
        ]
        self._enclose(first, "REPEAT", homes[condition], entries)
        for variable, start in copies.items():
            self._free[variable.size].append(start)

    def _write_loop(self, steps: Steps, targets: Targets, clock: Node, variables: list[Node]) -> None:
        """A LOOP works on the variables in their own slots. It lists those, since it moves paths about."""
        homes, first = self._resources.homes, len(self._rows)
        self._compute(steps, targets, homes)
        self.repeated_rows += self._rows[first:]
        self.repeated_overheads.update(LOOP=1, instruction=len(self._rows) - first)
        self._enclose(first, "LOOP", homes[clock], [[homes[x] + i] for x in variables for i in range(x.size)])
