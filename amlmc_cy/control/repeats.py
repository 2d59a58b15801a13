"""A run again on new numbers, with the same design, random numbers and sample counts.

Nothing is chosen. What pilots found for the first numbers is taken to hold near them. Further off, the
advisers review the repeat, and one that asks for other samples leaves it unconverged.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.likeness import Unlike, largest_change
from ..analysis.timeline.dependence import time_dependent_functions
from ..analysis.timeline.features import features_of
from ..cache import cached
from ..candidates import Candidate
from ..compiler import planning
from ..graph.operations.cells import Array
from ..mlmc.findings import Findings
from ..mlmc.loop import Round
from ..mlmc.moments import Moments
from ..mlmc.state import State, Tally
from ..problems.problem import CHOICES, Problem
from ..problems.traced import TracedProblem
from ..sampling.batches import JobSampler, Runner
from ..sampling.jobs import Failure, Job, KernelJob
from ..sampling.sources import CustomSource, TracedSource
from ..statistics import System
from . import driver
from .adviser import Adviser, Situation
from .advisers.dates import Dates, first_paths
from .advisers.grid import Grid
from .design import Design, Transform
from .pilots import Pilots
from .run import Run
from .transforms import Linearise, Reweight

NEAR = 0.1  # the relative change in every number up to which the first run's findings are kept
UNSUITED = "the first run's grid, tilt or steps do not suit these numbers"


def _named_times(problem: TracedProblem, stated: TracedProblem, is_plain: bool) -> list[float]:
    """0, the times that its payoffs, events and switches name, and T."""
    jumps = () if is_plain or problem.method.grid_is_payoff else features_of(problem).jumps
    return sorted({0.0, *stated.needed_dates, *np.asarray(jumps).tolist(), problem.T})


@cached
def _is_as_stated(paths: TracedProblem, stated: TracedProblem) -> bool:
    """Whether the first run left nothing out of its model, and found nothing in it that depends on t."""
    same = (paths.dynamics, paths.payoffs, paths.events) == (stated.dynamics, stated.payoffs, stated.events)
    return same and not time_dependent_functions(paths)


def _moved(run: Run, stated: TracedProblem, is_near: bool) -> Design:
    """The run's design for this problem. Times that the run chose keep their place among those it names."""
    design, old = run.design, run.design.paths
    assert old is not None and isinstance(run.problem, TracedProblem)
    kept = ("scheme", "refine", "base_steps", "shared_steps", "firings", "dates")
    # Numbers that are near have the same zeros, so an analysis of the formulas would find the same.
    is_plain = is_near and _is_as_stated(old, run.problem)
    paths = replace(stated if is_plain else first_paths(stated, False), **{x: getattr(old, x) for x in kept})
    if reason := paths.why_not(paths.scheme):
        raise Unlike(f"scheme {paths.scheme!r}, which the first run took, does not apply: {reason}")
    before, after = _named_times(old, run.problem, is_plain), _named_times(paths, stated, is_plain)
    if len(before) != len(after):
        raise Unlike(f"the number of dates and switches is {len(after) - 2}, not {len(before) - 2}")
    moved: Any = functools.partial(np.interp, xp=before, fp=after)
    if before != after:
        paths = replace(paths, dates=tuple(moved(old.dates).tolist()))
        edges, counts = old.grid(0)
        if not np.array_equal(paths.grid(0).counts, counts):
            points = np.interp(np.arange(1, counts.sum()), np.cumsum([0, *counts]), edges)
            paths = replace(paths, dates=tuple(moved(points).tolist()), base_steps=1)

    def for_new(transform: Transform) -> Transform:
        if isinstance(transform, Linearise):
            return replace(transform, system=System.of(stated))
        if isinstance(transform, Reweight) and before != after:
            edges = Array.of(moved(transform.tilt.edges.values))
            return replace(transform, tilt=replace(transform.tilt, edges=edges))
        return transform

    return replace(design, paths=paths, transforms=tuple(map(for_new, design.transforms)))


