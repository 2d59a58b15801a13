"""The value of one operation on numbers, by which a graph folds its constants."""

from typing import Any

import numpy as np

from .operations import OPERATIONS
from .operations.cells import Array
from .operations.layouts import Entries, Layout, Shape, with_axes
from .tape import elemental


def evaluated(op: str, *args: Any) -> Any:
    """One operation on NumPy numbers or arrays. The caller silences NumPy's warnings."""
    row = OPERATIONS[op]
    if type(args[0]) is Layout:
        ndim = len(args[0].shape)
    elif Entries in map(type, args):
        ndim = max(x.ndim for x in args if type(x) is Entries)
        args = (*args[: row.reads_table], *(with_axes(x, ndim) for x in args[row.reads_table :]))
    else:
        ndim = 0
    value = np.asarray(row.value(*args), float)
    return Entries(value, ndim) if ndim else value


@elemental
def folded_array(op: str, shapes: tuple[Shape | None, ...], *args: Any) -> Array | float:
    """One operation on constants. Those with a shape are arrays; the others are numbers or leaves."""
    values = [
        Entries(arg.values.reshape(shape), len(shape)) if shape else getattr(arg, "values", arg)
        for arg, shape in zip(args, shapes)
    ]
    with np.errstate(all="ignore"):
        value = evaluated(op, *values)
    return Array.of(value) if type(value) is Entries else float(value)


@elemental
def _folded(op: str, *args: Any) -> float:
    with np.errstate(all="ignore"):
        return float(evaluated(op, *(arg.values if isinstance(arg, Array) else arg for arg in args)))


def folded(op: str, *args: Any) -> float:
    """One operation on constants, of which the first may be an `Array`."""
    if op in ("add", "multiply"):  # Python's floats do these without a warning, and ten times sooner
        return OPERATIONS[op].value(*args)
    if op == "divide" and args[1] != 0:
        return args[0] / args[1]
    return _folded(op, *args)
