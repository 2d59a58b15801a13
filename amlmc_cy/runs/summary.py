"""What a run reports of its state."""

import math

import numpy as np
from numpy.typing import NDArray

from ..control.adviser import Situation, subject_of
from ..control.diagnosis.steps import cause_or
from ..control.pilots import Pilots
from ..control.run import Run
from ..mlmc import priors
from ..mlmc.error_estimate import ErrorEstimate
from ..mlmc.gains import gain, level_score, standard_score
from ..mlmc.loop import Loop, Round
from ..mlmc.sampler import Sampler
from ..problems.problem import CHOICES
from ..problems.traced import TracedProblem
from ..reports.records import Level, Report, level_record, public_value
from .solved import Solved


def _choices(run: Run) -> str:
    """What was chosen, in one line; empty if nothing was."""
    if not isinstance(stated := run.problem, TracedProblem):
        return ""
    ran = run.design.problem
    parts = [
        f"{name}={getattr(ran, name)!r}" for name in CHOICES if getattr(ran, name) != getattr(stated, name)
    ]
    if (added := len(ran.dates) - len(stated.dates)) > 0:
        parts.append(f"{added} more date{'s' * (added > 1)} on the grid")
    parts += ["the last step integrated out"] * ran.smoothed + ["float64 alone"] * (
        "single" in run.design.barred
    )
    if any(payoff.stopping and payoff.stopping.conditioned for payoff in ran.payoffs):
        parts.append("paths conditioned to survive each date")
    if ran.tilt:
        count = ran.tilt.components - 1
        parts.append("importance sampling" + f" from a mixture of {count} tilts" * (count > 1))
    return ", ".join(parts + ["coupled differences"] * bool(ran.difference_steps))


def _errors(solved: Solved) -> str:
    """A phrase with the standard error and the bias of the output that is furthest from its goal."""
    worst = int(solved.ratios.argmax())
    where = f" for {subject_of([worst], solved.shape, solved.labels)}" if len(solved.ratios) > 1 else ""
    std_error, bias = solved.numbers.std_error[worst], solved.numbers.bias[worst]
    return f"the standard error is {std_error:.2g} and the bias about {bias:.2g}{where}"


def _stopped_short(solved: Solved, stopped: str) -> str:
    goal = solved.goal
    eps = "eps" if isinstance(goal.eps, tuple) else f"{goal.eps:g}"
    remedy = f"result.tighten({eps}{f', rtol={goal.rtol:g}' if goal.rtol else ''}) goes on from here"
    return f"Short of {goal}: {stopped}, and {_errors(solved)}. {remedy}."


def _out_of_levels(estimate: ErrorEstimate, solved: Solved) -> str:
    if estimate.bias.max() == math.inf:
        return f"Short of {solved.goal}: one level cannot show its own bias. Raise max_level."
    return (
        f"Short of {solved.goal}: level {len(estimate.levels) - 1} is the last allowed, and "
        f"{_errors(solved)}. Raise max_level, base_steps or eps."
    )


def _too_heavy(ending: Situation) -> str:
    remedy = "Its mean may not exist: cap the payoff, and see whether the value settles as the cap rises"
    return (
        f"The tails of {ending.subject(ending.run.state.heavy)} are too heavy for an error bar: after "
        f"{max(ending.estimate.samples):.0e} samples a few still hold the variance, and the largest grow "
        "nearly as fast as their number. The value may be far off. "
        f"{cause_or(ending.design.paths, Pilots(ending.run.seed), remedy)}"
    )


def _seldom_varied(outputs: NDArray[np.bool_], ending: Situation) -> str:
    subject, estimate = ending.subject(np.flatnonzero(outputs).tolist()), ending.estimate
    how = "never varied, or only faintly," if estimate.never_varied[outputs].all() else "seldom varied"
    return f"{subject[0].upper()}{subject[1:]} {how} in {sum(estimate.samples):.0e} samples"


