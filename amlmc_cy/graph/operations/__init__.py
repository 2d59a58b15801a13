"""The primitive operations of a graph. Each is one row of `OPERATIONS`, and the passes read only that."""

from .row import JUMP, KINK, SMOOTH, Operation
from .table import OPERATIONS, continuity, has_pole, is_comparison, is_inequality

__all__ = [
    "JUMP",
    "KINK",
    "OPERATIONS",
    "SMOOTH",
    "Operation",
    "continuity",
    "has_pole",
    "is_comparison",
    "is_inequality",
]
