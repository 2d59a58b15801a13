"""The levels that a run needs before its bias estimate is believed: by its model, and by looking ahead."""

from ...analysis import regularity
from ...analysis.regularity import Regularity
from ...analysis.shapes import is_continuous
from ...analysis.time_scales import TimeScale, time_scales
from ...cache import cached
from ...mlmc import look_ahead
from ...mlmc.look_ahead import Resolution, Verdict
from ...mlmc.sampler import level_with
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ...schemes.networks.leaps import equations_of
from ..adviser import Adviser, Situation
from ..design import Design
from ..diagnosis.steps import cause_or
from ..pilots import Pilots
from ..stability.search import finer


@cached
def _resolution(problem: TracedProblem) -> Resolution:
    regular = regularity.of(problem)
    sharp = regular == Regularity.SHARP
    ordered = sharp and is_continuous(problem) and regularity.attains_variance_order(problem)
    return Resolution(
        looks_ahead=regular > Regularity.ALGEBRAIC,
        sharp=sharp,
        variance_order=problem.method.variance_order(problem) if ordered else 0,
        barriers=problem.has_barriers,
        barrier_steps=regularity.steps_to_resolve_barriers(problem),
    )


@cached
def shortest_time_scale(problem: TracedProblem) -> TimeScale:
    """Levels that all step over it can agree on a false limit."""
    if problem.unbiased:
        return TimeScale()
    if not isinstance(problem.dynamics, Network):
        return max(time_scales(problem))
    # Leaps longer than half the lifetime of a scarce molecule cannot tell which reaction takes it.
    cause = "Its leaps step over single reactions that decide an event or take a scarce molecule"
    return TimeScale(2 * equations_of(problem).scarce_rate * problem.T, f"{cause}; use scheme='exact'.")


class Levels(Adviser):
    takes_custom = True

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        (run, loop, now), design = situation, situation.design
        if now.estimate.is_exact or design.faults:
            return None
        scale = shortest_time_scale(design.paths) if design.paths else TimeScale()
        if (steps := 0.99 * scale.steps) > design.findings.stable_steps:  # the scale itself is approximate
            return design.knowing(stable_steps=steps)
        if now.wanted:
            return None
        levels = len(now.state.levels)
        if not now.can_deepen and scale.steps and level_with(loop.sampler, steps) >= levels:
            return design.knowing(faults=(f"No level that is allowed resolves the model. {scale.cause}",))
        if now.biased and not now.can_deepen:
            return None
        resolution = _resolution(design.problem) if design.paths else Resolution()
        verdict = look_ahead.verdict(now.estimate, pilots.sampler(run.source), resolution, now.biased)
        if verdict.stalled or (verdict.levels > levels and not now.can_deepen):
            return design.knowing(faults=(_not_asymptotic(situation, verdict, pilots),), stalled=True)
        if verdict.coarsest and design.paths and run.open_grid:
            return design.on_grid_of(finer(design.paths, design.paths.refine**verdict.coarsest))
        return design.knowing(levels=verdict.levels) if verdict.levels > levels + now.biased else None


def _not_asymptotic(situation: Situation, verdict: Verdict, pilots: Pilots) -> str:
    if not verdict.stalled:
        return (
            f"Level {len(situation.estimate.levels) - 1} is the last allowed, but finer levels show that its "
            "grid does not resolve the model, so the bias may be far larger than estimated. Raise max_level "
            f"to at least {verdict.levels - 1}, or raise base_steps."
        )
    guess = (
        "The model may have a pole, or a feature in the state that is too narrow for any of these grids: "
        "change variables to remove it, or widen it"
    )
    return (
        f"The differences between the levels of {situation.subject(verdict.stalled)} do not shrink, on up to "
        f"{verdict.steps} steps, so the bias is unknown and the value may be far off. "
        f"{cause_or(situation.design.paths, pilots, guess)}"
    )
