"""Importance sampling, where rare values hold a run up. The search for its tilt is in tails/."""

import contextlib
import math

import numpy as np

from ...graph.operations.cells import Array
from ...mlmc.sampler import CLEAR_WIN
from ...problems import tilt as tilts
from ...problems.tilt import SLOTS
from ...statistics import ANY_ERROR
from ..adviser import Adviser, Situation
from ..design import Design
from ..forecast import Forecaster
from ..pilots import ALLOWANCE, OverBudget, Pilots, compile_time
from ..tails import windows
from ..tails.components import SAME, distinct, squared_distance
from ..tails.pilot import whole_slots
from ..tails.search import Search
from ..transforms import Linearise, Reweight, Smooth
from .differences import loses_adjoints
from .unseen import Outputs, Tails, is_out_of_reach, is_waited_for, may_hide_deviations, work_to_see

_RARE_KURTOSIS = 30  # about 1 / p for an event of probability p; a tilt gains too little on commoner ones
_HEAVY_KURTOSIS = 1000  # a finer level with more suggests a heavy tail; a kink alone gives some hundreds
# A defensive mixture: the true measure keeps 1/8 of the paths if the tilt serves every output, and 1/2
# otherwise. The weights are then at most 8 or 2, so E[(payoff - baseline)**2] grows by at most that factor.
_DEFENSIVE_SLOTS = SLOTS // 8, SLOTS // 2


def _in_far_tails(design: Design) -> Outputs:
    """The outputs that serve a quantile or a shortfall with a tail of under 1 in 1000."""
    found = np.zeros(design.problem.outputs, bool)
    if (linearised := design.transform(Linearise)) and not design.problem.tilt:
        for equation, outputs in zip(
            linearised.system.equations, linearised.system.outputs(linearised.centres)
        ):
            found[outputs] = abs(equation.tail) * _HEAVY_KURTOSIS < 1
    return found


def _rare_outputs(situation: Situation) -> Outputs:
    """A coarse level 0 can hide a heavy tail, as under a lognormal volatility, that the finer levels show.

    Their deviations are then twice as large. The differences of a payoff that jumps are rare for another
    reason, which no tilt removes. So are its derivatives by a parameter that few paths meet.
    """
    estimate, cheap, problem = situation.estimate, situation.estimate.first_terms, situation.design.problem
    if problem.tilt:
        return estimate.unseen | estimate.search_fell_short
    effective, samples = estimate.effective_samples[cheap], np.array(estimate.samples)[cheap, None]
    heavy = (effective[0] > 0) & (effective[0] * _RARE_KURTOSIS < samples[0])
    if situation.loop.sampler.traits.continuous:
        larger = estimate.squared_deviations[cheap] > 2**2 * estimate.squared_deviations[0]
        heavy |= (larger & (effective * _HEAVY_KURTOSIS < samples)).any(axis=0)
    if problem.differentiated:
        numbers = [
            (s, i) for s, each in zip(problem.sources, problem.payoffs) for i in range(each.value.size)
        ]
        common = {number for number, is_common in zip(numbers, ~heavy & ~estimate.unresolved) if is_common}
        heavy &= [number not in common for number in numbers]
    return estimate.unresolved | is_waited_for(situation) | heavy | _in_far_tails(situation.design)


def _holds_up(situation: Situation) -> Outputs:
    """The outputs that are short of eps, and about as far from it as any."""
    estimate = situation.estimate
    variances = estimate.forecast.variances(estimate.samples).sum(axis=0)
    return (variances >= max(1, variances.max() / 2)) | estimate.search_fell_short


def _mixture(search: Search, outputs: int) -> tilts.Tilt | None:
    """The distinct fits that reached a mode, except those that are nearly the true measure.

    All outputs get equal shares of the paths. Within one, a fit's share goes as the root of its mass, since
    a light mode with few paths would hold most of the variance.
    """
    masses, is_rate = search.masses(), search.is_rate
    fits = [
        fit._replace(mass=math.sqrt(fit.mass / masses[ascent.mode.output]))
        for ascent in search.ascents
        for fit in ascent.fits
        if ascent.mass and fit.mass and squared_distance(fit, search.untilted, is_rate) > SAME
    ]
    if not (kept := distinct(sorted(fits, key=lambda fit: -fit.mass), is_rate)):
        return None
    edges, parameters = windows.merged(search.edges, kept, is_rate)
    parameters = np.concatenate([[np.broadcast_to(is_rate, parameters.shape[1:])], parameters])
    defensive = _DEFENSIVE_SLOTS[bool(np.count_nonzero(masses) < min(outputs, len(kept) + 2))]
    slots = np.append(defensive, whole_slots(np.array([fit.mass for fit in kept]), SLOTS - defensive))
    # The parameters are rounded to float32, so that the last bits of NumPy's sums do not reach the samples.
    return tilts.Tilt(
        Array.of(edges),
        len(slots),
        Array.of(slots / SLOTS),
        Array.of(parameters.astype(np.float32)),
        directions=search.pilot.directions,
    )


