"""Quantiles and expected shortfalls.

A quantile x solves E[1(P <= x)] = q. Its linearised payoffs are these indicators at a few thresholds around
the pilot's quantile. The distribution function F is interpolated between the two that enclose x, and the
others bound the error of that interpolation. A shortfall is the minimum over x of
x + E[max(P - x, 0)] / (1 - q), which the quantile attains (Rockafellar and Uryasev, 2002). So an error in x
moves it only at second order.
"""

import math
from dataclasses import replace

import numpy as np

from ..floats import TINY, Floats
from ..graph.functions import less, less_equal, maximum
from ..graph.nodes import Node
from ..problems.payoffs.functionals import Functional
from .distribution import Distribution, Grid
from .equation import ANY_ERROR, Centre, Equation, Estimates, Leading, Request
from .pilot_quantile import CELLS, MOST_CELLS, pilot_centre
from .transforms import PayoffGraph, transformed

_REMAINDER_SHARE = 0.2  # of eps: a grid with a larger remainder is narrowed before samples are spent on it
_ROUGH = 0.3  # a cell with a larger `Distribution.roughness` may hold an atom or a gap
_LEAST_NARROWING = 3  # a new grid costs a new start, so it must be so many times narrower
_CAUTIOUS_STEP = 3  # errors are cut by this factor a round, while the accuracy needed is still unknown
_SCALES = 2.0 ** np.linspace(0, -12, 25)  # factors on the present errors, tried to find the tolerance
_FILLED = 0.75  # of the grid's width: a wider confidence interval calls for samples, and not for a new grid
_COVER = 0.6  # of the width of the plausible cells: a new grid's half-width, which leaves a margin each side
_MARGIN = 0.7  # of the width or the error that would just do, so that one new attempt is usually enough
_LEAST_PROGRESS = 0.95  # a request cuts the error at least by this factor, or the run would creep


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
        return super().fits(centre) and centre.half_width > 0 and 2 <= centre.cells <= MOST_CELLS and lattice

    def _indicators(self, centre: Centre, value: Node) -> list[Node]:
        grid, found = Grid.of(centre), []
        for threshold, strict in zip(map(value.graph.lift, grid.thresholds.tolist()), grid.opens_atom):
            if self.q <= 0.5:
                found.append((less if strict else less_equal)(value, threshold))
            else:
                found.append((less_equal if strict else less)(threshold, value))
        return found

    def _outputs(self, centre: Centre, value: Node) -> list[Node]:
        return self._indicators(centre, value)

    def linearised(self, centre: Centre) -> list[Functional]:
        payoff, label = self.payoffs[0], self.labels[0]
        return [transformed(payoff, self.dimension, lambda _, value: self._outputs(centre, value), label)]

    def dates(self, centre: Centre, T: float) -> list[float]:
        """A hit is dated at the middle of its step, so a threshold of its time must end a step."""
        thresholds = Grid.of(centre).thresholds.tolist()
        return PayoffGraph(self.dimension).hit_times(self.payoffs[0], thresholds, T)

    def _distribution(self, centre: Centre, means: Estimates) -> Distribution:
        grid = Grid.of(centre)
        return Distribution(grid, self.q, means.part(slice(len(grid.thresholds))))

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

    @staticmethod
    def _moved(centre: Centre, known: Distribution, value: float, half_width: float, cells: int) -> Request:
        moved = replace(centre, values=(value,), half_width=max(half_width, 2**-30 * abs(value)), cells=cells)
        return Request(np.full(len(known.excess), ANY_ERROR), centre=moved)

    def _enclosing(self, centre: Centre, known: Distribution, eps: float) -> Request:
        """The request when plausible quantiles lie beyond the grid.

        It is for more samples while their range is still wide, and then for a new grid that covers it.
        """
        spread = known.highest - known.lowest
        one_sided = known.first_cell >= len(known.grid.atoms) or known.last_cell < 0
        ends = [0] * (known.first_cell < 0) + [-1] * (known.last_cell >= len(known.grid.atoms))
        blurred = known.tails.error[ends].max() > known.tail / 3  # an empty tail would look like q
        if not one_sided and (blurred or spread > max(_FILLED * known.width, 3 * eps)):
            return self._refined(known, 1 / _CAUTIOUS_STEP, eps)
        low, high = known.plausible_cells
        half_width = max(high - low, known.width / 2)
        return self._moved(centre, known, (low + high) / 2, half_width, MOST_CELLS if one_sided else CELLS)

    def _narrowing(self, centre: Centre, known: Distribution, excess: float, eps: float) -> Request:
        """The request when the remainder is `excess` times what is allowed.

        It is for more samples until the quantile is located well enough, and then for a narrower grid there.
        """
        low, high = known.plausible_cells
        if known.is_on_atom and known.first_cell == known.last_cell:
            return self._moved(centre, known, known.quantile, centre.half_width, centre.cells)
        if known.is_on_atom or known.roughness() > _ROUGH:
            # No number of samples can choose between two cells if F equals q where they meet.
            if high - low > known.width / _LEAST_NARROWING and known.last_cell - known.first_cell > 1:
                return self._refined(known, 1 / _CAUTIOUS_STEP, eps)
            return self._moved(centre, known, (low + high) / 2, _COVER * (high - low), MOST_CELLS)
        # The remainder falls as the square of the cells' width.
        width = CELLS / centre.cells * known.width * _MARGIN / math.sqrt(excess)
        width = min(max(width, min(8 * centre.spacing, known.width / 100)), known.width / _LEAST_NARROWING)
        if (spread := known.highest - known.lowest) > width:
            return self._refined(known, min(max(_MARGIN * width / spread, _SCALES[-1]), _MARGIN), eps)
        return self._moved(centre, known, known.quantile, width / 2, CELLS)


