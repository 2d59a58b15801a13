"""The interface between the method and a problem: the `Sampler` protocol, and the problem's `Traits`."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..candidates import Candidate
from ..floats import Floats
from ..kernels.plans import BLOCK
from .moments import Moments

SIGNIFICANT = 2.5  # standard errors, beyond which an estimate is not put down to chance
CLEAR_WIN = 0.8  # a rival must be forecast to take under this share of the time left; less may be model error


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
    can_probe: bool = False  # with max_level=0, level 1 may still be sampled to estimate the bias

    # The samples
    deterministic: bool = False  # nothing that the payoffs read is random
    takes_sobol: bool = False  # a run may choose Sobol points unasked
    continuous: bool = False  # the payoffs are known to be continuous in the Normals
    stratified: bool = False  # and in all other draws, so that Sobol points sample their tails evenly
    known_ranges: tuple[float, ...] = ()  # how far apart two values of each output can be; 0 if constant
    scales: tuple[float, ...] = ()  # the size of a deviation in each output, until one is seen
    discrete: bool = False  # the state moves by whole firings, and `scales` are those of one firing
    block: int = BLOCK  # the fewest worth asking for; a wide model's narrow tiles take fewer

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

    def offered(self, level: int, candidates: Sequence[Candidate]) -> Sequence[Candidate]:
        """Those that apply to this level."""


class PilotSampler(Sampler, Protocol):
    """A sampler whose samples are thrown away, and paid for out of the run's budget for deciding."""

    @property
    def budget(self) -> float:
        """The modelled nanoseconds that it may still spend in this round."""


def level_with(sampler: Sampler, steps: float) -> int:
    """The first level that has at least so many steps, or no bias; at most one past the last there is."""
    level = 0
    while level != sampler.traits.exact_level and sampler.has_level(level) and sampler.steps(level) < steps:
        level += 1
    return level
