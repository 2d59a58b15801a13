"""The cheapest samples that bring the variance of one output within its budget, which is scaled to 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..floats import TINY

# Above this rate a Sobol term gains so much from a full power of two points that it only ever doubles.
_DOUBLING_RATE = 1.2
# When those terms are rounded to powers of two, this share of the other terms' optimal variance is reserved
# for the others. It is below 1 so that a few more independent samples can spare a doubling.
_KEPT_SHARE = 0.7
_ACCURACY = 1e-3  # by how much an allocation may fall short of using its budget
_MOST_ITERATIONS = 100
# At the optimum, a variance of order N**-r goes as multiplier**(-r / (r + 1)). The floor has r = 2.
_FLOOR_ELASTICITY = 2 / 3
# The optimal N for the measured variance and the floor together is taken as this p-norm of the optimal N for
# each alone. That is within 2 % at rate 1, and within 5 % at rate 2.
_NORM = 2.5


class VarianceModel(NamedTuple):
    """The variance of a mean of N samples: coefficient / N**rate + min(floor / N, floor_cap) / N."""

    cost: float  # of one sample
    coefficient: float
    rate: float = 1.0  # 1 on independent points, and up to 2 on Sobol points
    floor: float = 0.0  # c B**2 of variance_bound.pyx
    floor_cap: float = math.inf

    def variance(self, samples: float) -> float:
        return self.coefficient / samples**self.rate + min(self.floor / samples, self.floor_cap) / samples

    def samples_at(self, multiplier: float) -> float:
        """About the N that minimises cost * N + multiplier * variance(N)."""
        ratio = multiplier / self.cost
        for_measured = (ratio * self.rate * self.coefficient) ** (1 / (self.rate + 1))
        for_floor = (2 * ratio * self.floor) ** (1 / 3)
        for_both = (for_measured**_NORM + for_floor**_NORM) ** (1 / _NORM)
        return min(for_both, math.sqrt(ratio * (self.coefficient + self.floor_cap)))

    def sensitivity(self, samples: float, variance: float) -> float:
        """-d variance / d log(multiplier), at these optimal samples and their variance."""
        measured = self.coefficient / samples**self.rate
        return measured * self.rate / (self.rate + 1) + (variance - measured) * _FLOOR_ELASTICITY


def total_variance(models: Sequence[VarianceModel], samples: Sequence[float]) -> float:
    return sum(map(VarianceModel.variance, models, samples))


def total_cost(models: Sequence[VarianceModel], samples: Sequence[float]) -> float:
    return sum(model.cost * n for model, n in zip(models, samples))


def optimal(models: Sequence[VarianceModel], least: Sequence[float], budget: float = 1.0) -> list[float]:
    """The cheapest samples, no fewer than `least`, if any real number could be taken.

    They minimise cost + multiplier * variance. On independent points that gives Giles's N proportional to
    sqrt(V / C). The Lagrange multiplier is found by Newton's method on its logarithm, kept within a bracket.
    """
    if total_variance(models, least) <= budget:
        return list(least)
    aim = budget * (1 - _ACCURACY / 2)
    root_costs = sum(math.sqrt(model.cost * model.variance(n) * n) for model, n in zip(models, least))
    log_multiplier, low, high = 2 * math.log(root_costs / aim), -math.inf, math.inf
    for _ in range(_MOST_ITERATIONS):
        multiplier, total, slope, samples = math.exp(log_multiplier), 0.0, TINY, []
        for model, fewest in zip(models, least):
            n = max(fewest, model.samples_at(multiplier))
            variance = model.variance(n)
            samples.append(n)
            total += variance
            if n > fewest:
                slope += model.sensitivity(n, variance)
        miss = math.log(total / aim)
        if abs(miss) < _ACCURACY / 2:
            break
        low, high = (log_multiplier, high) if miss > 0 else (low, log_multiplier)
        longest_step = 2 * abs(miss) + 3  # where no term grows yet, the slope is 0
        log_multiplier += math.copysign(min(abs(miss) * total / slope, longest_step), miss)
        if not low < log_multiplier < high:
            log_multiplier = (low + high) / 2
    return samples


def allocate(models: Sequence[VarianceModel], least: Sequence[float]) -> list[float]:
    """The cheapest samples, no fewer than `least`, with a power of two for terms that gain from one.

    Those are rounded down, and then doubled in the order of the variance that a doubling removes for its
    cost (Giles and Waterhouse, 2009). The other terms make up the rest.
    """
    samples = optimal(models, least)
    doubling = [i for i, model in enumerate(models) if model.rate > _DOUBLING_RATE]
    others = [i for i in range(len(models)) if i not in doubling]
    if not doubling or samples == list(least):
        return samples
    share = 1 - _KEPT_SHARE * sum(models[i].variance(samples[i]) for i in others)
    for i in doubling:
        samples[i] = max(least[i], _next_power_of_two(samples[i]) / 2)
    while (excess := sum(models[i].variance(samples[i]) for i in doubling) - share) > 0:
        best = max(doubling, key=lambda i: _return_on_doubling(models[i], samples[i], excess))
        samples[best] = _next_power_of_two(samples[best])
    left = 1 - share - excess
    for i, n in zip(others, optimal([models[i] for i in others], [least[i] for i in others], left)):
        samples[i] = n
    return samples


def _next_power_of_two(samples: float) -> float:
    return 2.0 ** math.frexp(samples)[1]


def _return_on_doubling(model: VarianceModel, samples: float, excess: float) -> float:
    """The variance removed for each unit of cost. Removing more than the excess is worth nothing."""
    more = _next_power_of_two(samples)
    return min(model.variance(samples) - model.variance(more), excess) / (model.cost * (more - samples))
