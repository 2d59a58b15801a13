"""The variance of each term's mean, as it is believed and as it would fall. Arrays are (term, output)."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..approximations.normal import Approximation
from ..kernels.plans import REPLICATES
from .allocation import Law
from .moments import TINY, Floats, Moments

# A term that has shown no variance is not known to have none. So each variance is taken as if this many
# more of the level's large events had been seen. That fades as 1/n, and is soon nothing for a smooth term.
UNSEEN_EVENTS = 2

# An error over its own estimate from so few randomisations follows Student's law, which has this variance.
STUDENT = (REPLICATES - 1) / (REPLICATES - 3)

_LARGEST = 1e50  # in units of a budget: far past what any run can take, and far from overflow


def event_sizes(shown: Floats, few: NDArray[np.bool_], refine: int) -> Floats:
    """The squared size of an event that each level may have missed, from those that the levels showed.

    Where a level has shown only a `few`, they may be small by chance, and its neighbours speak for it.
    """
    sizes = shown.copy()
    if len(shown) > 2:  # events that have not shrunk over two levels, as a digital's, will not on the next
        trend = shown[1:-1] / np.maximum(np.maximum(shown[:-2], shown[1:-1]), TINY)
        np.maximum(shown[2:], shown[1:-1] * trend, out=sizes[2:])
    if few.any():
        others = np.maximum.accumulate(shown[::-1])[::-1]
        others[1:] = np.maximum(others[1:], shown[:-1] / refine**2)
        sizes = np.where(few, np.maximum(sizes, others), sizes)
    return sizes if shown.all() else np.where(shown > 0, sizes, shown.max(axis=0))


@functools.lru_cache(maxsize=64)
def _rough_mse(approximation: Approximation) -> float:
    """To a few per cent, and a hundred times sooner than `mse`. Even exact Normals are rounded."""
    z = np.linspace(-7, 0, 500)
    u = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z.tolist()])
    return max(float(f"{np.average((approximation(u) - z) ** 2, weights=np.exp(-z * z / 2)):.1e}"), 1e-9)


def hidden_variance(approximation: Approximation, events: Floats, variance: Floats, whole: Floats) -> Floats:
    """The most variance that a correction can hide where paths and payoffs are continuous.

    It comes from the approximation's error in the tails, where the level has its large `events`, and from
    pairs of paths that straddle a kink, whose share is the root of the level's `variance` over the `whole`
    payoff's (Giles and Sheridan-Methven).
    """
    return _rough_mse(approximation) * np.maximum(events, np.sqrt(variance * whole))


class Noise(NamedTuple):
    samples: Floats  # a column
    single: Floats  # the variance of one sample
    measured: Floats  # the variance of the mean
    unseen: Floats  # these two are as in a `Law`
    hidden: Floats

    @classmethod
    def of(cls, terms: Sequence[Moments], events: Floats) -> "Noise":
        """`events` are the squared sizes of those that each term may have missed."""
        samples = np.array([[float(term.count)] for term in terms])
        single = np.array([term.rows[:, 2] for term in terms]) / (samples - 1)
        measured = single / samples
        for i, term in enumerate(terms):
            if term.replicates is not None:
                # Where the randomisations agree by chance, the unseen events make up for it.
                measured[i] = STUDENT * term.variance_of_mean
        return cls(samples, single, measured, UNSEEN_EVENTS * events, np.full(single.shape, math.inf))

    @property
    def of_means(self) -> Floats:
        return self.measured + np.minimum(self.unseen / self.samples, self.hidden) / self.samples

    def over(self, errors: Floats) -> "Noise":
        """In units of the squares of these errors."""
        with np.errstate(over="ignore"):
            scaled = np.minimum(np.array(self[1:]) / errors / errors, _LARGEST)
        return Noise(self.samples, *scaled)

    def forecast(self) -> "Forecast":
        # With one point in each randomisation, Sobol points gain nothing. The rate joins that to the present.
        gain = np.maximum(self.single / (self.samples * self.measured + TINY), 1)
        rates = 1 + np.minimum(np.log(gain) / np.log(np.maximum(self.samples / REPLICATES, 2)), 1)
        return Forecast(self.measured * self.samples**rates, rates, self.unseen, self.hidden)


class Forecast(NamedTuple):
    """The laws of all terms and outputs, but for their costs."""

    spread: Floats
    rate: Floats
    unseen: Floats
    hidden: Floats

    def over(self, variance: float) -> "Forecast":
        return Forecast(self.spread / variance, self.rate, self.unseen / variance, self.hidden / variance)

    def variances(self, samples: Sequence[float]) -> Floats:
        n = np.array(samples, float)[:, None]
        return self.spread / n**self.rate + np.minimum(self.unseen / n, self.hidden) / n

    def laws(self, costs: Sequence[float], outputs: Sequence[int]) -> list[Law]:
        """For each term, the law of the output that is named for it."""
        return [
            Law(cost, *[field.item(term, output) for field in self])
            for term, (cost, output) in enumerate(zip(costs, outputs))
        ]

    def worst_laws(self, costs: Sequence[float], samples: Sequence[float]) -> list[Law]:
        """For each term, the law of the output that would be noisiest with these samples."""
        return self.laws(costs, self.variances(samples).argmax(axis=1).tolist())
