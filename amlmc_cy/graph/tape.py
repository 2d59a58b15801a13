"""A tape of what a computation does with its numbers, so that it can be replayed for other numbers.

This is the taping of algorithmic differentiation (Griewank and Walther, "Evaluating Derivatives", 2008). The
computation runs once on *active* values, which record their arithmetic, and the outcome of each comparison.
A replay repeats only that arithmetic. It is valid if every comparison comes out as it did, and then it
gives exactly what the computation itself would have given.

An active value that is turned into a plain one, by `float` or by NumPy, is *pinned*: the tape then holds for
that value alone. So code that knows nothing of tapes stays right, and at worst runs again for new numbers.
The exception is a look-up in a set or a dict, where an active value finds only itself.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Elemental = TypeVar("Elemental", bound=Callable[..., Any])

_SPECIAL = frozenset({0.0, 1.0, -1.0, math.inf, -math.inf})
_DISCRETE = (bool, int, str, bytes, type(None), frozenset, np.bool_, np.integer)


def is_special(number: float) -> bool:
    """These and NaN are never active, because the graph simplifies whatever holds them."""
    return number in _SPECIAL or math.isnan(number)


def _is_discrete(value: Any) -> bool:
    return isinstance(value, _DISCRETE) or (type(value) in (tuple, list) and all(map(_is_discrete, value)))


def _outcome(value: Any) -> Any:
    """The part of a step's result that a replay must reproduce, since control flow may have depended on it.

    That is the whole of a special float or a discrete value, and the length of any other tuple or list. It
    is None for the rest, which may differ freely.
    """
    if isinstance(value, float):
        return repr(value) if is_special(value) else None
    if _is_discrete(value):
        return (value,)
    return len(value) if type(value) in (tuple, list) else None


class Recorded(NamedTuple):
    """A finished tape. Each step is a function, the slots of its arguments and result, and its outcome."""

    slots: tuple[Any, ...]  # the inputs come first; only those that hold constants are filled
    steps: tuple[tuple[Callable[..., Any], tuple[int, ...], int, Any], ...]
    answer: int

    def replay(self, inputs: Sequence[Any]) -> list[Any] | None:
        """The answer, alone in a list; or None if the computation would take another course."""
        slots = [*inputs, *self.slots[len(inputs) :]]
        try:
            for function, args, result, outcome in self.steps:
                if len(args) == 2:  # nearly all steps are arithmetic on two floats, so that case comes first
                    slots[result] = value = function(slots[args[0]], slots[args[1]])
                    if (
                        outcome is None
                        and type(value) is float
                        and 0 < abs(value) < math.inf
                        and abs(value) != 1
                    ):
                        continue
                else:
                    slots[result] = value = function(*map(slots.__getitem__, args))
                if _outcome(value) != outcome:
                    return None
        except (ArithmeticError, ValueError):
            return None
        return [slots[self.answer]]


@functools.cache
def _fields(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else ()


def parts_of(value: Any, blank: str = "") -> Sequence[Any]:
    """The items of a tuple, list or dict, or a dataclass's fields with `blank` set to "". Otherwise none."""
    if isinstance(value, (tuple, list)):
        return value
    if isinstance(value, dict):
        return list(value.items())
    kind: type = type(value)
    return ["" if name == blank else getattr(value, name) for name in _fields(kind)]


def assembled(kind: type, *parts: Any) -> Any:
    """The reverse of `parts_of`."""
    return kind(parts) if kind in (tuple, list, dict) else kind(*parts)


def _gathered(value: Any) -> Any:
    """Nested containers that hold an active value, as one active value. Anything else is returned as is."""
    if type(value) in _HAS_NO_PARTS:
        return value
    parts = [_gathered(part) for part in parts_of(value)]
    for part in parts:
        if type(part) is Active:
            return part.tape.call(assembled, type(value), *parts, whole=True)
    return value


