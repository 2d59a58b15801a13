"""Reading and writing a block through an index, which may be a traced condition or integer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .blocks import (
    BOOL,
    INT,
    Block,
    Nodes,
    Untraceable,
    block,
    blocks_in,
    cast,
    elementwise,
    from_node,
    moved,
    unmasked,
)

NOT_A_VECTOR = "a single number is used as a vector; give x0 as a list to make x one"
REDUCTIONS = (
    "sum", "prod", "mean", "var", "std", "max", "amax", "min", "amin", "any", "all", "count_nonzero",
)  # fmt: skip


def _parts(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def _traced_part(index: Any) -> tuple[int, Block] | None:
    """Which part of the index is traced, and that part."""
    parts = _parts(index)
    found = [k for k, part in enumerate(parts) if any(True for _ in blocks_in(part))]
    if not found:
        return None
    others = parts[: found[0]] + parts[found[0] + 1 :]
    basic = all(p is None or p is ... or isinstance(p, slice | int | np.integer) for p in others)
    part = block(parts[found[0]])
    if not basic or not (part.dtype == BOOL or (part.dtype == INT and not part.ndim)):
        raise Untraceable(
            "this index cannot be traced; index by one condition or one integer such as np.argmax(x), "
            "or write np.where or np.select"
        )
    return found[0], part


def _whole_axes(nodes: Nodes, index: Any, k: int, axes: int) -> tuple[Nodes, int]:
    """The view with a full slice in place of part k of the index, and the axis at which that slice begins."""
    before, after = _parts(index)[:k], _parts(index)[k + 1 :]
    rest = after if any(part is ... for part in before + after) else (*after, ...)
    view = nodes[(*before, *[slice(None)] * axes, *rest)]
    marked = nodes[(*before, None, *[slice(None)] * axes, *rest)]
    if any(part is ... for part in before):
        return view, marked.ndim - 1 - axes - sum(part is None or isinstance(part, slice) for part in after)
    return view, sum(part is None or isinstance(part, slice) for part in before)


def _masked(nodes: Nodes, index: Any, k: int, part: Block) -> tuple[Nodes, Nodes, int]:
    """A view, the condition under which the index selects each of its nodes, and the traced part's axis."""
    view, axis = _whole_axes(nodes, index, k, part.ndim if part.dtype == BOOL else 1)
    if part.dtype == INT:
        places = np.arange(view.shape[axis])
        counted = (elementwise("equal", part, end) for end in (places, places - len(places)))
        part = elementwise("logical_or", *counted)
    if view.shape[axis : axis + part.ndim] != part.shape:
        raise IndexError(f"a condition of shape {part.shape} indexes shape {nodes.shape}; make them match")
    mask = part.nodes[(..., *[None] * (view.ndim - axis - part.ndim))]
    return view, np.broadcast_to(mask, view.shape), axis


def _check_axes(a: Block, index: Any) -> None:
    if not block(a).ndim and any(isinstance(part, slice | int | np.integer) for part in _parts(index)):
        raise TypeError(NOT_A_VECTOR)


def _masks_whole(a: Block, index: Any) -> bool:
    return a.is_whole and isinstance(index, Block) and index.dtype == BOOL and index.shape == a.shape


def get(a: Block, index: Any) -> Block:
    _check_axes(a, index)
    traced = _traced_part(index)
    if traced is None:
        return moved(a, lambda entries: entries[index])
    if _masks_whole(a, index):
        return Block(moved(a, np.copy).data, a.dtype, np.array(index.node, object))
    view, mask, axis = _masked(a.nodes, index, *traced)
    if traced[1].dtype == BOOL:
        return Block(view.copy(), a.dtype, mask)
    value = Block(block(math.nan).nodes, a.dtype)  # where NumPy would raise an IndexError
    for chosen, row in zip(np.moveaxis(mask, axis, 0), np.moveaxis(view, axis, 0)):
        value = elementwise("where", Block(chosen, BOOL), Block(row, a.dtype), value)
    return value


def put(a: Block, index: Any, value: Any) -> None:
    _check_axes(a, index)
    traced = _traced_part(index)
    if _masks_whole(a, index):
        put(
            a,
            ...,
            elementwise("where", index, cast(unmasked(value, np.array(index.node, object)), a.dtype), a),
        )
    elif a.is_whole and traced is not None:
        put(scalars := Block(a.nodes, a.dtype), index, value)
        put(a, ..., scalars)
    elif a.is_whole and (given := cast(value, a.dtype)).size:
        a.data.write(index, given.node, given.shape)
    elif traced is None and not a.is_whole:
        a.data[index] = cast(value, a.dtype).nodes[()]
    if a.is_whole or traced is None:
        return
    view, mask, axis = _masked(a.nodes, index, *traced)
    if traced[1].dtype == BOOL:
        new = cast(unmasked(value, mask), a.dtype).nodes
    else:
        row = np.broadcast_to(cast(value, a.dtype).nodes, view.shape[:axis] + view.shape[axis + 1 :])
        new = np.expand_dims(row, axis)
    view[...] = elementwise("where", Block(mask, BOOL), Block(new, a.dtype), Block(view, a.dtype)).nodes[()]


def reduced(function: Callable[..., Block], name: str, selection: Block, options: dict[str, Any]) -> Block:
    """One of the `REDUCTIONS` of `x[mask]`."""
    if "axis" in options or "where" in options:
        raise Untraceable(f"np.{name} of x[condition] cannot be traced with these arguments; use np.where")
    mask: Any = selection.mask
    where = (
        Block(mask, BOOL) if mask.shape == selection.shape else from_node(mask.item(), selection.shape, BOOL)
    )
    return function(Block(selection.data, selection.dtype), where=where, **options)
