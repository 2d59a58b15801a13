"""Arrays of nodes with NumPy's types, and the ufuncs on them."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..graph.expansion import expanded
from ..graph.functions import COMPOSITES, primitive
from ..graph.nodes import Graph, Node
from ..graph.operations import OPERATIONS, arrays
from ..graph.straight_line import Function
from . import conditions, exactness
from .recording import UNBOUND
from .wholes import Whole, most_scalars, node_of

Nodes = NDArray[Any]  # of Node

BOOL, INT, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)
_WIDTHS = {BOOL: 0, INT: 1, FLOAT: 2}
_KEEP_INTEGERS = {
    "add", "subtract", "multiply", "negative", "positive", "absolute", "square", "maximum", "minimum", "fmax",
    "fmin", "clip", "sign", "floor_divide", "remainder", "fmod", "power",
}  # fmt: skip
WRITE_INSTEAD = "write it with the NumPy functions that can be traced, tabulate it with Table, or use Custom"
_UNKNOWN_LENGTH = (
    "x[condition] cannot be traced here, because its length differs from path to path; assign it through the "
    "same condition, reduce it as in x[x > 0].sum(), or write np.where(condition, x, 0)"
)


def is_arithmetic(name: str) -> bool:
    """Whether a ufunc of this name takes numbers to a number, and can be traced."""
    return name in COMPOSITES or (name in OPERATIONS and not OPERATIONS[name].linear)


def _on_numbers(name: str) -> Callable[..., Node]:
    function = COMPOSITES.get(name) or primitive(name)
    if name in exactness.INEXACT:
        return exactness.noted(name, function)
    return exactness.on_snapped(function) if name in exactness.JUMPING else function


class Untraceable(TypeError):
    """Something was done to a traced value that cannot be recorded."""


class Block:
    """A traced array. As in NumPy, a view shares its entries, and sees what is written.

    Its `data` are a `Whole`, which is one node, or for a small array a node for each entry. Every function is
    written once for both, in `moved`, `joined`, `mapped` and `transformed`.

    With a `mask` of conditions it is `x[mask]`: all the entries are there, but only some count on each path.
    """

    def __init__(self, nodes: Any, dtype: np.dtype[Any] = FLOAT, mask: "Block | None" = None) -> None:
        self.mask = mask
        self.is_whole = type(nodes) is Whole
        self.data: Any = nodes if self.is_whole else np.asarray(nodes, object)
        self.dtype = dtype
        self.shape, self.ndim, self.size = self.data.shape, self.data.ndim, self.data.size

    @property
    def nodes(self) -> Nodes:
        """One for each entry."""
        return self.data.elements() if self.is_whole else self.data

    @property
    def node(self) -> Node:
        """One for all its entries."""
        return self.data.node if self.is_whole else node_of(self.data)

    @property
    def roots(self) -> Iterable[Node]:
        """Whichever of those two it has."""
        return [self.data.node] if self.is_whole else self.data.flat

    @property
    def numbers(self) -> Any:
        """Its values if it is a constant, or else None."""
        if self.is_whole:
            return arrays.numbers(self.node, self.shape)
        return None if any(x.constant is None for x in self.roots) else each(_value, self.data).astype(float)


def _value(node: Node) -> Any:
    return node.value


def from_node(node: Node, shape: tuple[int, ...], dtype: np.dtype[Any] = FLOAT) -> Block:
    return Block(Whole(node, shape) if shape else node, dtype)


def is_wide(operands: Sequence[Block], size: int) -> bool:
    """Whether to record a result of this size as a whole: not if it is made of nearly as many scalars."""
    if not size or not all(x.size for x in operands):
        return False
    if any(x.is_whole and x.numbers is None for x in operands):
        return True
    return size > most_scalars.get() and size > 4 * sum(len(set(x.roots)) for x in operands)


def moved(a: Block, move: Callable[[Any], Any]) -> Any:
    """The result, or the list of them, of a function that only rearranges. It is a view where NumPy's is."""
    found = move(a.data.places if a.is_whole else a.data)
    parts = [
        Block(a.data.viewed(x) if a.is_whole else x, a.dtype)
        for x in (found if type(found) is list else [found])
    ]
    return parts if type(found) is list else parts[0]


def joined(parts: Sequence[Block], join: Callable[[list[Any]], Any]) -> Block:
    """The result of a function that arranges several arrays into a new one."""
    dtype = widest(x.dtype for x in parts)
    if is_wide([x for x in parts if x.size], sum(x.size for x in parts)):
        zero = UNBOUND.lift(0.0)
        return Block(Whole.joined([(x.node if x.size else zero, x.shape) for x in parts], join), dtype)
    return Block(join([x.nodes for x in parts]), dtype)


def part(a: Block, index: Any) -> Block:
    return moved(a, lambda entries: entries[index])