def _samples_are_useless(situation: Situation) -> bool:
    """Whether they have met too little to say what work lies ahead, or that work is out of reach."""
    estimate, is_last = situation.estimate, situation.now.is_last
    if (estimate.search_fell_short & (estimate.never_varied | is_last) | is_out_of_reach(situation)).any():
        return True
    # A statistic's plan covers only its present tolerances, which will fall once it is seen.
    is_blind = situation.design.tolerances and estimate.unresolved[estimate.tolerances < ANY_ERROR].all()
    return not is_last and bool(is_blind or _in_far_tails(situation.design).any())


class Tilt(Adviser):
    def funds(self, situation: Situation) -> float:
        """A search may take half of the work that a tilt would all but remove, and else the usual funds.

        That is the work on heavy tails, on statistics, and on deviations that no sample has met yet.
        """
        (run, _, now), estimate, design = situation, situation.estimate, situation.design
        if not run.goal.free or design.faults:
            return 0.0
        if _samples_are_useless(situation):
            return 1e100 / estimate.tolerances.min()  # no limit; a smaller tolerance earns a new search
        if now.is_last:
            return 0.0
        least = (4 if design.problem.unbiased else 10) * compile_time(design.problem)  # for its pilots
        removable, unseen = min(estimate.work_left, 4 * estimate.work_done), work_to_see(situation).max()
        if max(estimate.work_left, unseen) < 2 * least:
            return 0.0
        outputs = _rare_outputs(situation) & _holds_up(situation)
        effective = estimate.effective_samples[0, outputs]
        is_heavy = ((effective > 1) & (effective * _HEAVY_KURTOSIS < estimate.samples[0])).any()
        funds = max(situation.funds, unseen / 2, removable / 2 * bool(is_heavy or design.tolerances))
        return funds if outputs.any() and funds > least else 0.0

    def search(self, situation: Situation, pilots: Pilots) -> Design | None:
        design, estimate = situation.design, situation.estimate
        problem, rare = design.without(Reweight, Smooth), _rare_outputs(situation)
        if before := design.transform(Reweight):
            rare |= before.tilted
        tails = Tails(situation, problem, rare | may_hide_deviations(situation), pilots, None)
        tails.climb(rare, for_a_tilt=True)
        if (tilt := _mixture(tails.search, problem.outputs)) is None:
            return None if before else design.knowing(unseen=tails.unseen(None))
        # An output that is not rare takes its estimate so far as its baseline.
        baselines = estimate.value / tails.discount
        baselines[tails.outputs] = np.where(
            rare[tails.outputs], tails.search.baselines, baselines[tails.outputs]
        )
        unseen, forecast = tails.unseen(tilt), Forecaster(situation, pilots)
        tilted = design.transformed(Reweight.of(problem, tilt, baselines, rare))
        if loses_adjoints(design, tilted):
            return None if before else design.knowing(unseen=tails.unseen(None))
        if design.tolerances:  # those of a statistic's means came from errors that the tilt changes
            tilted = tilted.knowing(tolerances=(ANY_ERROR,) * problem.outputs)
        forecast.tolerances = np.array(unseen.tolerances)
        # Samples that have not resolved an output cannot forecast it. The probes then judge the tilt.
        blind = is_waited_for(situation) | (estimate.unresolved & rare & _holds_up(situation))
        if (blind := blind | _in_far_tails(design)).any() or before:
            known = design.findings.unseen
            left = np.where(estimate.unseen, known.sizes if known else 0, math.inf)
            if not (blind & (2 * np.array(unseen.sizes) < left) & (np.array(unseen.chances) > 0)).any():
                return None if before else design.knowing(unseen=tails.unseen(None))
            with contextlib.suppress(OverBudget):  # tails may need finer steps than the bulk does
                tilted = tilted if problem.unbiased else forecast(tilted).design
            return tilted.knowing(unseen=unseen)
        # Plain samples of a heavy tail understate its variance, so there a near tie goes to the tilt.
        effective = estimate.effective_samples[:, rare].T
        is_heavy = (effective > 0) & (effective * _HEAVY_KURTOSIS < estimate.samples)
        plain, rival = forecast.time_left(forecast(design)), forecast(tilted)
        limit = plain / CLEAR_WIN if is_heavy.any() else plain * CLEAR_WIN
        again = 5 * ALLOWANCE  # a run that starts again compiles, and chooses each level's precision again
        return rival.design.knowing(unseen=unseen) if rival.time + again < limit else None
