"""The variance of an estimate, and the samples that would bring it down. Arrays are (term, output)."""

from collections.abc import Sequence

import numpy as np

from .moments import Floats

# A term that has shown no variance is not known to have none. So each variance is taken as if this many
# more of the level's large events had been seen. That fades as 1/n, and is soon nothing for a smooth term.
UNSEEN_EVENTS = 2

# With no sign of the payoff at all, we look at about this many paths before we call it constant.
LONGEST_SEARCH = 2e6


def jumps(seen: Sequence[Floats], scale: float, eps: float) -> Floats:
    """The squared size of an event that each level may have missed, from the sizes that the levels showed."""
    shown = np.array(seen)
    sizes = shown.copy()
    # Jumps that have not shrunk over two levels, as a digital's, will not vanish on the next.
    trend = np.minimum(1, shown[1:-1] / np.maximum(shown[:-2], np.maximum(shown[1:-1], 1e-300)))
    sizes[2:] = np.maximum(shown[2:], shown[1:-1] * trend)
    largest = shown.max(axis=0)
    guess = min(scale, eps * LONGEST_SEARCH / 5) ** 2
    return np.where(shown > 0, sizes, np.where(largest > 0, largest, guess))


def variances_of_means(variances: Floats, squared_jumps: Floats, samples: Floats) -> Floats:
    return (variances + UNSEEN_EVENTS * squared_jumps / samples) / samples


def _optimal(variances: Floats, costs: Floats) -> Floats:
    """The cheapest samples that give a total variance of 1."""
    return np.sqrt(variances / costs) * np.sqrt(variances * costs).sum(axis=0)


def allocate(variances: Floats, squared_jumps: Floats, costs: Floats, std_error: float) -> Floats:
    """The cheapest samples that reach `std_error`: for each term, in proportion to sqrt(variance / cost)."""
    costs = costs[:, None]
    with np.errstate(all="ignore"):  # an absurd std_error gives inf, which the caller reports
        variances = variances / std_error / std_error
        squared_jumps = squared_jumps / std_error / std_error
        samples = np.maximum(1 + np.sqrt(squared_jumps), _optimal(variances, costs))
        for _ in range(6):  # the floor depends on the samples; the geometric mean damps the iteration
            floored = variances_of_means(variances, squared_jumps, samples) * samples
            samples = np.sqrt(samples * (1 + _optimal(floored, costs)))
        samples *= np.maximum(1, variances_of_means(variances, squared_jumps, samples).sum(axis=0))
    return np.where(np.isnan(samples), np.inf, samples).max(axis=1)
