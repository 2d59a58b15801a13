"""What have the samples not seen? Probes of the tails answer for each output, in its own scale.

Where rare deviations add more than a negligible part of eps to the mean, the run must go on until it has met
them, or take a tilt that makes them common, or say that it has not converged.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...analysis.tails import has_thresholds, may_hide_tails, widest_noise
from ...floats import Floats
from ...mlmc import findings
from ...mlmc.counts import FIRST_SAMPLES, GROWTH
from ...mlmc.priors import ORDINARY
from ...mlmc.tails import LEAST_TIME
from ...mlmc.variances import MISSED_DEVIATIONS
from ...problems.models.dynamics import Network
from ...problems.tilt import Tilt
from ...problems.traced import TracedProblem
from ...statistics import ANY_ERROR
from ..adviser import Adviser, Situation
from ..design import Design
from ..pilots import ALLOWANCE, SHARE, Pilots, compile_time
from ..stability.search import finer
from ..tails.probes import RADII
from ..tails.search import Search, evenly
from ..tails.unseen import largest_that_matter
from ..transforms import Reweight, Smooth

Outputs = NDArray[np.bool_]

MOST_OUTPUTS = 512  # that one set of probes serves
_SETTLED = 1000  # the most by which a true tail changes from one grid to a finer one
_OUT_OF_REACH = 1e11  # modelled nanoseconds; a run does not set out on so long a wait for a rare value


def may_hide_deviations(situation: Situation) -> Outputs:
    """Whether each output's range leaves room for deviations far above those seen, that N samples may miss.

    From N = 2 range / eps on they cannot, by the measure of `MISSED_DEVIATIONS`.
    """
    estimate, ranges = situation.estimate, situation.loop.sampler.traits.ranges
    is_wide = (ranges > ORDINARY * estimate.largest_seen) & (estimate.tolerances < ANY_ERROR)
    samples = estimate.samples if estimate.unresolved.any() or not is_wide.any() else estimate.planned
    return is_wide & (ranges * MISSED_DEVIATIONS > samples[0] * estimate.tolerances)


def work_to_see(situation: Situation) -> Floats:
    """For each output, the modelled time that plain samples of its unseen deviations need for eps."""
    estimate, unseen = situation.estimate, situation.design.findings.unseen
    if unseen is None or not estimate.unseen.any():
        return np.zeros(len(estimate.unseen))
    with np.errstate(all="ignore"):
        sizes = np.array(unseen.sizes) / unseen.tolerances
        return np.where(estimate.unseen, sizes * np.fmax(sizes * unseen.chances, 1) * estimate.costs[0], 0)


def is_waited_for(situation: Situation) -> Outputs:
    """Whether each output's unseen deviations ask for much of the work ahead, which no pilot forecasts."""
    return situation.estimate.unseen & (2 * GROWTH * work_to_see(situation) > situation.estimate.work_left)


def is_out_of_reach(situation: Situation) -> Outputs:
    """A deviation that the samples will soon meet is left to them, and to the test for heavy tails."""
    if (unseen := situation.design.findings.unseen) is None:
        return situation.estimate.unseen
    is_far = np.array(unseen.chances) * LEAST_TIME < situation.estimate.costs[0]
    return is_far & (work_to_see(situation) > _OUT_OF_REACH)


class Tails:
    """A search of the tails of some outputs, with tolerances in the pilot's own, undiscounted units."""

    def __init__(
        self, situation: Situation, problem: TracedProblem, wanted: Outputs, pilots: Pilots, tilt: Tilt | None
    ) -> None:
        self._situation, self._problem = situation, problem
        self.outputs = evenly(np.flatnonzero(wanted).tolist(), MOST_OUTPUTS)
        self.search = Search(problem, self.outputs, pilots, tilt.edges.values if tilt else None)
        self.discount = problem.discount

    def tolerances(self, masses: Floats) -> Floats:
        """Under rtol, an output whose value the run has yet to see is taken at what the probes show."""
        estimate, goal = self._situation.estimate, self._situation.loop.goal
        values = np.zeros(len(estimate.value))
        values[self.outputs] = self.discount * (np.abs(self.search.baselines) + masses)
        unknown = estimate.unresolved & (values > 0)
        return np.where(unknown, goal.tolerances(values), estimate.tolerances)[self.outputs] / self.discount

    def climb(self, wanted: Outputs, for_a_tilt: bool) -> None:
        rows = evenly(np.flatnonzero(wanted[self.outputs]).tolist())
        modes = [mode for row in rows for mode in self.search.modes_of(row) if for_a_tilt or mode.margin.args]
        self.search.climb(modes, self.tolerances, for_a_tilt)

    def unseen(self, tilt: Tilt | None) -> findings.Unseen:
        traits, estimate, probed = self._situation.loop.sampler.traits, self._situation.estimate, self.outputs
        own = self.tolerances(self.search.masses())
        tolerances, sizes, chances, scales = np.zeros((4, traits.outputs))
        tolerances[:], scales[:] = estimate.tolerances, traits.scales or 0
        with np.errstate(all="ignore"):
            size, chances[probed], scale = largest_that_matter(self.search, self._problem, probed, tilt, own)
        tolerances[probed], sizes[probed], scales[probed] = self.discount * np.array([own, size, scale])
        sizes, scales = np.minimum([sizes, scales], traits.ranges * (tilt.largest_weight if tilt else 1))
        is_blind = estimate.unresolved & (traits.ranges == math.inf) & (chances == 0)
        if is_blind.any() and tilt is None and widest_noise(self._problem) > RADII[-1]:
            sizes[is_blind] = math.inf  # the mean lies beyond the furthest probe
        return findings.Unseen(*(tuple(each.tolist()) for each in (tolerances, sizes, chances, scales)))


