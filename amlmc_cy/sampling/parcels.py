"""Batches as bytes for a Dask worker.

A large table, or a `Custom` problem with a large closure, is the same in every task of a run. So it is
pickled apart as a named parcel, which is sent once, and the batches refer to it by that name.
"""

import io
import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problems.custom import Custom

_LARGE_BYTES = 2**15  # anything smaller is cheaper to send with each task than as a task of its own
_MOST_KEPT_BYTES = 2**28  # of unpickled parcels on a worker, besides the latest
PROTOCOL = 4  # a later one lets Dask send arrays out of band, and they would arrive unaligned


class Packer:
    def __init__(self) -> None:
        self.parcels: dict[str, bytes] = {}  # those that have yet to be sent
        # By id, each object that was looked at and its parcel's name. Holding it keeps the id from reuse.
        self._names: dict[int, tuple[Any, str | None]] = {}

    def _name(self, item: Any) -> str | None:
        """Of the item's parcel, or None if it is small enough to travel with the batches."""
        import cloudpickle

        if not isinstance(item, Custom) and not (isinstance(item, np.ndarray) and item.nbytes > _LARGE_BYTES):
            return None
        if id(item) not in self._names:
            data = cloudpickle.dumps(item, protocol=PROTOCOL)
            name = uuid.uuid4().hex if len(data) > _LARGE_BYTES else None
            self._names[id(item)] = item, name
            if name:
                self.parcels[name] = data
        return self._names[id(item)][1]

    def pack(self, items: Any) -> tuple[bytes, list[str]]:
        """The pickle, and the names of the parcels that it refers to."""
        import cloudpickle

        file, needed, name_of = io.BytesIO(), dict[str, str](), self._name

        class Pickler(cloudpickle.CloudPickler):
            def persistent_id(self, item: Any) -> str | None:
                return needed.setdefault(name, name) if (name := name_of(item)) else None

        Pickler(file, protocol=PROTOCOL).dump(items)
        return file.getvalue(), list(needed)


_opened: OrderedDict[str, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def _open(name: str, data: bytes) -> Any:
    """A worker unpickles each parcel once, and forgets those that it has used least recently."""
    with _lock:
        _opened[name] = found = _opened.pop(name, None) or (pickle.loads(data), len(data))
        while sum(size for _, size in _opened.values()) > _MOST_KEPT_BYTES + len(data):
            _opened.popitem(last=False)
    return found[0]


def unpack(packed: bytes, parcels: Mapping[str, bytes]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return _open(name, parcels[name])

    return Unpickler(io.BytesIO(packed)).load()
