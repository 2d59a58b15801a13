"""A problem is a structure and its values. What is worked out for one structure serves for new values.

The values are its tables, and its floats other than 0, 1, -1, infinity and NaN. The structure is all the
rest, and also says which values are equal to each other. So two problems that differ only in a strike usually
have one structure. `by_structure` records a computation on a tape (tape.py) once for each structure.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .. import cache
from .operations.cells import Array
from .straight_line import Function
from .tape import Active, Recorded, Tape, assembled, is_special, parts_of

Structural = TypeVar("Structural", bound=Callable[..., Any])

# The most tapes kept for one structure. A tape holds only while every comparison has the recorded outcome,
# so a value of the opposite sign, say, may need another.
MOST_TAPES = 4
# Recording doubles a computation's time. With more values than this, it waits until a structure comes again.
_FEW_VALUES = 24
_LABEL = "label"  # this field is only printed, and may spell out a strike, so it is left out
_STRUCTURAL = frozenset({int, bool, str, type(None)})
_VALUE = "value"  # the placeholder for a value in a structure


class _AlreadyActive(Exception):
    """The data are being taped by a caller."""


def _is_value(data: Any) -> bool:
    if type(data) is Active:
        raise _AlreadyActive
    return not is_special(data) if isinstance(data, float) else type(data) is Array


def _leaf_value(step: tuple[Any, ...]) -> Any:
    """The number or the table in a step of a `Function`, or None."""
    if step[0] == "constant":
        return float(step[1]) if type(step[1]) is str else step[1]
    return step[1] if step[0] == "array" else None


def _structure_of(data: Any, values: list[Any]) -> Any:
    """The structure of `data`, as a hashable key. The values that it leaves out are appended to `values`."""
    if type(data) is Function:
        steps = list(data.steps)
        for i, step in enumerate(steps):
            if step[0] in ("constant", "array") and _is_value(value := _leaf_value(step)):
                steps[i] = step[0]
                values.append(value)
        return tuple(steps), data.outputs
    if _is_value(data):
        values.append(data)
        return _VALUE
    parts = parts_of(data, _LABEL)
    if not parts and not isinstance(data, (list, dict)):
        return data
    structure: list[Any] = [type(data)]
    for part in parts:
        if type(part) in _STRUCTURAL:
            structure.append(part)
        elif type(part) is float and not is_special(part):
            structure.append(_VALUE)
            values.append(part)
        else:
            structure.append(_structure_of(part, values))
    return tuple(structure)


def _with_values(data: Any, given: dict[Any, Any]) -> Any:
    if type(data) is Function:
        steps = ((step[0], given[v]) if _is_value(v := _leaf_value(step)) else step for step in data.steps)
        return Function(tuple(steps), data.outputs)
    if _is_value(data):
        return given[data]
    parts = parts_of(data, _LABEL)
    return assembled(type(data), *[_with_values(part, given) for part in parts]) if parts else data


@cache.cached
def _split(data: Any) -> tuple[Any, list[Any]]:
    values: list[Any] = []
    return _structure_of(data, values), values


def _recorded(function: Callable[..., Any], args: tuple[Any, ...], values: list[Any]) -> Recorded:
    tape = Tape()
    active = {value: tape.input(value) for value in values}
    return tape.finished(function(*_with_values(args, active)))


def _by_replay(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    structure, found = _split(first)  # several functions take the same problem
    found, places = list(found), dict[Any, int]()
    rest = _structure_of(others, found)
    key = (function, structure, rest, tuple([places.setdefault(value, len(places)) for value in found]))
    values, tapes = list(places), cache.get(key, None)
    if tapes is None and (len(values) > _FEW_VALUES or len(found) > _FEW_VALUES**2):  # as in a flat surface
        cache.put(key, ())
        return function(first, *others)
    for tape in (tapes := tapes or ()):
        if answer := tape.replay(values):
            return answer[0]
    try:
        tape = _recorded(function, (first, *others), values)
    except (TypeError, ValueError, LookupError, ArithmeticError):
        # Either the function used an operation that `Active` lacks, or the input is bad. On plain numbers it
        # will succeed in the first case, and raise a readable error in the second.
        return function(first, *others)
    cache.put(key, (tape, *tapes[: MOST_TAPES - 1]))
    answer = tape.replay(values)
    assert answer is not None
    return answer[0]


def by_structure(function: Structural) -> Structural:
    """Run a pure function of plain data once for each structure, and replay its tape for other values.

    Its arguments and its answer are nests of tuples, dicts and dataclasses, and the first is hashable.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        try:
            return _by_replay(function, *args)
        except _AlreadyActive:
            return function(*args)

    return cast(Structural, call)