class Tape:
    __slots__ = ("_known", "_slots", "_steps")

    def __init__(self) -> None:
        self._slots: list[Any] = []
        self._steps: list[Any] = []
        self._known: dict[Any, Any] = {}  # the slot of each constant, and the result of each step

    def _new_slot(self, constant: Any = None) -> int:
        self._slots.append(constant)
        return len(self._slots) - 1

    def input(self, value: Any) -> "Active":
        return Active(self, self._new_slot(), value)

    def _slot_of(self, value: Any) -> int:
        if type(value) is Active:
            return value.slot
        key = repr(value) if type(value) in (float, int) else id(value)
        if key not in self._known:
            self._known[key] = self._new_slot(value)
        return self._known[key]

    def call(self, function: Callable[..., Any], *args: Any, whole: bool = False) -> Any:
        """Record one call. A tuple or list that it returns comes back item by item, unless `whole` is set."""
        key = (function, tuple([self._slot_of(arg) for arg in args]))
        if key not in self._known:
            value = function(*[arg.value if type(arg) is Active else arg for arg in args])
            result, outcome = Active(self, self._new_slot(), value), _outcome(value)
            self._steps.append((*key, result.slot, outcome))
            if whole or outcome is None:
                self._known[key] = result
            elif type(outcome) is int:
                parts = (self.call(operator.getitem, result, i) for i in range(len(value)))
                self._known[key] = type(value)(parts)
            else:
                self._known[key] = value
        return self._known[key]

    def finished(self, answer: Any) -> Recorded:
        """Close the tape, with this as its result. Any later use of its active values is an error."""
        place = self._slot_of(_gathered(answer))
        recorded = Recorded(tuple(self._slots), tuple(self._steps), place)
        del self._known, self._slots, self._steps
        return recorded


def elemental(function: Elemental) -> Elemental:
    """Record each call of a pure function as one step, inside which all values are plain.

    Floats and arrays that it returns are active, also within tuples and lists. Whole numbers, truth values
    and strings are plain, and a replay must find the same ones.
    """

    @functools.wraps(function)
    def call(*given: Any) -> Any:
        args = [arg if type(arg) in _HAS_NO_PARTS else _gathered(arg) for arg in given]
        for arg in args:
            if type(arg) is Active:
                return arg.tape.call(function, *args)
        return function(*given)

    return cast(Elemental, call)


def _binary(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: "Active", other: Any) -> Any:
        if not isinstance(other, (Active, float, int)):
            return NotImplemented
        return self.tape.call(function, other, self) if reflected else self.tape.call(function, self, other)

    return method


def _is_same(value: Any, pinned: Any) -> bool:
    return np.array_equal(value, pinned, equal_nan=True) if isinstance(value, np.ndarray) else value == pinned


class Active:
    """A number, or a table, on a tape. It stands wherever its plain value would."""

    def __init__(self, tape: Tape, slot: int, value: Any) -> None:
        self.tape, self.slot, self.value = tape, slot, value

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, True)
    __lt__, __le__, __gt__, __ge__ = map(_binary, (operator.lt, operator.le, operator.gt, operator.ge))
    _equals = _binary(operator.eq)
    __hash__ = object.__hash__

    def __eq__(self, other: Any) -> Any:
        return False if type(other) in (int, float) and other in _SPECIAL else self._equals(other)

    def __bool__(self) -> bool:
        return True

    def __neg__(self) -> Any:
        return self.tape.call(operator.neg, self)

    def __abs__(self) -> Any:
        return self.tape.call(abs, self)

    def __ceil__(self) -> int:
        return self.tape.call(math.ceil, self)

    def is_integer(self) -> bool:
        return self.tape.call(float.is_integer, self)

    def pinned(self) -> Any:
        self.tape.call(_is_same, self, self.value)
        return self.value

    def __float__(self) -> float:
        return float(self.pinned())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.pinned(), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.pinned(), name)


_HAS_NO_PARTS = frozenset({Active, float, int, bool, str, type(None), np.ndarray})


def number(value: Any) -> float:
    """`float(value)`, but an active one stays as it is."""
    return value if type(value) is Active else float(value)  # type: ignore[return-value]
