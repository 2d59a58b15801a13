"""The cheapest samples that bring the variance of one output within its budget, which is 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Above this rate a term gains so much from a balanced set of points that it only ever doubles.
_BALANCED_RATE = 1.2
_ACCURACY = 1e-3  # by how much an allocation may fall short of using its budget


class Law(NamedTuple):
    """How the variance of a term's mean falls with its samples."""

    cost: float  # of one sample
    spread: float  # the measured part is spread / n**rate
    rate: float = 1.0  # 1 on independent points, and up to 2 on Sobol points
    unseen: float = 0.0  # events that no sample has shown add unseen / n**2,
    hidden: float = math.inf  # but no more than hidden / n

    def variance(self, samples: float) -> float:
        return self.spread / samples**self.rate + min(self.unseen / samples, self.hidden) / samples

    def samples_at(self, price: float) -> float:
        """About where one more sample costs what it buys, if a unit of variance is worth `price`."""
        worth = price / self.cost
        measured = (worth * self.rate * self.spread) ** (1 / (self.rate + 1))
        both = (measured**2.5 + (2 * worth * self.unseen) ** (2.5 / 3)) ** 0.4
        return min(both, math.sqrt(worth * (self.spread + self.hidden)))


def total_variance(laws: Sequence[Law], samples: Sequence[float]) -> float:
    return sum(map(Law.variance, laws, samples))


def total_cost(laws: Sequence[Law], samples: Sequence[float]) -> float:
    return sum(law.cost * n for law, n in zip(laws, samples))


def optimal(laws: Sequence[Law], least: Sequence[float], budget: float = 1.0) -> list[float]:
    """The cheapest samples, no fewer than `least`, if any number could be taken.

    At the optimum every term that grows buys variance at one price. On independent points that puts the
    samples in proportion to sqrt(variance / cost). The price is found by Newton's method on logarithms.
    """
    if total_variance(laws, least) <= budget:
        return list(least)
    aim = budget * (1 - _ACCURACY / 2)
    score = sum(math.sqrt(law.cost * law.variance(n) * n) for law, n in zip(laws, least))
    log_price, low, high = 2 * math.log(score / aim), -math.inf, math.inf
    for _ in range(100):
        price, total, slope, samples = math.exp(log_price), 0.0, 0.0, []
        for law, fewest in zip(laws, least):
            samples.append(max(fewest, law.samples_at(price)))
            variance = law.variance(samples[-1])
            total += variance
            if samples[-1] > fewest:
                slope += variance * (2 / 3 - law.spread / samples[-1] ** law.rate / variance * _lag(law))
        excess = math.log(total / aim)
        if abs(excess) < _ACCURACY / 2:
            break
        low, high = (log_price, high) if excess > 0 else (low, log_price)
        log_price += math.copysign(min(abs(excess) * total / (slope + 1e-300), 2 * abs(excess) + 3), excess)
        if not low < log_price < high:
            log_price = (low + high) / 2
    return samples


def _lag(law: Law) -> float:
    """How much more slowly the measured variance falls with the price than the unseen, as a power."""
    return 2 / 3 - law.rate / (law.rate + 1)


def allocate(laws: Sequence[Law], least: Sequence[float]) -> list[float]:
    """The cheapest samples, no fewer than `least`, with a power of two for terms that gain from one.

    Those are rounded down, and then doubled in the order of what a doubling buys for its cost (Giles and
    Waterhouse, 2009). The other terms make up the rest.
    """
    samples = optimal(laws, least)
    doubling = [i for i, law in enumerate(laws) if law.rate > _BALANCED_RATE]
    others = [i for i in range(len(laws)) if i not in doubling]
    if not doubling or samples == list(least):
        return samples
    share = 1 - 0.7 * sum(laws[i].variance(samples[i]) for i in others)
    for i in doubling:
        samples[i] = max(least[i], _doubled(samples[i]) / 2)
    while (excess := sum(laws[i].variance(samples[i]) for i in doubling) - share) > 0:
        best = max(doubling, key=lambda i: _return_on_doubling(laws[i], samples[i], excess))
        samples[best] = _doubled(samples[best])
    left = 1 - share - excess
    for i, n in zip(others, optimal([laws[i] for i in others], [least[i] for i in others], left)):
        samples[i] = n
    return samples


def _doubled(samples: float) -> float:
    """The next power of two."""
    return 2.0 ** math.frexp(samples)[1]


def _return_on_doubling(law: Law, samples: float, wanted: float) -> float:
    more = _doubled(samples)
    return min(law.variance(samples) - law.variance(more), wanted) / (law.cost * (more - samples))
