"""The type of an array of float64, and the sizes that count as 0 or as huge."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

TINY = 1e-300  # added to a divisor, it keeps 0 / 0 at 0
LARGE = 1e30  # stands for any finite size; float32 holds it and its inverse
SMALL = 1e-6  # a relative change that matters to no size, but that float32 still resolves
ROUNDING = 1e-12  # a relative difference below this, after a few dozen operations, is taken for rounding
