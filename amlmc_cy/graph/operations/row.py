"""What the library needs to know of one operation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Continuity: an operation is differentiable, or its derivative jumps, or its value jumps.
SMOOTH, KINK, JUMP = "smooth", "kink", "jump"


def no_polynomial(node: Any, *degrees: float) -> float:
    return math.inf


@dataclass(frozen=True)
class Operation:
    """One row of the table. In the rules, `f` is the operation's node, and `x`, `y` are its arguments.

    arguments
        How many it takes; 0 for any number.
    value
        Its result, from NumPy numbers or arrays.
    partials
        From `(f, x, ...)`, the partial derivative by each argument, as nodes or numbers. None if it is
        piecewise constant, or if `selector` is given.
    interval
        From the least and the greatest value of each argument, those of the result. See bounds.py.
    instruction
        The member of `Op` in the kernels that computes it. None if the compiler removes or rewrites it.
    price
        The kind of work that the cost model counts it as.
    continuity, branch
        `SMOOTH`, `KINK` or `JUMP`. For the last two, `branch(f, x, ...)` is a node that changes its value
        exactly where the kink or the jump is crossed.
    selector
        For an operation that returns one of its last two arguments: from `(f, x, ...)`, the condition under
        which it returns the first of them.
    degree
        From `f` and the polynomial degree of each argument, its own degree on one branch.
    undefined
        From intervals as above: whether it may give NaN although no argument is NaN.
    singular, pole
        Whether finite arguments can give NaN or infinity; whether they can give infinity.
    exact
        Whether its result needs no rounding in any precision that holds its arguments.
    commutative, comparison, reads_table
        Whether its two arguments may be swapped; whether it gives 1 for true and 0 for false; whether its
        first argument is a table.
    transposed
        For an operation on whole arrays: from `f` and the cotangent of its result, that of each argument.
        Such an operation is linear, so its tangent is the same operation on its operands' tangents.
    """

    arguments: int
    value: Callable[..., Any]
    partials: Callable[..., Sequence[Any]] | None
    interval: Callable[..., tuple[Any, Any]]
    instruction: str | None
    price: str | None
    continuity: str = SMOOTH
    branch: Callable[..., Any] | None = None
    selector: Callable[..., Any] | None = None
    degree: Callable[..., float] = no_polynomial
    undefined: Callable[..., Any] | None = None
    singular: bool = False
    pole: bool = False
    exact: bool = False
    commutative: bool = False
    comparison: bool = False
    reads_table: bool = False
    transposed: Callable[..., Sequence[Any]] | None = None

    @property
    def linear(self) -> bool:
        """Whether it is an operation on whole arrays. Any other is elementwise, and broadcasts."""
        return self.transposed is not None
