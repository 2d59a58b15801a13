"""The points at which analyses try a function. They are irregular, since a round number might be a zero."""

from collections.abc import Sequence

import numpy as np

from ..floats import Floats

PROBES = 64  # points: enough to fall on both sides of a few switches
FEW_PROBES = 16  # where each is dear, as a Jacobian is
FAR_OUT = 4.5  # standard deviations: under 1e-5 of the paths go further, but a long run meets some that do
VALUES_AT_ONCE = 2**22  # that NumPy holds while a function is evaluated at many points
IRREGULAR_STEP = 0.371  # no small multiple of it is whole, so a fraction of one is not whole by chance
APPROACH = np.array([1e-5, 1e-11])  # distances from a point, as shares of some scale
_NEARBY = 0.2  # of a state's size
SAME_POWER = 0.01  # a power that is measured from a function's values is taken to be any other so near it


def power_of_distance(values: Floats) -> float:
    """The p for which a function, with these values along `APPROACH`, is like distance**p. Or NaN."""
    with np.errstate(all="ignore"):
        return float(np.log(values[1] / values[0]) / np.log(APPROACH[1] / APPROACH[0]))


def is_pole(values: Floats) -> bool:
    """Whether a function with these values along `APPROACH` grows at least as distance**-0.5."""
    return bool(power_of_distance(values) < SAME_POWER - 0.5 or values[0] == np.inf)


def scattered(rows: int, columns: int) -> Floats:
    """Numbers spread over [-1, 1], with zeros in the first column: a Weyl sequence in each row."""
    steps = np.sqrt(np.arange(rows) + 0.382)[:, None] % 1 * 0.8 + 0.1
    return 2 * ((np.arange(columns) * steps + 0.5) % 1) - 1


def nearby(state: Sequence[float]) -> Floats:
    """Columns: the state; then one above and one below, in case it is a zero that hides something."""
    column = np.array(state, float)[:, None]
    return column + _NEARBY * (np.abs(column) + (column == 0)) * np.outer(irregular(len(column)), [0, 1, -1])


def irregular(count: int) -> list[float]:
    """Numbers between 1/2 and 1, no two alike, so that no sum of small multiples of them cancels."""
    return (0.75 + scattered(count, 2)[:, 1] / 4).tolist()
