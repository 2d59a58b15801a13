"""Greeks of the monthly Asian in NumPy, by central differences on common Sobol points.

The paths are exact, and built from their principal components, which suits an average best.
"""

import math

import numpy as np

from ..problems import MONTHS
from .sobol import FIRST_POINTS, SHIFTS, ShiftedPoints, principal_factor

SPOT_BUMP, VOLATILITY_BUMP = 1.0, 0.002  # the first leaves gamma a bias of 0.07 %, all that it may have


def _payoff_sums(average: np.ndarray, spot: float) -> np.ndarray:
    return np.maximum(spot * average - 100, 0).sum(axis=1)


def _greeks(w: np.ndarray) -> np.ndarray:
    """Sums of delta, gamma and vega over the points of each shift."""
    low, middle, high = (
        np.exp(sigma * w + ((0.05 - sigma**2 / 2) * MONTHS)[:, None, None]).mean(axis=0)
        for sigma in (0.2 - VOLATILITY_BUMP, 0.2, 0.2 + VOLATILITY_BUMP)
    )
    down, price, up = (_payoff_sums(middle, 100 + bump) for bump in (-SPOT_BUMP, 0, SPOT_BUMP))
    vega = (_payoff_sums(high, 100) - _payoff_sums(low, 100)) / (2 * VOLATILITY_BUMP)
    return math.exp(-0.05) * np.array(
        [(up - down) / (2 * SPOT_BUMP), (up - 2 * price + down) / SPOT_BUMP**2, vega]
    )


def asian_greeks(rtol: float, seed: int) -> np.ndarray:
    factor = principal_factor(np.minimum.outer(MONTHS, MONTHS))
    points, sums, count = ShiftedPoints(len(MONTHS), np.random.default_rng(seed)), np.zeros((3, SHIFTS)), 0
    while True:
        more = count or FIRST_POINTS
        for shifts, z in points.batches(more):
            sums[:, shifts] += _greeks((factor @ z.reshape(len(z), -1)).reshape(z.shape))
        count += more
        if (sums.var(axis=1, ddof=1) / SHIFTS <= (rtol * sums.mean(axis=1)) ** 2 / 2).all():
            return sums.mean(axis=1) / count
