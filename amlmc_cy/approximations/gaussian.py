"""The Normal distribution in float64, for the fits. Importing SciPy's would double our import time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..floats import Floats
from ..kernels.dispatch import portable
from ..kernels.plans import NormalTable

LAW, EXACT = int(portable.Law.NORMAL_LAW), NormalTable(int(portable.Shape.EXACT))


def density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def cdf(z: Floats) -> Floats:
    tails = np.fromiter(map(math.erfc, (z.ravel() * -math.sqrt(0.5)).tolist()), np.float64, z.size)
    return 0.5 * tails.reshape(z.shape)


def quantile(u: ArrayLike) -> Floats:
    """By the portable kernel, so that a table is the same whichever instruction set is active."""
    z = np.array(u, np.float64)
    portable.transform(LAW, EXACT, None, z, z, z, 1)
    return z
