"""Quantiles and expected shortfalls.

A quantile x solves E[1(P <= x)] = q. Its linearised payoffs are these indicators at a few thresholds around
the pilot's quantile. The distribution function F is interpolated between the two that enclose x, and the
others bound the error of that interpolation. Where F is smooth, a ramp as wide as a cell may stand for each
indicator. Sobol points then gain far more, and the corrections and the
level differences are far smaller.

A shortfall is the minimum over x of x + E[max(P - x, 0)] / (1 - q), which the quantile attains (Rockafellar
and Uryasev, 2002). So an error in x moves it only at second order.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..floats import TINY, Floats
from ..graph.functions import less, less_equal, maximum, minimum
from ..graph.nodes import Node
from ..graph.operations import SMOOTH, continuity
from ..problems.payoffs import crossings
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import Survival
from .distribution import Distribution, Grid
from .equation import (
    ANY_ERROR,
    CAUTIOUS_STEP,
    MARGIN,
    REMAINDER_SHARE,
    Centre,
    Equation,
    Estimates,
    Leading,
    Request,
)
from .pilot_quantile import CELLS, pilot_centre
from .transforms import PayoffGraph, transformed

_SCALES = 2.0 ** np.linspace(0, -12, 25)  # factors on the present errors, tried to find the tolerance


class _OnGrid(Equation):
    """For one probability and a payoff of one output. Its first means are the tails at the thresholds."""

    def __init__(self, payoff: Functional, dimension: int, label: str, q: float) -> None:
        super().__init__([payoff], dimension, [label])
        self.q = q

    @property
    def tail(self) -> float:
        return -self.q if self.q <= 0.5 else 1 - self.q

    def centre_from(self, values: Floats, weights: Floats) -> Centre:
        return pilot_centre(values[0], weights, self.q)

    def fits(self, centre: Centre) -> bool:
        lattice = centre.spacing == 0 or (centre.spacing > 0 and len(centre.atoms) > 1)
        return super().fits(centre) and centre.half_width > 0 and 2 <= centre.cells <= 2 * CELLS and lattice

    def _grid(self, centre: Centre) -> Grid:
        return Grid.of(centre, ramps=False)

    def _outputs(self, centre: Centre, value: Node) -> list[Node]:
        grid, found = self._grid(centre), []
        for threshold, strict in zip(map(value.graph.lift, grid.thresholds.tolist()), grid.opens_atom):
            if grid.ramp:
                slope = (-1 if self.q <= 0.5 else 1) / grid.ramp
                found.append(minimum(maximum((value - threshold) * slope + 0.5, 0), 1))
            elif self.q <= 0.5:
                found.append((less if strict else less_equal)(value, threshold))
            else:
                found.append((less_equal if strict else less)(threshold, value))
        return found

    def linearised(self, centre: Centre) -> list[Functional]:
        payoff, label = self.payoffs[0], self.labels[0]
        return [transformed(payoff, self.dimension, lambda _, value: self._outputs(centre, value), label)]

    def dates(self, centre: Centre, T: float) -> list[float]:
        """A hit is dated at the middle of its step, so a threshold of its time must end a step."""
        thresholds = self._grid(centre).thresholds.tolist()
        return PayoffGraph(self.dimension).hit_times(self.payoffs[0], thresholds, T)

    def _distribution(self, centre: Centre, means: Estimates) -> Distribution:
        grid = self._grid(centre)
        return Distribution(grid, self.q, means.part(slice(len(grid.thresholds))), centre.spacing)

    @staticmethod
    def _refined(known: Distribution, scale: float, eps: float, preliminary: bool = True) -> Request:
        """Ask for `scale` times the present errors of F, but at no threshold for less than |F - q| / 10."""
        tolerances = np.maximum(scale * known.tails.error, np.abs(known.excess) / 10)
        obstacle = ""
        if stretch := known.flat_stretch(eps):
            obstacle = (
                f"the distribution function cannot be told from q between {stretch[0]:.6g} and "
                f"{stretch[1]:.6g}, so the quantile may be anywhere there. Move q a little"
            )
        return Request(np.maximum(tolerances, TINY), preliminary, obstacle=obstacle)

    def _moved(self, centre: Centre, known: Distribution, spread: float, width: float, eps: float) -> Request:
        """Ask for samples until the plausible quantiles are within `spread`, and then for a grid of `width`.

        If the error of interpolation is larger than that spread, as at an unknown atom, samples cannot help.
        The new grid then covers just what is left in doubt, with twice the cells.
        """
        goal = max(spread, known.interpolation_error) if known.is_enclosed else spread
        if known.highest - known.lowest > goal and not known.is_missed:
            scale = max(MARGIN * goal / (known.highest - known.lowest), 1 / CAUTIOUS_STEP)
            return self._refined(known, scale, eps)
        (low, high), cells = known.bracket, CELLS
        if known.is_enclosed and known.interpolation_error > spread / 2:
            width, cells = 0.0, 2 * CELLS
        middle = (low + high) / 2
        half_width = max(width / 2, (high - low) / MARGIN / 2, 2**-30 * abs(middle))
        moved = replace(centre, values=(middle,), half_width=half_width, cells=cells)
        return Request(np.full(len(known.excess), ANY_ERROR), centre=moved)


class Quantile(_OnGrid):
    @cached_property
    def _takes_ramps(self) -> bool:
        """Ramps would blur an atom or a gap amid the values, which takes a jump, two kinks or a barrier.

        And where smoothing can remove an indicator's jump, that does more.
        """
        payoff, dimension = self.payoffs[0], self.dimension
        kinks = sum(continuity(step[0]) != SMOOTH for step in payoff.value.steps)
        if kinks > 1 or payoff.value.has_jumps or any(isinstance(r, Survival) for r in payoff.readings):
            return False
        indicator = transformed(payoff, dimension, lambda _, value: [less(value, 1)], "")
        return not crossings.found_in(indicator, (False,) * dimension)

    def _grid(self, centre: Centre) -> Grid:
        return Grid.of(centre, centre.cells == CELLS and not centre.spacing and self._takes_ramps)

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        return self._distribution(centre, means).estimate()

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        known, allowed = self._distribution(centre, means), eps.item()
        if not known.is_enclosed:
            return self._moved(centre, known, MARGIN * known.width, known.width, allowed)
        if (excess := known.interpolation_error / (REMAINDER_SHARE * allowed)) > 1:
            # That error falls as the cube of the cells' width. A new start should gain more than it must.
            width = CELLS / centre.cells * known.width / excess ** (1 / 3) / 2
            return self._moved(centre, known, MARGIN * width, width, allowed)
        errors = known.quantile_errors(_SCALES[:, None] * means.error)
        wanted = math.log(allowed - known.interpolation_error)
        scale = math.exp(np.interp(-wanted, -np.log(errors + TINY), np.log(_SCALES)))
        if not np.isnan(known.grid.atoms).all():  # atoms: the error needed is |F - q|, which is not yet known
            scale = max(scale, 1 / CAUTIOUS_STEP)
        return self._refined(known, scale, allowed, preliminary=False)

    def leading(self, centre: Centre, means: Estimates) -> Leading:
        known = self._distribution(centre, means)
        nearest = int(np.abs(known.excess).argmin())
        scale = -known.sign * known.width / max(known.excess[-1] - known.excess[0], known.tail / 1000)
        return Leading([nearest], np.array([scale]), known.quantile - scale * means.value[[nearest]])


class Shortfall(_OnGrid):
    """Its last mean is that of max(P - x, 0) / (1 - q), where x is the centre."""

    def _outputs(self, centre: Centre, value: Node) -> list[Node]:
        return [*super()._outputs(centre, value), maximum(value - centre.values[0], 0) * (1 / (1 - self.q))]

    def _remainder(self, centre: Centre, known: Distribution, scale: float = 1.0) -> float:
        """A bound on the error from using the centre c in place of the quantile x.

        That error is the integral of |F - q| / (1 - q) from c to x. F is monotone, so it is at most
        |c - x| |F(c) - q| / (1 - q), and about half of that. Each factor gains `scale` times its own error.
        """
        (middle,), thresholds = centre.values, known.grid.thresholds
        if (error := known.estimate().error.item()) == math.inf:
            return math.inf
        # The threshold at the centre, or the two beside it if it is an atom.
        right = min(int(thresholds.searchsorted(middle)), len(thresholds) - 1)
        left = right if thresholds[right] == middle else max(right - 1, 0)
        reach, margins = max(scale * error, known.interpolation_error), scale * known.tails.error
        below = max(middle - known.quantile + reach, 0) * max(known.excess[left] + margins[left], 0)
        above = max(known.quantile - middle + reach, 0) * max(margins[right] - known.excess[right], 0)
        return max(below, above) / (1 - self.q)

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        excess, known = means.part(slice(-1, None)), self._distribution(centre, means)
        bias = excess.bias + self._remainder(centre, known)
        return Estimates(centre.values[0] + excess.value, excess.std_error, bias)

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        known, allowed = self._distribution(centre, means), eps.item()
        remainder, budget = self._remainder(centre, known), REMAINDER_SHARE * allowed
        if remainder <= budget:
            return Request(np.append(np.full(len(known.excess), ANY_ERROR), allowed - remainder))
        if not known.is_enclosed:
            request = self._moved(centre, known, MARGIN * known.width, known.width, math.inf)
        elif self._remainder(centre, known, 0.0) > MARGIN * budget:
            # A centre that is off by d leaves the remainder d² f / (1 - q), where f is the density.
            distance = math.sqrt(budget * (1 - self.q) * known.width / np.ptp(known.excess))
            request = self._moved(centre, known, 2 * distance, known.width, math.inf)
        else:
            request = self._refined(known, max(MARGIN * budget / remainder, 1 / CAUTIOUS_STEP), math.inf)
        return request._replace(tolerances=np.append(request.tolerances, ANY_ERROR), obstacle="")

    def leading(self, centre: Centre, means: Estimates) -> Leading:
        return Leading([len(means.value) - 1], np.ones(1), np.array(centre.values))
