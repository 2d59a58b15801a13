"""How a scheme's level means, variances and costs change with the steps, from samples of its first levels.

Means and standard deviations are in units of the tolerance, at the output for which they are largest. Between
and beyond the sampled grids, each is taken to be a power of the number of steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..floats import LARGE, TINY, Floats
from ..kernels.plans import REPLICATES
from ..mlmc.moments import Moments
from ..mlmc.priors import RESOLVED
from ..mlmc.sampler import SIGNIFICANT, Traits
from ..mlmc.variances import VarianceModel

# Limits on the powers of h. No slower convergence is believed to last, and a variance that falls faster than
# under any scheme here is that of a grid which is barely stable.
_SLOWEST_ORDER, _FASTEST_ORDER = 0.25, 4
_CHANCE_GAIN = 1.4  # 16 randomisations show Sobol points to gain this much by chance, one time in five


class Sampling(NamedTuple):
    """The variance of a mean of N samples is variance / N, over a gain of (N / 16)**rate on Sobol points.

    They gain nothing while each of the 16 randomisations has one point.
    """

    variance: float
    rate: float = 0.0

    def model(self, cost: float) -> VarianceModel:
        return VarianceModel(cost, self.variance * REPLICATES**self.rate + TINY, 1 + self.rate)


class LevelSummary(NamedTuple):
    steps: int  # of the fine path
    cost: float  # modelled nanoseconds for one sample
    mean: float  # its size
    error: float  # the mean's standard error
    sampling: Sampling
    resolved: bool = True  # whether its variance rests on many samples

    @classmethod
    def of(cls, steps: int, cost: float, moments: Moments, tolerances: Floats) -> "LevelSummary":
        with np.errstate(over="ignore"):
            sizes = np.abs(moments.mean), np.sqrt(moments.variance_of_mean), np.sqrt(moments.variance)
            scaled = np.minimum(sizes / tolerances, LARGE)
        mean, error, deviation = scaled.max(axis=1).tolist()
        gain = max(1.0, deviation**2 / (moments.count * error**2 + TINY) / _CHANCE_GAIN)
        rate = min(1.0, math.log(gain) / math.log(moments.count / REPLICATES))
        worst = scaled[2].argmax()
        resolved = bool(moments.rows[worst, 4] and moments.count > RESOLVED / 2 * moments.kurtosis[worst])
        return cls(steps, cost, mean, error, Sampling(deviation**2, rate), resolved)

    @property
    def likely_mean(self) -> float:
        """The size of the mean if it is significant, and otherwise hypot(mean, error) / 2.

        A mean that is lost in the noise may be about as large as that noise, or far smaller.
        """
        return self.mean if self.is_significant else math.hypot(self.mean, self.error) / 2

    @property
    def is_significant(self) -> bool:
        return self.mean > SIGNIFICANT * self.error


def _order(coarser: float, finer: float, ratio: float) -> float:
    """The power of h at which a quantity fell, when the steps grew by this ratio."""
    return math.log((coarser + TINY) / (finer + TINY)) / math.log(ratio)


def _with_variance_floors(levels: Sequence[LevelSummary], refine: int) -> list[LevelSummary]:
    """Where two variances in a row rest on a few paths, as at a barrier, the second may have missed some.

    It is taken to fall no faster than h.
    """
    found = list(levels[:1])
    for level in levels[1:]:
        floor = 0.0 if level.resolved or found[-1].resolved else found[-1].sampling.variance / refine
        sampling = level.sampling._replace(variance=max(level.sampling.variance, floor))
        found.append(level._replace(sampling=sampling))
    return found


class Convergence:
    """`levels` are level 0 and at least two more, from a sampler with these traits."""

    def __init__(self, levels: Sequence[LevelSummary], traits: Traits) -> None:
        self.traits, self.coarsest = traits, levels[0]
        self._differences = _with_variance_floors(levels[1:], traits.refine)
        self.weak_order, self.has_expansion = traits.weak_order or 0.5, traits.weak_order is not None
        significant = [level for level in self._differences if level.is_significant]
        self.shows_bias = bool(significant)
        if len(significant) > 1:
            before, last = significant[-2:]
            fastest = _order(before.mean + before.error, last.mean - last.error, last.steps / before.steps)
            if fastest < self.weak_order * (1 - _SLOWEST_ORDER):
                self.weak_order, self.has_expansion = max(fastest, _SLOWEST_ORDER), False

        # The c in mean = c steps**-order: the least that the last significant level or any finer one gives.
        start = self._differences.index(significant[-1]) if significant else 0
        self._mean_constant = min(
            level.likely_mean * level.steps**self.weak_order for level in self._differences[start:]
        )

    def take_means_of(self, other: "Convergence") -> None:
        """From other samples of the same scheme, whose bias is the same."""
        self.weak_order, self.has_expansion = other.weak_order, other.has_expansion
        self.shows_bias, self._mean_constant = other.shows_bias, other._mean_constant

    def mean(self, steps: float) -> float:
        """Of the difference on the level with so many steps."""
        return self._mean_constant * steps**-self.weak_order

    def _around(self, steps: float) -> tuple[LevelSummary, LevelSummary]:
        """The two sampled differences whose steps are nearest."""
        finer = next((i for i, level in enumerate(self._differences) if level.steps >= steps), -1) or 1
        return self._differences[finer - 1], self._differences[finer]

    def sampling(self, steps: float, refine: int) -> Sampling:
        """Of that difference.

        Its variance is taken as c (h_coarse**beta - h**beta), as it is where successive refinements are
        independent. Sobol points gain less on every finer level, and nothing far beyond those sampled.
        """
        (coarser, finer), ratio = self._around(steps), self.traits.refine
        beta = _order(coarser.sampling.variance, finer.sampling.variance, ratio)
        beta = min(max(beta, _SLOWEST_ORDER), _FASTEST_ORDER)
        nearest = coarser if steps <= coarser.steps else finer
        variance = nearest.sampling.variance * (nearest.steps / steps) ** beta
        rate = nearest.sampling.rate * min(1.0, nearest.steps / steps)
        return Sampling(variance * (refine**beta - 1) / (ratio**beta - 1), rate)

    def cost(self, steps: float, refine: int | None) -> float:
        """Of a sample of that difference; or with no `refine`, of one path."""
        (coarser, finer), first = self._around(steps), self.coarsest
        both_paths = max(0.0, finer.cost - coarser.cost) / (finer.steps - coarser.steps)
        per_step = both_paths / (1 + 1 / self.traits.refine)
        if refine is None:
            return first.cost + (steps - first.steps) * min(per_step, first.cost / first.steps)
        return max(0.0, finer.cost - both_paths * finer.steps) + per_step * steps * (1 + 1 / refine)
