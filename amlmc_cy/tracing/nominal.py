"""The nominal values of expressions in a `Parameter` or a `Random`.

A `Parameter` that no `Derivative` names must give the same bits as its plain value. But the graph's own
formula for, say, np.log10(p) rounds differently from NumPy's. So each such expression is wrapped in a
"nominal" node, together with what NumPy makes of the plain values, and that number is used if the parameter
turns out to be fixed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph.folding import folded
from ..graph.nodes import Node, in_order
from ..graph.operations import ON_ARRAYS, is_comparison
from ..graph.operations.arrays import constant
from ..graph.straight_line import Function
from ..graph.switches import is_nan_test
from .blocks import BOOL, Block, block, blocks_in
from .recording import UNBOUND
from .wholes import Whole


def _has_value(node: Node) -> bool:
    return node.op == "nominal" or not node.args


def value_of(root: Node) -> Any:
    """With each parameter at its value, and each Normal at 0."""
    found: dict[Node, Any] = {}

    def read(node: Node) -> Any:
        if node.op == "nominal":
            return node.args[1].constant
        if node.op == "symbol":
            return node.value.value
        return found.get(node, node.value)

    if not _has_value(root):
        for node in in_order([root], known=_has_value):
            if node.op in ON_ARRAYS:
                return Function.of([root]).numbered({}).at([])[0]
            found[node] = folded(node.op, *map(read, node.args))
    return read(root)


def is_unbound(value: Any) -> bool:
    """Whether a nest of values depends on constants and symbols alone, and not on a path."""
    return all(node.graph is UNBOUND for part in blocks_in(value) for node in part.roots)


def plain_values(value: Any) -> Any:
    """A nest of values, with NumPy's numbers in place of the unbound ones."""
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(plain_values, value))
    if not any(True for _ in blocks_in(value)):
        return value
    value = block(value)
    if value.is_whole:
        return np.broadcast_to(Function.of([value.node]).numbered({}).evaluate([])[0], value.shape).astype(
            value.dtype
        )
    with np.errstate(all="ignore"):
        numbers = np.array([value_of(node) for node in value.nodes.flat], float).reshape(value.shape)
        return (numbers if np.isnan(numbers).any() else numbers.astype(value.dtype))[()]


def attach(result: Block, function: Callable[..., Any], args: Any, options: dict[str, Any]) -> None:
    """Attach the plain values to a result of `function` that is an expression in symbols alone."""
    if result.dtype == BOOL or result.mask is not None or not result.size:
        return
    if next(iter(result.roots)).graph is not UNBOUND or (result.is_whole and result.node.op in ON_ARRAYS):
        return
    fresh = [i for i, node in enumerate(result.roots) if not _has_value(node)]
    if fresh and is_unbound([args, list(options.values())]):
        try:
            with np.errstate(all="ignore"):
                plain = function(*plain_values(args), **{key: plain_values(v) for key, v in options.items()})
            numbers = np.broadcast_to(np.asarray(plain, float), result.shape)
        except (TypeError, ValueError):  # as when np.piecewise calls a function that holds a symbol
            return
        if result.is_whole:
            result.data = Whole(result.node.apply("nominal", constant(UNBOUND, numbers)), result.shape)
            return
        for i in fresh:
            result.data.flat[i] = result.data.flat[i].apply("nominal", numbers.flat[i])


def decided(condition: Node) -> bool | None:
    """The truth of a condition on parameters alone, unless the least change in one of them could alter it."""
    steps = in_order([condition])
    if any(step.op == "input" or (step.op == "symbol" and step.value.random) for step in steps):
        return None
    for step in steps:
        compares = is_comparison(step.op) and not is_nan_test(step)
        if compares and value_of(step.args[0]) == value_of(step.args[1]):
            return None
    return bool(value_of(condition))
