"""What a run reports of its state."""

from collections.abc import Sequence

import numpy as np

from ..mlmc.assessment import Assessment
from ..mlmc.choice import gain, level_score, standard_score
from ..mlmc.goal import Goal
from ..mlmc.sampler import Sampler
from ..mlmc.state import State
from ..reports.records import Report, level_record, public_value


def _shortfall(now: Assessment, goal: Goal, stopped: str) -> str:
    errors = f"the standard error is {now.std_error.max():.2g} and the bias about {now.bias.max():.2g}"
    if stopped:
        remedy = f"result.tighten({goal.finest:g}) goes on from here"
        return f"Short of {goal}: {stopped}, and {errors}. {remedy}."
    if now.bias.max() == float("inf"):
        return f"Short of {goal}: one level cannot show its own bias. Raise max_level."
    return (
        f"Short of {goal}: level {len(now.levels) - 1} is the last allowed, and {errors}. "
        "Raise max_level, base_steps or eps."
    )


def summarise(
    state: State,
    sampler: Sampler,
    goal: Goal,
    *,
    seed: int,
    seconds: float,
    stopped: str = "",
    tuning: str = "",
    objections: Sequence[str] = (),
    cautions: Sequence[str] = (),
) -> Report:
    """`stopped` says why the loop was cut short, if it was, and `tuning` what was chosen for the problem.

    Both `objections` and `cautions` become warnings, and any objection denies convergence.
    """
    assess = Assessment.midway if stopped else Assessment
    now, traits = assess(state, sampler, goal), sampler.traits
    finished = not stopped or state.tolerance <= goal.finest  # earlier, levels may still be missing
    reached = finished and bool(max(now.std_error.max(), now.bias.max()) <= goal.share)
    warnings = (*([] if reached else [_shortfall(now, goal, stopped)]), *objections, *cautions)
    notes = list(warnings)
    if now.unseen:
        notes.append(
            f"A payoff never varied in {now.samples.sum():.0e} samples; a rarer event would be missed."
        )
    standard, nested = (
        sum(score(sampler, i, level) for i, level in enumerate(now.levels))
        for score in (standard_score, level_score)
    )
    return Report(
        public_value(now.value, traits.shape),
        public_value(now.std_error, traits.shape),
        public_value(now.bias, traits.shape),
        reached and not objections,
        seed,
        seconds,
        gain(standard, nested),
        tuple(level_record(sampler, i, level) for i, level in enumerate(now.levels)),
        eps=public_value(np.array(goal.eps), traits.shape) if isinstance(goal.eps, tuple) else goal.eps,
        rtol=goal.rtol,
        labels=traits.labels,
        tuning=tuning,
        notes=(*notes, *traits.notes),
        warnings=warnings,
    )
