"""What tuning decided: plain data, which is saved with the run."""

import math
from dataclasses import dataclass

from ...mlmc.goal import Goal
from ...problems.traced import TracedProblem


@dataclass(frozen=True)
class Doubt:
    """A warning that goes with every result of the run."""

    message: str
    decisive: bool  # whether it rules out converged=True
    below: float = math.inf  # it holds only for an eps below this


@dataclass(frozen=True)
class Tuning:
    problem: TracedProblem  # as it is run
    summary: str = ""  # what was chosen, in one line; empty if nothing was
    doubts: tuple[Doubt, ...] = ()
    open_choices: tuple[str, ...] = ()  # which of base_steps, refine, scheme and smoothed the run may change
    restarts: int = 0  # how often a failed path has sent the run to a finer grid
    min_level: int = 0  # no bias estimate may be believed until the run has reached this level

    def doubts_at(self, goal: Goal) -> tuple[Doubt, ...]:
        return tuple(doubt for doubt in self.doubts if goal.finest < doubt.below)
