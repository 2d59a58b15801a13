"""Whether a `Function` from a file is one that a trace could have made."""

import math
from typing import Any

import numpy as np

from .. import checks
from .nodes import MOST_OPERATIONS
from .operations import ON_ARRAYS, OPERATIONS
from .operations.cells import Array
from .operations.layouts import Layout
from .straight_line import Function

_MOST_JOINED_OPERATIONS = 4 * MOST_OPERATIONS  # a model's functions are joined into one


def _check_table(op: str, table: Array) -> None:
    values = checks.finite_array("a table", table.values)
    fits = len(values) > 1 and (values[1:] > values[:-1]).all() if op == "locate" else not len(values) % 4
    if not fits or not len(values):
        raise ValueError("a table is unsorted or cut off")


def _check_on_arrays(op: str, read: list[tuple[Any, ...]]) -> None:
    """The kernels trust a layout. That of each operand is checked as its loop is compiled."""
    layout, *tables = (step[1] for step in read if step[0] == "array")
    given = [step[0] == "array" for step in read]
    has_table, operands = op in ("entries", "product"), len(read) - 1 - len(tables)
    if [type(x) for x in (layout, *tables)] != [Layout] + [Array] * has_table or given != sorted(given)[::-1]:
        raise ValueError("an operation on arrays lacks its layout or its numbers")
    (shape, source, axes), places = (layout.shape, layout.source, layout.axes), layout.places
    size, count = math.prod(shape), len(tables[0].values) if tables else 0
    fits = min(shape + source, default=1) > 0 and max(size, math.prod(source)) < 2**31
    fits = fits and axes == tuple(sorted(set(axes) & set(range(len(source)))))
    if op in ("product", "cumsum") and (fits := fits and len(axes) == 1 and len(shape) == len(source)):
        fits = shape == (
            *source[: axes[0]],
            layout.rows if has_table else source[axes[0]],
            *source[axes[0] + 1 :],
        )
    if fits and op == "product" and layout.index:
        pointers, columns = np.split(places, [layout.rows + 1])
        fits = (
            pointers[0] == 0 and (np.diff(pointers) >= 0).all() and pointers[-1] == len(columns) == count > 0
        )
        fits = fits and 0 <= columns.min() <= columns.max() < source[axes[0]]
    elif fits:
        fits = {
            "entries": lambda: count == size,
            "reshape": lambda: size == math.prod(source),
            "gather": lambda: len(places) == size and 0 <= places.min() <= places.max() < math.prod(source),
            "concatenate": lambda: len(places) == operands and places.min() > 0 and shape == (places.sum(),),
            "sum": lambda: shape == tuple(n for axis, n in enumerate(source) if axis not in axes),
            "cumsum": lambda: not layout.index,
            "product": lambda: count == layout.rows * source[axes[0]],
        }[op]()
    if not fits:
        raise ValueError(f"the layout of a {op} does not fit its arrays")


def check(name: str, function: Function, inputs: int, outputs: int | None, symbols: int) -> None:
    """It must read so many inputs and symbols at most, and give so many outputs."""
    steps = function.steps
    checks.integer(f"the number of operations in {name}", len(steps), 0, _MOST_JOINED_OPERATIONS)
    for i, (op, *args) in enumerate(steps):
        if op in ("input", "symbol"):
            (index,) = args
            checks.integer(f"an {op} of {name}", index, 0, (inputs if op == "input" else symbols) - 1)
        elif op in ("constant", "array"):
            (value,) = args
            if not isinstance(value, str if op == "constant" else Array | Layout):
                raise TypeError(f"{name} has the {op} {checks.shown(value)}")
            if op == "constant":
                float(str(value))
        elif op in ON_ARRAYS and args and OPERATIONS[op].arguments in (0, len(args)):
            _check_on_arrays(
                op, [steps[checks.integer(f"a step's index in {name}", arg, 0, i - 1)] for arg in args]
            )
        elif (
            op not in OPERATIONS
            or op == "nominal"
            or (OPERATIONS[op].arguments or max(2, len(args))) != len(args)
        ):
            raise ValueError(f"{name} has the unknown operation {checks.shown((op, *args))}")
        else:
            read = [steps[checks.integer(f"a step's index in {name}", arg, 0, i - 1)] for arg in args]
            reads_table = OPERATIONS[op].reads_table
            if [step[0] == "array" for step in read] != [reads_table] + [False] * (len(read) - 1):
                raise ValueError(f"{name} reads a table as a number, or a number as a table")
            if reads_table:
                _check_table(op, read[0][1])
            if op == "cell" and read[1][0] != "constant":
                raise ValueError(f"{name} has a table with no last cell")
    for output in function.outputs:
        if steps[checks.integer(f"an output of {name}", output, 0, len(steps) - 1)][0] == "array":
            raise ValueError(f"{name} returns a table")
    if outputs is not None and len(function.outputs) != outputs:
        raise ValueError(f"{name} has {len(function.outputs)} outputs, and needs {outputs}")
