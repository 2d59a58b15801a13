"""Naming the call that could not be traced, and what to write instead.

A stand-in only learns that it was asked for a float or a truth value. Who asked is read from the traceback.
"""

import dis
import sys
import traceback
from collections.abc import Callable, Iterator
from types import FrameType, TracebackType
from typing import Any

import numpy as np

from .adapter import OWN_PACKAGE, is_library, package_of
from .blocks import WRITE_INSTEAD, Untraceable, blocks_in
from .indexing import NOT_A_VECTOR
from .values import NeedsPlainValue

_VARIES = "cannot be traced, because the value differs from path to path"
_STACK = "join the values with np.stack([a, b]) first"
_NORMAL = {
    "cdf": "scipy.special.ndtr(x)",
    "sf": "scipy.special.ndtr(-x)",
    "ppf": "scipy.special.ndtri(p)",
    "isf": "-scipy.special.ndtri(p)",
    "pdf": "np.exp(-x**2 / 2) / np.sqrt(2 * np.pi)",
    "logcdf": "np.log(scipy.special.ndtr(x))",
    "logpdf": "-x**2 / 2 - np.log(2 * np.pi) / 2",
}
_FOR_MATH = {
    "pow": "np.power", "fsum": "np.sum", "erf": "scipy.special.erf", "erfc": "scipy.special.erfc",
    "asin": "np.arcsin", "acos": "np.arccos", "atan": "np.arctan", "atan2": "np.arctan2",
    "asinh": "np.arcsinh", "acosh": "np.arccosh", "atanh": "np.arctanh",
}  # fmt: skip
_FOR_BUILTINS = {
    "max": "np.maximum(a, b) or np.max(x)",
    "min": "np.minimum(a, b) or np.min(x)",
    "any": "np.any(x)",
    "all": "np.all(x)",
    "sorted": "np.sort(x)",
    "sort": "np.sort(x)",
}
_TABLE_TAKES = {"PPoly", "BSpline", "RegularGridInterpolator"}
_INDEXING = (
    "indexing a list or a plain array by a traced value cannot be traced; write np.where, np.select, "
    "np.interp or Table, for values[np.argmax(x)] write np.dot(values, np.arange(len(x)) == np.argmax(x)), "
    "or for a mask start from np.zeros_like(x)"
)
_STORING = (
    "storing a traced value in an array of plain numbers cannot be traced; "
    "return a list, or make the array inside the function, with np.zeros"
)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _holds_traced(frame: FrameType) -> bool:
    return any(True for _ in blocks_in(list(frame.f_locals.values())))


def _of_library(frame: FrameType) -> str:
    """For a call of a library's Python function."""
    function, owner = frame.f_code.co_name, frame.f_locals.get("self")
    module = ".".join(p for p in frame.f_globals["__name__"].split(".")[:2] if not p.startswith("_"))
    if module == "scipy.stats" and isinstance(
        law := getattr(getattr(owner, "dist", owner), "name", None), str
    ):
        known = law == "norm" and function in _NORMAL
        advice = f"for the standard Normal write {_NORMAL[function]}" if known else WRITE_INSTEAD
        return f"scipy.stats.{law}.{function} cannot be traced; {advice}"
    if module == "scipy.interpolate" and owner is not None:
        taken = _TABLE_TAKES & {kind.__name__ for kind in type(owner).__mro__}
        advice = "wrap the spline once, as Table(spline)" if taken else "write Table(points, values)"
        return f"SciPy's {type(owner).__name__} cannot be traced; {advice}, and call that"
    if module.startswith("numpy") and owner is None:
        return f"np.{function.lstrip('_')} cannot be traced on a list or an array of objects here; {_STACK}"
    called = function if owner is None else f"{type(owner).__name__}.{function}".removesuffix(".__call__")
    return f"{module}.{called} cannot be traced; {WRITE_INSTEAD}"


def _failing_builtin(again: Callable[[], Any], at: TracebackType) -> Any:
    """The C function that raised at this place. It leaves no frame, so the call is repeated and watched."""
    found = [None]

    def watch(frame: FrameType, event: str, called: Any) -> None:
        if event == "c_exception" and (frame.f_code, frame.f_lineno) == (at.tb_frame.f_code, at.tb_lineno):
            found.append(called)

    if sys.getprofile() is None:
        sys.setprofile(watch)
        try:
            again()
        except Exception:
            pass
        finally:
            sys.setprofile(None)
    return found[-1]


def _of_builtin(called: Any) -> str | None:
    module, name = getattr(called, "__module__", None), getattr(called, "__name__", "")
    if module == "math":
        instead = _FOR_MATH.get(name, f"np.{name}" if hasattr(np, name) else None)
        return f"math.{name} cannot be traced; {f'write {instead}' if instead else WRITE_INSTEAD}"
    if module in ("builtins", None) and name in _FOR_BUILTINS:
        return f"Python's {name}() {_VARIES}; write {_FOR_BUILTINS[name]}"
    if module == "numpy" or isinstance(getattr(called, "__self__", None), np.ndarray):
        return f"np.{name} cannot be traced on a list or an array of objects here; {_STACK}"
    return None


def _instruction(at: TracebackType) -> str:
    steps = dis.get_instructions(at.tb_frame.f_code)
    return [step.opname for step in steps if step.offset <= at.tb_lasti][-1]


def explained(error: Exception, again: Callable[[], Any], refused_an_index: bool) -> str | None:
    """A better message for an error that tracing caused; None for one that is clear, or is the user's own."""
    places, step = [], error.__traceback__
    while step is not None:
        places.append(step)
        step = step.tb_next
    homes = [place.tb_frame.f_globals for place in places]
    users = [i for i, home in enumerate(homes) if not is_library(home) and package_of(home) != OWN_PACKAGE]
    after = users[-1] + 1 if users else next((i for i, home in enumerate(homes) if is_library(home)), 0)
    if not after:
        return None
    at, refusal = places[after - 1], next((e for e in _chain(error) if isinstance(e, Untraceable)), None)
    asked = isinstance(refusal, NeedsPlainValue)
    if after < len(places) and is_library(homes[after]):
        ours = isinstance(error, Untraceable) and not asked and package_of(homes[after]) == "numpy"
        inner = [frame for frame, _ in traceback.walk_tb(places[after])]
        return _of_library(inner[0]) if not ours and (refusal or any(map(_holds_traced, inner))) else None
    instruction = _instruction(at)
    if (
        isinstance(error, IndexError)
        and "integer" in str(error)
        and (refused_an_index or _holds_traced(at.tb_frame))
    ):
        return _INDEXING
    if "loop of ufunc" in str(error) or "not supported for the input types" in str(error):
        return (
            f"{error}: an array of objects cannot be traced here; {_STACK}"
            if _holds_traced(at.tb_frame)
            else None
        )
    if "'Traced' has no len" in str(error):
        return NOT_A_VECTOR
    if not asked:
        return None
    if instruction.startswith(("STORE_S", "BINARY_S")):
        return _INDEXING if refusal.wanted == "an integer" else _STORING  # type: ignore[union-attr]
    if "JUMP" in instruction or instruction in ("UNARY_NOT", "TO_BOOL"):
        return (
            f"Python's `if`, `while`, `and`, `or`, `not` and a < x < b {_VARIES}; "
            "write np.where(condition, a, b), with &, | and ~ on conditions in brackets"
        )
    return _of_builtin(_failing_builtin(again, at)) or (None if refusal is error else str(refusal))
