"""The bias that is left beyond the last level."""

import math
from collections.abc import Sequence

_SIGNIFICANT = 2.5  # standard errors


def fitted_slope(x: Sequence[float], y: Sequence[float]) -> float:
    middle = sum(x) / len(x)
    return sum((a - middle) * b for a, b in zip(x, y)) / sum((a - middle) ** 2 for a in x)


def decay(means: Sequence[float], errors: Sequence[float], refine: int, fastest: float) -> float:
    """The factor by which the means of levels 1 and up fall from one to the next.

    It is fitted, since barriers and square roots converge more slowly than Euler's usual order 1, and only
    to means that stand clear of their noise. Order 1/2 is assumed where they say nothing, and less than
    that is believed only while the last level is itself clear.
    """
    clear = [i for i, (mean, error) in enumerate(zip(means, errors)) if abs(mean) > _SIGNIFICANT * error]
    points = {i: abs(means[i]) for i in clear[-3:]}
    last_is_clear = clear[-1:] == [len(means) - 1]
    if len(points) == 1 and not last_is_clear:  # the next level still bounds the fall
        points[clear[-1] + 1] = abs(means[clear[-1] + 1]) + errors[clear[-1] + 1] + 1e-300
    if len(points) < 2:
        return math.sqrt(refine)
    slope = fitted_slope(list(points), [math.log(size) for size in points.values()])
    return max(math.exp(min(-slope, math.log(fastest))), refine ** (0.25 if last_is_clear else 0.5))


def remaining_bias(means: Sequence[float], errors: Sequence[float], refine: int, fastest: float) -> float:
    """The sum of the levels to come, if they go on falling geometrically.

    Earlier levels are carried forward too, in case the last mean is small by chance or changes sign.
    """
    if not means:
        return math.inf
    factor = decay(means, errors, refine, fastest)
    recent = means[-2:] if refine > 2 else means[-3:]
    return max(abs(mean) / factor**age for age, mean in enumerate(reversed(recent))) / (factor - 1)
