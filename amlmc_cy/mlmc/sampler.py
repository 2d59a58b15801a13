"""The interface between the method and a problem: the `Sampler` protocol, and the problem's `Traits`."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..candidates import Candidate
from ..floats import Floats
from .moments import Moments


class RareEvent(NamedTuple):
    """A jump, a reaction or a step in the payoff that the graph shows, and the first samples may not."""

    chance: float | None  # on one path; None if it is not known
    sizes: Floats  # a guess at how far it moves each output


@dataclass(frozen=True)
class Traits:
    """What is known of a problem before any sample is taken."""

    outputs: int
    shape: tuple[int, ...] = ()  # of a result's numbers
    labels: tuple[str, ...] = ()  # a name for each output, if they have any
    notes: tuple[str, ...] = ()  # printed with every result

    # The levels
    refine: int = 4
    max_order: float = 1  # the bias is never assumed to fall faster than h to this power
    weak_order: float | None = None  # the bias's leading power of h; None if it has no expansion in h
    exact_level: int | None = None  # the level whose fine path has no bias, and which is the last
    exact_reactions: bool = False  # level 0 simulates a reaction network exactly, on independent points
    can_probe: bool = False  # with max_level=0, level 1 may still be sampled to estimate the bias
    looks_ahead: bool = False  # coarse grids may miss something, so further levels are sampled in any case
    sharp: bool = False  # the model may have a feature in the state that is narrower than a step
    # The scheme's beta in V_l = O(h**beta), where a slower fall would point to such a feature; otherwise 0.
    variance_order: float = 0
    barriers: bool = False  # a barrier, an extreme or a wall is watched between the steps
    # The number of steps at which sigma sqrt(h) is the distance from x0 to the nearest barrier; 0 if unknown.
    barrier_steps: float = 0

    # The samples
    deterministic: bool = False  # nothing that the payoffs read is random
    takes_sobol: bool = False  # a run may choose Sobol points unasked
    continuous: bool = False  # the payoffs are known to be continuous in the Normals
    jumps: bool = False  # the model has jumps, so even those payoffs are discontinuous in other draws

    # Priors for the variance bound
    known_ranges: tuple[float, ...] = ()  # how far apart two values of each output can be; 0 if constant
    scale: float = 1.0  # a guess at the size of an unbounded payoff
    rare_events: tuple[RareEvent, ...] = ()

    @property
    def fewest_levels(self) -> int:
        """Level 0 and two level means to estimate the bias from, or three if the means at best halve."""
        return 3 if self.refine**self.max_order > 2 else 4

    @cached_property
    def ranges(self) -> Floats:
        """`known_ranges` for every output: infinite where nothing is known."""
        if self.deterministic:
            return np.zeros(self.outputs)
        return np.full(self.outputs, self.known_ranges or math.inf, float)

    @cached_property
    def payoff_sizes(self) -> Floats:
        """For each output, the size of a deviation if none has been seen."""
        return np.where(self.ranges < math.inf, self.ranges, min(self.scale, 1e100))


class Request(NamedTuple):
    """The samples of one term from `first` up to `end`. A sample's index names its random bits."""

    purpose: str  # each purpose has its own streams; only "estimate" enters a value
    level: int
    candidate: Candidate
    term: str
    first: int
    end: int


class Outcome(NamedTuple):
    request: int
    moments: Moments
    seconds: float


Outcomes = Generator[Outcome, None, None]  # batch by batch; closing it cancels those still to come


class Sampler(Protocol):
    traits: Traits

    def steps(self, level: int) -> int:
        """The number of time steps of the level's fine path."""

    def has_level(self, level: int, asked_for: bool = True) -> bool:
        """Whether the level can be sampled. The limit on its steps is lower unless the user asked for it."""

    def cost(self, level: int, candidate: Candidate, term: str) -> float:
        """The modelled nanoseconds of one sample."""

    def run(self, requests: Sequence[Request]) -> Outcomes:
        """The moments of each request's samples. Those of one request come in order."""
