"""A change of measure for importance sampling, as plain data.

The random numbers of a path come in *channels*: the Normals of one noise, of one `Random` or of the sizes of
one kind of jump, and the events of one kind of jump or of one reaction. Time is cut into *windows*. A
*component* has a parameter for each window and channel: a drift of the Normals, or a factor of the rate.
Each path draws one component of a mixture, and its payoff is weighted by the mixture's likelihood ratio.

Both kinds of channel are exponential families. With a *total* U and an *exposure* V, the logarithm of a
component's density over the true one is a sum, over windows and channels, of

    Normals with the drift m:   m U - m² V / 2          U is the Brownian increment, and V its variance
    a rate with the factor m:   log(m) U - (m - 1) V    U counts the events, and V integrates the true rate
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..floats import Floats
from ..graph.operations.cells import Array
from ..graph.tape import elemental
from .models.dynamics import Network

if TYPE_CHECKING:
    from .traced import TracedProblem


# A component's share is a multiple of 1 / SLOTS. Every precision then finds the same component from a
# uniform's leading bits, and Sobol points give each component exactly its share.
SLOTS = 256
MOST_WINDOWS = 64
_DIRECTIONS = 4  # of a wide noise; a drift for each of its entries would take too many paths to fit


class Channels(NamedTuple):
    """How many there are of each kind, in the order in which they are numbered."""

    noises: int
    randoms: int
    jump_sizes: int
    rates: int  # of the kinds of jump, or of the reactions

    @classmethod
    def of(cls, problem: "TracedProblem") -> "Channels":
        randoms, jumps = len(problem.randoms), len(problem.jumps)
        if isinstance(problem.dynamics, Network):
            return cls(0, randoms, 0, len(problem.dynamics.net_changes))
        noises = problem.dynamics.noises
        return cls(min(noises, _DIRECTIONS) if problem.dynamics.diagonal else noises, randoms, jumps, jumps)

    @property
    def total(self) -> int:
        return sum(self)

    @property
    def first_rate(self) -> int:
        return self.total - self.rates

    @property
    def is_rate(self) -> NDArray[np.bool_]:
        """For each channel. As a number, it is also the parameter that leaves the channel as it is."""
        return np.arange(self.total) >= self.first_rate


def log_density_terms(parameters: Floats, is_rate: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The factors of U and of V in the table above. The last axis of `parameters` is that of `is_rate`."""
    logarithms = np.log(np.where(is_rate, parameters, 1))
    return np.where(is_rate, logarithms, parameters), np.where(is_rate, 1 - parameters, -(parameters**2) / 2)


@elemental
def _count(table: Array) -> int:
    return len(table.values)


@dataclass(frozen=True)
class Tilt:
    """Component 0 is the true measure, so no weight is above 1 / its share (Hesterberg, 1995)."""

    edges: Array  # of the windows, from 0 to T. An interval of a grid is in the window of its middle.
    components: int
    shares: Array  # for each component
    parameters: Array  # by component, then by window, then by channel
    pilot: bool = False  # whether payoffs are left unweighted, and may read the totals and exposures
    directions: Array | None = None  # orthonormal rows: the channels of a wide noise

    @property
    def windows(self) -> int:
        return _count(self.edges) - 1

    @property
    def largest_weight(self) -> float:
        return 1.0 if self.pilot else 1 / self.shares.values[0]

    def check(self, channels: Channels) -> None:
        """For a tilt from a file."""
        edges, slots, parameters = self.edges.values, self.shares.values * SLOTS, self.parameters.values
        if self.pilot or not 0 < self.windows <= MOST_WINDOWS or not (np.diff(edges) > 0).all():
            raise ValueError("the windows of the tilt do not rise")
        if len(slots) != self.components or slots.sum() != SLOTS or (slots < 1).any() or (slots % 1).any():
            raise ValueError("the shares of the tilt's components do not add up to 1")
        if len(parameters) != self.components * self.windows * channels.total:
            raise ValueError("the tilt does not fit the model's random numbers")
        rows = parameters.reshape(self.components, self.windows, channels.total)
        valid = (
            np.isfinite(edges).all() and np.isfinite(rows).all() and (rows[..., channels.is_rate] > 0).all()
        )
        if not valid or (rows[0] != channels.is_rate).any():
            raise ValueError("the parameters of the tilt are out of range")
