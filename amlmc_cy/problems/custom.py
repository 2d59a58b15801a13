"""A simulation of the user's own."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks

MOST_DRAWS = 2**24
NANOSECONDS_PER_DRAW = 5.0  # about what a step of a simple SDE takes in NumPy


@dataclass(frozen=True)
class Custom:
    """Stands in for a `Problem` when the simulation cannot be traced.

    Parameters
    ----------
    payoffs : callable
        ``payoffs(level, z)`` gets Normals of shape ``(n, draws(level))`` in the precision being tried, and
        returns ``(fine, coarse)``: arrays of shape ``(n,)``, or ``(n, k)`` for k quantities. Row i of each
        must depend on row i of z alone. On level 0, `coarse` is ignored.
    draws : callable or int
        ``draws(level)`` is the number of Normals in one sample.
    cost : callable, optional
        ``cost(level)`` is roughly the nanoseconds that `payoffs` takes for one float64 sample. By default
        it follows `draws`, and at least doubles on each level.
    exact : bool
        Whether level 0 has no bias, so that no other level is needed.

    Examples
    --------
    >>> def walk(level, z):
    ...     return np.exp(z.sum(axis=1) / 2**level), np.exp(z.sum(axis=1) / 2**level)
    >>> problem = Custom(walk, draws=lambda level: 4**level)
    """

    payoffs: Callable[[int, NDArray[Any]], Any]
    draws: Callable[[int], int] | int
    cost: Callable[[int], float] | None = None
    _: KW_ONLY
    exact: bool = False

    def __post_init__(self) -> None:
        checks.function("payoffs", self.payoffs, "lambda level, z: (fine, coarse)")
        if self.cost is not None:
            checks.function("cost", self.cost, "lambda level: 100 * 2**level")
        if not isinstance(self.exact, bool | np.bool_):
            raise TypeError(f"exact must be True or False, got {checks.shown(self.exact)}; pass a bool")
        self.cost_on(0)
        self.draws_on(0)

    def draws_on(self, level: int) -> int:
        count = self.draws(level) if callable(self.draws) else self.draws
        return checks.integer(f"draws({level})", count, 1, MOST_DRAWS)

    def cost_on(self, level: int) -> float:
        if self.cost is None:
            return NANOSECONDS_PER_DRAW * max(self.draws_on(level), self.draws_on(0) * 2**level)
        return checks.real(f"cost({level})", self.cost(level), above=0)

    def evaluate(self, level: int, z: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """(fine, coarse) in float64. The caller reports values that are not finite."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            returned = self.payoffs(level, z)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(f"payoffs returned {checks.shown(returned)}; return the pair (fine, coarse)")
        fine = checks.real_array("fine", returned[0]).astype(np.float64)
        coarse = checks.real_array("coarse", returned[1]).astype(np.float64) if level else np.zeros_like(fine)
        if fine.shape != coarse.shape or fine.shape[:1] != (len(z),) or fine.ndim > 2 or not fine.size:
            raise ValueError(
                f"payoffs returned shapes {fine.shape} and {coarse.shape} on level {level}, for {len(z)} "
                f"rows of z; return two arrays of shape ({len(z)},)"
            )
        return fine, coarse
