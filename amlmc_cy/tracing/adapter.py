"""Letting NumPy see traced values inside lists.

NumPy hands a call to a traced argument, but not to one inside a list: np.max([a, b]) would ask `a >= b`, and
np.sum([a > 0, b > 0]) would lose count. So a copy of the user's function is traced, in which the names that
lead to NumPy look into lists first. The function itself, its module and NumPy are left as they are.
"""

import dis
import functools
import random
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import FUNCTIONS
from .blocks import block, blocks_in
from .values import call_function, call_ufunc, traced

OWN_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "mpmath", "sympy", "QuantLib", *sys.stdlib_module_names}
_NUMERICAL = ("numpy", "numpy.linalg", "scipy", "scipy.special")
_STORE_GLOBAL = dis.opmap["STORE_GLOBAL"]


def package_of(names: dict[str, Any]) -> str:
    """The top package of a module, from its globals."""
    return str(names.get("__name__", "")).partition(".")[0]


def is_library(names: dict[str, Any]) -> bool:
    return package_of(names) in _LIBRARIES


class _Dispatching:
    """A NumPy function that goes to the tracer if there is a traced value anywhere among its arguments."""

    def __init__(self, function: Any, on_traced: Callable[..., Any]) -> None:
        self._function, self._on_traced = function, on_traced

    def __call__(self, *args: Any, **options: Any) -> Any:
        is_traced = any(True for _ in blocks_in([args, list(options.values())]))
        return (self._on_traced if is_traced else self._function)(*args, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        if name in ("reduce", "accumulate", "outer", "at"):
            return _Dispatching(found, functools.partial(call_ufunc, self._function, name))
        return found


class _Joining:
    """np.r_ or np.c_, which would take a wide array apart into its entries."""

    def __init__(self, joiner: Any) -> None:
        self._joiner = joiner

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, str | slice) for part in parts) or not any(True for _ in blocks_in(parts)):
            return self._joiner[key]
        arrays = [np.atleast_1d(traced(block(part))) for part in parts]
        return np.concatenate(arrays) if self._joiner is np.r_ else np.column_stack(arrays)


class _Module:
    """A module whose members are adapted as they are looked up."""

    def __init__(self, module: types.ModuleType, adapt: "Adapter") -> None:
        vars(self).update(_adapted_module=module, _adapt=adapt)

    def __getattr__(self, name: str) -> Any:
        return self._adapt(getattr(self._adapted_module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._adapted_module, name, value)


class _Globals(dict[str, Any]):
    """The globals of a copied function, adapted in the same way."""

    def __init__(self, names: dict[str, Any], adapt: "Adapter") -> None:
        super().__init__(
            {name: names[name] for name in ("__name__", "__package__", "__builtins__") if name in names}
        )
        self._names, self._adapt = names, adapt

    def __missing__(self, name: str) -> Any:
        return self._adapt(self._names[name])


def _writes_globals(code: types.CodeType) -> bool:
    """Such a function is not copied, since its writes would go to the copy's globals and be lost."""
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return _STORE_GLOBAL in code.co_code[::2] or any(map(_writes_globals, inner))


class Adapter:
    """Makes those copies, for one trace. `draws` says whether one of them reached for a random generator.

    `makes_arrays` says whether one called the like of np.zeros. Under `traces_new_arrays`, that gives a
    traced array, in which traced values can be stored.
    """

    def __init__(self) -> None:
        self.draws = self.makes_arrays = self.traces_new_arrays = False
        self._made: dict[int, tuple[Any, Any]] = {}  # the original is kept so that its id stays its own

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._made:
            self._made[id(value)] = value, value  # ends the recursion through a function that calls itself
            self._made[id(value)] = value, self._adapted(value)
        return self._made[id(value)][1]

    def close(self) -> None:
        """Let go of the copies. They refer back to it, and such a cycle would keep the user's data alive."""
        self._made.clear()

    def _adapted(self, value: Any) -> Any:
        owner = getattr(value, "__self__", value) if callable(value) else value
        home = value.__name__ if isinstance(value, types.ModuleType) else type(owner).__module__
        self.draws |= isinstance(owner, random.Random) or str(home).startswith(("random", "numpy.random"))
        if isinstance(value, types.ModuleType):
            ours = is_library(vars(value)) or package_of(vars(value)) == OWN_PACKAGE
            return _Module(value, self) if home in _NUMERICAL or not ours else value
        if value is np.r_ or value is np.c_:
            return _Joining(value)
        if not callable(value) or isinstance(value, type):
            return value
        if isinstance(value, np.ufunc):
            return _Dispatching(value, functools.partial(call_ufunc, value, "__call__"))
        if value is np.zeros or value is np.empty or value is np.ones:
            return functools.partial(self._new_array, value)
        name = str(getattr(value, "__name__", ""))
        if name in FUNCTIONS and any(value is getattr(module, name, None) for module in (np, np.linalg)):
            return _Dispatching(value, functools.partial(call_function, value, name))
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), value.__self__)
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *value.args, **value.keywords)
        return value

    def _new_array(self, make: Callable[..., Any], *args: Any, **options: Any) -> Any:
        array, self.makes_arrays = (np.zeros if make is np.empty else make)(*args, **options), True
        return traced(block(array)) if self.traces_new_arrays and array.dtype.kind in "biuf" else array

    def _function(self, function: types.FunctionType) -> Any:
        names = function.__globals__
        if is_library(names) or _writes_globals(function.__code__):
            return function
        cells = tuple(map(self._cell, function.__closure__ or ()))
        seen = names if package_of(names) == OWN_PACKAGE else _Globals(names, self)
        copy = types.FunctionType(function.__code__, seen, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        return copy

    def _cell(self, cell: types.CellType) -> types.CellType:
        try:
            contents = cell.cell_contents
        except ValueError:  # not yet assigned
            return cell
        return cell if self(contents) is contents else types.CellType(self(contents))
