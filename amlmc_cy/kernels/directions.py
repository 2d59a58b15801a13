"""Joe and Kuo's direction numbers, as sobol.pxi reads them."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MOST_DIMENSIONS = 1024  # the lines of joe_kuo.txt
_ROW = 16  # DIRECTIONS_ROW in sobol.pxi


@functools.cache
def _lines() -> list[str]:
    text = Path(__file__).with_name("joe_kuo.txt").read_text(encoding="ascii")
    return [line for line in text.splitlines() if not line.startswith("#")]


@functools.lru_cache(maxsize=64)
def first(dimensions: int) -> NDArray[np.uint32]:
    """A row for each dimension: its polynomial, and then its first direction numbers."""
    rows = np.zeros((dimensions, _ROW), np.uint32)
    for row, line in zip(rows, _lines()):
        numbers = [int(word) for word in line.split()]
        row[: len(numbers)] = numbers
    return rows