def each(function: Callable[..., Node], *arrays: Any) -> Nodes:
    """Apply a function to the items of arrays, with broadcasting."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def mapped(function: Callable[..., Node], operands: Sequence[Block], dtype: np.dtype[Any]) -> Block:
    """The result of an elementwise function of nodes."""
    if not any(operand.ndim for operand in operands):
        return Block(function(*[operand.data.item() for operand in operands]), dtype)
    if most_scalars.get() < math.inf:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        if is_wide(operands, math.prod(shape)):
            return from_node(function(*[operand.node for operand in operands]), shape, dtype)
    return Block(each(function, *[operand.nodes for operand in operands]), dtype)


def transformed(operation: Callable[[Node], Node], a: Block, shape: tuple[int, ...]) -> Block:
    """The result, of this shape, of operations on a whole array. For a small one they are written out."""
    if is_wide([a], math.prod(shape)):
        return from_node(operation(a.node), shape)
    function = Function.of([operation(*Graph().inputs(1))])
    return Block(np.reshape(np.array(expanded(function, UNBOUND, [a.nodes], shape), object), shape))


def filled(shape: tuple[int, ...], fill: Block) -> Block:
    """A new array, to which the fill is broadcast."""
    if is_wide([fill], math.prod(shape)):
        return from_node(fill.node, shape, fill.dtype)
    return Block(np.broadcast_to(fill.nodes, shape).copy(), fill.dtype)


def widest(dtypes: Iterable[np.dtype[Any]]) -> np.dtype[Any]:
    return max(dtypes, key=_WIDTHS.__getitem__, default=FLOAT)


def narrowed(dtype: Any) -> np.dtype[Any]:
    """The one of the three types that stands for a NumPy type."""
    kind = np.dtype(dtype).kind
    if kind not in "biufO":
        raise TypeError(f"the type {np.dtype(dtype)} cannot be traced; use real numbers only")
    return BOOL if kind == "b" else INT if kind in "iu" else FLOAT


def block(value: Any, what: str = "an operand") -> Block:
    """The block of any nest of traced values and numbers. `what` names it in messages."""
    if isinstance(value, Block):
        if value.mask is not None:
            raise Untraceable(_UNKNOWN_LENGTH)
        return value
    if type(value) is float:
        return Block(UNBOUND.lift(value))
    if isinstance(value, bool | np.bool_):
        return Block(UNBOUND.lift(float(value)), BOOL)
    if isinstance(value, numbers.Real):
        return Block(UNBOUND.lift(float(value)), INT if isinstance(value, numbers.Integral) else FLOAT)
    if isinstance(value, range) or hasattr(value, "__array__"):
        checks.unmasked(what, value)
        value = np.asarray(value)
        if value.dtype.kind in "biuf" and value.size > most_scalars.get():
            return from_node(arrays.constant(UNBOUND, value), value.shape, narrowed(value.dtype))
        if value.dtype.kind in "biuf":
            return Block(each(UNBOUND.lift, value), narrowed(value.dtype))
        return block(value.tolist(), what)
    if isinstance(value, list | tuple):
        if len(value) > most_scalars.get() and all(type(item) is float for item in value):
            return block(np.array(value))
        rows = [block(item, what) for item in value]
        if len({row.shape for row in rows}) > 1:
            raise ValueError(f"{what} has rows of different lengths; give each row the same length")
        if any(row.is_whole for row in rows):
            return joined(rows, np.stack)
        return Block(np.array([row.nodes[()] for row in rows], object), widest(row.dtype for row in rows))
    hint = "; does the function return its value?" if value is None else "; use real numbers only"
    raise TypeError(f"{what} is {checks.shown(value)}, where a number or a traced value was expected{hint}")


def blocks_in(value: Any) -> Iterator[Block]:
    """The traced values in a nest of lists, tuples and arrays of objects."""
    if isinstance(value, Block):
        yield value
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            if not isinstance(item, float):
                yield from blocks_in(item)


def cast(value: Any, dtype: Any) -> Block:
    """As `astype`. A cast to a wider type shares the nodes."""
    value, dtype = block(value), narrowed(dtype)
    if widest([value.dtype, dtype]) == dtype:
        return Block(value.data, dtype)
    return mapped(conditions.truth if dtype == BOOL else _on_numbers("trunc"), [value], dtype)


def resolved(name: str, operands: list[Block]) -> tuple[Callable[..., Node], list[Block], np.dtype[Any]]:
    """What a ufunc does to nodes, the operands as it takes them, and the type that it gives."""
    dtype = widest(operand.dtype for operand in operands)
    if name == "where":
        return (
            conditions.choice,
            [cast(operands[0], BOOL), *operands[1:]],
            widest(b.dtype for b in operands[1:]),
        )
    if name in conditions.LOGICAL:
        return conditions.LOGICAL[name], [cast(operand, BOOL) for operand in operands], BOOL
    if name in conditions.PREDICATES:
        return conditions.PREDICATES[name], operands, BOOL
    if dtype == BOOL and name in conditions.ON_CONDITIONS:
        return conditions.ON_CONDITIONS[name], operands, BOOL
    if is_arithmetic(name):
        return _on_numbers(name), operands, INT if dtype != FLOAT and name in _KEEP_INTEGERS else FLOAT
    if name in conditions.ON_CONDITIONS:
        raise Untraceable("&, |, ^ and ~ need comparisons; put each in brackets, as in (x > 0) & (x < 1)")
    where = "np" if hasattr(np, name) else "scipy.special"
    raise Untraceable(f"{where}.{name} cannot be traced; {WRITE_INSTEAD}")


def unmasked(value: Any, mask: Block) -> Block:
    """An operand beside `x[mask]`. It must be a selection by the same mask, or one number."""
    own = value.mask if isinstance(value, Block) else None
    if own is not None and (own.shape, *own.roots) == (mask.shape, *mask.roots):
        return Block(value.data, value.dtype)
    if block(value).size != 1:
        raise Untraceable(_UNKNOWN_LENGTH)
    return Block(block(value).nodes.item(), block(value).dtype)


def elementwise(name: str, *values: Any) -> Block:
    """The ufunc of this name."""
    for value in values:
        if isinstance(value, Block) and value.mask is not None:
            whole = elementwise(name, *[unmasked(operand, value.mask) for operand in values])
            return Block(whole.data, whole.dtype, value.mask)
    return mapped(*resolved(name, [block(value) for value in values]))
