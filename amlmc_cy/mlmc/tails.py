"""The test for heavy tails.

Where P(|D| > x) falls as x**(-1 / xi), the largest of N samples grows as N**xi. For xi > 1/2 there is no
variance, though the mean still converges. For xi >= 1 there is no mean, and sampling would never end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..candidates import STANDARD
from .counts import power_of_two
from .sampler import Request, Sampler
from .state import gather

HEAVY = 0.75  # at this xi the error falls as N**(-1/4): one more digit takes 10,000 times the samples
_BLOCKS = 256  # the largest quarter of their maxima give xi to about 18 %
_SHARE = 4  # the test takes at most 1 / _SHARE as many samples as the term has

# A tail is judged only when it has been followed this far, and has cost so many modelled nanoseconds. Nearer
# the bulk, a lognormal or a mixture of jumps looks heavier than it is.
_LEAST_SAMPLES, LEAST_TIME = 2**22, 100e6


def is_worth_testing(samples: float, cost: float) -> bool:
    return samples >= _LEAST_SAMPLES and samples * cost >= LEAST_TIME


def tail_index(maxima: NDArray[np.float64]) -> NDArray[np.float64]:
    """xi for each output (column), from the maxima of blocks (rows); 0 if too few blocks have varied.

    This is Hill's (1975) estimator, with a median in place of the mean. Under a power law the scaled spacings
    i (log x_i - log x_(i+1)) of the largest values are exponential with mean xi. The median ignores the one
    wide gap that a rare event of bounded size leaves.
    """
    largest = -np.sort(-maxima, axis=0)[: len(maxima) // 4 + 1]
    logs = np.log(np.where(largest[-1] > 0, largest, 1))
    spacings = np.arange(1, len(logs))[:, None] * (logs[:-1] - logs[1:])
    return np.median(spacings, axis=0) / math.log(2)


def is_heavy(sampler: Sampler, level: int, samples: float) -> NDArray[np.bool_]:
    """Whether xi > HEAVY for each output, from new samples of the level's exact difference.

    `samples` is the number that the suspect term has, which sets the size of the test.
    """
    first = power_of_two(samples)  # so that a later test takes other samples
    size = first // (_SHARE * _BLOCKS)
    starts = range(first, first + _BLOCKS * size, size)
    blocks = gather(sampler, [Request("trial", level, STANDARD, "cheap", i, i + size) for i in starts])
    # In a heavy tail, sqrt(kurtosis * variance) of a block is close to its largest deviation.
    return tail_index(np.sqrt([block.moments.squared_deviation for block in blocks])) > HEAVY
