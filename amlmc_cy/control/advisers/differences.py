"""Choosing the step of a finite difference that all levels share, and measuring its bias.

A step that shrank with the level would give every level the variance of the first. So it is held fixed, and
its bias is measured to whatever tolerance the run has come down to. That takes a multilevel pilot run,
because on any one grid a kink in a coefficient leaves a kink in the expectation.
"""

import math
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from ...cache import cached
from ...compiler.derivatives import kinks
from ...compiler.derivatives.differences import Stencil, order_of, reach
from ...compiler.derivatives.methods import (
    MOST_DIFFERENCES,
    by_differences,
    order_in,
    refuse,
    steps_for_gradients,
)
from ...compiler.sizing import methods_of, with_widest_differences
from ...floats import TINY, Floats
from ...mlmc import decisions
from ...mlmc.findings import Findings
from ...mlmc.goal import SHARED_BIAS_SHARE, Goal
from ...mlmc.sampler import SIGNIFICANT
from ...problems.grid import Grid, whole_steps
from ...problems.problem import CHOICES
from ...problems.traced import TracedProblem
from ...sampling.jobs import Failure
from ..adviser import Adviser, Situation
from ..design import Design
from ..driver import drive
from ..pilots import Pilots
from ..run import Run
from ..transforms import Difference
from .difference_error import Flags, StencilEstimates, bias_per_doubling
from .levels import Levels

_AIM = 0.4  # a shorter step, or a finer pilot, aims at this share of its limit, so that one is mostly enough
_MOST_SHORTENINGS = 12  # each divides the step by up to 4; after more, rounding swamps a second difference
# The stencils that show kinks have about so many times the noise of the others, in a first and in a second
# derivative. They need only show large kinks, so their tolerance is that much looser until one is seen.
_KINK_NOISE = {Stencil.NARROW: (4, 24), Stencil.KINK: (4, 4)}


class _Pilot(NamedTuple):
    """The problem whose outputs are the stencils, and facts of each output that takes differences."""

    problem: TracedProblem
    outputs: list[int]  # its index in the run
    payoffs: list[int]  # the index of its payoff
    orders: Floats  # the power of the step in its bias
    second: Flags  # whether it is a second derivative


@cached
def _pilot(problem: TracedProblem) -> _Pilot:
    differenced, steps = sorted(by_differences(problem)), methods_of(problem).steps
    owners = [k for k, payoff in enumerate(problem.payoffs) for _ in range(payoff.value.size)]
    outputs = [i for i, k in enumerate(owners) if k in differenced]
    payoffs = tuple(replace(problem.payoffs[k], blend=int(kind)) for kind in Stencil for k in differenced)
    pilot = replace(problem, payoffs=payoffs, shape=(len(Stencil), len(outputs)))
    pilot = replace(pilot, smoothed=pilot.smoothed and pilot.can_smooth)
    by = [problem.payoffs[owners[i]].by for i in outputs]
    orders = np.array([order_of([steps[k] for k in own]) for own in by])
    return _Pilot(pilot, outputs, [owners[i] for i in outputs], orders, np.array(list(map(len, by))) == 2)


def _straddles(problem: TracedProblem, payoff: int) -> bool:
    """Whether its stencils cross a kink that the graph shows."""
    for k in set(problem.payoffs[payoff].by):
        size, side = methods_of(problem).steps[k]
        furthest = size * reach(side, order_in(problem, [payoff], k))
        if kinks.straddles(problem, [payoff], k, (side * furthest,) if side else (-furthest, furthest)):
            return True
    return False


def _refuse_kink(problem: TracedProblem, parameter: int) -> NoReturn:
    reason = "the expectation has a kink at its value, so the derivative differs on the two sides"
    refuse(problem, parameter, reason, "move it a little")


def _shortened(design: Design, pilot: _Pilot, ratios: Floats, orders: Floats) -> Design:
    """`ratios` has each output's bias over its limit, or 0, and `orders` the power of h in that bias.

    Each parameter's step is divided by a power of sqrt(2), up to 4, as its worst output asks. With so few
    choices, runs of one problem tend to end on the same step.
    """
    problem, factors = design.problem, [1.0] * len(design.problem.symbols)
    shortenings = getattr(design.transform(Difference), "shortenings", 0)
    for ratio, order, payoff in zip(np.minimum(ratios, 1e9), orders, pilot.payoffs):
        for k in problem.payoffs[payoff].by if ratio else ():
            if shortenings >= _MOST_SHORTENINGS:
                _refuse_kink(problem, k)
            half_octaves = min(max(round(2 * math.log2(ratio / _AIM) / order), 1), 4)
            factors[k] = min(factors[k], 0.5 ** (half_octaves / 2))
    steps = tuple(np.multiply(problem.difference_steps, factors).tolist())
    return design.transformed(Difference(steps, problem.difference_sides, shortenings + 1))


def with_widest_steps(design: Design) -> Design:
    """With the longest usable steps, which give the least variance, if it takes differences and has none."""
    if not design.problem.differentiated or design.transform(Difference):
        return design
    problem = with_widest_differences(design.problem)
    return (
        design.transformed(Difference(problem.difference_steps, problem.difference_sides))
        if problem.difference_steps
        else design
    )


def loses_adjoints(design: Design, rival: Design) -> bool:
    """Whether the rival takes many more differences, as where a payoff is no longer smoothed."""
    return len(by_differences(rival.problem)) > len(by_differences(design.problem)) + MOST_DIFFERENCES


