"""The value that a state gives, its standard error and bias, and the samples that an accuracy would take."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..candidates import Candidate
from ..floats import LARGE, TINY, Floats
from . import bias, priors
from .allocation import allocate
from .findings import NO_FINDINGS, Findings
from .goal import Goal
from .moments import Moments, squared_deviations
from .sampler import Sampler, level_with
from .state import State
from .variance_bound import deviation_bounds
from .variances import STRATIFIED_SAMPLES, STRATIFIED_SHARE, Forecast, Variances, correction_floor_cap

_AIM = 0.995  # of the budget; aiming at all of it, chance would call for another round half the time
# The most of eps that the standard error may take. The rest allows for its own noise: its estimate has only
# 15 degrees of freedom on Sobol points, and a run tends to stop when it is low.
_LARGEST_SHARE = 0.9
FEWEST_TO_EXTRAPOLATE = 4  # levels: level 0, and three means to show the order


class ErrorEstimate:
    """Terms are numbered level by level, and arrays have a column for each output.

    Attributes
    ----------
    sampled_levels, levels
        Those that have samples, and those in the value. Any past `max_level` count only toward its bias.
    places, samples, costs
        For each term: its level and name, its samples, and the modelled nanoseconds of one.
    weights
        Of each level in the value: 1, or Richardson's weight on the last.
    value, std_error, bias
        As a result reports them.
    sampling_error
        The standard error with the levels past `max_level`, whose means must be known too.
    tolerances, budget, error_budget
        What the goal allows the root-mean-square error; the bias, which is 1 / sqrt(2) of that; and the
        standard error, which takes what the bias leaves.
    effective_samples
        Samples / kurtosis for each term: about how many deviations its variance rests on.
    squared_bounds
        B**2 for each level, as in variance_bound.pyx.
    unseen
        For each output, whether the samples have yet to meet large deviations that probes have found.
    """

    def __init__(self, state: State, sampler: Sampler, goal: Goal, findings: Findings = NO_FINDINGS) -> None:
        self._traits, self._probed = sampler.traits, findings.unseen
        levels = list(itertools.takewhile(lambda level: level.started, state.levels))
        self.sampled_levels = levels
        self.levels = levels if goal.max_level is None else levels[: goal.max_level + 1]
        self.places = [(i, term) for i, level in enumerate(levels) for term in level.candidate.terms]
        self._level_of = [i for i, _ in self.places]
        self.first_terms = [k for k, (_, term) in enumerate(self.places) if term == "cheap"]
        terms = [term for level in levels for term in level.terms]
        self.samples = [float(term.count) for term in terms]
        self.costs = [sampler.cost(i, levels[i].candidate, term) for i, term in self.places]

        self._rows = np.array([term.rows for term in terms])
        self.level_means = np.add.reduceat(self._rows[..., 1], self.first_terms)
        unweighted = self.level_means[: len(self.levels)].sum(axis=0)
        tolerances = goal.tolerances(unweighted)
        self.squared_deviations = squared_deviations(self._rows)
        self.effective_samples = self._rows[..., 2] / (self.squared_deviations + TINY)
        if not self._rows[..., 4].all():  # deviations whose fourth powers underflow show no kurtosis
            is_faint = (self._rows[..., 4] == 0) & (np.sqrt(self.squared_deviations) < tolerances)
            self.effective_samples[is_faint] = np.minimum(self.effective_samples[is_faint], 1)
        self.squared_bounds = self._squared_bounds(tolerances)
        self.variances = self._variances(terms)
        self.level_variances = self.variances.of_sample[self.first_terms]
        for k, (i, term) in enumerate(self.places):
            if term == "correction":
                self.variances.floor_cap[k] = self.floor_cap(i, levels[i].candidate)
        of_means = np.add.reduceat(self.variances.of_means, self.first_terms)
        self.level_errors = np.sqrt(of_means)

        self.weights = [1.0] * len(levels)
        self.bias = self.step_bias()
        fewest = max(FEWEST_TO_EXTRAPOLATE, level_with(sampler, findings.stable_steps) + 2)
        if goal.free and len(levels) >= fewest and findings.extrapolated is not False:
            self._extrapolate_if_better(tolerances, regardless=bool(findings.extrapolated))
            of_means[-1] *= self.weights[-1] ** 2
        self.shared_bias = np.array(findings.shared_bias) if findings.shared_bias else None
        if self.shared_bias is not None:
            self.bias = self.bias + self.shared_bias
        self.value: Floats = unweighted + (self.weights[-1] - 1) * self.level_means[-1]
        self.std_error: Floats = np.sqrt(of_means[: len(self.levels)].sum(axis=0))
        self.sampling_error: Floats = np.sqrt(of_means.sum(axis=0))
        # For rtol, a value may be as large as its error.
        self.tolerances = goal.tolerances(np.maximum(np.abs(self.value), self.std_error))
        for output in state.heavy:  # it is given up, and so must ask for no more samples
            self.tolerances[output] += LARGE * self.sampling_error[output]
        self.budget = self.tolerances * math.sqrt(0.5)
        self.error_budget = self._left_by(self.bias)

    def _left_by(self, bias: Floats) -> Floats:
        """The standard error that makes up eps beside this bias, or beside the largest bias allowed."""
        used = np.minimum(bias, self.budget) / self.tolerances
        return self.tolerances * np.sqrt(np.minimum(1 - used * used, _LARGEST_SHARE**2))

    @classmethod
    def midway(cls, state: State, sampler: Sampler, goal: Goal, findings: Findings) -> "ErrorEstimate":
        """The estimate of an unfinished run. It omits a last level that is still too noisy to help."""
        whole = cls(state, sampler, goal, findings)
        if len(state.levels) <= max(3, level_with(sampler, findings.stable_steps) + 1):
            return whole
        shorter = cls(replace(state, levels=state.levels[:-1]), sampler, goal, findings)
        error = whole.error_ratio(np.hypot(shorter.sampling_error, shorter.bias))
        return shorter if error < whole.error_ratio(whole.sampling_error) else whole

    @cached_property
    def sampling_ratio(self) -> float:
        """The sampling error over its budget, at the worst output."""
        return self.error_ratio(self.sampling_error * (self.budget / self._planned_error))

    @cached_property
    def ratios(self) -> Floats:
        """For each output, the standard error or the bias over its budget, whichever is larger."""
        with np.errstate(over="ignore"):
            return np.maximum(self.std_error / self.error_budget, self.bias / self.budget)

    def error_ratio(self, errors: Floats) -> float:
        """The errors over the bias's budget, at the worst output."""
        if len(errors) == 1:  # NumPy's overhead is most of a short run
            return min(errors.item() / self.budget.item(), 1e100)
        with np.errstate(over="ignore"):
            return min(float((errors / self.budget).max()), 1e100)

    # The upper bound on each variance

    @cached_property
    def _most_effective_samples(self) -> Floats:
        return self.effective_samples.max(axis=0)

    @cached_property
    def largest_seen(self) -> Floats:
        """For each output, the largest s of any term."""
        return np.sqrt(self.squared_deviations.max(axis=0))

    @cached_property
    def _payoff_prior(self) -> Floats:
        return priors.of_payoff(priors.payoff_sizes(self._traits, self._probed), self._most_effective_samples)

    def _squared_bounds(self, tolerances: Floats) -> Floats:
        traits, effective = self._traits, self._most_effective_samples
        unresolved = effective.min() < priors.RESOLVED
        prior = priors.capped(self._payoff_prior, tolerances) if unresolved else np.zeros(traits.outputs)
        limits = priors.tail_limits(traits, self.largest_seen) if traits.discrete else traits.ranges
        bounds = deviation_bounds(
            self._rows, self.first_terms, limits, prior, priors.RESOLVED, priors.ORDINARY
        )
        if unresolved:
            search = priors.of_unbounded_payoff(traits, effective, self.costs[0], tolerances)
            bounds[0] = np.maximum(bounds[0], search)
        self.unseen: Any = np.zeros(traits.outputs, bool)
        if self._probed:
            active = priors.is_unseen(self._probed, self._rows[self.first_terms, :1, 0], self.largest_seen)
            bounds = np.maximum(bounds, priors.of_unseen(self._probed, active, traits.refine))
            self.unseen = active[:2].any(axis=0)
        return bounds

    def _variances(self, terms: Sequence[Moments]) -> Variances:
        bounds = self.squared_bounds[self._level_of]
        if self._traits.stratified:
            sobol = np.array([[term.replicates is not None] for term in terms])
            bounds[sobol & (self._rows[..., 2] > STRATIFIED_SAMPLES * bounds)] *= STRATIFIED_SHARE
        return Variances.of(terms, bounds)

    def floor_cap(self, level: int, candidate: Candidate) -> Floats | float:
        """The most variance that a correction on this level can have missed."""
        if not self._traits.continuous or candidate.precision.saturates:
            return math.inf
        variances = self.level_variances
        return correction_floor_cap(
            candidate.approximation, self.squared_bounds[level], variances[level], variances.max(axis=0)
        )

    @cached_property
    def unresolved(self) -> NDArray[np.bool_]:
        """For each output that could vary, whether the variance of every term rests on a few samples."""
        return (self._most_effective_samples < priors.RESOLVED) & (self._traits.ranges > 0)

    @cached_property
    def never_varied(self) -> NDArray[np.bool_]:
        """For each unresolved output, whether even its largest deviations are within the budget."""
        return self.unresolved & (self.largest_seen <= self.budget)

    @cached_property
    def search_fell_short(self) -> NDArray[np.bool_]:
        """For each output, whether an unseen deviation of the payoff's size could still exceed the budget.

        That happens where `priors.LONGEST_SEARCH` has capped the prior, and so ends the sampling early. If
        probes have met the output's deviations, their chance is known, and `unseen` speaks for them.
        """
        if not self.unresolved.any():
            return self.unresolved
        capped = self._payoff_prior > np.maximum(self.squared_bounds[0], self.squared_deviations.max(axis=0))
        return capped & (np.array(self._probed.chances) == 0 if self._probed else True)

    # The bias

    @property
    def is_exact(self) -> bool:
        """Whether the last level that was sampled has no bias."""
        return self._traits.exact_level == len(self.level_means) - 1

    @cached_property
    def _bias_arguments(self) -> tuple[Floats, Floats, Floats, int]:
        """In an emulated format the exact paths give the variance, as rounding says nothing of the scheme."""
        variances = self.level_variances.copy()
        for i, level in enumerate(self.sampled_levels):
            if level.candidate.precision.emulated:
                variances[i] = level.exact_variance
        return self.level_means[1:], self.level_errors[1:], variances[1:], self._traits.refine

    def step_bias(self, discount: float = 0.0) -> Floats:
        """The discretisation bias, with each level's |mean| reduced by `discount` standard errors."""
        if self.weights[-1] != 1:
            return self._extrapolated_bias(discount)
        if self.is_exact:
            beyond = np.zeros(self._traits.outputs)
        else:
            beyond = bias.remaining_bias(*self._bias_arguments, self._traits.max_order, discount)
        if len(self.levels) < len(self.level_means):
            return beyond + np.abs(self.level_means[len(self.levels) :].sum(axis=0))
        return beyond

    def _extrapolated_bias(self, discount: float = 0.0) -> Floats:
        traits = self._traits
        assert traits.weak_order is not None
        found = bias.extrapolated_bias(*self._bias_arguments, traits.weak_order, discount)
        # Pre-asymptotic means can fall at the scheme's order too, toward a wrong limit. The symptom is a last
        # mean larger than every level's standard deviation. Such an output gains nothing by extrapolation.
        last = np.abs(self.level_means[-1])
        pre_asymptotic = last * last > self.level_variances.max(axis=0)
        if traits.deterministic or not pre_asymptotic.any():
            return found
        plain = bias.remaining_bias(*self._bias_arguments, traits.max_order, discount)
        return np.where(pre_asymptotic, plain + last, found)

    def _extrapolate_if_better(self, tolerances: Floats, regardless: bool) -> None:
        order = self._traits.weak_order
        if order is None or self.is_exact:
            return
        extrapolated, units = self._extrapolated_bias(), tolerances.min() / tolerances
        if regardless or (extrapolated * units).max() < (self.bias * units).max():
            self.weights[-1], self.bias = bias.richardson_weight(self._traits.refine, order), extrapolated

    # Samples to come

    @cached_property
    def _planned_error(self) -> Floats:
        """The `error_budget` that a plan counts on.

        More samples take noise out of the bias too. So this is what the bias would leave without one standard
        error in each mean, unless the sampling error is within that already.
        """
        if len(self.level_means) == 1:
            return self.error_budget
        hoped = self._left_by(self.step_bias(1) + (0 if self.shared_bias is None else self.shared_bias))
        return np.where(self.sampling_error > hoped, hoped, self.error_budget)

    @cached_property
    def units(self) -> Floats:
        """For each level and output, the error of the level's mean that would take the whole budget."""
        return self._planned_error / np.array(self.weights)[:, None]

    @cached_property
    def forecast(self) -> Forecast:
        return self.variances.in_units(self.units[self._level_of]).forecast()

    def samples_for(self, tolerance_ratio: float) -> list[float]:
        """The cheapest samples that leave no standard error above so many times the budget."""
        forecast, samples, budget = self.forecast, self.samples, (_AIM * tolerance_ratio) ** 2
        for _ in range(min(self._traits.outputs, 2 * len(samples))):  # any others wait for the next round
            totals = forecast.variances(samples).sum(axis=0)
            if totals[worst := int(totals.argmax())] <= budget:
                break
            samples = allocate(forecast.models(self.costs, [worst] * len(samples)), samples, budget, True)
        return samples

    @cached_property
    def planned(self) -> list[float]:
        """The samples that the goal would take on these levels."""
        return self.samples_for(1.0)

    @cached_property
    def work_done(self) -> float:
        return self.work(self.samples)

    @cached_property
    def work_left(self) -> float:
        return self.work(self.planned) - self.work_done

    def work(self, samples: Sequence[float], terms: slice = slice(None)) -> float:
        """In modelled nanoseconds."""
        return sum(cost * n for cost, n in zip(self.costs[terms], samples[terms]))

    def terms_of(self, level: int) -> slice:
        return slice(self.first_terms[level], self.first_terms[level] + self._level_of.count(level))
