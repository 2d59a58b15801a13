"""From a recipe to the tile engine's instructions.

Neighbouring operations share one pass over the tile where an instruction exists for them. Such an
instruction still rounds after each operation, so fusing never changes a bit of a user's expression.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..kernels.dispatch import portable
from ..kernels.programs import INSTRUCTION, Affine, Demand, Program
from ..precisions import Precision
from ..tracing.graph import Node, in_order
from .path_graph import PathGraph

_CODES = {op.name: int(op) for op in portable.Op}
_NEEDS_NO_ROUNDING = {
    "FILL", "UNIFORM", "MAXIMUM", "MINIMUM", "CLAMP", "LESS", "LESS_EQUAL", "EQUAL", "WHERE", "ABSOLUTE",
    "COPYSIGN", "FLOOR", "RINT",
}  # fmt: skip
_KEPT_CONSTANTS = 3  # this many get a slot for the whole loop; more would crowd the cache


@dataclass(eq=False)
class _Step:
    op: str
    args: tuple[Node, ...] = ()
    k: tuple[float, ...] = ()


def _select(node: Node, uses: Counter[Node], fuse: bool) -> _Step:
    """The instruction that computes a node. Without `fuse` it is one operation, or one and a negation."""

    def scaled(x: Node) -> tuple[float, Node]:
        k, base = x.scaled()
        return (k, base) if fuse or k == -1 else (1.0, x)

    def absorbs(x: Node, op: str) -> bool:
        return fuse and x.op == op and uses[x] == 1 and x.args[1].constant is None

    def product(x: Node) -> tuple[float, Node, Node]:
        a, b = x.args if scaled(x.args[0])[0] != 1 else x.args[::-1]
        return (*scaled(a), b)

    op, args = node.op, node.args
    k = args[-1].constant if args else None
    if op == "constant":
        return _Step("FILL", (), (node.value,))
    if op in ("time", "step", "root_step"):
        return _Step(op.upper(), args, node.value)
    if op == "increment":
        return _Step("INCREMENT", (), node.value[1:])
    if op == "combine":  # k a + b, outside the working precision
        return _Step("SCALED_ADD", args, (node.value,))
    if op == "multiply":
        if k is not None:
            return _Step("LINEAR", args[:1], (k, -0.0))
        factor, a, b = product(node)
        return _Step("PRODUCT", (a, b), (factor,))
    if op == "add":
        a, b = args
        if k is not None:
            factor, base = scaled(a)
            return _Step("LINEAR", (base,), (factor, k))
        if absorbs(a, "add") and absorbs(a.args[0], "add"):
            four = (*a.args[0].args, a.args[1], b)
            if all(x.op != "multiply" for x in four):
                return _Step("SUM_OF_FOUR", four)
        for term, rest in ((b, a), (a, b)):
            if absorbs(term, "multiply"):
                factor, first, second = product(term)
                return _Step("PRODUCT_ADD", (first, second, rest), (factor,))
        term, rest = (b, a) if scaled(b)[0] != 1 else (a, b)
        factor, base = scaled(term)
        return _Step("SCALED_ADD", (base, rest), (factor,))
    if op in ("maximum", "minimum") and k is not None and not math.isnan(k):
        return _Step("CLAMP", args[:1], (k, math.inf) if op == "maximum" else (-math.inf, k))
    return _Step(op.upper(), args)


class _Assembler:
    def __init__(self, precision: Precision, states: dict[Node, int]) -> None:
        self.precision = precision
        self.rows: list[tuple[float, ...]] = []
        self.draws: list[int] = []
        self.kept = dict(states)  # nodes that own a slot for the whole program
        self.slots = max(2, len(states))

    def emit(
        self, op: str, out: int, args: Iterable[int] = (), shared: bool = False, k: Iterable[float] = ()
    ) -> None:
        self.rows.append((_CODES[op], out, *(*args, 0, 0, 0, 0)[:4], shared, 0, *(*k, 0, 0, 0, 0, 0)[:5]))

    def schedule(self, roots: list[Node]) -> dict[Node, _Step]:
        """The instructions that the roots need. Draws keep the order of the graph, however it is fused."""
        order = in_order(roots)
        uses = Counter([*roots, *(arg for node in order for arg in node.args)])
        needed, steps = set(roots), {}
        for node in reversed(order):
            if node in needed and node not in self.kept:
                steps[node] = _select(node, uses, not self.precision.emulated)
                needed.update(steps[node].args)
        return dict(reversed(steps.items()))

    def keep_constants(self, steps: dict[Node, _Step]) -> dict[Node, int]:
        constants = [node for node in steps if node.constant is not None][:_KEPT_CONSTANTS]
        self.slots += len(constants)
        return {node: self.slots - 1 - i for i, node in enumerate(constants)}

    def part(self, roots: list[Node], targets: list[int] | None = None) -> list[int]:
        """Write one part of the program. Leave the roots in `targets`, if given, and return their slots."""
        steps = self.schedule(roots)
        # What depends on time alone is computed for a few paths, and spread only where all paths read it.
        shared: set[Node] = set()
        for node, step in steps.items():
            if step.op == "TIME" or (
                any(a in shared for a in step.args)
                and all(a in shared or a.constant is not None for a in step.args)
            ):
                shared.add(node)
        spread = {a for node, step in steps.items() if node not in shared for a in step.args} | set(roots)
        last_use = {arg: i for i, step in enumerate(steps.values()) for arg in step.args}
        last_use.update(dict.fromkeys(roots, len(steps)))
        target_of = dict(zip(roots, targets or []))
        owner = {slot: node for node, slot in self.kept.items()}
        slot_of = dict(self.kept)
        reserved = {*owner, *(targets or [])}
        free = [slot for slot in reversed(range(self.slots)) if slot not in reserved]

        for i, (node, step) in enumerate(steps.items()):
            args = [slot_of[arg] for arg in step.args]
            free += [
                slot_of[a]
                for a in dict.fromkeys(step.args)
                if last_use[a] == i and slot_of[a] not in reserved
            ]
            out = target_of.get(node)
            if out is None or (
                out in owner and last_use.get(owner[out], -1) > i
            ):  # the old value is still needed
                if not free:
                    free.append(self.slots)
                    self.slots += 1
                out = free.pop()
            slot_of[node] = out
            self.write(node, step, out, args, node in shared)
            if node in shared and node in spread:
                self.emit("SPREAD", out, [out])

        for node, target in zip(roots, targets or []):
            if slot_of[node] != target:
                self.emit("LINEAR", target, [slot_of[node]], k=(1.0, -0.0))
        return targets or [slot_of[node] for node in roots]

    def write(self, node: Node, step: _Step, out: int, args: list[int], shared: bool) -> None:
        rounded = self.precision.emulated and step.op not in ("TIME", "INCREMENT")
        self.emit(
            step.op, out, args, shared, self.precision.round(np.array(step.k)).tolist() if rounded else step.k
        )
        if step.op in ("NORMAL", "UNIFORM"):
            self.draws.append(node.value)
        if step.op == "INCREMENT":
            self.draws.append(node.value[0])
        if self.precision.emulated and step.op not in _NEEDS_NO_ROUNDING and node.op != "combine":
            self.emit(f"TO_{self.precision.base.upper()}", out, [out], shared)


def assemble(recipe: PathGraph, precision: Precision, affine: Affine | None, demand: Demand) -> Program:
    """With `affine`, the register engine takes the place of the loop, and fills the first two variables."""
    assembler = _Assembler(precision, {v.state: slot for slot, v in enumerate(recipe.variables)})
    body = ending = 0
    if affine is None:
        variables = sorted(recipe.variables, key=lambda v: v.rank)
        slots = [assembler.kept[v.state] for v in variables]
        values = [v.value for v in variables]
        constants = assembler.keep_constants(assembler.schedule(values)) if recipe.iterations > 1 else {}
        assembler.part([*(v.start for v in variables), *constants], [*slots, *constants.values()])
        assembler.kept |= constants
        body = len(assembler.rows)
        assembler.part(values, slots)
        ending = len(assembler.rows)
    outputs = assembler.part(recipe.outputs)
    draws = tuple(range(recipe.substeps)) if affine else tuple(assembler.draws)
    code = np.array(assembler.rows, INSTRUCTION)
    return Program(
        code,
        body,
        ending,
        recipe.iterations,
        assembler.slots,
        np.array(outputs, np.int32),
        draws,
        affine,
        demand,
    )
