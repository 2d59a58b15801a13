"""The type of an array of float64, and a guard for divisions."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

TINY = 1e-300  # added to a divisor, it keeps 0 / 0 at 0
