"""The polynomials behind the approximate functions of precision="float32-fast".

kernels/functions/fast.pxi reduces each function to a short interval, and evaluates one of these there.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from .gaussian import Floats, cdf

_NODES = 48  # least squares on so many Chebyshev nodes is close to the minimax fit


class _Reduced(NamedTuple):
    """A function on the interval to which the kernel reduces its argument."""

    function: Callable[[Floats], Floats]
    low: float
    high: float
    terms: int  # that the kernel evaluates
    # Points at which the fit is exact. Where two reduced intervals meet, that leaves no step between them.
    pinned: tuple[float, ...] = ()


def _normal_tail(w: Floats) -> Floats:
    x = 4 / w - 4
    return np.exp(x * x / 2) * cdf(-x) / w


_LOG_ENDS = math.sqrt(0.5) - 1, math.sqrt(2) - 1
_BELOW_ONE = 1 - 2.0**-22  # so that rounding cannot take a sine or a cosine beyond 1

# In the order of `Polynomials`, which says what each one is.
_REDUCED = {
    "exp2": _Reduced(lambda r: np.expm1(r * math.log(2)) / r, -0.5, 0.5, 4, (-0.5, 0.5)),
    "log": _Reduced(lambda f: np.log1p(f) / f, *_LOG_ENDS, 5, _LOG_ENDS),
    "sin": _Reduced(lambda s: _BELOW_ONE * np.pi * np.sinc(np.sqrt(s)), 0, 0.25, 4, (0.25,)),
    "cos": _Reduced(lambda s: (np.cos(np.pi * np.sqrt(s)) - 1) / s, 0, 0.25, 3, (0.25,)),
    "arctan": _Reduced(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), 0, 1, 5, (1.0,)),
    "tail": _Reduced(_normal_tail, 4 / (4 + 12.9), 1, 5, (1.0,)),
    "root": _Reduced(lambda t: t**-0.5, 0.932, 1.07, 3),
}
TERMS = {name: reduced.terms for name, reduced in _REDUCED.items()}


def _fitted(reduced: _Reduced, terms: int) -> Floats:
    """Least squares in the relative error. A pinned point is a node with a very large weight."""
    nodes = reduced.low + (reduced.high - reduced.low) * (chebyshev.chebpts1(_NODES) + 1) / 2
    x = np.append(nodes, reduced.pinned)
    weights = np.append(np.ones(_NODES), np.full(len(reduced.pinned), 1e4))
    y = reduced.function(x)
    return polynomial.polyfit(x, y, terms - 1, w=weights / np.abs(y))


def fitted(terms: Mapping[str, int]) -> NDArray[np.float32]:
    """A row of coefficients for each function. Fewer terms than `TERMS` make it cruder, and no quicker."""
    rows = np.zeros((len(_REDUCED), max(TERMS.values())), np.float32)
    for row, (name, reduced) in zip(rows, _REDUCED.items()):
        row[: terms[name]] = _fitted(reduced, terms[name])
    return rows


@functools.cache
def polynomials() -> NDArray[np.float32]:
    return fitted(TERMS)
