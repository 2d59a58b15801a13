"""The variance of each term's mean: its upper bound, and how that would fall. Arrays are (term, output)."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..approximations.normal import Approximation
from ..floats import LARGE, TINY, Floats
from ..kernels.plans import REPLICATES
from .moments import Moments

# The c of the bound V + c B**2 / N: as if two more deviations of size B had been seen. A term that never
# varies then takes 1.6 to 2 B / eps samples, which miss a deviation worth 4 eps with a chance under exp(-6).
MISSED_DEVIATIONS = 2

# On Sobol points, a continuous payoff is sampled evenly far into its tails, and what has been missed lies
# just beyond what has been seen. So where N V / B**2 exceeds the first number, c is multiplied by the second.
STRATIFIED_SAMPLES, STRATIFIED_SHARE = 64, 0.2

# An error divided by its estimate from so few randomisations follows Student's law, with this variance.
STUDENT = (REPLICATES - 1) / (REPLICATES - 3)

_ROUNDING_MSE = 1e-9  # even exact Normals are rounded to the cheap path's precision


@functools.lru_cache(maxsize=64)
def _rough_mse(approximation: Approximation) -> float:
    """The approximation's mean square error, by a rough quadrature that is much quicker than its `mse`.

    It is rounded to two digits, so that every platform gets the same number.
    """
    z = np.linspace(-7, 0, 500)
    u = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z.tolist()])
    mse = np.average((approximation(u) - z) ** 2, weights=np.exp(-z * z / 2))
    return max(float(f"{mse:.1e}"), _ROUNDING_MSE)


def correction_floor_cap(
    approximation: Approximation, squared_bound: Floats, level_variance: Floats, payoff_variance: Floats
) -> Floats:
    """The most variance that a correction can have missed, where paths and payoffs are continuous.

    It is the approximation's mean square error times the larger of B**2, for its error in the tails, and
    sqrt(V_level V_payoff), for pairs of paths that straddle a kink (Giles and Sheridan-Methven).
    """
    cap = _rough_mse(approximation) * np.maximum(squared_bound, np.sqrt(level_variance * payoff_variance))
    return np.where(level_variance > 0, cap, math.inf)


class VarianceModel(NamedTuple):
    """The variance of a mean of N samples: coefficient / N**rate + min(floor / N, floor_cap) / N."""

    cost: float  # of one sample
    coefficient: float
    rate: float = 1.0  # 1 on independent points, and up to 2 on Sobol points
    floor: float = 0.0  # c B**2 of variance_bound.pyx
    floor_cap: float = math.inf

    def variance(self, samples: float) -> float:
        return self.coefficient / samples**self.rate + min(self.floor / samples, self.floor_cap) / samples


def total_variance(models: Sequence[VarianceModel], samples: Sequence[float]) -> float:
    return sum(map(VarianceModel.variance, models, samples))


def total_cost(models: Sequence[VarianceModel], samples: Sequence[float]) -> float:
    return sum(model.cost * n for model, n in zip(models, samples))


class Variances(NamedTuple):
    samples: Floats  # a column
    of_sample: Floats  # the variance of one sample
    measured: Floats  # the variance of the mean, without its floor
    floor: Floats  # c B**2; the bound adds min(floor / N, floor_cap) to the variance of one sample
    floor_cap: Floats  # from `correction_floor_cap`, or infinite

    @classmethod
    def of(cls, terms: Sequence[Moments], squared_bounds: Floats) -> "Variances":
        """`squared_bounds` holds B**2 for each term."""
        samples = np.array([[float(term.count)] for term in terms])
        of_sample = np.array([term.rows[:, 2] for term in terms]) / (samples - 1)
        measured = of_sample / samples
        for i, term in enumerate(terms):
            if term.replicates is not None:
                measured[i] = STUDENT * term.variance_of_mean
        floor = MISSED_DEVIATIONS * squared_bounds
        return cls(samples, of_sample, measured, floor, np.full(floor.shape, math.inf))

    @property
    def added(self) -> Floats:
        """What the floor adds to the variance of one sample."""
        return np.minimum(self.floor / self.samples, self.floor_cap)

    @property
    def of_means(self) -> Floats:
        return self.measured + self.added / self.samples

    def in_units(self, errors: Floats) -> "Variances":
        """Divided by the squares of these errors, and capped far past what any run can take."""
        with np.errstate(over="ignore"):
            scaled = np.minimum(np.array(self[1:]) / errors / errors, LARGE)
        return Variances(self.samples, *scaled)

    def forecast(self) -> "Forecast":
        """Model the variance of each mean as coefficient / N**rate, with a rate from 1 to 2.

        The curve goes through the variance measured at the present N, and through V / 16 at N = 16. Each
        randomisation then has one point, so Sobol points gain nothing.
        """
        with np.errstate(over="ignore"):  # the randomisations may agree exactly
            gain = np.maximum(self.of_sample / (self.samples * self.measured + TINY), 1)
        rates = 1 + np.minimum(np.log(gain) / np.log(np.maximum(self.samples / REPLICATES, 2)), 1)
        return Forecast(self.measured * self.samples**rates, rates, self.floor, self.floor_cap)


class Forecast(NamedTuple):
    """The `VarianceModel` of every term and output, without the costs."""

    coefficient: Floats
    rate: Floats
    floor: Floats
    floor_cap: Floats

    def variances(self, samples: Sequence[float]) -> Floats:
        n = np.array(samples, float)[:, None]
        return self.coefficient / n**self.rate + np.minimum(self.floor / n, self.floor_cap) / n

    def models(self, costs: Sequence[float], outputs: Sequence[int]) -> list[VarianceModel]:
        """For each term, the model of the output that is named for it."""
        return [
            VarianceModel(cost, *[field.item(term, output) for field in self])
            for term, (cost, output) in enumerate(zip(costs, outputs))
        ]

    def worst_models(self, costs: Sequence[float], samples: Sequence[float]) -> list[VarianceModel]:
        """For each term, the model of the output whose variance would be largest with these samples."""
        return self.models(costs, self.variances(samples).argmax(axis=1).tolist())
