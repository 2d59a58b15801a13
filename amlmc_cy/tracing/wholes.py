"""Large arrays, each recorded as one node, with NumPy's views and writes."""

import bisect
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..graph.expansion import elements
from ..graph.nodes import Node
from ..graph.operations import arrays
from ..graph.operations.layouts import Shape
from .recording import UNBOUND

MOST_ENTRIES = 2**26  # of one array; checking a trace in NumPy takes several copies of 512 MB

# A new array is recorded as a whole if it has more entries than this. The default holds outside any trace.
most_scalars: ContextVar[float] = ContextVar("most_scalars", default=256)


class _Sources:
    """The nodes that an array and its views take their entries from, as if flattened one after another."""

    def __init__(self) -> None:
        self.parts: list[tuple[Node, Shape]] = []
        self.starts = [0]

    def added(self, node: Node, shape: Shape) -> Any:
        """The places of its entries."""
        own, start = () if node.constant is not None else shape, self.starts[-1]
        self.parts.append((node, own))
        self.starts.append(start + math.prod(own))
        return np.broadcast_to(np.arange(start, self.starts[-1]).reshape(own), shape).copy()

    def node(self, places: Any) -> Node:
        places = places[tuple(slice(None if stride else 1) for stride in places.strides)]
        first = bisect.bisect(self.starts, places.min()) - 1
        if places.max() < self.starts[first + 1]:
            return arrays.gathered(*self.parts[first], np.asarray(places - self.starts[first]))
        starts = np.array(self.starts)
        owners = starts.searchsorted(places, "right") - 1
        is_used = np.bincount(owners.ravel(), minlength=len(self.parts)) > 0
        skipped = np.cumsum(np.diff(starts) * ~is_used)
        joined = arrays.concatenated([self.parts[i] for i in np.flatnonzero(is_used)])
        return arrays.gathered(joined, (int(starts[-1] - skipped[-1]),), places - skipped[owners])


class Whole:
    """Moving entries only moves their places, in NumPy, so a view shares them and sees what is written."""

    def __init__(
        self, node: Node | None, shape: Shape, sources: _Sources | None = None, places: Any = None
    ) -> None:
        self._node, self._sources, self._places = node, sources or _Sources(), places
        self._written = 1  # the number of sources when `_node` was right
        self.shape, self.ndim, self.size = shape, len(shape), math.prod(shape)
        if self.size > MOST_ENTRIES:
            raise ValueError(
                f"a traced array of shape {shape} is above the limit of {MOST_ENTRIES} entries; "
                "use fewer components, or a sparse matrix"
            )

    @classmethod
    def joined(cls, parts: Sequence[tuple[Node, Shape]], join: Callable[[list[Any]], Any]) -> "Whole":
        sources = _Sources()
        places = join([sources.added(*part) for part in parts])
        return cls(None, places.shape, sources, places)

    @property
    def node(self) -> Node:
        """Its shape may be any that broadcasts to the array's."""
        if self._node is None or len(self._sources.parts) > self._written:
            self._node, self._written = self._sources.node(self._places), len(self._sources.parts)
        return self._node

    @property
    def places(self) -> Any:
        if self._places is None:
            self._places = self._sources.added(self.node, self.shape)
        return self._places

    def viewed(self, places: Any) -> Any:
        """The array of these places; of objects, if it has just one number or none."""
        if not np.size(places):
            return np.empty(places.shape, object)
        return (
            Whole(None, places.shape, self._sources, places)
            if np.ndim(places)
            else self._sources.node(np.asarray(places))
        )

    def elements(self) -> Any:
        """A copy with a node for each entry."""
        if (numbers := arrays.numbers(self.node, self.shape)) is not None:
            return np.frompyfunc(UNBOUND.lift, 1, 1)(numbers)
        return elements(self.node, self.shape)

    def write(self, index: Any, node: Node, shape: Shape) -> None:
        places = self.places
        places[index] = self._sources.added(node, shape)


def node_of(nodes: Any) -> Node:
    """One node for an array of scalar nodes."""
    if nodes.size == 1:
        return nodes.item()
    if None not in (numbers := [node.constant for node in nodes.flat]):
        return arrays.constant(UNBOUND, np.reshape(numbers, nodes.shape))
    distinct: dict[Node, int] = {}
    places = np.reshape([distinct.setdefault(node, len(distinct)) for node in nodes.flat], nodes.shape)
    return arrays.gathered(arrays.concatenated([(node, ()) for node in distinct]), (len(distinct),), places)
