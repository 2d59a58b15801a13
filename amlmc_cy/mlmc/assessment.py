"""What a state says: the estimate, its errors, and the work that an accuracy would take."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..approximations.normal import Approximation
from . import allocation, bias, tails
from .goal import Goal
from .moments import TINY, Floats, squared_jumps
from .noise import Forecast, Noise, event_sizes, hidden_variance
from .sampler import Sampler
from .state import State

_GIVEN_UP = 1e150  # the error that is allowed to an output that no samples can help
_MARGIN = 0.995  # aim just under the tolerance, or chance would call for another round half the time
_FAINT = 0.01  # of the range of a bounded output
# Randomisations of a continuous payoff with plenty of events cannot agree by chance, and what they have
# missed lies just beyond what they have seen. There only this share of the floor on a variance is kept.
_PLENTY, _STRATIFIED = 64, 0.2
_MOST_PASSES = 8  # outputs that are served in one allocation, the worst first; any others wait for the next


class Assessment:
    """Levels past `max_level` stay out of the value, and count toward its bias.

    Terms are numbered level by level. Arrays have a column for each output.
    """

    def __init__(self, state: State, sampler: Sampler, goal: Goal) -> None:
        self._traits = sampler.traits
        levels = list(itertools.takewhile(lambda level: level.started, state.levels))
        self.levels = levels if goal.max_level is None else levels[: goal.max_level + 1]
        self.places = [(i, term) for i, level in enumerate(levels) for term in level.candidate.terms]
        self._level_of = [i for i, _ in self.places]
        self._starts = [k for k, (_, term) in enumerate(self.places) if term == "cheap"]
        terms = [term for level in levels for term in level.terms]
        self.samples = [float(term.count) for term in terms]
        self.costs = [sampler.cost(i, levels[i].candidate, term) for i, term in self.places]

        rows, used = np.array([term.rows for term in terms]), len(self.levels)
        self._means = np.add.reduceat(rows[..., 1], self._starts)
        plain = self._means[:used].sum(axis=0)
        self._own_events = squared_jumps(rows)
        tolerances = goal.tolerances(plain)
        self.events = self._events(tolerances, rows[..., 2])
        missed = self.events[self._level_of]
        if self._traits.continuous and not self._traits.jumps:
            sobol = np.array([[term.replicates is not None] for term in terms])
            missed[sobol & (rows[..., 2] > _PLENTY * missed)] *= _STRATIFIED
        self._noise = Noise.of(terms, missed)
        for k, (i, term) in enumerate(self.places):
            if term == "correction":
                self._noise.hidden[k] = self.hidden(i, levels[i].candidate.approximation)
        variances = np.add.reduceat(self._noise.of_means, self._starts)
        self.level_errors = np.sqrt(variances)

        self.weights = [1.0] * len(levels)
        self.bias = self.bias_with()
        if goal.extrapolate and len(levels) > max(3, goal.min_level + 1):
            self._extrapolate(tolerances / math.sqrt(2))
            variances[-1] *= self.weights[-1] ** 2
        self.shared_bias = np.array(goal.shared_bias) if goal.shared_bias else None
        if self.shared_bias is not None:
            self.bias = self.bias + self.shared_bias
        self.value: Floats = plain + (self.weights[-1] - 1) * self._means[-1]
        self.std_error: Floats = np.sqrt(variances[:used].sum(axis=0))
        self.noise: Floats = np.sqrt(variances.sum(axis=0))  # over all levels
        # Half of the squared tolerance goes to each error. A value within its noise may be as large as that.
        self.allowed = goal.tolerances(np.maximum(np.abs(self.value), self.std_error)) / math.sqrt(2)
        if state.heavy:
            self.allowed[list(state.heavy)] = _GIVEN_UP

    @classmethod
    def midway(cls, state: State, sampler: Sampler, goal: Goal) -> "Assessment":
        """Without the last level, if that is so new that it adds more noise than it takes away bias."""
        whole = cls(state, sampler, goal)
        if len(state.levels) <= max(3, goal.min_level + 1):
            return whole
        shorter = cls(replace(state, levels=state.levels[:-1]), sampler, goal)
        error = whole.excess(np.hypot(shorter.noise, shorter.bias))
        return shorter if error < whole.excess(whole.noise) else whole

    def excess(self, errors: Floats) -> float:
        """The errors over what the goal allows, at the worst output."""
        if len(errors) == 1:  # NumPy's overhead is most of a short run
            return errors.item() / self.allowed.item()
        with np.errstate(over="ignore"):
            return float((errors / self.allowed).max())

    # Events that may have been missed

    def _events(self, tolerances: Floats, squares: Floats) -> Floats:
        """The squared size for each level. It also notes the outputs that could vary, and never have."""
        traits = self._traits
        shown = np.maximum.reduceat(self._own_events, self._starts)
        few = (squares < tails.FEW_EVENTS * self._own_events)[self._starts]
        sizes = event_sizes(shown, few, traits.refine)
        self.unseen = self.unvouched = np.zeros(traits.outputs, bool)
        # The far edge of a rare event shows as a few tiny values, which say nothing of its size.
        edge = np.where(traits.widths < math.inf, _FAINT * traits.widths, tolerances)
        if (faint := np.sqrt(shown.max(axis=0)) < edge).any():
            supported = (squares >= tails.ENOUGH_EVENTS * self._own_events) & (squares > 0)
            self.unseen = faint & ~supported.any(axis=0)
            within_reach = tails.within_reach(tolerances)
            self.unvouched = self.unseen & (traits.guesses > within_reach)
            # What the first levels cannot see, the loop does not look for on finer ones either.
            sizes[: traits.fewest_levels] += self.unseen * np.minimum(traits.guesses, within_reach) ** 2
        if traits.surprises:
            sizes[0] = np.maximum(sizes[0], self._surprises(tolerances, shown.max(axis=0)) ** 2)
        return sizes * (traits.guesses > 0)

    def _surprises(self, tolerances: Floats, shown: Floats) -> Floats:
        """The largest event that the problem is known to hold, that matters, and that may not have come."""
        largest = np.zeros(self._traits.outputs)
        for chance, sizes in self._traits.surprises:
            if chance is None:
                awaited = tails.FAMILIAR * shown < sizes * sizes
            else:
                awaited = (chance * sizes > 0.1 * tolerances) & (
                    chance * self.samples[0] < tails.ENOUGH_EVENTS
                )
            largest = np.maximum(largest, awaited * sizes)
        return np.minimum(largest, tails.within_reach(tolerances))

    def hidden(self, level: int, approximation: Approximation) -> Floats | float:
        """The most variance that a correction on this level could hide."""
        if not self._traits.continuous:
            return math.inf
        variances = self._noise.single[self._starts]
        bound = hidden_variance(approximation, self.events[level], variances[level], variances.max(axis=0))
        return np.where(variances[level] > 0, bound, math.inf)

    @cached_property
    def support(self) -> Floats:
        """For each term and output, the samples that its variance needs before it is believed; or 0."""
        noise, spans = self._noise, self._traits.widths
        needed = tails.samples_for_support(noise.samples, noise.single, self._own_events, self.allowed, spans)
        if self.unseen.any() and self.samples[0] < (search := tails.shortest_search(self.costs[0])):
            needed[0, self.unseen & (spans == math.inf)] = search
        return needed

    def is_wild(self, term: int) -> Floats:
        """For each output, whether it has no known bound and a very few samples hold this term's variance."""
        behind = self.samples[term] * self._noise.single[term] / (self._own_events[term] + TINY)
        return (behind < tails.FEW_EVENTS) & (self._traits.widths == math.inf)

    # The bias

    def bias_with(self, doubt: float = 0.0) -> Floats:
        """The time step's bias, if each level's mean owed `doubt` standard errors to chance."""
        if self._traits.unbiased:
            return np.zeros(self._traits.outputs)
        traits, means, errors = self._traits, self._means[1:], self.level_errors[1:]
        left = bias.remaining_bias(means, errors, traits.refine, traits.fastest_decay, doubt)
        if len(self.levels) < len(self._means):
            return left + np.abs(self._means[len(self.levels) :].sum(axis=0))
        return left if self.weights[-1] == 1 else self._extrapolated(left, doubt)

    def _extrapolate(self, allowed: Floats) -> None:
        """Weight the last level, if that leaves a smaller bias."""
        order = self._traits.weak_order
        if order is None:
            return
        left, units = self._extrapolated(self.bias), allowed.min() / allowed
        if (left * units).max() < (self.bias * units).max():
            self.weights[-1], self.bias = bias.richardson_weight(self._traits.refine, order), left

    def _extrapolated(self, plain: Floats, doubt: float = 0.0) -> Floats:
        traits, means, errors = self._traits, self._means[1:], self.level_errors[1:]
        assert traits.weak_order is not None
        left = bias.extrapolated_bias(means, errors, plain, traits.refine, traits.weak_order, doubt)
        # Levels that are too coarse to see what a path does can fall at the order too, toward a wrong limit.
        # Their sign is a mean that still moves by more than the paths differ.
        last = np.abs(means[-1])
        blind = last * last > self._noise.single.max(axis=0)
        return np.where(blind, plain + last, left) if blind.any() and not traits.certain else left

    # Samples to come

    @cached_property
    def units(self) -> Floats:
        """For each level and output, the error of the level's mean that would take all that is allowed."""
        return self.allowed / np.array(self.weights)[:, None]

    @cached_property
    def forecast(self) -> Forecast:
        return self._noise.over(self.units[self._level_of]).forecast()

    def samples_for(self, slack: float) -> list[float]:
        """The cheapest samples that leave no standard error above `slack` times what the goal allows."""
        forecast = self.forecast.over((_MARGIN * slack) ** 2)
        samples = self.samples
        for _ in range(min(self._traits.outputs, _MOST_PASSES)):
            totals = forecast.variances(samples).sum(axis=0)
            worst = int(totals.argmax())
            if totals[worst] <= 1:
                break
            samples = allocation.allocate(forecast.laws(self.costs, [worst] * len(samples)), samples)
        return samples

    @cached_property
    def planned(self) -> list[float]:
        """The samples that the goal would take on these levels."""
        return self.samples_for(1.0)

    def work(self, samples: Sequence[float], terms: slice = slice(None)) -> float:
        """In modelled nanoseconds."""
        return sum(cost * n for cost, n in zip(self.costs[terms], samples[terms]))

    def terms_of(self, level: int) -> slice:
        return slice(self._starts[level], self._starts[level] + self._level_of.count(level))
