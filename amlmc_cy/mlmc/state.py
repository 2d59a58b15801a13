"""All that a run knows. It is immutable and replaced whole, so an interrupt always finds it consistent."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from .. import deadlines
from ..candidates import Candidate
from ..floats import Floats
from .moments import Moments
from .sampler import Outcome, Request, Sampler

# A correction is small if its variance is at most this share of the cheap term's. The standard deviations of
# the cheap and the exact difference then differ by at most sqrt(0.05) = 22 %.
_SMALL_CORRECTION = 0.05


@dataclass(frozen=True)
class Tally:
    """The samples of one term so far, and how many it is to have."""

    moments: Moments
    target: int
    seconds: float = 0.0
    # The earlier targets. The kernels seed each range of samples from its start, so a repeat needs them.
    cuts: tuple[int, ...] = ()

    @classmethod
    def new(cls, target: int) -> "Tally":
        return cls(Moments.empty(0), target)

    def plus(self, outcome: Outcome) -> "Tally":
        return Tally(self.moments + outcome.moments, self.target, self.seconds + outcome.seconds, self.cuts)

    def aimed(self, target: int) -> "Tally":
        count = self.moments.count
        if target == self.target:
            return self
        cuts = tuple(cut for cut in self.cuts if cut < count) + (count,) * (0 < count < target)
        return Tally(self.moments, target, self.seconds, cuts)

    def ranges_left(self) -> Iterator[tuple[int, int]]:
        """The first and the end of each range of samples that it has yet to take."""
        count = self.moments.count
        return itertools.pairwise([count, *(end for end in (*self.cuts, self.target) if end > count)])


@dataclass(frozen=True)
class LevelState:
    candidate: Candidate
    tallies: tuple[Tally, ...]  # the cheap term, then the correction if there is one
    reason: str = ""  # why this candidate was chosen, for the report
    reviewed: float = 0.0  # its modelled nanoseconds of work when its candidate was last reviewed

    @property
    def started(self) -> bool:
        """Whether every term has the samples for a variance."""
        return all(tally.moments.count > 1 for tally in self.tallies)

    @property
    def terms(self) -> list[Moments]:
        """The moments of each term, without the exact differences that a correction also records."""
        outputs = len(self.tallies[0].moments.rows)
        return [self.tallies[0].moments, *(tally.moments[:outputs] for tally in self.tallies[1:])]

    @property
    def exact_rows(self) -> Floats:
        """The moments that each output has on this level in standard MLMC, as in `Moments.rows`.

        The cheap term has the most samples, and stands in for the exact difference where the correction is
        small. Elsewhere the exact differences of the correction's own samples are used.
        """
        cheap, *corrections = self.terms
        if not corrections:
            return cheap.rows
        small = corrections[0].variance <= _SMALL_CORRECTION * cheap.variance
        return np.where(small[:, None], cheap.rows, self.tallies[1].moments.rows[len(cheap.rows) :])

    @property
    def exact_variance(self) -> Floats:
        rows = self.exact_rows
        return rows[:, 2] / np.maximum(rows[:, 0] - 1, 1)


@dataclass(frozen=True)
class State:
    levels: tuple[LevelState, ...] = ()
    tolerance: float = math.inf  # that of the present stage of continuation; it steps down to `Goal.finest`
    heavy: tuple[int, ...] = ()  # the outputs whose tails were found too heavy for an error bar

    def with_level(self, level: int, new: LevelState) -> "State":
        return State((*self.levels[:level], new, *self.levels[level + 1 :]), self.tolerance, self.heavy)

    def with_tally(self, level: int, term: int, tally: Tally) -> "State":
        old = self.levels[level]
        tallies = (*old.tallies[:term], tally, *old.tallies[term + 1 :])
        return self.with_level(level, LevelState(old.candidate, tallies, old.reason, old.reviewed))

    def with_targets(self, targets: Sequence[int]) -> "State":
        """One target for each term, level by level."""
        remaining = iter(targets)
        levels = [
            LevelState(
                level.candidate,
                tuple([tally.aimed(next(remaining)) for tally in level.tallies]),
                level.reason,
                level.reviewed,
            )
            for level in self.levels
        ]
        return State(tuple(levels), self.tolerance, self.heavy)


def gather(sampler: Sampler, requests: Sequence[Request]) -> list[Tally]:
    """A tally for each request."""
    tallies = [Tally.new(request.end - request.first) for request in requests]
    with closing(sampler.run(requests)) as outcomes:
        for outcome in outcomes:
            tallies[outcome.request] = tallies[outcome.request].plus(outcome)
            deadlines.check()
    return tallies


def take(
    sampler: Sampler, purpose: str, level: int, candidate: Candidate, counts: dict[str, int]
) -> LevelState:
    """Take so many samples of each named term, from the start of their streams."""
    requests = [Request(purpose, level, candidate, term, 0, count) for term, count in counts.items()]
    return LevelState(candidate, tuple(gather(sampler, requests)))
