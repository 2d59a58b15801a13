"""Statistics that are smooth functions of means: the delta method, with a bound on its second order."""

import math
from functools import cached_property

import numpy as np

from ..floats import TINY, Floats
from ..graph.calculus import gradients
from ..graph.intervals import bounds_of
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import JUMP, continuity
from ..graph.operations.arrays import constant, reshaped
from ..graph.straight_line import Function
from ..graph.switches import branch_of
from ..problems.payoffs.functionals import Functional
from .equation import (
    ANY_ERROR,
    CAUTIOUS_STEP,
    MARGIN,
    REACH,
    REMAINDER_SHARE,
    Centre,
    Equation,
    Estimates,
    Request,
)
from .transforms import PayoffGraph, transformed

# The least share of eps for the errors that come from the auxiliary means, and likewise for the linearised
# payoff's. The samples taken for the linearised payoff usually make the auxiliary means accurate enough.
_AUXILIARY_SHARE = 0.08


class Mean(Equation):
    """A plain payoff in a list with statistics."""

    def linearised(self, centre: Centre) -> list[Functional]:
        return self.payoffs

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        return means

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        return Request(eps)


class _DeltaMethod(Equation):
    """Its outputs are a linearised payoff for each statistic, and then the auxiliary means.

    The auxiliary means m are the arguments of the statistic f. The linearised payoff uses the gradient at the
    centre c, so its error misses a first-order part. That is bounded by the sum over j of
    |df/dm_j(m) - df/dm_j(c)| * error(m_j), as if all errors were fully correlated, and added.
    """

    def _value(self, centre: Centre, linear: Floats, auxiliary: Floats) -> Floats:
        raise NotImplementedError

    def _missed(self, centre: Centre, auxiliary: Floats, errors: Floats) -> Floats:
        """The first-order error that the linearised payoff does not show, for these errors of the means."""
        raise NotImplementedError

    def _remainder(self, auxiliary: Floats, errors: Floats) -> Floats:
        """A bound on the error of second order."""
        raise NotImplementedError

    def _moved(self, centre: Centre, auxiliary: Estimates) -> Centre | None:
        """The centre at the estimate, unless moving there cannot help."""
        raise NotImplementedError

    def _split(self, means: Estimates) -> tuple[Estimates, Estimates]:
        return means.part(slice(len(self.labels))), means.part(slice(len(self.labels), None))

    def solve(self, centre: Centre, means: Estimates) -> Estimates:
        linear, auxiliary = self._split(means)
        remainder = self._remainder(auxiliary.value, auxiliary.error)
        return Estimates(
            self._value(centre, linear.value, auxiliary.value),
            linear.std_error + self._missed(centre, auxiliary.value, auxiliary.std_error),
            linear.bias + self._missed(centre, auxiliary.value, auxiliary.bias) + remainder,
        )

    def _auxiliary_tolerances(self, centre: Centre, auxiliary: Estimates, allowed: Floats) -> Floats:
        """The present errors, all scaled down until they add no more than is allowed to any statistic."""
        missed = self._missed(centre, auxiliary.value, auxiliary.error)
        remainder = self._remainder(auxiliary.value, auxiliary.error)
        # The positive root s of missed s + remainder s² = allowed.
        scales = 2 * allowed / (missed + np.sqrt(missed * missed + 4 * remainder * allowed) + TINY)
        return np.where(auxiliary.error > 0, auxiliary.error * min(scales.min(), 1), ANY_ERROR)

    def request(self, centre: Centre, means: Estimates, eps: Floats) -> Request:
        linear, auxiliary = self._split(means)
        missed = self._missed(centre, auxiliary.value, auxiliary.error)
        remainder = self._remainder(auxiliary.value, auxiliary.error)
        if not (remainder <= np.maximum(linear.error + missed, eps)).all():
            # The first order does not lead yet, so the slopes mean little. Only the means are refined.
            finer = np.where(auxiliary.error > 0, auxiliary.error / CAUTIOUS_STEP, ANY_ERROR)
            tolerances = np.concatenate([np.full(len(eps), ANY_ERROR), finer])
            return Request(tolerances, True, obstacle=self._obstacle(auxiliary, remainder))
        share = missed / (linear.error + missed + TINY)
        if ((share > REMAINDER_SHARE) & (missed > eps)).any() and (moved := self._moved(centre, auxiliary)):
            return Request(np.full(len(means.value), ANY_ERROR), centre=moved)
        allowed = eps * np.clip(share / MARGIN, _AUXILIARY_SHARE, 1 - _AUXILIARY_SHARE)
        tolerances = self._auxiliary_tolerances(centre, auxiliary, allowed)
        return Request(np.concatenate([eps - allowed, tolerances]))

    def _obstacle(self, auxiliary: Estimates, remainder: Floats) -> str:
        return ""


class Variance(_DeltaMethod):
    """With c the pilot's mean, Var P = E[(P - c)²] - (E[P - c])². The auxiliary mean is E[P - c]."""

    def linearised(self, centre: Centre) -> list[Functional]:
        shapes = self.payoffs[0].value.shapes
        starts = np.cumsum([0, *map(math.prod, shapes)])

        def powers(i: int, value: Node) -> list[Node]:
            own = np.reshape(centre.values[starts[i] : starts[i + 1]], shapes[i])
            deviation = reshaped(value - constant(value.graph, own), shapes[i], shapes[i])
            return [deviation * deviation, deviation]

        return [transformed(self.payoffs[0], self.dimension, powers, "Variance")]

    def _value(self, centre: Centre, linear: Floats, auxiliary: Floats) -> Floats:
        return np.maximum(linear - auxiliary * auxiliary, 0)

    def _missed(self, centre: Centre, auxiliary: Floats, errors: Floats) -> Floats:
        return 2 * np.abs(auxiliary) * errors

    def _remainder(self, auxiliary: Floats, errors: Floats) -> Floats:
        return errors * errors

    def _moved(self, centre: Centre, auxiliary: Estimates) -> Centre | None:
        if not (np.abs(auxiliary.value) > REACH * auxiliary.error).any():
            return None
        return Centre(tuple((centre.values + auxiliary.value).tolist()))


