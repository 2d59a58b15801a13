"""SBML's subset of MathML, as trees that are evaluated on plain or traced numbers."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

# In the function calls of one formula: definitions that call each other twice ask for exponential work.
_MOST_EVALUATIONS = 200_000
_ROUNDING = 5e-6  # relative: a number that is whole to six digits is whole


def is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= _ROUNDING * abs(value)


class Formula(NamedTuple):
    """`operator` is a MathML element's name, or "number", "name", "call" or "time".

    The operand of "global" sees no local parameter.
    """

    operator: str
    operands: tuple["Formula", ...] = ()
    value: Any = None  # the number, or the id that is read or called


class Place(NamedTuple):
    """A part of the file, for messages."""

    what: str
    line: int

    def refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"SBML line {self.line}: {self.what} {reason}")


class Math(NamedTuple):
    formula: Formula
    place: Place
    arguments: tuple[str, ...] = ()  # of a function definition


class _Truth(NamedTuple):
    """A Boolean value. SBML takes it for 0 or 1 in arithmetic, where NumPy would add by `or`."""

    condition: Any


def _number(value: Any) -> Any:
    return np.where(value.condition, 1.0, 0.0) if isinstance(value, _Truth) else value


def _condition(value: Any) -> Any:
    return value.condition if isinstance(value, _Truth) else value != 0


_UNARY: dict[str, Callable[[Any], Any]] = {
    "abs": np.absolute, "floor": np.floor, "ceiling": np.ceil, "exp": np.exp, "ln": np.log,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "arcsin": np.arcsin, "arccos": np.arccos, "arctan": np.arctan,
    "arcsinh": np.arcsinh, "arccosh": np.arccosh, "arctanh": np.arctanh,
}  # fmt: skip
# sec x = 1 / cos x and arcsec x = arccos(1 / x), and so on.
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "minus": np.subtract,
    "divide": np.divide,
    "power": np.power,
    "rem": np.fmod,
    "quotient": lambda a, b: np.trunc(a / b),
    "root": lambda degree, x: np.power(x, 1 / degree),
    "log": lambda base, x: np.log(x) / np.log(base),
}
# Each takes any number of operands, and has this value for none.
_FOLDS = {
    "plus": (np.add, 0),
    "times": (np.multiply, 1),
    "max": (np.maximum, np.nan),
    "min": (np.minimum, np.nan),
}
_CONNECTIVES = {"and": (np.logical_and, True), "or": (np.logical_or, False), "xor": (np.logical_xor, False)}
_RELATIONS = {
    "eq": np.equal, "neq": np.not_equal, "lt": np.less, "leq": np.less_equal, "gt": np.greater,
    "geq": np.greater_equal,
}  # fmt: skip


def _logical(operator: str, values: Sequence[Any]) -> Any:
    """The value as a `_Truth`, or None if this is no logical operator with so many operands."""
    if operator in _RELATIONS:  # a < b < c is a < b and b < c
        pairs = itertools.pairwise(map(_number, values))
        return _logical("and", [_Truth(_RELATIONS[operator](a, b)) for a, b in pairs])
    if operator in _CONNECTIVES:
        combine, of_none = _CONNECTIVES[operator]
        return _Truth(functools.reduce(combine, map(_condition, values)) if values else np.bool_(of_none))
    if (operator, len(values)) == ("not", 1):
        return _Truth(np.logical_not(_condition(values[0])))
    if (operator, len(values)) == ("implies", 2):
        return _logical("or", [_logical("not", values[:1]), values[1]])
    return None


def _piecewise(values: Sequence[Any]) -> Any:
    """From (value, condition) pairs, and then the value otherwise, without which it is undefined."""
    result = _number(values[-1]) if len(values) % 2 else np.nan
    for value, condition in reversed(list(zip(values[::2], values[1::2]))):
        result = np.where(_condition(condition), _number(value), result)
    return result


def _factorial(n: Any) -> Any:
    exact = map(math.factorial, itertools.count())
    factorials = [float(k) for k in itertools.takewhile(lambda k: k < sys.float_info.max, exact)]
    found = np.interp(np.floor(n), np.arange(len(factorials)), factorials)
    return np.where(n >= len(factorials), np.inf, found)


def _arithmetic(operator: str, numbers: Sequence[Any]) -> Any:
    """The value, or None if this is no arithmetic operator with so many operands."""
    if operator in _FOLDS:
        combine, of_none = _FOLDS[operator]
        return functools.reduce(combine, numbers) if numbers else np.float64(of_none)
    if len(numbers) == 2 and operator in _BINARY:
        return _BINARY[operator](*numbers)
    if len(numbers) != 1:
        return None
    (x,) = numbers
    if operator in _UNARY:
        return _UNARY[operator](x)
    if operator in _RECIPROCALS:
        return 1 / _UNARY[_RECIPROCALS[operator]](x)
    if operator.startswith("arc") and operator[3:] in _RECIPROCALS:
        return _UNARY["arc" + _RECIPROCALS[operator[3:]]](1 / x)
    return -x if operator == "minus" else _factorial(x) if operator == "factorial" else None


class Evaluator:
    """Evaluates formulas at one time. `lookup(id, place)` gives the value of a global id."""

    def __init__(self, functions: Mapping[str, Math], time: Any, lookup: Callable[[str, Place], Any]) -> None:
        self._functions, self._time, self._lookup = functions, time, lookup
        self._evaluations = 0

    def number(self, math: Math, local: Mapping[str, Any] | None = None) -> Any:
        """`local` ids hide global ones."""
        return _number(self._whole(math, local or {}))

    def condition(self, math: Math) -> Any:
        return _condition(self._whole(math, {}))

    def _whole(self, math: Math, local: Mapping[str, Any]) -> Any:
        outer, self._evaluations = self._evaluations, 0
        with np.errstate(all="ignore"):
            value = self._value(math.formula, math.place, local, ())
        self._evaluations = outer
        return value

    def _value(self, formula: Formula, place: Place, local: Mapping[str, Any], calls: tuple[str, ...]) -> Any:
        self._evaluations += bool(calls)
        if self._evaluations > _MOST_EVALUATIONS:
            place.refuse(f"expands to more than {_MOST_EVALUATIONS} operations; simplify the model")
        operator = formula.operator
        if operator == "number":
            return np.float64(formula.value)
        if operator == "time":
            return self._time
        if operator == "name":
            return local[formula.value] if formula.value in local else self._lookup(formula.value, place)
        if operator == "global":
            return self._value(formula.operands[0], place, {}, calls)
        values = [self._value(operand, place, local, calls) for operand in formula.operands]
        if operator == "call":
            return self._call(formula.value, values, place, calls)
        if operator == "piecewise":
            return _piecewise(values)
        result = _logical(operator, values)
        if result is None:
            result = _arithmetic(operator, [_number(value) for value in values])
        if result is None:
            place.refuse(f"applies {operator!r} to {len(values)} operands, which is not supported")
        return result

    def _call(self, name: str, values: Sequence[Any], place: Place, calls: tuple[str, ...]) -> Any:
        function = self._functions.get(name)
        if function is None:
            place.refuse(f"calls {name!r}, which is no function definition of the model")
        if name in calls:
            function.place.refuse("calls itself")
        if len(values) != len(function.arguments):
            place.refuse(f"gives {len(values)} arguments to {name!r}, which takes {len(function.arguments)}")
        local = dict(zip(function.arguments, values))
        return self._value(function.formula, function.place, local, (*calls, name))
