"""All that it takes to go on from a result."""

from dataclasses import dataclass, replace
from typing import Any

from ..kernels.dispatch import Build
from ..mlmc import loop
from ..mlmc.candidates import Candidate
from ..mlmc.goal import Goal
from ..mlmc.state import State
from ..sampling.sources import Source


@dataclass(frozen=True)
class Run:
    source: Source | None  # None for a Custom problem that came from a file
    description: Any  # the problem as the file gave it, if `source` is None
    seed: int
    candidates: tuple[Candidate, ...]
    uniforms: str
    build: Build
    goal: Goal
    state: State
    seconds: float

    def aimed(self, goal: Goal) -> "Run":
        return self if goal == self.goal else replace(self, goal=goal, state=loop.aimed(self.state, goal))