class _Measurement:
    """Pilot runs for one limit on the bias. It remembers the kinks that longer steps have shown.

    `ratio` is the run's present tolerance over its final one. Within a factor of 2 of the end, the limit is
    already the final one.
    """

    def __init__(self, run: Run, pilots: Pilots, budget: Floats, ratio: float) -> None:
        self._run, self._pilots = run, pilots
        self._run_eps, self._final = math.sqrt(2) * budget, SHARED_BIAS_SHARE * budget
        self._limit = self._final * (ratio if ratio > 2 else 1)
        self._kinks = np.zeros_like(budget)

    def _goal(self, eps: Floats, pilot: _Pilot) -> Goal:
        rows = [eps] * len(Stencil)
        # Once a kink is seen, their tolerance is such that it would be significant again.
        to_show_again = np.maximum(self._kinks / (2 * SIGNIFICANT), self._final / 2)
        for stencil, (first, second) in _KINK_NOISE.items():
            loose = eps * np.where(pilot.second, second, first)
            rows[stencil] = np.where(self._kinks > self._final, np.minimum(loose, to_show_again), loose)
        return Goal(tuple(np.concatenate(rows).tolist()), free=True)

    def __call__(self, design: Design) -> Design:
        """The design with its measured `shared_bias`, or with shorter steps if that bias is too large."""
        pilot, limit, run = _pilot(design.problem), self._limit, self._run
        by_payoff = {payoff: _straddles(design.problem, payoff) for payoff in set(pilot.payoffs)}
        straddling = np.array([by_payoff[payoff] for payoff in pilot.payoffs])
        # The stencils' own run takes their differences as they stand, so it has no such bias to allow for.
        findings = Findings(0, design.findings.stable_steps, (0.0,) * pilot.problem.outputs)
        piloted = Design(pilot.problem, barred=design.barred, findings=findings)
        request = pilot.problem, frozenset(CHOICES), self._pilots.seed, run.candidates, run.goal
        run = Run(*request, run.build, run.prices, piloted)
        eps = 0.5 * limit / np.where(straddling, 1, bias_per_doubling(pilot.orders))
        while True:
            goal = self._goal(eps, pilot)
            try:
                run, _, (_, seen, *_) = drive(run.aimed(goal), self._pilots.runner, [Levels()])
            except Failure:  # the pilot reaches twice as far as the run, and has left the model's domain
                return _shortened(design, pilot, np.full(len(eps), 4 * _AIM), pilot.orders)
            self._pilots.pay(seen.work_done)
            errors = np.minimum(np.hypot(seen.std_error, seen.bias), goal.absolute)
            sizes, errors = np.reshape([np.abs(seen.value), errors], (2, -1, len(eps)))
            found = StencilEstimates(sizes, errors, pilot.orders)
            least, most = found.bias(-SIGNIFICANT, straddling), found.bias(1, straddling)
            tighter = _AIM * np.minimum(eps, found.errors[Stencil.DOUBLING] + TINY)
            # A shorter step is cheaper than a pilot that must be more accurate than the run itself.
            settled = (least > most / 2) | ((tighter < self._run_eps) & found.look_smooth() & ~straddling)
            if (too_long := (least > 2 * self._final) | ((most > limit) & settled)).any():
                self._note_kinks(design.problem, pilot, found.kink())
                orders = np.where(straddling | (self._kinks > 0), 1, pilot.orders)
                return _shortened(design, pilot, too_long * (least + most) / 2 / self._final, orders)
            if (most <= limit).all():
                of_all = np.bincount(pilot.outputs, most, design.problem.outputs)
                return design.knowing(shared_bias=tuple(of_all.tolist()))
            eps = np.where(most > limit, tighter, eps)

    def _note_kinks(self, problem: TracedProblem, pilot: _Pilot, sizes: Floats) -> None:
        """No step avoids one that the graph shows at the parameter's value, and that does not shrink."""
        lasting = (self._kinks > self._final) & (sizes > np.maximum(self._kinks / 2, self._final))
        for payoff in np.compress(lasting, pilot.payoffs).tolist():
            for k in problem.payoffs[payoff].by:
                if min(kinks.room(problem, [payoff], k, problem.difference_steps[k])) == 0:
                    _refuse_kink(problem, k)
        self._kinks = np.where(sizes > 0, sizes, self._kinks)


def _on_short_steps(design: Design) -> Design:
    """On steps that let adjoints pass its payoffs' jumps, and with the longest gaps between dates split.

    A derivative's level variances and bias come mostly from the longest steps. So of the grids with up to
    twice the steps, it takes that on which their number times the sum of their squares is least.
    """
    problem = design.problem

    def waste(base_steps: int) -> float:
        edges, counts = Grid.coarsest(problem.T, problem.dates, base_steps)
        return round(counts.sum() * (np.diff(edges / problem.T) ** 2 / counts).sum(), 9)

    longest = min(filter(None, steps_for_gradients(problem).values()), default=math.inf)
    least = max(problem.base_steps, whole_steps(problem.T / (_AIM * longest)))
    tried = (max(least, (len(problem.dates) + 1) >> halvings) for halvings in (1, 0))
    assert design.paths is not None
    return design.on_grid_of(replace(design.paths, base_steps=min([least, *tried], key=waste)))


class Differences(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        paths = run.design.paths
        if paths is None or not paths.shared_steps:
            return None
        return with_widest_steps(_on_short_steps(run.design) if run.open_grid else run.design)

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        """A bias that is known to be small enough. If that takes shorter steps, the run must start again."""
        (run, _, now), design = situation, situation.design
        if not decisions.has_outgrown(now.estimate, now.ratio):
            return None
        budget = now.estimate.budget[_pilot(design.problem).outputs]
        measured = _Measurement(run, pilots, budget, now.ratio)
        design = measured(design)
        while not design.findings.shared_bias:
            design = measured(design)
        return design