def _search_fell_short(ending: Situation) -> str:
    outputs, goal = ending.estimate.search_fell_short, ending.run.goal
    remedy = "Raise eps, or leave precision and max_level out, so that the run may use importance sampling"
    if goal.free:
        remedy = "No shift of the Normals or of the rates was found that makes it common, so raise eps"
    sizes = priors.payoff_sizes(ending.loop.sampler.traits, ending.design.findings.unseen)
    least_eps = sizes[outputs].max() / priors.LONGEST_SEARCH
    return (
        f"{_seldom_varied(outputs, ending)}: an event too rare for that search may be worth more than "
        f"{goal}. The search rules one out only for an eps above {least_eps:.1e}. {remedy}."
    )


def _faults(ending: Situation, solved: Solved, stopped: str, is_repeat: bool) -> list[str]:
    """Each reason why the run has not converged. A repeat has fixed counts, so its error needs no margin."""
    estimate, faults = ending.estimate, list(ending.design.faults)
    if (
        is_repeat
        and not stopped
        and not (solved.numbers.error <= solved.goal.tolerances(solved.numbers.value)).all()
    ):
        stopped = "a repeat takes no more samples than the first run"
    if stopped:
        faults.insert(0, _stopped_short(solved, stopped))
    elif estimate.ratios.max() > 1 and not faults and not is_repeat:
        faults.append(_out_of_levels(estimate, solved))
    if ending.run.state.heavy:
        faults.append(_too_heavy(ending))
    if estimate.search_fell_short.any() and not stopped and not ending.design.faults:
        faults.append(_search_fell_short(ending))
    return faults or list(solved.obstacles)


def _level(estimate: ErrorEstimate, sampler: Sampler, level: int, gain: float) -> Level:
    floors = estimate.variances.added[estimate.terms_of(level)]
    return level_record(sampler, level, estimate.levels[level], gain, estimate.weights[level], floors)


def summarise(
    run: Run, loop: Loop, estimate: ErrorEstimate | None, stopped: str = "", is_repeat: bool = False
) -> Report:
    """The report of a run. Without its last `estimate`, `stopped` says why it was cut short."""
    sampler, traits, goal = loop.sampler, loop.sampler.traits, run.goal
    estimate = estimate or ErrorEstimate.midway(run.state, sampler, loop.goal, loop.findings)
    ending = Situation(run, loop, Round(run.state, estimate, 1, None, False, False))
    solved, remarks = Solved.of(estimate, traits, run), []
    doubts = [doubt for doubt in run.design.doubts if goal.finest < doubt.below]
    faults = _faults(ending, solved, stopped, is_repeat) + [
        doubt.message for doubt in doubts if doubt.decisive
    ]
    if (silent := estimate.never_varied & ~estimate.search_fell_short).any() and not run.design.tolerances:
        remarks.append(f"{_seldom_varied(silent, ending)}; a rarer event would be missed.")
    warnings = (*faults, *(doubt.message for doubt in doubts if not doubt.decisive))

    # A run that has run out of time must not compile anything more.
    standard = [standard_score(sampler, i, level, bool(stopped)) for i, level in enumerate(estimate.levels)]
    scores = [level_score(sampler, i, level) for i, level in enumerate(estimate.levels)]
    return Report(
        public_value(solved.numbers.value, solved.shape),
        public_value(solved.numbers.std_error, solved.shape),
        public_value(solved.numbers.bias, solved.shape),
        not faults,
        run.seed,
        run.seconds,
        gain(sum(standard), sum(scores)),
        tuple(
            solved.level(_level(estimate, sampler, i, gain(standard[i], scores[i])))
            for i in range(len(estimate.levels))
        ),
        eps=public_value(np.array(goal.eps), solved.shape) if isinstance(goal.eps, tuple) else goal.eps,
        rtol=goal.rtol,
        labels=solved.labels,
        tuning=_choices(run),
        notes=(*warnings, *remarks, *traits.notes),
        warnings=warnings,
        weak_order=float(traits.max_order),
    )