class FunctionOfMeans(_DeltaMethod):
    """With c the pilot's means, the linearised payoff is f(c) + f'(c) (P - c).

    A `Derivative` among the payoffs is taken on paths of its own, so it is left out of that sum. Its error
    reaches the statistic through `_missed`.
    """

    def __init__(self, payoffs: list[Functional], dimension: int, labels: list[str], f: Function) -> None:
        super().__init__(payoffs, dimension, labels)
        self._f = f
        self._joins = np.array([not payoff.by for payoff in payoffs for _ in payoff.value.outputs])
        graph = Graph()
        inputs = graph.inputs(len(self._joins))
        self._outputs = f(graph, inputs)
        rows = gradients(graph, self._outputs, inputs)
        self._places = tuple(
            np.array([[i, j] for i, row in enumerate(rows) for j in row], int).reshape(-1, 2).T
        )
        self._slopes = Function.of([slope for row in rows for slope in row.values()])

    @cached_property
    def _branches(self) -> Function:
        """For each discontinuous operation in f, a value that is constant on each of its branches."""
        return Function.of([branch_of(n) for n in in_order(self._outputs) if continuity(n.op) == JUMP])

    def _summed(self, terms: Floats) -> Floats:
        """The row sums of a matrix with the sparsity of f's Jacobian, whose entries are at `_places`."""
        return np.bincount(self._places[0], terms, len(self.labels)).astype(float)

    def _tangent(self, centre: Centre) -> tuple[Floats, Floats]:
        """f and its slopes at the centre. Where they are not finite, 0 is as valid, if less useful."""
        heights, slopes = np.array(self._f.at(centre.values)), np.array(self._slopes.at(centre.values))
        usable = np.isfinite(slopes) & self._joins[self._places[1]]
        return np.where(np.isfinite(heights), heights, 0), np.where(usable, slopes, 0)

    def linearised(self, centre: Centre) -> list[Functional]:
        shared, (heights, slopes) = PayoffGraph(self.dimension), self._tangent(centre)
        values = [value for payoff in self.payoffs for value in shared.outputs_of(payoff)]
        sums = [shared.graph.lift(height) for height in heights.tolist()]
        for i, j, slope in zip(*self._places, slopes.tolist()):
            sums[i] = sums[i] + (values[j] - centre.values[j]) * slope
        return [shared.payoff(sums, "FunctionOfMeans"), *self.payoffs]

    def _value(self, centre: Centre, linear: Floats, auxiliary: Floats) -> Floats:
        heights, slopes = self._tangent(centre)
        tangent = heights + self._summed(slopes * (auxiliary - centre.values)[self._places[1]])
        return np.array(self._f.at(auxiliary.tolist())) + (linear - tangent)

    def _missed(self, centre: Centre, auxiliary: Floats, errors: Floats) -> Floats:
        slopes = np.array(self._slopes.at(auxiliary.tolist()))
        change = np.where(np.isfinite(slopes), slopes - self._tangent(centre)[1], 0)
        return self._summed(np.abs(change) * errors[self._places[1]])

    def _remainder(self, auxiliary: Floats, errors: Floats) -> Floats:
        """The second-order error, by interval arithmetic on f' over the means ± REACH errors.

        With a second derivative H and an error e, f' has the range 2 REACH H e there, so this returns H e².
        The true remainder H e² z² / 2, with z standard Normal, has the root mean square 0.87 H e². Where f
        may jump within that box, the whole range of f is returned.
        """
        box = list(zip(auxiliary - REACH * errors, auxiliary + REACH * errors))

        def ranges(function: Function) -> Floats:
            return np.array([high - low for low, high in bounds_of(function, box)], float)

        with np.errstate(invalid="ignore"):
            spread, errors_by_slope = ranges(self._f), errors[self._places[1]]
            terms = np.where(errors_by_slope > 0, ranges(self._slopes) * errors_by_slope, 0)
            # A slope may be infinite where f is not, as that of a square root at 0.
            remainder = np.fmin(self._summed(terms) / (2 * REACH), spread)
            if ranges(self._branches).any():
                remainder = np.maximum(remainder, spread)
        defined = np.isfinite(spread) & np.isfinite(self._f.at(auxiliary.tolist()))
        return np.where(defined, remainder, np.inf)

    def _moved(self, centre: Centre, auxiliary: Estimates) -> Centre | None:
        moved = Centre(tuple(auxiliary.value.tolist()))
        before, after = (self._missed(c, auxiliary.value, auxiliary.error) for c in (centre, moved))
        significant = (np.abs(auxiliary.value - centre.values) > REACH * auxiliary.error).any()
        return moved if significant and (after < before / 2).any() else None

    def _obstacle(self, auxiliary: Estimates, remainder: Floats) -> str:
        means = [f"{value:.3g} ± {error:.1g}" for value, error in zip(auxiliary.value, auxiliary.error)]
        shown = ", ".join(means[:6] + ["..."] * (len(means) > 6))
        if np.isinf(remainder).any():
            cause = "f is infinite or undefined, as a ratio is where its denominator may be 0"
        else:
            cause = "f jumps or has no finite slope"
        return f"the means ({shown}) cannot be told from values at which {cause}. Estimate the means instead"
