"""All that it takes to go on from a result."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from ..candidates import Candidate
from ..compiler import prices as price_lists
from ..compiler.prices import Prices
from ..kernels import dispatch
from ..kernels.dispatch import Build
from ..mlmc.goal import Goal
from ..mlmc.loop import Loop, aimed
from ..mlmc.state import State
from ..problems.problem import Problem
from ..problems.traced import TracedProblem
from ..sampling.batches import JobSampler, Runner
from ..sampling.sources import CustomSource, Source, TracedSource
from ..statistics import ANY_ERROR
from .design import Design

if TYPE_CHECKING:
    from ..storage.fingerprints import Fingerprint

MOST_APPROXIMATIONS = 64


def check_approximations(count: int) -> None:
    if count > MOST_APPROXIMATIONS:
        raise ValueError(f"approximation lists {count} candidates; give at most {MOST_APPROXIMATIONS}")


class Move(NamedTuple):
    """An entry in a run's history: an adviser searched, or sent the run back to its start, or both."""

    adviser: str
    restarted: bool
    again_at: float = 0.0  # it searches again once it has more funds than this


@dataclass(frozen=True)
class Run:
    problem: "TracedProblem | CustomSource | Fingerprint"  # as stated; the last is a Custom one from a file
    stated: frozenset[str]  # which of scheme, refine and base_steps the user gave
    seed: int
    candidates: tuple[Candidate, ...]
    goal: Goal
    build: Build = field(default_factory=dispatch.current)
    prices: Prices = field(default_factory=lambda: price_lists.current(dispatch.active))
    design: Design = field(default_factory=Design)  # a traced problem has its `paths` once the run has begun
    state: State = field(default_factory=State)
    history: tuple[Move, ...] = ()
    spent: float = 0.0  # modelled nanoseconds of deciding, since it last started
    seconds: float = 0.0
    migrated: bool = False  # the problem came from a file of an older format, and so from another tracer
    edited: bool = False  # its file was changed after it was written
    typed: Problem | None = None  # what the user made, unless the run came from a file
    checked: TracedProblem | None = None  # in a repeat, the problem whose findings it has taken over

    @property
    def samples(self) -> int:
        return sum(tally.moments.count for level in self.state.levels for tally in level.tallies)

    @property
    def progress(self) -> tuple[int, int]:
        """Orders two runs of one problem: the one that is further on has the larger value."""
        return sum(move.restarted for move in self.history), self.samples

    def restarts(self, *advisers: str) -> int:
        return sum(move.restarted and move.adviser in advisers for move in self.history)

    @property
    def stream(self) -> int:
        """The seed of its samples. A centre that keeps moving gets new ones, lest one fluke mislead it."""
        return self.seed + (max(self.restarts("Centres") - 3, 0) << 512)

    def may_choose(self, name: str) -> bool:
        """Whether it may choose "base_steps"; or, if it is a free run, "scheme" or "refine"."""
        allowed = self.goal.max_level is None if name == "base_steps" else self.goal.free
        return allowed and name not in self.stated

    @property
    def open_grid(self) -> bool:
        """Whether a finer level 0 is allowed, and could help."""
        paths = self.design.paths
        fixed = paths is None or paths.unbiased or paths.method.grid_is_payoff
        return not fixed and self.may_choose("base_steps")

    def switched(self, design: Design, move: Move) -> "Run":
        """On another design. It starts again, unless only what is known of the design has changed."""
        if not design.shares_samples(self.design):
            history = (*self.history, move._replace(restarted=True))
            return replace(self, design=design, state=State(), history=history, spent=0.0)
        state = self.state if design.tolerances == self.design.tolerances else aimed(self.state)
        return replace(self, design=design, state=state, history=self.history + (move,) * bool(move.again_at))

    def aimed(self, goal: Goal) -> "Run":
        """Toward another goal, on the same scheme and grid. What was found for the old one is dropped."""
        if goal == self.goal:
            return self
        loose, unseen = (ANY_ERROR,) * len(self.design.tolerances), self.design.findings.unseen
        design = self.design.knowing(
            tolerances=loose, faults=(), unseen=unseen and unseen.outdated(), stalled=False, extrapolated=None
        )
        # There is no further search for a scheme.
        history = (*self.history, Move("Scheme", False, math.inf), Move("Network", False, math.inf))
        return replace(self, goal=goal, design=design, state=aimed(self.state), history=history)

    def on(self, build: Build) -> "Run":
        """A run that has no samples yet, moved to other kernels."""
        if build == self.build:
            return self
        return replace(self, build=build, prices=price_lists.current(build.isa))

    def afresh(self) -> "Run":
        """The same request, with nothing done."""
        request = self.problem, self.stated, self.seed, self.candidates, self.goal
        return Run(*request, migrated=self.migrated, typed=self.typed)

    @property
    def source(self) -> Source:
        return (
            self.problem if isinstance(self.problem, CustomSource) else TracedSource.of(self.design.problem)
        )

    def loop(self, runner: Runner, sampler: JobSampler | None = None) -> Loop:
        """The adaptive loop of its design, with the goal of the outputs that are sampled."""
        design, goal, findings = self.design, self.goal, self.design.findings
        if design.tolerances:
            goal = replace(goal, eps=design.tolerances, rtol=0.0)
        if design.paths and design.problem.difference_steps and not findings.shared_bias:
            findings = findings._replace(shared_bias=(math.inf,) * design.problem.outputs)
        usable = [c for c in self.candidates if not any(getattr(c.precision, kind) for kind in design.barred)]
        sampler = sampler or JobSampler(self.source, self.stream, self.build, runner, self.prices)
        return Loop(sampler, goal, usable, findings)
