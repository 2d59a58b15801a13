"""Joining statements into straight blocks, and dropping whatever no output needs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...graph.lookups import picked
from ...graph.nodes import Node, in_order
from ...graph.rewriting import rewritten
from ...schemes.paths.graph import ENDING, SETUP, Changes, PartName, PathGraph, Statement
from ...schemes.paths.shapes import with_shapes


class Block(NamedTuple):
    changes: Changes  # in terms of the variables as the block begins
    draws: list[Node]  # all are made, needed or not
    while_negative: Node | None = None


def plain_values(values: Iterable[Node], current: Changes, parameters: Sequence[float]) -> list[Node]:
    """The values in terms of the variables at the start of the block, without the marks for derivatives."""

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op == "state":
            return current.get(node)
        if node.op in ("symbol", "weight"):
            return node.graph.lift(1.0 if args else parameters[node.value])
        if node.op == "pick":
            return picked(args[0], args[1:])
        return args[0] if node.op in ("stop_gradient", "no_kink") else None

    return rewritten(list(values), rule)


def _joined(statements: Sequence[Statement], parameters: Sequence[float]) -> list[Block]:
    """Neighbours that repeat on the same condition, or do not repeat, form one block."""
    blocks = [Block({}, [])]
    for changes, condition in statements:
        if condition is not blocks[-1].while_negative:
            blocks.append(Block({}, [], condition))
        block = blocks[-1]
        block.changes.update(zip(changes, plain_values(changes.values(), block.changes, parameters)))
        block.draws.extend(value for value in changes.values() if value.op == "draw")
    return blocks


def _hoist(paths: PathGraph, blocks: Iterable[Block], setup: Block) -> None:
    """What depends on the `Random`s alone is computed once a path."""
    kept: Changes = {}
    for block in blocks:
        settled: dict[Node, bool] = {}
        for node in in_order(block.changes.values()):
            leaf = node in paths.fixed or node.op in ("constant", "array")
            settled[node] = all(settled[arg] for arg in node.args) if node.args else leaf

        def rule(node: Node, _: tuple[Node, ...], settled: dict[Node, bool] = settled) -> Node | None:
            if not (node.args and settled[node]) or node.shape:
                return None
            if node not in kept:
                kept[node] = paths.variable()
            return kept[node]

        block.changes.update(zip(block.changes, rewritten(list(block.changes.values()), rule)))
    setup.changes.update(zip(kept.values(), plain_values(kept, setup.changes, ())))


def _needed(blocks: Iterable[Block], outputs: Sequence[Node]) -> set[Node]:
    """The nodes that the outputs depend on, variables included."""
    sources = defaultdict[Node, list[Node]](list)
    for block in blocks:
        for variable, value in block.changes.items():
            sources[variable] += [value, block.while_negative or value]
    needed, waiting = set(), list(outputs)
    while waiting:
        if (node := waiting.pop()) not in needed:
            needed.add(node)
            waiting += node.args or sources.get(node, ())
    return needed


def blocks_of(
    paths: PathGraph, outputs: Sequence[Node], parameters: Sequence[float]
) -> tuple[dict[PartName, list[Block]], list[Node], list[Node]]:
    """The blocks of each part but the ending; the outputs, as the ending leaves them; and the variables."""
    outputs = with_shapes(paths, outputs)
    parts = {name: _joined(part.statements, parameters) for name, part in paths.parts.items()}
    (ending,), (setup,) = parts.pop(ENDING), parts[SETUP]
    outputs = plain_values(outputs, ending.changes, parameters)
    if paths.fixed:
        _hoist(paths, (block for name, part in parts.items() if name != SETUP for block in part), setup)
    needed = _needed((block for part in parts.values() for block in part), [*outputs, *paths.pinned])

    def pruned(block: Block) -> Block:
        changed = sorted(
            (v for v, value in block.changes.items() if v in needed and value is not v), key=rank
        )
        return block._replace(changes={variable: block.changes[variable] for variable in changed})

    rank = paths.ranks.__getitem__
    parts = {name: [b for b in map(pruned, part) if b.changes or b.draws] for name, part in parts.items()}
    return parts, outputs, list(dict.fromkeys([*paths.pinned, *(v for v in paths.ranks if v in needed)]))