class _Sampler(JobSampler):
    """It takes the first run's jobs, with programs for another problem.

    So it keeps their costs, and their chunks and tiles, which decide each path's random numbers.
    """

    def __init__(self, first: Run, problem: TracedProblem, is_near: bool, *args: Any) -> None:
        super().__init__(first.source, *args)
        self._problem, self._moved = problem, dict[tuple[str, int, Candidate, str], Job]()
        self.traits = self.traits if is_near else TracedSource(problem).traits

    def job(self, purpose: str, level: int, candidate: Candidate, term: str) -> Job:
        if (name := (purpose, level, candidate, term)) not in self._moved:
            job, plan = super().job(*name), planning.plan(self._problem, level, candidate, term)
            assert isinstance(job, KernelJob)
            plan = plan._replace(tile=job.plan.tile, chunk=job.plan.chunk)
            self._moved[name] = replace(job, plan=plan, discount=self._problem.discount)
        return self._moved[name]


class Repeat:
    """`run` has the new problem, and owes the samples that `first` took. `shortfall` is set by `drive`."""

    def __init__(
        self, first: Run, problem: Problem | CustomSource, converged: bool, extrapolated: bool
    ) -> None:
        self._first, self._extrapolated, self.shortfall = first, extrapolated, ""
        levels = [level for level in first.state.levels if level.started]
        for i, level in enumerate(levels):
            ends = [tally.aimed(tally.moments.count) for tally in level.tallies]
            levels[i] = replace(
                level, tallies=tuple(Tally(Moments.empty(0), t.target, 0, t.cuts) for t in ends)
            )
        run = replace(first, state=replace(first.state, levels=tuple(levels)), seconds=0.0, edited=False)
        if isinstance(problem, CustomSource):
            self.run, self._is_near = replace(run, problem=problem), False
        else:
            stated, checked = problem.draft, first.checked or first.problem
            assert isinstance(checked, TracedProblem) and first.design.paths is not None
            self._is_near = largest_change(checked, stated) <= NEAR and converged
            for name in problem.stated:
                if (value := getattr(stated, name)) != (ran := getattr(first.design.paths, name)):
                    raise Unlike(f"{name} is {value!r}, not {ran!r}")
            design = _moved(first, stated, self._is_near)
            self.run = replace(
                run,
                problem=stated,
                typed=problem,
                design=design,
                migrated=False,
                checked=checked if self._is_near else None,
            )

    def _with_grid_checked(self, run: Run, pilots: Pilots) -> Run:
        """With what is known of its grid alone, as if a user had stated that."""
        unseen = run.design.findings.unseen
        design = replace(
            run.design, doubts=(), faults=(), findings=Findings(unseen=unseen and unseen.outdated())
        )
        if design.paths:
            fixed = replace(run, stated=frozenset(CHOICES), design=Design(design.paths))
            found = Grid().opening(fixed, pilots) or fixed.design
            doubts = Dates().opening(fixed, pilots).doubts + found.doubts
            design = design.knowing(doubts=doubts, stable_steps=found.findings.stable_steps)
            self.shortfall = "" if found.paths == design.paths else UNSUITED
        return replace(run, design=design, state=State(run.state.levels))

    def _sampled(self, run: Run, runner: Runner, keep: driver.Keep) -> Situation:
        same = run.stream, run.build, runner, run.prices
        sampler = (
            _Sampler(self._first, run.design.problem, self._is_near, *same) if run.design.paths else None
        )
        loop = run.loop(runner, sampler)
        loop.findings = loop.findings._replace(extrapolated=self._extrapolated)
        state = loop.sampled(run.state, functools.partial(keep, run, loop))
        self.shortfall = UNSUITED if loop.lacks_level(state) else self.shortfall
        now = Round(state, loop.estimate(state), 1.0, None, False, loop.allows(len(state.levels)))
        return Situation(replace(run, state=state), loop, now)

    def drive(self, run: Run, runner: Runner, advisers: Sequence[Adviser], keep: driver.Keep) -> Situation:
        pilots = Pilots(run.seed, run.build, run.prices, runner)
        run = run if self._is_near else self._with_grid_checked(run, pilots)
        try:
            situation = self._sampled(run, runner, keep)
        except Failure as error:
            driver.rescued(replace(run, stated=frozenset(CHOICES)), error, advisers, pilots)
            raise type(error)(f"{error}; a repeat keeps its precision, so use estimate") from None
        for adviser in () if self._is_near else advisers:
            while not self.shortfall and (design := adviser.review(situation, pilots)):
                if not design.shares_samples(run.design):
                    self.shortfall = UNSUITED
                elif design.tolerances != run.design.tolerances:
                    break
                else:
                    situation = self._sampled(replace(situation.run, design=design), runner, keep)
        return situation
