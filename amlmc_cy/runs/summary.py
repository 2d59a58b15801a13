"""What a run reports of its state."""

import math
from collections.abc import Sequence

import numpy as np

from ..mlmc import tails
from ..mlmc.assessment import Assessment
from ..mlmc.gains import gain, level_score, standard_score
from ..mlmc.goal import Goal
from ..mlmc.moments import Floats
from ..mlmc.sampler import Sampler, Traits
from ..mlmc.state import State
from ..reports.records import Report, level_record, public_value
from ..reports.tables import output_name

_MOST_NAMED = 3  # outputs in one message


def _subject(outputs: Sequence[int], traits: Traits) -> str:
    if not traits.shape:
        return "the payoff"
    names = ", ".join(output_name(i, traits.shape, traits.labels) for i in outputs[:_MOST_NAMED])
    more = f" and {len(outputs) - _MOST_NAMED} more" if len(outputs) > _MOST_NAMED else ""
    return f"output{'s' * (len(outputs) > 1)} {names}{more}"


def _errors(now: Assessment, traits: Traits) -> str:
    """Those of the output that is furthest from its goal."""
    with np.errstate(over="ignore"):
        worst = int((np.maximum(now.std_error, now.bias) / now.allowed).argmax())
    where = f" for {_subject([worst], traits)}" if traits.outputs > 1 else ""
    return f"the standard error is {now.std_error[worst]:.2g} and the bias about {now.bias[worst]:.2g}{where}"


def _shortfall(now: Assessment, traits: Traits, goal: Goal, stopped: str) -> str:
    if stopped:
        eps = "eps" if isinstance(goal.eps, tuple) else f"{goal.eps:g}"
        remedy = f"result.tighten({eps}{f', rtol={goal.rtol:g}' if goal.rtol else ''}) goes on from here"
        return f"Short of {goal}: {stopped}, and {_errors(now, traits)}. {remedy}."
    if now.bias.max() == math.inf:
        return f"Short of {goal}: one level cannot show its own bias. Raise max_level."
    return (
        f"Short of {goal}: level {len(now.levels) - 1} is the last allowed, and {_errors(now, traits)}. "
        "Raise max_level, base_steps or eps."
    )


def _too_heavy(state: State, now: Assessment, traits: Traits) -> str:
    return (
        f"The tails of {_subject(state.heavy, traits)} are too heavy for an error bar: after "
        f"{max(now.samples):.0e} samples a few still hold the variance, and the largest grow nearly as "
        "fast as their number. The value may be far off. Bound the payoff, or estimate a bounded one that "
        "gives it, as a put gives a call."
    )


def _never_varied(outputs: Floats, now: Assessment, traits: Traits) -> str:
    subject = _subject(np.flatnonzero(outputs).tolist(), traits)
    return (
        f"{subject[0].upper()}{subject[1:]} never varied, or only faintly, in {sum(now.samples):.0e} samples"
    )


def _unvouched(now: Assessment, traits: Traits, goal: Goal) -> str:
    reach = traits.guesses[now.unvouched].max() * tails.SEARCH_PER_EVENT / tails.LONGEST_SEARCH
    return (
        f"{_never_varied(now.unvouched, now, traits)}, but could: an event too rare for that search may be "
        f"worth more than {goal}. The search vouches only for an eps above {reach:.1e}. Raise eps, or "
        "make the event common by a change of measure."
    )


def _too_few(thin: Floats, traits: Traits) -> str:
    subject = _subject(np.flatnonzero(thin).tolist(), traits)
    return f"The variance of {subject} still rests on a few samples, so its error bar may be too small."


def summarise(
    state: State,
    sampler: Sampler,
    goal: Goal,
    *,
    seed: int,
    seconds: float,
    now: Assessment | None = None,
    stopped: str = "",
    tuning: str = "",
    objections: Sequence[str] = (),
    cautions: Sequence[str] = (),
) -> Report:
    """`now` is from a loop that ended; if not, `stopped` says why. `tuning` is what was chosen.

    Both `objections` and `cautions` become warnings, and any objection denies convergence.
    """
    now, traits = now or Assessment.midway(state, sampler, goal), sampler.traits
    reached = now.excess(np.maximum(now.std_error, now.bias)) <= 1
    remarks, cautions = [], list(cautions)
    if stopped:  # levels may still be missing, or the samples that would support a variance
        reached &= state.tolerance <= goal.finest and not now.support.any()
        if (thin := now.support.any(axis=0) & ~now.unseen).any():
            cautions.append(_too_few(thin, traits))
    faults = [] if reached else [_shortfall(now, traits, goal, stopped)]
    if state.heavy:
        faults.append(_too_heavy(state, now, traits))
    if now.unvouched.any():
        faults.append(_unvouched(now, traits, goal))
    elif now.unseen.any():
        remarks.append(f"{_never_varied(now.unseen, now, traits)}; a rarer event would be missed.")
    warnings = (*faults, *objections, *cautions)

    standard, scores = (
        [score(sampler, i, level) for i, level in enumerate(now.levels)]
        for score in (standard_score, level_score)
    )
    return Report(
        public_value(now.value, traits.shape),
        public_value(now.std_error, traits.shape),
        public_value(now.bias, traits.shape),
        not faults and not objections,
        seed,
        seconds,
        gain(sum(standard), sum(scores)),
        tuple(
            level_record(sampler, i, level, gain(standard[i], scores[i]), now.weights[i])
            for i, level in enumerate(now.levels)
        ),
        eps=public_value(np.array(goal.eps), traits.shape) if isinstance(goal.eps, tuple) else goal.eps,
        rtol=goal.rtol,
        labels=traits.labels,
        tuning=tuning,
        notes=(*warnings, *remarks, *traits.notes),
        warnings=warnings,
    )
