"""What a run needs next. `slack` is the tolerance that it works toward, over the goal's."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from . import bias, tails
from .assessment import Assessment
from .moments import Floats
from .sampler import Traits

_TOLERANCE_STEP = 3
_SHORT_RUN = 3e6  # modelled nanoseconds that nobody would stop midway
SHARED = 0.6  # of the allowed bias: the most that may go to one which no level removes
_HOPELESS = 30  # once a bias that no level can remove is this many standard errors, sampling stops
_CHANCE = 1.5  # standard errors of a level's mean that may be all that makes the bias look too large
_QUIET = 0.25  # of the allowed bias: a level's mean with less noise than this is taken as it is


def is_met(now: Assessment, slack: float, can_deepen: bool) -> bool:
    return now.excess(now.noise) <= slack and (now.excess(now.bias) <= slack or not can_deepen)


def has_outgrown(now: Assessment, slack: float) -> bool:
    """Whether the bias that no level removes must be made smaller, or be measured more finely."""
    return now.shared_bias is not None and now.excess(now.shared_bias) > SHARED * slack


def is_hopeless(now: Assessment) -> bool:
    """Whether samples can do no more for any output, since a bias that is too large is known well enough."""
    biased = now.bias > now.allowed
    return bool(
        biased.any()
        and ((biased & (now.bias > _HOPELESS * now.noise)) | (now.std_error <= now.allowed)).all()
    )


def next_slack(now: Assessment, slack: float) -> float:
    if now.work(now.planned) <= _SHORT_RUN:
        return 1.0
    step = max(_TOLERANCE_STEP, math.sqrt(_SHORT_RUN / now.work(now.samples)))
    return max(1.0, min(slack, now.excess(now.noise)) / step)


def more_samples(now: Assessment, slack: float, traits: Traits, can_deepen: bool) -> list[float] | None:
    """The samples that each term should have, or None if it is not samples that the run lacks."""
    noisy = now.excess(now.noise) > slack
    wanted = now.samples if not noisy else now.planned if slack == 1 else now.samples_for(slack)
    if not noisy and can_deepen and now.excess(now.bias) > slack:
        wanted = _to_see_the_bias(now, slack, traits)
    elif slack == 1 and now.support.any():
        wanted = list(map(max, wanted, _to_believe_the_variances(now)))
    return wanted if wanted != now.samples else None


def _to_believe_the_variances(now: Assessment) -> list[float]:
    """For each output, only the term that is cheapest to support grows: its events may vouch for the rest."""
    work = np.where(now.support > 0, now.support * np.array(now.costs)[:, None], math.inf)
    needed = np.where(work == work.min(axis=0), now.support, 0).max(axis=1).tolist()
    return [max(more, 2 * taken) if more else taken for more, taken in zip(needed, now.samples)]


def _to_see_the_bias(now: Assessment, slack: float, traits: Traits) -> list[float]:
    """Twice the samples on the last levels, where their noise may pass for a bias and a new level is dearer.

    Otherwise levels whose variances do not fall would be added by chance, each dearer than the last.
    """
    last = len(now.weights) - 1
    shared = 0 if now.shared_bias is None else now.shared_bias
    if last < 2 or traits.certain or now.excess(now.bias_with(_CHANCE) + shared) > slack:
        return now.samples
    wanted, biased = list(now.samples), now.bias > slack * now.allowed
    for age in range(min(bias.remembered(traits.refine), last)):
        if now.excess(now.level_errors[last - age] * biased) > _QUIET * slack * traits.refine ** (age / 2):
            terms = now.terms_of(last - age)
            wanted[terms] = [2 * taken for taken in wanted[terms]]
    before, latest = (now.work(now.samples, now.terms_of(level)) for level in (last - 1, last))
    next_level = latest * latest / before
    # A new level also takes a share of the variance, for which the others pay as much again.
    return wanted if now.work(wanted) - now.work(now.samples) < 2 * next_level else now.samples


def suspect_tails(now: Assessment, targets: Sequence[int]) -> Iterator[tuple[int, Floats]]:
    """Each term that is to grow again though a few samples still hold a variance, and for which outputs."""
    for k, (taken, target, cost) in enumerate(zip(now.samples, targets, now.costs)):
        if target >= 2 * taken and tails.can_judge(taken, cost):
            suspects = (now.support[k] > 0) & now.is_wild(k)
            if suspects.any():
                yield k, suspects
