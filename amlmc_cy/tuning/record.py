"""What tuning decided: plain data, which is saved with the run."""

import math
from dataclasses import dataclass

from ..alerts import Doubt
from ..mlmc.goal import Goal
from ..problems.traced import TracedProblem
from ..statistics import Centre


@dataclass(frozen=True)
class Tuning:
    problem: TracedProblem  # as it is run
    doubts: tuple[Doubt, ...] = ()
    open_grid: bool = False  # whether the run may raise base_steps
    restarts: int = 0  # how often the run has started again on a finer grid, or in float64 alone
    min_level: int = 0  # no bias estimate may be believed until the run has reached this level
    wide: bool = False  # whether values have proved too large for anything but float64
    # For each output, a measured bound on the bias of finite differences with the steps `problem.bumps`.
    bump_bias: tuple[float, ...] = ()
    narrowings: int = 0  # how often shorter bumps have sent the run back to its start
    review_work: float = math.inf  # a plan of more modelled nanoseconds gets its scheme and grid reviewed
    reviews: int = 0  # how often they have been
    untilted_work: float = 0.0  # no tilt is sought until so many modelled nanoseconds of work lie ahead
    centres: tuple[Centre, ...] = ()  # the points at which `problem` linearises the user's statistics
    tolerances: tuple[float, ...] = ()  # the error that those statistics allow in each output of `problem`
    recentrings: int = 0  # how often new centres have sent the run back to its start

    @property
    def starts(self) -> int:
        """A number that rises whenever the run starts again. `Run.progress` orders runs by it."""
        changes = self.restarts + self.reviews + self.narrowings + 2 * self.recentrings
        return changes + (self.problem.tilt is not None)

    def summary(self, stated: TracedProblem) -> str:
        """What was chosen, in one line; empty if nothing was."""
        names = [
            n for n in ("scheme", "refine", "base_steps") if getattr(self.problem, n) != getattr(stated, n)
        ]
        parts = [f"{name}={getattr(self.problem, name)!r}" for name in names]
        if added := len(self.problem.dates) - len(stated.dates):
            parts.append(f"{added} more date{'s' * (added > 1)} on the grid")
        parts += ["the last step integrated out"] * self.problem.smoothed + ["float64 alone"] * self.wide
        if tilt := self.problem.tilt:
            count = tilt.components - 1
            parts.append("importance sampling" + f" from a mixture of {count} tilts" * (count > 1))
        return ", ".join(parts + ["coupled differences"] * bool(self.problem.bumps))

    def doubts_at(self, goal: Goal) -> tuple[Doubt, ...]:
        return tuple(doubt for doubt in self.doubts if goal.finest < doubt.below)
