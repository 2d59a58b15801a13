"""The inverse Poisson CDF."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..kernels.dispatch import portable
from . import arrays, normal
from .normal import Approximation, Dyadic


@dataclass(frozen=True)
class Poisson:
    """The inverse Poisson CDF, with a mean for each value.

    Parameters
    ----------
    approximation : inverse Normal CDF
        Means from 3 up take an expansion about this Normal, and smaller ones a short search.
        With ``Exact()`` it is the true inverse: the least k with P(X <= k) >= u.

    Examples
    --------
    >>> Poisson()([0.1, 0.5, 0.9], 20)
    array([14., 20., 26.])
    """

    approximation: Approximation = Dyadic()

    def __post_init__(self) -> None:
        normal.checked(self.approximation)

    def __call__(self, u: ArrayLike, mean: ArrayLike, out: NDArray[Any] | None = None) -> Any:
        """Whole numbers in the dtype of `u`; NaN where `mean` is negative, infinite or NaN."""
        means = checks.real_array("mean", mean)
        return arrays.transform(portable.Law.POISSON_LAW, self.approximation.table, u, out, means)
