"""Indexing by the name of a species. In `x["A"]`, the name stands for an index along the last axis."""

import difflib
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .. import checks


class Species(NamedTuple):
    names: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()  # of the state, which may have further components after the named ones


current: ContextVar[Species] = ContextVar("species", default=Species())  # noqa: B039


def place_of(name: str, names: Sequence[str]) -> int:
    if name in names:
        return names.index(name)
    if not names:
        raise ValueError(f"the model has no species named {name!r}, nor any other name; give an index")
    near = difflib.get_close_matches(name, names) or list(names)
    raise ValueError(f"the model has no species named {name!r}; name one of {checks.shown(near)}")


def _is_named(part: Any) -> bool:
    return isinstance(part[0] if isinstance(part, list) and part else part, str)


def numbered(index: Any, shape: tuple[int, ...]) -> Any:
    """The index of an array of this shape, with any name or list of names as numbers."""
    parts = index if isinstance(index, tuple) else (index,)
    if not any(map(_is_named, parts)):
        return index
    (names, state), (*before, last) = current.get(), parts
    if any(map(_is_named, before)):
        raise IndexError("a species' name must come last in an index, as in path.at(times)[0, 'A']")
    place = place_of(last, names) if isinstance(last, str) else [place_of(name, names) for name in last]
    if not state:  # the state is the one species, and has no axis
        return tuple(before) if isinstance(last, str) else (*before, ..., None)
    if shape[-1:] != state:
        raise IndexError(
            f"{last!r} indexes an array of shape {shape}, whose last axis is not the state's {state[0]} "
            "components; index by name before you slice or transpose"
        )
    return (
        (*before, place)
        if len(shape) == len(parts) or any(p is ... for p in before)
        else (*before, ..., place)
    )


class NamedArray(np.ndarray[Any, Any]):
    """Plain numbers that take names too, on which a trace is checked against the user's function."""

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(numbered(index, self.shape))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(numbered(index, self.shape), value)