class Quantile(_OnGrid):
    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        known = self._distribution(centre, means)
        std_error, error = known.quantile_errors(
            np.array([known.tails.std_error, known.tails.error])
        ).tolist()
        bias = math.sqrt(max(error * error - std_error * std_error, 0))
        bias += known.interpolation_error(centre.spacing)
        if not known.is_enclosed:
            bias = max(bias, known.highest - known.lowest)
        return Estimates(*np.array([[known.quantile], [std_error], [bias]]))

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        known, allowed = self._distribution(centre, means), eps.item()
        if not known.is_enclosed:
            return self._enclosing(centre, known, allowed)
        remainder = known.interpolation_error(centre.spacing, (known.highest - known.lowest) / 2)
        if remainder > _REMAINDER_SHARE * allowed:
            return self._narrowing(centre, known, remainder / (_REMAINDER_SHARE * allowed), allowed)
        errors = known.quantile_errors(_SCALES[:, None] * means.error)
        wanted = math.log(allowed - known.interpolation_error(centre.spacing))
        scale = math.exp(np.interp(-wanted, -np.log(errors + TINY), np.log(_SCALES)))
        if not np.isnan(known.grid.atoms).all():  # atoms: the error needed is |F - q|, which is not yet known
            scale = max(scale, 1 / _CAUTIOUS_STEP)
        return self._refined(known, min(scale, _LEAST_PROGRESS), allowed, preliminary=False)

    def leading(self, centre: Centre, means: Estimates) -> Leading:
        known = self._distribution(centre, means)
        nearest = int(np.abs(known.excess).argmin())
        scale = -known.sign * known.width / max(known.excess[-1] - known.excess[0], known.tail / 1000)
        return Leading([nearest], np.array([scale]), known.quantile - scale * means.value[[nearest]])


class Shortfall(_OnGrid):
    """Its last mean is that of max(P - x, 0) / (1 - q), where x is the centre."""

    def _outputs(self, centre: Centre, value: Node) -> list[Node]:
        return [*self._indicators(centre, value), maximum(value - centre.values[0], 0) * (1 / (1 - self.q))]

    def _remainder(self, centre: Centre, known: Distribution) -> float:
        """A bound on the error from using the centre c in place of the quantile x.

        That error is the integral of |F - q| / (1 - q) from c to x. F is monotone, so it is at most
        |c - x| |F(c) - q| / (1 - q). The worst plausible x is taken, and F(c) is moved by two errors.
        """
        (middle,), (low, high), thresholds = centre.values, known.plausible_cells, known.grid.thresholds
        if not known.is_inside:
            return math.inf
        # The threshold at the centre, or the two beside it if it is an atom.
        right = min(int(thresholds.searchsorted(middle)), len(thresholds) - 1)
        left = right if thresholds[right] == middle else max(right - 1, 0)
        margins = 2 * known.tails.error
        below = max(middle - low, 0) * max(known.excess[left] + margins[left], 0)
        above = max(high - middle, 0) * max(margins[right] - known.excess[right], 0)
        return max(below, above) / (1 - self.q)

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        excess, remainder = (
            means.part(slice(-1, None)),
            self._remainder(centre, self._distribution(centre, means)),
        )
        return Estimates(centre.values[0] + excess.value, excess.std_error, excess.bias + remainder)

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        known, allowed = self._distribution(centre, means), eps.item()
        remainder, budget = self._remainder(centre, known), _REMAINDER_SHARE * allowed
        if remainder <= budget:
            return Request(np.append(np.full(len(known.excess), ANY_ERROR), allowed - remainder))
        if not known.is_enclosed:
            request = self._enclosing(centre, known, 0.0)
        else:
            # The same samples serve all means, so the errors of F will fall about as the shortfall's must.
            scale = min(allowed / (means.error[-1] + TINY), 1 / 2)
            ahead = Estimates(known.tails.value, scale * known.tails.std_error, scale * known.tails.bias)
            cell = slice(known.cell, known.cell + 2)
            area = np.ptp(known.grid.thresholds[cell]) * np.ptp(known.excess[cell]) / (1 - self.q)
            at_last = self._remainder(centre, Distribution(known.grid, self.q, ahead))
            if at_last < budget and (known.is_on_atom or area < 2 * budget or remainder < 3 * budget):
                request = self._refined(known, max(scale, budget / remainder / 2), math.inf)
            else:
                request = self._narrowing(centre, known, max(area / budget / 2, 1), math.inf)
        return request._replace(tolerances=np.append(request.tolerances, ANY_ERROR), obstacle="")

    def leading(self, centre: Centre, means: Estimates) -> Leading:
        return Leading([len(means.value) - 1], np.ones(1), np.array(centre.values))
