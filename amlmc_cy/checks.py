"""Checks of arguments. Each returns the value in its plain type, or says what was given and expected."""

import importlib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


def shown(value: object) -> str:
    """A repr that fits in a one-line message."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return " ".join(short.repr(value).split())


def real(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {shown(value)}; pass a float")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}; pass an ordinary number")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be above {above:g}, got {number!r}; pass a larger value")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least:g}, got {number!r}; pass a larger value")
    return number


def integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {shown(value)}; pass an int")
    whole = int(value)
    if whole < least or (most is not None and whole > most):
        wanted = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {wanted}, got {shown(whole)}; pass a value in that range")
    return whole


def one_of(name: str, value: T, options: Collection[T]) -> T:
    if not isinstance(value, str | numbers.Integral) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {shown(value)}")
    return value


def function(name: str, value: T, example: str) -> T:
    if not callable(value) or isinstance(value, type):
        raise TypeError(f"{name} must be a function, got {shown(value)}; write one such as {example}")
    return value


def unmasked(name: str, value: Any) -> None:
    """np.asarray would drop a mask, and leave its filler as data."""
    if isinstance(value, list | tuple):
        for item in value:
            if type(item) is not float:
                unmasked(name, item)
    elif isinstance(value, np.ndarray) and type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; leave them out, or give them values with .filled()")


def real_array(name: str, value: Any) -> NDArray[Any]:
    """An array of real numbers, in the dtype that it came in."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: {shown(value)}; give all its rows the same length") from None
    unmasked(name, value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {shown(value)}; convert it to floats")
    return array


def finite_array(name: str, value: Any) -> NDArray[np.float64]:
    array = real_array(name, value).astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {shown(value)}; remove the NaN or infinity")
    return array


def store(instance: object, **fields: object) -> None:
    """Put checked values on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def optional(module: str, user: str, package: str, extra: str) -> Any:
    """The module of an optional package, imported on first use. `user` is what needs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{user} needs {package}; run pip install {package}, or install amlmc_cy[{extra}]"
        ) from error
