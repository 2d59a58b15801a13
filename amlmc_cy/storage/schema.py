"""How the package's objects become the records of a file, and back.

The records, in problems.py, candidates.py and runs.py, are the format: their class names are the values of
"type", their fields the keys, and their defaults what an older file means by leaving a key out. msgspec
checks a file against them. A released name never changes, and a new field needs a default. If a class of the
package renames a field or changes its meaning, its record overrides `of` and `restored`.
"""

import base64
import math
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import msgspec
import numpy as np

from .. import checks
from ..graph.operations import cells

T = TypeVar("T")
RECORDS: dict[type, type["Record"]] = {}  # by the class that each holds
_ATOMS = (str, int, bool, type(None))


class Extended(float):
    """A number that may be infinite. JSON has no such numbers, so they are written "inf" and "-inf"."""


class Untagged(msgspec.Struct, forbid_unknown_fields=True):
    """A part of a file that has no "type", and that its reader converts."""


class Record(Untagged, tag_field="type", tag=True):
    held: ClassVar[Any]  # the class of the objects that it holds

    @classmethod
    def of(cls, value: Any, write: "Writer") -> "Record":
        return cls(**{name: write(getattr(value, name)) for name in cls.__struct_fields__})

    def restored(self, read: "Reader") -> Any:
        return self.held(**{name: read(getattr(self, name)) for name in self.__struct_fields__})


def holds(kind: type) -> Callable[[T], T]:
    """Declares that a record holds objects of this class."""

    def declare(record: Any) -> Any:
        record.held, RECORDS[kind] = kind, record
        return record

    return declare


@holds(cells.Array)
class Array(Record):
    """Each array is stored once, as little-endian float64 in base 64, in the run's list `arrays`."""

    index: int

    @classmethod
    def of(cls, value: cells.Array, write: "Writer") -> "Array":
        return cls(write.places.setdefault(value, len(write.places)))

    def restored(self, read: "Reader") -> cells.Array:
        return read.arrays[checks.integer("an array's index", self.index, 0, len(read.arrays) - 1)]


class Writer:
    """From objects, and tuples of them, to records."""

    def __init__(self) -> None:
        self.places: dict[cells.Array, int] = {}

    @property
    def arrays(self) -> list[str]:
        return [base64.b64encode(array.data).decode() for array in self.places]

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else repr(value)
        if type(value) is tuple:
            return tuple([item if type(item) in _ATOMS else self(item) for item in value])
        return value if type(value) in _ATOMS else RECORDS[type(value)].of(value, self)


class Reader:
    """From records, and tuples of them, to objects."""

    def __init__(self, arrays: Any = ()) -> None:
        self.arrays = [cells.Array(base64.b64decode(text, validate=True)) for text in arrays]
        if any(len(array.data) % 8 for array in self.arrays):
            raise ValueError("an array is cut off")

    def __call__(self, value: Any) -> Any:
        if type(value) is tuple:
            return tuple([item if type(item) in _ATOMS else self(item) for item in value])
        if isinstance(value, Record):
            return value.restored(self)
        return float(value) if isinstance(value, Extended) else value


def _extended(kind: type, data: Any) -> Extended:
    return Extended(data if data in ("inf", "-inf") else msgspec.convert(data, float))


def checked(data: Any, wanted: Any) -> Any:
    """JSON data as records of the wanted type. Anything else is a ValueError that names the place."""
    try:
        return msgspec.convert(data, wanted, dec_hook=_extended)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
