"""The base class of all statistics, and the records that they exchange with a run.

A statistic solves an equation in expectations. Around a pilot value, its *centre*, the solution is a linear
function of the means of a few payoffs, plus a remainder. A run estimates those means like any others. The
statistic takes their errors, and adds a bound on the remainder to its bias. If that bound is too large for
eps, the centre moves to the estimate and the run starts again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..floats import LARGE, Floats
from ..problems.payoffs.functionals import Functional

ANY_ERROR = LARGE  # the tolerance of a mean whose error does not matter yet
REACH = 4  # a true value is taken to lie within so many root-mean-square errors of its estimate
REMAINDER_SHARE = 0.2  # of the error: a centre that leaves a larger remainder moves before samples are spent
MARGIN = 0.75  # of the width or the error that would just do, so that one new attempt is usually enough
CAUTIOUS_STEP = 4  # errors are cut by this factor a round, while the accuracy needed is still unknown


@dataclass(frozen=True)
class Centre:
    """Where an equation is linearised. It is saved with a run. All but `values` are for quantiles."""

    values: tuple[float, ...] = ()  # the pilot's means, or its quantile
    half_width: float = 0.0  # of the grid on which the distribution function is estimated
    cells: int = 0  # of that grid
    atoms: tuple[float, ...] = ()  # nearby values that several pilot paths took
    spacing: float = 0.0  # between the atoms, if they look like a lattice


class Estimates(NamedTuple):
    """Some numbers with their errors: the means of linearised payoffs, or the statistics."""

    value: Floats
    std_error: Floats
    bias: Floats

    @property
    def error(self) -> Floats:
        """The root-mean-square error."""
        return np.hypot(self.std_error, self.bias)

    def part(self, which: slice) -> "Estimates":
        return Estimates(self.value[which], self.std_error[which], self.bias[which])


class Request(NamedTuple):
    """What an equation needs next."""

    tolerances: Floats  # the root-mean-square error wanted of each of its means
    preliminary: bool = False  # whether those samples only serve to place a better centre
    centre: Centre | None = None  # a better centre, if it is time to move there
    obstacle: str = ""  # why no number of samples may be enough, if that is to be feared


class Leading(NamedTuple):
    """To first order, each statistic is offset + scale * the mean of one output."""

    output: list[int]
    scale: Floats
    offset: Floats


class Equation:
    """For one or more numbers of a result. `payoffs` are those of the user, already discounted."""

    def __init__(self, payoffs: list[Functional], dimension: int, labels: list[str]) -> None:
        self.payoffs, self.dimension = payoffs, dimension
        self.labels = labels  # one for each number that it gives

    @property
    def tail(self) -> float:
        """The probability of the tail that a pilot must reach to place the centre; negative if lower."""
        return 0.5

    def centre_from(self, values: Floats, weights: Floats) -> Centre:
        """From pilot paths: a row of values for each output of `payoffs`, and each path's probability."""
        return Centre(tuple((values @ weights / weights.sum()).tolist()))

    def fits(self, centre: Centre) -> bool:
        """Whether a centre from a file has the form that this equation reads."""
        return len(centre.values) == sum(payoff.value.size for payoff in self.payoffs)

    def linearised(self, centre: Centre) -> list[Functional]:
        """The payoffs whose means it needs."""
        raise NotImplementedError

    def dates(self, centre: Centre, T: float) -> list[float]:
        """Times at which those payoffs jump, and which every grid should therefore have."""
        return []

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        raise NotImplementedError

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        """What it takes to bring the errors of `solve` within `eps`."""
        raise NotImplementedError

    def leading(self, centre: Centre, means: Estimates) -> Leading:
        """The first-order form, for the table of levels. By default the first means are the statistics."""
        count = len(self.labels)
        return Leading(list(range(count)), np.ones(count), np.zeros(count))
