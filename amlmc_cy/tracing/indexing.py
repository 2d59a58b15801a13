"""Reading and writing a block through an index, which may be a traced condition or integer."""

import math
from typing import Any

import numpy as np

from .blocks import BOOL, INT, Block, Untraceable, block, blocks_in, cast, elementwise, moved, part, unmasked
from .reductions import reduce

NOT_A_VECTOR = "a single number is used as a vector; give x0 as a list to make x one"
REDUCTIONS = (
    "sum", "prod", "mean", "var", "std", "max", "amax", "min", "amin", "any", "all", "count_nonzero",
)  # fmt: skip


def _parts(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def _traced_part(index: Any) -> tuple[int, Block] | None:
    """Which part of the index is traced, and that part."""
    parts = _parts(index)
    found = [k for k, each in enumerate(parts) if any(True for _ in blocks_in(each))]
    if not found:
        return None
    others = parts[: found[0]] + parts[found[0] + 1 :]
    basic = all(p is None or p is ... or isinstance(p, slice | int | np.integer) for p in others)
    each = block(parts[found[0]])
    if not basic or not (each.dtype == BOOL or (each.dtype == INT and not each.ndim)):
        raise Untraceable(
            "this index cannot be traced; index by one condition or one integer such as np.argmax(x), "
            "or write np.where or np.select"
        )
    return found[0], each


def _masked(a: Block, index: Any, k: int, traced: Block) -> tuple[Block, Block, int]:
    """The view with full slices in place of part k of the index, the condition under which that part selects
    each of its entries, and the axis at which those slices begin."""
    before, after, axes = (
        _parts(index)[:k],
        _parts(index)[k + 1 :],
        traced.ndim if traced.dtype == BOOL else 1,
    )
    rest = after if any(each is ... for each in before + after) else (*after, ...)
    view = part(a, (*before, *[slice(None)] * axes, *rest))
    axis = sum(each is None or isinstance(each, slice) for each in before)
    if any(each is ... for each in before):
        axis = view.ndim - axes - sum(each is None or isinstance(each, slice) for each in after)
    if traced.dtype == INT:
        places = np.arange(view.shape[axis])
        counted = (elementwise("equal", traced, end) for end in (places, places - len(places)))
        traced = elementwise("logical_or", *counted)
    if view.shape[axis : axis + axes] != traced.shape:
        raise IndexError(f"a condition of shape {traced.shape} indexes shape {a.shape}; make them match")
    lined_up = (..., *[None] * (view.ndim - axis - axes))
    return view, moved(traced, lambda entries: np.broadcast_to(entries[lined_up].copy(), view.shape)), axis


def _check_axes(a: Block, index: Any) -> None:
    if not block(a).ndim and any(isinstance(each, slice | int | np.integer) for each in _parts(index)):
        raise TypeError(NOT_A_VECTOR)


def get(a: Block, index: Any) -> Block:
    _check_axes(a, index)
    if (traced := _traced_part(index)) is None:
        return part(a, index)
    view, mask, axis = _masked(a, index, *traced)
    if traced[1].dtype == BOOL:
        return Block(moved(view, np.copy).data, a.dtype, mask)
    chosen = reduce("add", view, axis, where=mask)  # and NaN where NumPy would raise an IndexError
    return Block(elementwise("where", reduce("logical_or", mask, axis), chosen, math.nan).data, a.dtype)


def put(a: Block, index: Any, value: Any) -> None:
    _check_axes(a, index)
    if (traced := _traced_part(index)) is not None:
        view, mask, axis = _masked(a, index, *traced)
        if traced[1].dtype == BOOL:
            new = unmasked(value, mask)
        else:
            row = view.shape[:axis] + view.shape[axis + 1 :]
            new = moved(block(value), lambda entries: np.expand_dims(np.broadcast_to(entries, row), axis))
        put(view, ..., elementwise("where", mask, cast(new, a.dtype), view))
    elif not a.is_whole:
        a.data[index] = cast(value, a.dtype).nodes[()]
    elif (given := cast(value, a.dtype)).size:
        a.data.write(index, given.node, given.shape)
