"""A few samples on further levels, before the bias estimate is believed.

That estimate assumes that the levels are asymptotic. But coarse grids can agree because none of them resolves
the model: a switch, a phase that aliases, a thin wall, a near barrier, a pole. Whatever the cause, the mean
square E[D**2] of the level differences then fails to fall, on the levels taken or on finer ones. Such a level
has *stalled*, and the run must go on past it. Times are modelled nanoseconds.
"""

import math
from typing import NamedTuple

import numpy as np

from ..floats import Floats
from .counts import PILOT_SHARE, ROUND_TIME, power_of_two
from .error_estimate import ErrorEstimate
from .mean_squares import MOST_SAMPLES, MOST_TIME, Levels, Outputs
from .priors import RESOLVED
from .sampler import CLEAR_WIN, SIGNIFICANT, Sampler
from .variances import MISSED_DEVIATIONS

_THOROUGH_TIME = 20e6  # the least that looking ahead takes where E[D**2] falls slowly
_COARSE_STEPS = 64  # a sharp model that ends on no more steps looks one level ahead, whatever that costs
_MOST_STEPS = 2**20  # where the search for the end of a stall gives up

_SLOWEST_BETA = 0.5  # E[D**2] falls as h**(1/2) for a digital under Euler steps, the slowest of sound cases
_RISE = 2  # in a smooth model, where chaos may keep E[D**2] level, only a rise by this factor is a stall
_NEGLIGIBLE = 0.5  # of the budget: a level with a smaller root mean square cannot hold a mean that matters

# After a stall the run goes on to at least _RECOVERY times its steps, which gives two level means free of it.
# E[D**2] must also fall by the factor _FALL over such a range of steps. At beta = 1/2 it would fall by 4.
_RECOVERY, _FALL = 16, 2.5

# With x0 near a barrier, the first variances fall more slowly than h**_BARRIER_BETA. The level means
# then change sign, and those after the change add up to about _LATER_MEANS times those before it.
_BARRIER_BETA, _LATER_MEANS = 0.4, 0.3
# The run goes on to this many times `Resolution.barrier_steps`, which takes in most of those later means.
_PAST_BARRIER = 4


class Resolution(NamedTuple):
    """What the graph says that a coarse grid could miss."""

    looks_ahead: bool = False  # anything at all, so that further levels are sampled in any case
    sharp: bool = False  # the model may have a feature in the state that is narrower than a step
    # The scheme's beta in V_l = O(h**beta), where a slower fall would point to such a feature; otherwise 0.
    variance_order: float = 0
    barriers: bool = False  # a barrier, an extreme or a wall is watched between the steps
    # The number of steps at which sigma sqrt(h) is the distance from x0 to the nearest barrier; 0 if unknown.
    barrier_steps: float = 0


class Verdict(NamedTuple):
    levels: int  # how many the run needs; at most those that it has, if its bias estimate stands
    stalled: tuple[int, ...] = ()  # the outputs whose mean square never fell again
    steps: int = 0  # for those outputs, the steps of the finest level that was tried
    coarsest: int = 0  # the level on whose grid a new run would be quickest


def verdict(estimate: ErrorEstimate, sampler: Sampler, resolution: Resolution, biased: bool) -> Verdict:
    """How many levels a run needs, once its present levels have enough samples.

    If it is still `biased`, it needs one more in any case. It then looks ahead only after a stall, so that
    it does not spend its full work on each level of a long one.
    """
    have, sharp = len(estimate.sampled_levels), resolution.sharp
    if estimate.is_exact or (biased and not sharp):
        return Verdict(have + biased)
    search = _Search(estimate, sampler, resolution)
    if resolution.looks_ahead and not biased:
        search.sample_further()
    first = max(2, have - (search.recovery if sharp else 1))  # level 0 is no difference: start at 2 vs 1
    for level in reversed(range(first, have + len(search.levels.further))):
        if (outputs := search.stalled(level)).any():
            return search.after_stall(level, outputs) if sharp else search.after_rise(level)
    if biased:
        return Verdict(have + 1)
    return Verdict(max(search.levels_for_means(), search.levels_near_a_barrier()))


def level_past_barrier(barrier_steps: float, coarsest: int, refine: int) -> int:
    """The last level that a run needs, if so many steps resolve its barrier and level 0 has `coarsest`."""
    furthest, steps = 2 * _levels_to_recover(refine), _PAST_BARRIER * barrier_steps
    return next((level for level in range(furthest) if coarsest * refine**level >= steps), furthest)


