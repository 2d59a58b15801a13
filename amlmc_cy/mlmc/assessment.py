"""What a state says: the estimate, its errors, and the work that an accuracy would take."""

import itertools
import math

import numpy as np

from . import allocation, bias
from .goal import Goal
from .moments import Floats
from .sampler import Sampler
from .state import State


class Assessment:
    """Levels past `max_level` stay out of the value, and count toward its bias."""

    def __init__(self, state: State, sampler: Sampler, goal: Goal) -> None:
        traits = sampler.traits
        levels = list(itertools.takewhile(lambda level: level.started, state.levels))
        self.levels = levels if goal.max_level is None else levels[: goal.max_level + 1]
        level_of = np.array([i for i, level in enumerate(levels) for _ in level.tallies])
        terms = [term for level in levels for term in level.terms]
        self.samples = np.array([float(term.count) for term in terms])
        self.steps = np.array([float(sampler.steps(i)) for i in level_of.tolist()])
        self.costs = np.array(
            [
                sampler.cost(i, level.candidate, term)
                for i, level in enumerate(levels)
                for term in level.candidate.terms
            ]
        )
        self.variances = np.array([term.variance for term in terms])
        seen = [
            np.vstack([t.moments.squared_jump.reshape(-1, traits.outputs) for t in level.tallies]).max(axis=0)
            for level in levels
        ]
        self.jumps = allocation.jumps(seen, traits.scale, goal.finest)[level_of] * (not traits.certain)
        self.unseen = not traits.certain and not np.max(seen, axis=0).all()

        starts = np.searchsorted(level_of, range(len(levels)))
        means = np.add.reduceat([term.mean for term in terms], starts)
        noise = np.add.reduceat(
            allocation.variances_of_means(self.variances, self.jumps, self.samples[:, None]), starts
        )
        used = len(self.levels)
        self.value: Floats = means[:used].sum(axis=0)
        self.std_error: Floats = np.sqrt(noise[:used].sum(axis=0))
        self.noise = math.sqrt(noise.sum(axis=0).max())  # the largest standard error, over all levels
        self.bias: Floats = np.abs(means[used:].sum(axis=0))
        if not traits.unbiased:
            self.bias += [
                bias.remaining_bias(mean, error, traits.refine, traits.fastest_decay)
                for mean, error in zip(means[1:].T.tolist(), np.sqrt(noise[1:]).T.tolist())
            ]

    @classmethod
    def midway(cls, state: State, sampler: Sampler, goal: Goal) -> "Assessment":
        """Without the last level, if that is so new that it adds more noise than it takes away bias."""
        whole = cls(state, sampler, goal)
        if len(state.levels) <= 3:
            return whole
        shorter = cls(State(state.levels[:-1]), sampler, goal)
        return shorter if math.hypot(shorter.noise, shorter.bias.max()) < whole.noise else whole

    def samples_for(self, std_error: float) -> Floats:
        return np.maximum(
            self.samples, allocation.allocate(self.variances, self.jumps, self.costs, std_error)
        )
