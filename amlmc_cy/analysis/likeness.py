"""Whether two problems differ only in their numbers, and by how much."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..graph.leaves import LEAVES
from ..graph.operations.cells import Array
from ..graph.straight_line import Function
from ..graph.tape import parts_of
from ..problems.traced import TracedProblem

# Fields that a run chooses; and `law`, which `largest_change` compares by name.
_CHOSEN = {
    "scheme", "refine", "base_steps", "dates", "smoothed", "difference_steps", "difference_sides",
    "shared_steps", "firings", "tilt", "stopping", "law",
}  # fmt: skip
_MAY_BE_EMPTY = {"correlation", "correlated", "start"}  # as the first is for a correlation of 0
_NAMES = {
    "x0": "components",
    "entries": "entries of the diffusion",
    "net_changes": "reactions",
    "triggers": "events on the state",
    "readings": "readings of the path",
    "by": "derivatives",
    "symbols": "Parameters and Randoms",
    "value": "payoff",
    "label": "payoff",
    "dynamics": "model",
}


class Unlike(Exception):
    """Its argument says what differs."""


def _terms(function: Function) -> list[frozenset[Any]]:
    """For each output, the terms of its sum without their constants. A factor of 0 takes a term out."""

    def operate(op: str, *args: frozenset[Any]) -> frozenset[Any]:
        is_scaled = (op == "multiply" and not all(args)) or (op == "divide" and not args[1])
        if is_scaled or op == "add" or not any(args):
            return frozenset().union(*args)
        return frozenset({hash(("power" if op == "sqrt" else op, frozenset(filter(None, args))))})

    return function.fold(lambda *leaf: frozenset([leaf] * (leaf[0] in ("input", "symbol"))), operate)


def _changes(old: Any, new: Any, name: str) -> Iterator[float]:
    """The change in each number, relative to the larger of the two; 1 where they cannot be paired."""
    if name in _CHOSEN or old == new:
        return
    what = _NAMES.get(name, name)
    if isinstance(old, float) and isinstance(new, float):
        yield abs(old - new) / max(abs(old), abs(new))
    elif isinstance(old, Array) and isinstance(new, Array):
        if (a := old.values).shape != (b := new.values).shape:
            raise Unlike(f"a table or an array has {b.size} numbers, not {a.size}")
        with np.errstate(all="ignore"):
            yield float(np.max(np.abs(a - b) / np.maximum(np.abs(a), np.abs(b)), where=a != b, initial=0))
    elif name == "label":
        if old.partition("(")[0] != new.partition("(")[0]:
            raise Unlike(f"a payoff is {new or 'a function'}, not {old or 'a function'}")
    elif name in _MAY_BE_EMPTY and (old is None) != (new is None):
        yield 1
    elif isinstance(old, Function) and isinstance(new, Function):
        yield from _changes_in_formula(old, new, what)
    elif isinstance(old, tuple) and isinstance(new, tuple) and name != "shape":
        if len(old) != len(new):
            raise Unlike(f"the number of {what} is {len(new)}, not {len(old)}")
        for pair in zip(old, new):
            yield from _changes(*pair, name)
    elif dataclasses.is_dataclass(old) and type(old) is type(new):
        for field, before, after in zip(dataclasses.fields(old), parts_of(old), parts_of(new)):
            yield from _changes(before, after, field.name)
    else:
        old, new = (type(each).__name__ if dataclasses.is_dataclass(each) else each for each in (old, new))
        raise Unlike(f"the {what}: {new}, not {old}")


def _changes_in_formula(old: Function, new: Function, what: str) -> Iterator[float]:
    unequal = [(a, b) for a, b in zip(old.steps, new.steps) if a != b]
    is_paired = len(old.steps) == len(new.steps) and old.outputs == new.outputs
    if is_paired and all(a[0] == b[0] in LEAVES and type(a[1]) in (str, Array) for a, b in unequal):
        for a, b in unequal:
            before, after = (float(value) if kind == "constant" else value for kind, value in (a, b))
            yield from _changes(before, after, what)
        return
    pairs = zip(_terms(old), _terms(new))
    if len(old.outputs) != len(new.outputs) or not all(a <= b or b <= a for a, b in pairs):
        raise Unlike(f"the formula of the {what} (a number that is exactly 0 or 1 may simplify it)")
    yield 1


def largest_change(old: TracedProblem, new: TracedProblem) -> float:
    """Of any number, relative to its size. It raises `Unlike` if more than numbers differ."""
    if old.law and new.law and old.law.name != new.law.name:
        raise Unlike(f"the model is {new.law.name}, not {old.law.name}")
    return max(
        (1.0 if math.isnan(change) else change for change in _changes(old, new, "problem")), default=0.0
    )