def _levels_to_recover(refine: int) -> int:
    return round(math.log(_RECOVERY, refine))


class _Search:
    def __init__(self, estimate: ErrorEstimate, sampler: Sampler, resolution: Resolution) -> None:
        self._resolution = resolution
        self._estimate, self._sampler, self._traits = estimate, sampler, sampler.traits
        self._last = len(estimate.sampled_levels) - 1
        # Any output may raise a false alarm, so each must be further out the more there are (Bonferroni).
        self._significant = math.sqrt(SIGNIFICANT**2 + 2 * math.log(self._traits.outputs))
        self.levels = Levels(estimate.sampled_levels, sampler)
        self.recovery = _levels_to_recover(self._traits.refine)

    def sample_further(self) -> None:
        """A pilot's worth while nothing is amiss, and otherwise as much work as the run has taken."""
        work = self._estimate.work_done
        self._sample_within(max(ROUND_TIME, PILOT_SHARE * work), self._traits.block)
        finest = self._last + len(self.levels.further)
        if self._resolution.variance_order and any(map(self._is_slow, range(max(2, self._last), finest + 1))):
            self._sample_within(max(_THOROUGH_TIME, work), MOST_SAMPLES)

    def _sample_within(self, time: float, most: int) -> None:
        """Sample as many further levels as `time` allows at one block each.

        Each then gets an equal share of `time`, for at least one block and at most `most` samples.
        """
        sampler, traits, costs = self._sampler, self._traits, dict[int, float]()
        cost, furthest = self.levels.cost(self._last), self._last + 2 * self.recovery
        for level in range(self._last + 1, furthest + 1):
            cost *= traits.refine  # a guess, which spares the planning of a level that is too dear
            needed = self._resolution.sharp and not costs and sampler.steps(self._last) <= _COARSE_STEPS
            if self._traits.block * (sum(costs.values()) + cost) > time and not needed:
                break
            if not sampler.has_level(level, asked_for=False):
                break
            if level == traits.exact_level and self._traits.block * (cost := self.levels.cost(level)) > time:
                break
            costs[level] = cost
        counts = {level: power_of_two(min(most, time / len(costs) / cost)) for level, cost in costs.items()}
        self.levels.sample({level: max(self._traits.block, count) for level, count in counts.items()})

    def _matters(self, level: int) -> Outputs:
        return np.sqrt(self.levels[level].mean_square) > _NEGLIGIBLE * self._estimate.budget

    def _is_slow(self, level: int) -> bool:
        """Whether E[D**2] falls to this level at under half of the scheme's rate."""
        before, after = self.levels[level - 1], self.levels[level]
        ratio = self._traits.refine ** -(self._resolution.variance_order / 2)
        limit = ratio * before.uncertainty(after, self._significant) * before.mean_square
        return bool((self._matters(level) & (after.mean_square > limit)).any())

    def stalled(self, level: int) -> Outputs:
        """Whether E[D**2] rises significantly to this level; or in a sharp model, lags behind h**(1/4)."""
        refine = self._traits.refine
        least = refine ** -(_SLOWEST_BETA / 2) if self._resolution.sharp else _RISE

        def test() -> Outputs:
            before, after = self.levels[level - 1], self.levels[level]
            ratio = np.maximum(least, before.uncertainty(after, self._significant) * refine**-_SLOWEST_BETA)
            return self._matters(level) & (after.mean_square > ratio * self._least_mean_square(level - 1))

        return self.levels.confirmed(test, [level - 1, level])

    def _least_mean_square(self, level: int) -> Floats:
        """A level with too few samples to meet the deviations of an earlier one may seem to have fallen far.

        Where paths straddle a discontinuity, both their chance and E[D**2] fall at the slowest rate.
        """
        own, least = self.levels[level], self.levels[level].mean_square
        for earlier in range(1, level):
            other = self.levels[earlier]
            expected = other.mean_square * self._traits.refine ** (-_SLOWEST_BETA * (level - earlier))
            is_blind = own.samples * expected < SIGNIFICANT**2 * other.squared_deviation
            least = np.maximum(least, expected * (is_blind & (other.noise * RESOLVED < 1)))
        return least

    def _fallen(self, level: int, outputs: Outputs) -> Outputs:
        """For each of these outputs, whether E[D**2] is well below that of a level shortly before.

        A fall needs no more samples to confirm it if it would stand after a few more of the earlier level's
        deviations, since those are what this level may have missed: n of them are significant from n =
        2.5**2.
        """
        earlier = [self.levels[i] for i in range(level - self.recovery, level)]

        def fallen(missed: float) -> Outputs:
            after, found = self.levels[level], np.zeros_like(outputs)
            for before in earlier:
                bound = after.mean_square * before.uncertainty(after, 1)
                bound = bound + missed * before.squared_deviation / after.samples
                found |= _FALL * bound < before.mean_square
            return outputs & found

        confirmed = self.levels.confirmed(
            lambda: (fallen(0) | outputs & ~self._matters(level)) & ~fallen(SIGNIFICANT**2), [level]
        )
        return confirmed | fallen(SIGNIFICANT**2)

    def after_rise(self, level: int) -> Verdict:
        """In a smooth model, one more level shows whether the rise goes on."""
        return Verdict(level + 1 + (level != self._traits.exact_level))

    def after_stall(self, stall: int, outputs: Outputs) -> Verdict:
        """Look on until the mean square of each stalled output has fallen."""
        level = stall
        while outputs.any() and level != self._traits.exact_level:
            if level + 1 not in self.levels:
                if not self._can_reach(level + 1):
                    stalled = tuple(np.flatnonzero(outputs).tolist())
                    return Verdict(self._last + 1, stalled, self._sampler.steps(level))
                self.levels.sample({level + 1: self._traits.block})
            level += 1
            if level >= stall + self.recovery:
                outputs = outputs & ~self._fallen(level, outputs)
        return Verdict(level + 1, coarsest=self._quickest_start(level) if level > self._last else 0)

    def _can_reach(self, level: int) -> bool:
        if not self._sampler.has_level(level, asked_for=False) or self._sampler.steps(level) > _MOST_STEPS:
            return False
        return self._traits.block * self.levels.cost(level) <= MOST_TIME

    def _quickest_start(self, finest: int) -> int:
        """The level whose grid, as level 0, would minimise the sum of sqrt(V C); 0 if that gains too little.

        The payoff's variance on that grid is taken to be the largest variance of any level.
        """
        variances = np.array([self.levels[level].variance for level in range(finest + 1)])
        variances = variances[:, (np.sqrt(variances.max(axis=0)) / self._estimate.budget).argmax()]
        costs = np.array([self.levels.cost(level) for level in range(finest + 1)])
        roots = np.sqrt(variances * costs)
        from_each = np.sqrt(variances.max() * costs) + roots.sum() - np.cumsum(roots)
        best = int(from_each[: max(1, finest + 2 - self._traits.fewest_levels)].argmin())
        return best if from_each[best] ** 2 < CLEAR_WIN * roots.sum() ** 2 else 0

    def levels_near_a_barrier(self) -> int:
        """The number of levels that a barrier near x0 calls for, or 0.

        The level means pass through zero at about the first step size that resolves the barrier, and the bias
        then looks too small. Where the means are large, the run goes on past that point. `barrier_steps`
        locates it, or else a slow fall of the first variances does. That fall need not be significant, since
        a false alarm adds few levels.
        """
        estimate, traits, furthest = self._estimate, self._traits, 2 * self.recovery
        if not self._resolution.barriers or not 2 <= self._last < furthest:
            return 0
        large = np.abs(estimate.level_means[1:]).sum(axis=0) * _LATER_MEANS > estimate.budget
        if not large.any():
            return 0
        if self._resolution.barrier_steps:
            return 1 + level_past_barrier(
                self._resolution.barrier_steps, self._sampler.steps(0), traits.refine
            )
        variances = estimate.level_variances[1 : self.recovery + 1, large]
        slow = (variances[1:] > traits.refine**-_BARRIER_BETA * variances[:-1]).any(axis=1)
        return max((level + self.recovery + 1 for level, flag in enumerate(slow, 2) if flag), default=0)

    def levels_for_means(self) -> int:
        """The levels needed to take in each further mean that is significantly above the bias allowed."""
        estimate = self._estimate
        allowed = estimate.budget + (estimate.weights[-1] - 1) * np.abs(estimate.level_means[-1])
        for level in reversed(self.levels.further):
            found = self.levels[level]
            bound = found.variance + MISSED_DEVIATIONS * found.squared_deviation / found.samples
            if (np.abs(found.mean) - self._significant * np.sqrt(bound / found.samples) > allowed).any():
                return level + 1
        return self._last + 1
