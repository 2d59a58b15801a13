"""One interface to a traced problem and to a `Custom` one: their `Traits`, their levels and their jobs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..analysis import shapes
from ..cache import cached
from ..candidates import STANDARD, Candidate
from ..compiler import costs, planning
from ..compiler.prices import Prices
from ..kernels.dispatch import Build
from ..kernels.plans import BLOCK, NARROW
from ..mlmc.sampler import Traits
from ..problems.custom import MOST_DRAWS, Custom
from ..problems.limits import MOST_CHOSEN_STEPS, MOST_STEPS
from ..problems.models.dynamics import Network
from ..problems.problem import Problem
from ..problems.traced import TracedProblem
from .jobs import CustomJob, Failure, Job, KernelJob, with_modelled_cost

FIRST_LEVELS = 3  # that any bias estimate needs
_LAST_LEVEL = MOST_STEPS.bit_length()  # each level at least doubles the steps
_NARROW_COST = 0.6  # what a user's NumPy code is taken to cost in float32, against float64
_HALF_COST = 10.0  # and in float16, which NumPy converts value by value

# For each build and list of prices, the jobs that have been planned, without their keys.
Priced = dict[tuple[Build, tuple[float, ...]], dict[tuple[int, Candidate, str], Job]]


@dataclass(frozen=True)
class TracedSource:
    problem: TracedProblem
    priced: Priced = field(default_factory=dict, compare=False)

    @staticmethod
    @cached
    def of(problem: TracedProblem) -> "TracedSource":
        """Runs of one problem share its traits and its priced jobs."""
        return TracedSource(problem)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.problem.shape

    @cached_property
    def traits(self) -> Traits:
        problem, spans = self.problem, shapes.spans(self.problem)
        dates = f"{problem.steps(0)} {'dates' if problem.dates else 'equally spaced dates'}"
        notes = (
            f"The path is watched on {dates}, not continuously: the value and its error are those of that "
            "discrete payoff. base_steps sets the dates.",
        )
        continuous, iterations = shapes.is_continuous(problem), problem.method.iterations(problem, 0)
        return Traits(
            problem.outputs,
            problem.shape,
            problem.labels,
            notes=notes if problem.method.grid_is_payoff and problem.continuous else (),
            refine=problem.refine,
            max_order=max(problem.weak_order or 1, 1),
            weak_order=problem.weak_order,
            exact_level=problem.exact_level,
            can_probe=True,
            deterministic=problem.certain,
            takes_sobol=not iterations,
            continuous=continuous,
            stratified=continuous and not problem.jumps,
            known_ranges=tuple(span * problem.tilt.largest_weight for span in spans)
            if problem.tilt
            else spans,
            scales=shapes.moves_by_one_firing(problem),
            discrete=isinstance(problem.dynamics, Network),
            block=NARROW if problem.state_shape and continuous and not problem.jumps else BLOCK,
        )

    def steps(self, level: int) -> int:
        return self.problem.steps(level)

    def offered(self, level: int, candidates: Sequence[Candidate]) -> Sequence[Candidate]:
        return planning.offered(self.problem, level, candidates)

    def has_level(self, level: int, asked_for: bool = True) -> bool:
        exact_level = self.traits.exact_level
        if level > (_LAST_LEVEL if exact_level is None else exact_level):
            return False
        most = MOST_STEPS if asked_for or level < FIRST_LEVELS else MOST_CHOSEN_STEPS
        return self.steps(level) <= most

    def job(
        self,
        level: int,
        candidate: Candidate,
        term: str,
        key: NDArray[np.uint64],
        build: Build,
        prices: Prices,
    ) -> KernelJob:
        plan = planning.plan(self.problem, level, candidate, term)
        cost = costs.price(costs.work_of(plan), prices)
        job = KernelJob(level, candidate, term, key, build, cost, plan, self.problem.discount)
        return with_modelled_cost(job, lambda c, t: self.job(level, c, t, key, build, prices).cost)

    def replays(self, failure: Failure) -> list[KernelJob]:
        """Jobs whose `values(failure.first, failure.count)` take the paths of a failed batch again.

        A correction has two: for its cheap paths, and for its exact ones.
        """
        term = (failure.level, failure.candidate, failure.term)
        plans = planning.replays(self.problem, *term)
        return [KernelJob(*term, failure.key, failure.build, 0.0, plan, 1.0) for plan in plans]


@dataclass(frozen=True, eq=False)
class CustomSource:
    custom: Custom
    priced: Priced = field(default_factory=dict)

    def probe(self, level: int) -> NDArray[np.float64]:
        """The fine payoffs of a few fixed samples, by which a saved run knows its problem."""
        z = np.sin(np.arange(1.0, 1 + 3 * self.steps(level)) ** 1.5).reshape(3, -1) * [[1], [2], [3]]
        return self.custom.evaluate(level, z)[0]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.probe(0).shape[1:]

    @cached_property
    def traits(self) -> Traits:
        exact_level = 0 if self.custom.exact else None
        outputs = math.prod(self.shape)
        return Traits(
            outputs, self.shape, refine=2, max_order=2, exact_level=exact_level, scales=(1.0,) * outputs
        )

    def steps(self, level: int) -> int:
        return self.custom.draws_on(level)

    def offered(self, level: int, candidates: Sequence[Candidate]) -> Sequence[Candidate]:
        return planning.offered(None, level, candidates)

    def has_level(self, level: int, asked_for: bool = True) -> bool:
        if level > (0 if self.custom.exact else _LAST_LEVEL):
            return False
        draws = self.custom.draws
        return checks.integer(f"draws({level})", draws(level) if callable(draws) else draws, 1) <= MOST_DRAWS

    def job(
        self,
        level: int,
        candidate: Candidate,
        term: str,
        key: NDArray[np.uint64],
        build: Build,
        prices: Prices,
    ) -> Job:
        work: costs.Work = defaultdict(float)
        supply, cost = planning.supply(candidate, term), 0.0
        sides = [(candidate, supply)] + [(STANDARD, planning.replayed(supply))] * (term == "correction")
        for side, drawn in sides:
            single = side.precision.single
            costs.count_normals(work, side.approximation.table, drawn, single, self.steps(level))
            factor = _HALF_COST if side.precision.dtype is np.float16 else _NARROW_COST if single else 1
            cost += factor * self.custom.cost_on(level)
        cost += costs.price(work, prices)
        job = CustomJob(level, candidate, term, key, build, cost, self.custom, self.shape)
        return with_modelled_cost(job, lambda c, t: self.job(level, c, t, key, build, prices).cost)


Source = TracedSource | CustomSource


def source_of(problem: Any) -> Source:
    if isinstance(problem, Problem):
        if problem.traced.statistics:
            raise TypeError(
                "problem asks for a Variance, Quantile, Shortfall or FunctionOfMeans, which has no samples "
                "of its own; use estimate, or pass the payoff inside it"
            )
        return TracedSource.of(problem.traced)
    if isinstance(problem, Custom):
        return CustomSource(problem)
    raise TypeError(
        f"problem must be a Problem or a Custom, got {checks.shown(problem)}; write Problem(model, payoff)"
    )


def checked_level(source: Source, name: str, level: Any) -> int:
    level = checks.integer(name, level, 0)
    if source.has_level(level):
        return level
    if source.traits.exact_level == 0:
        raise ValueError(
            f"{name} is {level}, but an exact simulation has no time-step bias and only level 0; pass 0"
        )
    if source.traits.exact_level and level > source.traits.exact_level:
        raise ValueError(f"{name} is {level}, but level {source.traits.exact_level} is exact and the last")
    raise ValueError(f"{name} is {level}, which has too many steps to simulate; pass a smaller level")
