"""From a run's means to the numbers that it reports: the means themselves, or the statistics asked for."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..control.run import Run
from ..control.transforms import Linearise
from ..floats import Floats
from ..mlmc.error_estimate import ErrorEstimate
from ..mlmc.goal import Goal
from ..mlmc.sampler import Traits
from ..reports.records import Level, Term, public_value
from ..statistics import Estimates, Leading


class Solved(NamedTuple):
    numbers: Estimates
    ratios: Floats  # of each number's error to what the goal allows
    goal: Goal
    shape: tuple[int, ...]
    labels: tuple[str, ...]
    obstacles: tuple[str, ...] = ()  # why statistics are short of the goal although their means are not
    leading: Leading | None = None

    @classmethod
    def of(cls, estimate: ErrorEstimate, traits: Traits, run: Run) -> "Solved":
        means = Estimates(estimate.value, estimate.std_error, estimate.bias)
        goal, linearised = run.goal, run.design.transform(Linearise)
        with np.errstate(over="ignore"):
            if linearised is None:
                return cls(means, estimate.ratios, goal, traits.shape, traits.labels)
            system, centres, shape = linearised.system, linearised.centres, run.problem.shape
            numbers, obstacles = system.solve(centres, means), tuple[str, ...]()
            ratios = np.nan_to_num(numbers.error / system.allowed(numbers, goal), nan=np.inf, posinf=np.inf)
        if ratios.max() > 1:
            advice, worst = system.advice(centres, means, goal), system.labels[int(ratios.argmax())]
            unsettled = f"{worst} does not settle, however its samples and its pilot value are refined."
            obstacles = tuple(advice.obstacles if advice and advice.obstacles else [unsettled])
        return cls(numbers, ratios, goal, shape, system.labels, obstacles, system.leading(centres, means))

    def _term(self, term: Term, is_first: bool) -> Term:
        assert self.leading is not None
        outputs, scale, offset = self.leading
        factors = {
            "mean": scale,
            "variance": scale * scale,
            "variance_floor": scale * scale,
            "kurtosis": 1.0,
            "std_error": np.abs(scale),
        }
        values = {name: np.ravel(getattr(term, name))[outputs] * factor for name, factor in factors.items()}
        values["mean"] += is_first * offset
        changes: Any = {name: public_value(value, self.shape) for name, value in values.items()}
        return replace(term, **changes)

    def level(self, level: Level) -> Level:
        """For a statistic, the terms are those of its linearised payoff, in its own units."""
        if self.leading is None:
            return level
        correction = level.correction and self._term(level.correction, False)
        return replace(level, cheap=self._term(level.cheap, level.level == 0), correction=correction)
