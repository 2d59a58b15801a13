"""From the statements of a sample to its code: the instructions of each part, one part after another."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...graph.nodes import Node, in_order
from ...schemes.paths.graph import BODY, ENDING, SETUP, Draw, PartName, PathGraph, backward
from .blocks import Block, blocks_of
from .parts import PartWriter, Resources
from .rows import Row, counted, encoded


class Span(NamedTuple):
    """Where one part lies in the code, and how often each operation stands in it."""

    prologue: int
    body: int
    end: int
    draws: tuple[Draw, ...]
    once: Counter[str]  # in the prologue
    each_pass: Counter[str]  # in the body, outside its REPEATs and LOOPs
    each_jump: Counter[str]  # inside those


class Code(NamedTuple):
    """All of a program that is the same on every level above 0. `Program` explains the fields."""

    instructions: NDArray[Any]
    spans: dict[PartName, Span]
    slots: int
    scalars: NDArray[np.float64]
    outputs: NDArray[np.int32]
    moves: NDArray[np.int32]
    singles: NDArray[np.float32]
    doubles: NDArray[np.float64]
    degrees_of_freedom: tuple[float, ...]
    survivals: NDArray[np.int32]
    implicit: tuple[Any, Any, int] | None = None  # a "solve"'s layout and numbers, and its place in `moves`


def _appended(rows: list[Row], part: PartWriter) -> Span:
    prologue, body = part.prologue, part.body
    start, middle, end = itertools.accumulate([len(prologue), len(body)], initial=len(rows))
    rows += prologue + body
    each_pass = counted(body) - counted(part.repeated_rows)
    each_jump = counted(part.repeated_rows) + part.repeated_overheads
    return Span(start, middle, end, tuple(part.draws), counted(prologue), each_pass, each_jump)


def _may_stop_early(parts: dict[PartName, list[Block]], outputs: Sequence[Node], rows: list[Row]) -> bool:
    """Whether a path can skip all that lies between any step and the payoffs.

    Every variable that those read must have a value from the start. A LOOP sets paths aside by itself.
    """
    started = {variable for block in parts[SETUP] for variable in block.changes}
    read = {node for node in in_order(outputs) if node.op == "state"}
    return read <= started and all(row.op != "LOOP" for row in rows)


def assemble(
    paths: PathGraph, outputs: Sequence[Node], parameters: Sequence[float], survivals: Sequence[Node] = ()
) -> Code:
    """The outputs of a path are settled once its `survivals` are all 0, if there are any."""
    parts, outputs, variables = blocks_of(paths, outputs, parameters)
    # Nothing is tabulated under importance sampling: no cubic fits a weight that spans orders of magnitude.
    resources = Resources(variables, paths.form.rounding, paths.shifted is None, paths.has_arrays)
    rows: list[Row] = []
    spans = {}
    for name, blocks in parts.items():
        if blocks or paths.parts[name].after or parts.get(backward(name)):  # a sweep retraces the visits
            writer = PartWriter(resources, loops=name == BODY)
            writer.write_transfers(paths.parts[name].before)
            for block in blocks:
                writer.write_block(block)
            writer.write_transfers(paths.parts[name].after)
            spans[name] = _appended(rows, writer)
    writer = PartWriter(resources, loops=False)
    slots = writer.write_outputs(outputs)
    spans[ENDING] = _appended(rows, writer)
    have_slots = bool(survivals) and not paths.has_arrays and set(survivals) <= resources.homes.keys()
    if not (have_slots and _may_stop_early(parts, outputs, rows)):
        survivals = ()
    solve, place = resources.arrays.implicit or (None, 0)
    return Code(
        encoded(rows),
        spans,
        resources.slots,
        resources.registers.values(),
        np.array(slots, np.int32),
        np.array(resources.moves, np.int32),
        *resources.tables.numbers(),
        tuple(resources.degrees_of_freedom),
        np.array([resources.homes[variable] for variable in survivals], np.int32),
        solve and (solve.args[0].value, solve.args[1].value, place),
    )
