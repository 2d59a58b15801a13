"""The primitive operations of a graph. Each is one row of `OPERATIONS`, and the passes read only that."""

from .row import JUMP, KINK, SMOOTH, Operation
from .table import ON_ARRAYS, OPERATIONS, continuity, has_pole, is_comparison, is_inequality

__all__ = [
    "JUMP",
    "KINK",
    "ON_ARRAYS",
    "OPERATIONS",
    "SMOOTH",
    "Operation",
    "continuity",
    "has_pole",
    "is_comparison",
    "is_inequality",
]
