"""Drawing a problem, solving it, and summing up many."""

import time
import warnings
from typing import NamedTuple

import numpy as np

import amlmc_cy as am

from .blind_spots import BLIND_SPOTS
from .gradients import GRADIENTS
from .hidden_structure import HIDDEN_STRUCTURE
from .mixed_scales import MIXED_SCALES
from .payoffs import PAYOFFS
from .settings import SETTINGS, one_of
from .wide import WIDE

# Whole problems, each list with its span of a uniform draw. The rest pair a setting with a payoff.
_WHOLE = [
    (BLIND_SPOTS, 0, 0.08),
    (WIDE, 0.68, 0.74),
    (GRADIENTS, 0.74, 0.8),
    (MIXED_SCALES, 0.8, 0.88),
    (HIDDEN_STRUCTURE, 0.88, 1),
]
_SHOWN = 8  # of the worst errors, the longest runs and the failures


class Drawn(NamedTuple):
    seed: int
    name: str
    problem: am.Problem
    value: float | np.ndarray
    eps: float


class Outcome(NamedTuple):
    drawn: Drawn
    error: float | None  # the largest, in units of eps; None if the run did not converge
    seconds: float
    remark: str


def draw(seed, words=()):
    """The problem of this seed; or None if there are words, and its name holds none of them."""
    rng = np.random.default_rng(seed)
    u = rng.random()
    whole = [one_of(rng, *makers) for makers, low, high in _WHOLE if low <= u < high]
    makers = whole or [one_of(rng, *SETTINGS), one_of(rng, *PAYOFFS)]
    name = "/".join(maker.__name__ for maker in makers)
    if words and not any(word in name for word in words):
        return None
    if whole:
        return Drawn(seed, name, *makers[0](rng))
    setting = makers[0](rng)
    payoff, value, eps = makers[1](rng, setting)
    return Drawn(seed, name, am.Problem(setting.model, payoff, T=setting.T), value, eps)


def solve(drawn, max_seconds=None):
    started, error = time.process_time(), None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        try:
            result = am.estimate(
                drawn.problem, drawn.eps, seed=drawn.seed, threads=1, max_seconds=max_seconds
            )
        except (FloatingPointError, ValueError) as refusal:
            remark = str(refusal)
        else:
            remark = " ".join([f"{len(result.levels)} levels; {result.tuning}", *result.warnings])
            errors = np.ravel(result.value - drawn.value) / drawn.eps
            error = max(errors, key=abs) if result.converged else None
    return Outcome(drawn, error, time.process_time() - started, remark)


def report(outcomes):
    converged = [outcome for outcome in outcomes if outcome.error is not None]
    errors = np.array([outcome.error for outcome in converged])
    lines = [
        f"{len(converged)} of {len(outcomes)} converged ({len(converged) / len(outcomes):.1%}) in "
        f"{sum(outcome.seconds for outcome in outcomes):.0f} CPU seconds, with an RMS error of "
        f"{np.sqrt(np.mean(errors**2)):.2f} eps."
    ]
    lists = {
        "Largest errors": sorted(converged, key=lambda outcome: -abs(outcome.error))[:_SHOWN],
        "Longest runs": sorted(converged, key=lambda outcome: -outcome.seconds)[:_SHOWN],
        "Not converged": [outcome for outcome in outcomes if outcome.error is None],
    }
    for title, listed in lists.items():
        lines += [f"{title}:"] * bool(listed)
        for drawn, error, seconds, remark in listed:
            shown = "" if error is None else f"{error:+.1f} eps, "
            lines.append(f"  {drawn.seed} {drawn.name}: {shown}{seconds:.2f} s; {remark[:200]}")
    return "\n".join(lines)
