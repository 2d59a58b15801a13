"""Fixed, irregular points at which to try a function, where a round number might be one of its zeros."""

import numpy as np

from ..floats import Floats


def scattered(rows: int, columns: int) -> Floats:
    """Numbers spread over [-1, 1], with zeros in the first column: a Weyl sequence in each row."""
    steps = np.sqrt(np.arange(rows) + 0.382)[:, None] % 1 * 0.8 + 0.1
    return 2 * ((np.arange(columns) * steps + 0.5) % 1) - 1


def irregular(count: int) -> list[float]:
    """Numbers between 1/2 and 1, no two alike, so that no sum of small multiples of them cancels."""
    return (0.75 + scattered(count, 2)[:, 1] / 4).tolist()
