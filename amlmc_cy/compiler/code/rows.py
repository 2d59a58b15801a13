"""Instructions while they are being written, and their encoding for the kernels."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.dispatch import portable
from ...kernels.programs import INSTRUCTION, NOT_STORED, NUMBERS, OPERANDS

_CODES = {op.name: int(op) for op in portable.Op}
ARITHMETIC = frozenset(op.name for op in portable.Op if op <= portable.Op.SQRT)  # as in strips.pxi
_FEW_EDGES = 12  # so many are compared in registers, as lookups.pxi does on any instruction set


@dataclass(slots=True)
class Row:
    """The fields of `Instruction` in kernels/engines/instructions.pxi, with the operation by name."""

    op: str
    out: int
    args: Sequence[int] = ()
    k: Sequence[int] = ()
    scalar: bool = False
    forwarded: int = 0
    work: Counter[str] | None = None  # for the cost model, if it is not one operation on one slot


def forward(previous: Row, row: Row, read_again: bool) -> None:
    """Where a row reads the result of the one before, pass that on in the vector registers.

    `read_again` says whether any later row reads that result.
    """
    if previous.op in ARITHMETIC and row.op in ARITHMETIC and previous.out in row.args:
        row.forwarded = 1 + row.args.index(previous.out)
        if not read_again and row.args.count(previous.out) == 1:
            previous.out = NOT_STORED


def counted(rows: Iterable[Row]) -> Counter[str]:
    found = Counter[str]()
    for row in rows:
        if row.op == "LOCATE" and not row.scalar and row.work is None and row.k[1] <= _FEW_EDGES:
            found["search"] += 1
        elif row.work is None:
            found["scalar" if row.scalar else row.op] += 1
        else:
            found.update(row.work)
    return found


def encoded(rows: Sequence[Row]) -> NDArray[Any]:
    fields: list[int] = []
    no_slots, no_numbers = (0,) * len(OPERANDS), (0,) * NUMBERS
    for row in rows:
        fields += (_CODES[row.op], row.out, *row.args, *no_slots[len(row.args) :])
        fields += (row.scalar, row.forwarded, *row.k, *no_numbers[len(row.k) :])
    return np.array(fields, np.int32).view(INSTRUCTION)
