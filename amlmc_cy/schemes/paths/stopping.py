"""Payoffs that may end early, in running form: what has been paid, and the weight of what is still to come.

A plain stop moves the whole weight into what is paid. A conditioned one moves only its chance, given all but
one Normal of the last step, and draws that Normal again from the rest of its law (Glasserman and Staum,
"Conditioning on one-step survival for barrier option simulations", 2001). That leaves the mean as it is, and
removes the payoff's jump.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...analysis.thresholds import Threshold, threshold
from ...floats import LARGE
from ...graph.functions import absolute, exp, less, log, maximum, minimum, ndtr, sqrt, where
from ...graph.intervals import WIDEST_NORMAL
from ...graph.nodes import Node, Operand
from ...graph.straight_line import Function
from .graph import Changes

if TYPE_CHECKING:
    from .state import PathState

REACH = 7.5  # a step need be monotone only for Normals up to this; the rest have a chance below 1e-13


def _clamped(x: Node, low: Operand, high: Operand) -> Node:
    return minimum(maximum(x, low), high)


class RunningStops:
    def __init__(self, path: "PathState") -> None:
        self._path, self._paths = path, path.paths
        self._of = {k: found for k in path.payoffs if (found := path.problem.payoffs[k].stopping)}
        self.weights = {k: self._paths.initialised(1.0) for k in self._of}
        self._paid = {
            k: [self._paths.initialised(0.0) for _ in found.otherwise.outputs]
            for k, found in self._of.items()
        }
        self._carried = {
            k: [self._paths.initialised(0.0) for _ in range(found.carried)] for k, found in self._of.items()
        }
        self.conditioned = any(found.conditioned for found in self._of.values())
        read = (
            stop.condition.inputs_used
            for found in self._of.values()
            for stop in found.stops
            if stop.condition
        )
        self.watched = {i - 1 for inputs in read for i in inputs}  # these components, among other inputs
        self._terms: dict[Node, tuple[Node, Node]] = {}  # as in `step_moves`
        self._in_logarithms = False

    def step_moves(self, normal: Node, terms: Mapping[Node, Sequence[Node]], in_logarithms: bool) -> None:
        """If `normal` rose by d, each of these variables would end its step a d + b d² higher.

        The terms are (a, b). With `in_logarithms`, they move the variable's logarithm.
        """
        self._normal, self._in_logarithms = self._paths.let(normal), in_logarithms
        for variable, (a, b) in terms.items():
            self._terms[variable] = self._paths.let(a), b if b.constant == 0 else self._paths.let(b)

    def _call(self, function: Function, k: int, state: Sequence[Node]) -> list[Node]:
        path, known = self._path, [*self._path.readings.results(k), *self._carried[k]]
        return path.call(function, self._paths.start, *path.observed(state), *known)

    def result(self, k: int) -> list[Node]:
        rest, weight = self._call(self._of[k].otherwise, k, self._path.x), self.weights[k]
        return [paid + where(weight, weight * value, 0) for paid, value in zip(self._paid[k], rest)]

    def _pay(self, k: int, place: int, share: Node, state: Sequence[Node]) -> None:
        """This share of the weight, at the value of one stop."""
        weight, values = self.weights[k] * share, self._call(self._of[k].stops[place].value, k, state)
        gains = (
            value * weight if value.constant is not None else where(weight, weight * value, 0)
            for value in values
        )
        self._paths.assign({paid: paid + gain for paid, gain in zip(self._paid[k], gains)})

    def on_date(self, due: Sequence[tuple[int, int]]) -> None:
        """`due` has the payoff and the place of each stop."""
        due = [(k, place) for k, place in due if k in self._of]
        done = self._condition([place for k, place in due if k == due[0][0]]) if self._terms and due else []
        for k, place in due:
            if (stop := self._of[k].stops[place]).condition is None:
                self._paths.assign(dict(zip(self._carried[k], self._call(stop.value, k, self._path.x))))
            elif place not in done:
                (holds,) = self._call(stop.condition, k, self._path.x)
                self._pay(k, place, holds, self._path.x)
                self._paths.assign({self.weights[k]: self.weights[k] * (1 - holds)})

    def _quadratic(self, variable: Node) -> tuple[Node, Node, Node]:
        """The variable, or its logarithm, in powers of the Normal."""
        (a, b), z = self._terms[variable], self._normal
        slope = a - 2 * b * z
        return (log(variable) if self._in_logarithms else variable) - (slope + b * z) * z, slope, b

    def _solved(self, positive: list[Node], variable: Node, level: Node) -> Node:
        """The root on the rising branch. It is the only one within reach if all of `positive` are."""
        middle, slope, bend = self._quadratic(variable)
        gap = (log(maximum(level, 1 / LARGE)) if self._in_logarithms else level) - middle
        if bend.constant == 0:
            positive.append(slope)
            return gap / slope
        square = slope * slope + 4 * bend * gap
        has_roots, below = less(square.graph.lift(0.0), square), slope + sqrt(maximum(square, 0))
        positive.append(where(has_roots, minimum(slope, below - (2 * REACH) * absolute(bend)), 1))
        return 2 * gap / where(has_roots, below, 1 / LARGE)

    def _drawn(self, low: Node, high: Node) -> Changes:
        """The variables, with the Normal at its own quantile of the part of its law between two chances."""
        u = _clamped(low + (high - low) * ndtr(self._normal), 0, 1)
        z, changes = _clamped(self._paths.node("quantile", u), -REACH - 1, REACH + 1), {}
        for variable in self._terms:
            middle, slope, bend = self._quadratic(variable)
            moved = middle + (slope + bend * z) * z
            changes[variable] = exp(moved) if self._in_logarithms else moved
        return changes

    def _condition(self, places: list[int]) -> list[int]:
        """Returns the places of the stops that it has dealt with, which all payoffs share."""
        path, graph, (first, stopping) = self._path, self._paths.graph, next(iter(self._of.items()))
        positive, found = list[Node](), dict[int, tuple[Node, Threshold]]()
        for place in places:
            if place >= stopping.conditioned or (condition := stopping.stops[place].condition) is None:
                break
            (holds,) = self._call(condition, first, path.x)
            if not (
                solved := threshold(holds, self._terms, functools.partial(self._solved, positive), positive)
            ):
                break
            found[place] = holds, solved
        if not found:
            return []
        factors = [x for x in dict.fromkeys(positive) if (x.constant or 0) <= 0]
        is_solved = less(graph.lift(0.0), functools.reduce(minimum, factors))
        low, high = graph.lift(0.0), graph.lift(1.0)
        for place, (holds, (side, z)) in found.items():
            # Where the step is not monotone, the path's own outcome has the chance 1.
            cut = ndtr(where(is_solved, z, (1 - 2 * holds) * (side * WIDEST_NORMAL)))
            cut = _clamped(cut, low, high) if place != min(found) else cut
            part, (low, high) = ((cut, high), (low, cut))[::side]
            moved = self._drawn(*part)
            for k in self._of:
                self._pay(
                    k, place, part[1] - part[0], path.state_at([moved.get(y, y) for y in path.variables])
                )
        weights = {weight: weight * (high - low) for weight in self.weights.values()}
        path.change(self._drawn(low, high) | weights, self._paths.start)
        return list(found)
