"""The one cache of what is worked out from problems: programs, grids, pilot results. It is bounded in bytes.

An entry that was slow to work out is weighed: its arguments and its answer both count, and what many entries
hold is charged to the first of them. A quick one is not worth that, and stays only while it is recent.
"""

import functools
import operator
import os
import threading
import time
import types
import weakref
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from cachetools import LRUCache

Cached = TypeVar("Cached", bound=Callable[..., Any])

MOST_BYTES = 32 * 2**20  # some hundreds of ordinary problems
# The latest entries stay whatever their size, so that a run on a table larger than the cache does not lay it
# out again for each program. While they are small, there is room for all that a long run makes.
ALWAYS_KEPT, _MOST_RECENT = 48, 256
_QUICK_SECONDS = 5e-4
_OBJECT_BYTES, _ITEM_BYTES = 400, 40  # about what CPython takes for an object, and for an item of a tuple
_ATOMS = frozenset({int, float, bool, str, type(None)})
_LASTING = (type, types.FunctionType, types.BuiltinFunctionType)  # alive with or without the cache
_MISSING = object()


class _Store:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._latest: OrderedDict[Any, tuple[Any, int]] = OrderedDict()  # with its bytes; 0 if it was quick
        self._latest_bytes = 0
        self._older: LRUCache[Any, tuple[Any, int]] = LRUCache(MOST_BYTES, operator.itemgetter(1))
        self._charged: dict[int, tuple[Any, int]] = {}  # by id, while it lives: an object's largest part

    def _weigh(self, items: list[Any]) -> tuple[int, int]:
        """The bytes that no entry has been charged for, and the bytes of the largest object in all."""
        new = largest = 0
        while items:  # one depth at a time, for speed
            new += _ITEM_BYTES * len(items)
            objects, items = [item for item in items if type(item) not in _ATOMS], []
            for item in objects:
                if isinstance(item, (tuple, list)):
                    items += item
                elif isinstance(item, dict):
                    items += item.values()
                elif not isinstance(item, _LASTING):
                    own, part = self._weigh_object(item)
                    new, largest = new + own, max(largest, part)
        return new, largest

    def _weigh_object(self, value: Any) -> tuple[int, int]:
        while isinstance(value, np.ndarray) and value.base is not None:
            value = value.base
        if isinstance(value, bytes):
            return len(value), len(value)
        if not type(value).__weakrefoffset__:
            return _OBJECT_BYTES, 0
        name, charged = id(value), self._charged
        if name in charged:
            return 0, charged[name][1]
        alive = weakref.ref(value, lambda _: charged.pop(name, None))
        charged[name] = alive, 0  # ends a reference cycle
        new = largest = value.nbytes if isinstance(value, np.ndarray) else 0
        if type(value).__module__.startswith(__package__):
            new, largest = self._weigh(list(getattr(value, "__dict__", {}).values()))
        charged[name] = alive, max(new, largest)
        return new + _OBJECT_BYTES, max(new, largest)

    def put(self, key: Any, answer: Any, was_slow: bool) -> None:
        with self.lock:
            new, largest = self._weigh([key, answer]) if was_slow else (0, 0)
            size = max(new, largest) if largest > MOST_BYTES / 4 else new
            self._latest_bytes += size - self._latest.pop(key, (None, 0))[1]
            self._latest[key] = answer, size
            while len(self._latest) > (_MOST_RECENT if self._latest_bytes < MOST_BYTES / 4 else ALWAYS_KEPT):
                key, (answer, size) = self._latest.popitem(last=False)
                self._latest_bytes -= size
                if 0 < size < MOST_BYTES / 4:  # large tables must not push out the small tapes that they need
                    self._older[key] = answer, size + _OBJECT_BYTES

    def get(self, key: Any, default: Any) -> Any:
        with self.lock:
            if found := self._latest.get(key):
                self._latest.move_to_end(key)
            return (found or self._older.get(key, (default, 0)))[0]


_store = _Store()


def clear() -> None:
    """Forget everything, so that the next problem is compiled and tuned as if none had been run."""
    global _store
    _store = _Store()


def get(key: tuple[Any, ...], default: Any) -> Any:
    return _store.get(key, default)


def put(key: tuple[Any, ...], answer: Any) -> None:
    _store.put(key, answer, was_slow=True)


def cached(function: Cached) -> Cached:
    """Keep a function's answers, by its positional arguments. Keyword arguments must not alter the answer."""

    @functools.wraps(function)
    def recall(*args: Any, **options: Any) -> Any:
        key = (function, *args)
        answer = _store.get(key, _MISSING)
        if answer is _MISSING:
            started, answer = time.perf_counter(), function(*args, **options)
            _store.put(key, answer, time.perf_counter() - started > _QUICK_SECONDS)
        return answer

    return cast(Cached, recall)


def _after_fork() -> None:
    if _store.lock.locked():  # by a thread that the child lacks, which left the store half changed
        clear()


os.register_at_fork(after_in_child=_after_fork)
