"""Numbers that are not plain: those to differentiate by, and those drawn once for each path."""

import copy
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from .. import checks
from ..graph.expansion import without_arrays
from ..graph.leaves import Leaf
from ..graph.nodes import MOST_OPERATIONS, in_order
from ..graph.straight_line import Function
from . import nominal
from .blocks import block, blocks_in
from .interpolation import MOST_VARYING
from .recording import UNBOUND, Recording
from .tracer import Argument, trace
from .values import Traced, Vector

_UNNAMED = "parameter"


class Parameter(Traced):
    """A number, or an array of them, that a result can be differentiated by.

    It goes wherever a model or a payoff takes numbers, and takes part in arithmetic and NumPy calls.
    Unless a `Derivative` names it, the problem runs as with its plain value, to the same bits.

    Parameters
    ----------
    value : float or array_like
    name : str, optional
        What the printed result calls it. An entry of an array has its index added.

    Examples
    --------
    >>> vol = Parameter(0.2, "vol")
    >>> vol, vol.value
    (Parameter(0.2, 'vol'), 0.2)
    >>> variance = vol**2
    >>> Parameter([[0.3, 0.2, 0.25], [0.28, 0.22, 0.24]], "surface").shape
    (2, 3)
    """

    def __new__(cls, value: Any = 0.0, name: str | None = None) -> "Parameter":
        is_array = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
        return super().__new__(_Parameters if is_array else cls)

    def __init__(self, value: Any, name: str | None = None) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, got {checks.shown(name)}; write Parameter(0.2, 'vol')")
        super().__init__(self._symbols(value, name))

    @staticmethod
    def _symbols(value: Any, name: str | None) -> Any:
        return UNBOUND.node("symbol", (), Leaf(False, checks.real("value", value), name))

    @property
    def value(self) -> Any:
        return plain(self)

    @property
    def name(self) -> str | None:
        return self.nodes.item().value.name

    def __repr__(self) -> str:
        value = np.array2string(self.value, separator=", ") if self.ndim else repr(self.value)
        return f"Parameter({value}{'' if self.name is None else f', {self.name!r}'})"


class _Parameters(Parameter, Vector):
    """An array. Its entries never change, so `p += 1` makes a new value, as it does for a number."""

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = lambda self, other: NotImplemented  # type: ignore[assignment]

    @staticmethod
    def _symbols(value: Any, name: str | None) -> Any:
        if is_symbolic(value):
            raise TypeError("value holds a Parameter or a Random already; pass plain numbers")
        values = checks.finite_array("value", value)
        if not 0 < values.size <= MOST_VARYING:
            raise ValueError(f"value has {values.size} entries; give a Parameter from 1 to {MOST_VARYING}")
        nodes = np.empty(values.shape, object)
        for place, number in np.ndenumerate(values):
            nodes[place] = Parameter._symbols(float(number), f"{name or _UNNAMED}{list(place)}")
        return nodes

    @property
    def name(self) -> str | None:
        name = self.nodes.flat[0].value.name.rpartition("[")[0]
        return None if name == _UNNAMED else name

    def __setitem__(self, index: Any, value: Any) -> None:
        raise TypeError("a Parameter cannot be changed; make a new one, or assign to p.copy()")

    def __getitem__(self, index: Any) -> Any:
        """A copy, so that writing to it leaves the parameter as it is."""
        return copy.copy(super().__getitem__(index))


def parameter_leaves(value: Any) -> list[Leaf] | None:
    """The symbols of a `Parameter`, or of some of its entries, in order. None for any other value."""
    nodes = list(value.nodes.flat) if isinstance(value, Traced) else []
    are_parameters = nodes and all(node.op == "symbol" and not node.value.random for node in nodes)
    return [node.value for node in nodes] if are_parameters else None


class Random(Traced):
    """A number drawn once for each path: ``f(z)`` of a standard Normal z of its own.

    It goes wherever a model or a payoff takes a number, and takes part in arithmetic and NumPy calls.
    Every use of one `Random` on a path sees the same draw.

    Parameters
    ----------
    f : callable, optional
        It is traced. By default the number is z itself.

    Examples
    --------
    >>> from scipy.special import ndtr
    >>> rate = Random(lambda z: 0.3 * np.exp(0.2 * z))  # lognormal
    >>> start = 1 + Random(ndtr)  # uniform on [1, 2]
    """

    def __init__(self, f: Callable[[Any], Any] | None = None) -> None:
        node = UNBOUND.node("symbol", (), Leaf(True))
        if f is not None:
            function, shape = trace("f", checks.function("f", f, "lambda z: 1 + 0.1 * z"), Argument(0.0))
            if shape:
                raise ValueError(f"f returned shape {shape}; return one number, and make a Random for each")
            (node,) = function(UNBOUND, [node])
        super().__init__(node)

    def __repr__(self) -> str:
        return f"<Random, {plain(self):g} at z=0>"


def is_symbolic(value: Any) -> bool:
    """Whether a number, or a nest of lists and arrays, holds a `Parameter` or a `Random`."""
    return any(True for _ in blocks_in(value))


def _check_unbound(value: Any, name: str) -> None:
    if not nominal.is_unbound(value):
        raise TypeError(f"{name} holds a traced value of a path; give numbers, or Parameter or Random")


def plain(value: Any, name: str = "the value") -> Any:
    """With each parameter at its value and each Normal at 0: a float, or an array. Others pass as given."""
    if not is_symbolic(value):
        return value
    _check_unbound(value, name)
    numbers = np.asarray(nominal.plain_values(block(value, name)), float)
    return numbers if numbers.ndim else float(numbers)


def leaves(value: Any) -> list[Leaf]:
    """The symbols that a nest of values stands on."""
    nodes = in_order(node for part in blocks_in(value) for node in part.roots)
    return list(dict.fromkeys(node.value for node in nodes if node.op == "symbol"))


def as_function(values: Any, name: str = "the value", whole: bool = False) -> Function:
    """A function of no inputs, with an output for each of these numbers, or one for the `whole` array."""
    _check_unbound(values, name)
    array = block(values, name)
    with closing(Recording(MOST_OPERATIONS + array.size)) as graph:
        function = Function.of([graph.lift(node) for node in ([array.node] if whole else array.roots)])
    return function if whole else without_arrays(function, array.shape)