def _probed(situation: Situation, wanted: Outputs, pilots: Pilots) -> findings.Unseen:
    """Steps that are pushed so far may turn unstable, and make up a tail.

    On finer grids such a tail vanishes, or moves ever further out. A true one keeps its part of the mean.
    """
    problem, tilt = situation.design.without(Reweight, Smooth), situation.design.problem.tilt

    def on(grid: TracedProblem) -> findings.Unseen:
        tails = Tails(situation, grid, wanted, pilots, tilt)
        tails.climb(wanted, for_a_tilt=False)
        return tails.unseen(tilt)

    found, seen = on(problem), ORDINARY * situation.estimate.largest_seen
    factor = 1 if problem.unbiased or problem.method.always_stable else min(32, 256 // problem.steps(0))
    is_real = np.ones(len(seen), bool)
    for split in (factor, 4 * factor) if factor > 1 and (found.sizes > seen).any() else ():
        again = on(finer(problem, split))
        sizes, chances, limit = (
            np.array(again.sizes),
            np.array(again.chances),
            _SETTLED * np.array(found.sizes),
        )
        has_fallen = sizes * chances < np.array(found.sizes) * found.chances / _SETTLED
        is_real = ((sizes < limit) | (chances > 0)) & ~(has_fallen & (chances > 0))
        found = again._replace(sizes=tuple(np.minimum(sizes, limit).tolist()))
        if not (has_fallen & (sizes > seen)).any():
            break
    return found._replace(sizes=tuple(np.where(is_real, found.sizes, 0).tolist()))


def _are_due(situation: Situation) -> bool:
    """Whether to probe now, if at all: once the work ahead is worth it, and again as the tolerances fall."""
    design, estimate, is_last = situation.design, situation.estimate, situation.now.is_last
    if known := design.findings.unseen:
        fall = 2 if is_last else 2 * GROWTH
        if estimate.unseen.any() or (fall * estimate.tolerances > known.tolerances).all():
            return False
    if design.problem.certain or design.faults:
        return False
    return is_last or estimate.work_left > _cost(situation)


def _cost(situation: Situation) -> float:
    """Probes take about twice the compiling and the first samples of a run."""
    return 2 * (compile_time(situation.design.problem) + 2 * FIRST_SAMPLES * situation.estimate.costs[0])


class Unseen(Adviser):
    """A payoff that may hide a tail is probed at any cost, and a model where the run can afford it."""

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        design, estimate, problem = situation.design, situation.estimate, situation.design.problem
        if is_out_of_reach(situation).any():
            return _given_up(situation)
        if isinstance(problem.dynamics, Network) and not design.findings.unseen:
            return None  # the prior of one firing stands in, until the funds allow exact paths
        if not _are_due(situation) or not (room := may_hide_deviations(situation)).any():
            return None
        # A variance that rests on more than one sample may yet be resolved by those to come.
        is_blind = estimate.unresolved & (
            situation.now.is_last | (estimate.effective_samples.max(axis=0) < 2)
        )
        suspect = is_blind | may_hide_tails(problem) | bool(problem.tilt or design.findings.unseen)
        return self.search(situation, pilots) if (room & suspect).any() else None

    def funds(self, situation: Situation) -> float:
        """Any model of the user's own may have a heavy tail, which a long run looks into."""
        problem, funds = situation.design.problem, situation.budget_left
        if situation.design.findings.unseen or (problem.law and not problem.randoms):
            return 0.0
        if has_thresholds(problem):
            funds += 2 * ALLOWANCE
        elif problem.differentiated or situation.estimate.work_done * SHARE < 4 * _cost(situation):
            return 0.0
        is_due = funds > _cost(situation) and _are_due(situation)
        return funds if is_due and may_hide_deviations(situation).any() else 0.0

    def search(self, situation: Situation, pilots: Pilots) -> Design:
        return situation.design.knowing(unseen=_probed(situation, may_hide_deviations(situation), pilots))


def _given_up(situation: Situation) -> Design:
    design, outputs = situation.design, is_out_of_reach(situation)
    unseen = design.findings.unseen
    assert unseen is not None
    worst = int(np.where(outputs, work_to_see(situation), 0).argmax())
    size, chance = unseen.sizes[worst], unseen.chances[worst]
    subject = situation.subject(np.flatnonzero(outputs).tolist())
    remedy = "No shift of the Normals or of the rates was found that makes them common, so raise eps"
    if size == math.inf:
        what = f"lies on paths more than {RADII[-1]:g} standard deviations out"
        remedy = "See whether a volatility was given in per cent, or shorten T"
    elif chance:
        what = f"depends on values of {size:.0e} that have a chance of about {chance:.0e}"
    else:
        what = (
            f"may depend on values of up to {size:.0e}, from a way of paying that no pilot path could reach"
        )
    if size < math.inf and not situation.run.goal.free:
        remedy = (
            "Raise eps, or leave precision and max_level out, so that the run may use importance sampling"
        )
    fault = f"The mean of {subject} {what}. The samples have met none, so the value may be far off. {remedy}."
    rest = unseen._replace(sizes=tuple(np.where(outputs, 0, unseen.sizes).tolist()))
    return design.knowing(unseen=rest, faults=(*design.faults, fault))
