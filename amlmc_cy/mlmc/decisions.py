"""What a run needs next, as pure functions of its error estimate.

`ratio` is the tolerance that the run is working toward, over the goal's. It steps down to 1.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..floats import TINY
from . import bias, priors, tails
from .counts import GROWTH, SHORT_TIME
from .error_estimate import ErrorEstimate
from .goal import SHARED_BIAS_SHARE
from .sampler import SIGNIFICANT, Traits

_HOPELESS = 30  # standard errors: once a bias that no level can remove is this large, sampling stops
_ACCURATE = 0.25  # of the budget: a level's mean that adds less noise than this to the bias is taken as it is


def is_met(estimate: ErrorEstimate, ratio: float, can_deepen: bool) -> bool:
    """Whether a stage before the last is done.

    A level is never dropped, so none is added for a bias that may be noise: the next stage will show.
    """
    if estimate.sampling_ratio > ratio:
        return False
    if estimate.error_ratio(estimate.bias) <= ratio:
        return True
    if has_outgrown(estimate, ratio):
        return False
    return not can_deepen or estimate.error_ratio(estimate.step_bias(SIGNIFICANT)) <= ratio


def has_outgrown(estimate: ErrorEstimate, ratio: float) -> bool:
    """Whether the bound on the finite differences' bias exceeds its share of this stage's budget.

    No level removes that bias, so the caller must shorten the differences' steps, or measure it more finely.
    """
    shared = estimate.shared_bias
    return shared is not None and estimate.error_ratio(shared) > SHARED_BIAS_SHARE * ratio


def is_hopeless(estimate: ErrorEstimate) -> bool:
    """Whether samples can do no more for any output, since a bias that is too large is known well enough."""
    if estimate.shared_bias is not None and estimate.error_ratio(estimate.shared_bias) > SHARED_BIAS_SHARE:
        return False  # that part is yet to be measured more finely, or made smaller
    biased = estimate.bias > estimate.budget
    known = biased & (estimate.bias > _HOPELESS * estimate.sampling_error)
    return bool(biased.any() and (known | (estimate.std_error <= estimate.error_budget)).all())


def next_ratio(estimate: ErrorEstimate, ratio: float) -> float:
    """The tolerance of the next stage, as in continuation MLMC (Collier and others, 2015)."""
    if estimate.work(estimate.planned) <= SHORT_TIME:
        return 1.0
    step = math.sqrt(max(GROWTH, SHORT_TIME / estimate.work_done))
    following = min(ratio, estimate.sampling_ratio) / step
    return following if following * following > 2 else 1.0  # a stage needs twice the work left to repay it


def more_samples(
    estimate: ErrorEstimate, ratio: float, traits: Traits, can_deepen: bool
) -> list[float] | None:
    """The samples that each term should have, or None if no term needs more."""
    wanted = estimate.samples
    if estimate.sampling_ratio > ratio:
        wanted = estimate.planned if ratio == 1 else estimate.samples_for(ratio)
    elif can_deepen and estimate.error_ratio(estimate.bias) > ratio:
        wanted = _to_measure_the_bias(estimate, ratio, traits)
    return wanted if wanted != estimate.samples else None


def _to_measure_the_bias(estimate: ErrorEstimate, ratio: float, traits: Traits) -> list[float]:
    """Twice the samples on the last levels, where their noise may pass for a bias and a new level is dearer.

    Otherwise levels whose variances fall slowly would be added by chance, each dearer than the last.
    """
    last, taken = len(estimate.weights) - 1, estimate.samples
    shared = 0 if estimate.shared_bias is None else estimate.shared_bias
    if (
        last < 2
        or traits.deterministic
        or estimate.error_ratio(estimate.step_bias(SIGNIFICANT) + shared) > ratio
    ):
        return taken
    wanted, biased = list(taken), estimate.bias > ratio * estimate.budget
    for age in range(min(bias.levels_in_tail(traits.refine), last)):
        # At order 1/2, m_(L-age) enters the bias divided by (sqrt(refine) - 1) * refine**(age / 2).
        accurate = _ACCURATE * ratio * (math.sqrt(traits.refine) - 1) * traits.refine ** (age / 2)
        if estimate.error_ratio(estimate.level_errors[last - age] * biased) > accurate:
            terms = estimate.terms_of(last - age)
            wanted[terms] = [2 * samples for samples in wanted[terms]]
    # Work times squared error is what a level would take for an error of the whole budget. That is taken to
    # grow geometrically, and doubled, since a new level takes variance from the others, which must grow.
    before, latest = (
        estimate.work(taken, estimate.terms_of(level))
        * estimate.error_ratio(estimate.level_errors[level]) ** 2
        for level in (last - 1, last)
    )
    next_level = 2 * latest * latest / (before + TINY) / ratio**2
    return wanted if estimate.work(wanted) - estimate.work(taken) < next_level else taken


def rests_on_few(estimate: ErrorEstimate) -> list[bool]:
    """For each term, whether the variance of its worst output is still ruled by a prior that will fade."""
    worst = (estimate.variances.of_means / estimate.budget / estimate.budget).argmax(axis=1).tolist()
    return [0 < estimate.effective_samples.item(k, i) < 2 * priors.RESOLVED for k, i in enumerate(worst)]


def suspect_tails(
    estimate: ErrorEstimate, targets: Sequence[int], traits: Traits
) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """The terms to test for heavy tails, each with a mask of the outputs under suspicion.

    Such a term has many samples and is about to double. A suspect output is unbounded, its error in that term
    alone exceeds the budget, and its variance still rests on a few samples.
    """
    for k, (taken, target, cost) in enumerate(zip(estimate.samples, targets, estimate.costs)):
        if target >= 2 * taken and tails.is_worth_testing(taken, cost):
            few = estimate.effective_samples[k] < priors.RESOLVED / 4
            matters = np.sqrt(estimate.variances.of_means[k]) > estimate.budget
            if (suspects := few & matters & (traits.ranges == math.inf)).any():
                yield k, suspects
