"""Joe and Kuo's direction numbers, as sobol.pxi reads them."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .dispatch import portable

_TEXT = Path(__file__).with_name("joe_kuo.txt").read_text(encoding="ascii")
_LINES = [line for line in _TEXT.splitlines() if not line.startswith("#")]
MOST_DIMENSIONS = len(_LINES)


@functools.lru_cache(maxsize=64)
def first(dimensions: int) -> NDArray[np.uint32]:
    """A row for each dimension: its polynomial, and then its first direction numbers."""
    rows = np.zeros((dimensions, portable.SIZES["DIRECTIONS_ROW"]), np.uint32)
    for row, line in zip(rows, _LINES):
        numbers = [int(word) for word in line.split()]
        row[: len(numbers)] = numbers
    return rows
