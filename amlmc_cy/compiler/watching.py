"""Following a path for its payoffs: integrals, extremes and barriers.

Within a step, a diffusion is taken as a Brownian bridge with frozen coefficients. Its extreme is sampled,
and its chance of not touching a barrier is multiplied up. A coarse step is cut at the fine times by the
fine path's own Brownian motion (Giles, "Improved multilevel Monte Carlo convergence using the Milstein
scheme", 2008), which keeps the two paths close and leaves the law of one extreme as it was. It would
change the joint law of two, and the levels would no longer telescope, so such a payoff takes whole steps.
Other models are watched on their grid.
"""

import math
from collections.abc import Iterator

from ..problems.traced import Diffusion, Functional, TracedProblem
from ..tracing.functions import expm1, less, log, maximum, minimum, sqrt, where
from ..tracing.graph import Node
from .path_graph import PathGraph, Variable
from .schemes import Move, draw, observed

_LAST = 2**30  # the rank of variables that follow the state


class Watcher:
    """The running quantities of one path. Payoffs that need the same quantity share it."""

    def __init__(self, spec: TracedProblem, recipe: PathGraph, path: list[Variable], length: int) -> None:
        self.spec, self.recipe, self.path, self.dt = spec, recipe, path, length * recipe.h
        self.sde = spec.dynamics if isinstance(spec.dynamics, Diffusion) else None
        self.sums = {
            integrands: [recipe.variable(0.0, _LAST, summed=True) for _ in integrands.outputs]
            for integrands in dict.fromkeys(payoff.integrands for payoff in spec.payoffs)
        }
        self.extremes: dict[tuple[int, int, bool], Variable] = {}
        self.survivals: dict[tuple[float, int, bool], Variable] = {}
        x0 = spec.dynamics.x0
        for payoff in spec.payoffs:
            cut = self._cuts(payoff)
            for i, side in payoff.extremes(spec.dimension):
                if (i, side, cut) not in self.extremes:
                    self.extremes[i, side, cut] = recipe.variable(x0[i], _LAST)
            for barrier, side in self._barriers(payoff):
                if (barrier, side, cut) not in self.survivals:
                    self.survivals[barrier, side, cut] = recipe.variable(
                        float(side * (barrier - x0[0]) > 0), _LAST
                    )

    def _cuts(self, payoff: Functional) -> bool:
        return self.dt > self.recipe.h and payoff.watches(self.spec.dimension) == 1

    def _barriers(self, payoff: Functional) -> list[tuple[float, int]]:
        lower = payoff.lower
        if lower is not None and lower < 0 and self.sde and self.sde.floored[0]:
            lower = None  # only the scheme goes below zero, never the process
        return [(barrier, side) for barrier, side in ((lower, -1), (payoff.upper, 1)) if barrier is not None]

    def _bridges(self, move: Move, i: int, cut: bool) -> Iterator[tuple[int, Node, Node, Node]]:
        """The substep, start, end and variance of each bridge that component i crosses in this move."""
        assert self.sde
        graph, row, correlation = self.recipe.graph, move.rows[i], self.sde.correlation
        rate = graph.total(b * b for b in row.values())
        if correlation:
            rate = (
                maximum(
                    rate
                    + graph.total(
                        row[j] * row[k] * (2 * correlation[j][k]) for j in row for k in row if j < k
                    ),
                    0,
                )
                if len(row) > 1
                else rate
            )
        start, end = move.before[i], move.after[i]
        if not cut:
            yield move.substep, start, end, rate * self.dt
            return
        noises = [
            graph.total(b * z[j] for j, b in row.items()) * math.sqrt(self.recipe.h) for z in move.normals
        ]
        slope = (end - start - graph.total(noises)) * (1 / move.length)
        for substep, noise in enumerate(noises):
            point = end if substep == move.length - 1 else start + (slope + noise)
            yield substep, start, point, rate * self.recipe.h
            start = point

    def follow(self, move: Move) -> None:
        spec, recipe = self.spec, self.recipe
        inputs = [recipe.time(move.substep + move.length), *observed(spec, move.after)]
        for integrands, sums in self.sums.items():
            for total, height in zip(sums, integrands(recipe.graph, inputs)):
                total.add(height * self.dt)

        for (i, side, cut), extreme in self.extremes.items():
            further = maximum if side > 0 else minimum
            if not self.sde:
                extreme.value = further(extreme.value, move.after[i])
                continue
            for substep, start, end, variance in self._bridges(move, i, cut):
                u = draw(spec, recipe, "uniform", substep, self.sde.noises + spec.bridged.index((i, side)))
                reach = sqrt((end - start) * (end - start) - 2 * variance * log(u))
                extreme.value = further(extreme.value, 0.5 * (start + end + side * reach))

        for (barrier, side, cut), survival in self.survivals.items():
            if not self.sde:
                survival.value = survival.value * less(side * (move.after[0] - barrier), 0)
                continue
            for _, start, end, variance in self._bridges(move, 0, cut):
                gaps = minimum(side * (start - barrier), 0) * minimum(side * (end - barrier), 0)
                chance = -expm1(-2 * gaps / variance)
                survival.value = survival.value * where(gaps, chance, 0)

    def payoff(self, payoff: Functional) -> Node:
        """Its value, once the loop has ended."""
        spec, graph, cut = self.spec, self.recipe.graph, self._cuts(payoff)
        final = observed(spec, [x.state for x in self.path])
        extremes = [
            observed(spec, [self.extremes.get((i, side, cut), x).state for i, x in enumerate(self.path)])
            for side in (-1, 1)
        ]
        # The loop summed the right-hand ends; the trapezoidal rule moves half a step to the left.
        firsts, lasts = (
            payoff.integrands(graph, [0, *spec.dynamics.x0]),
            payoff.integrands(graph, [spec.T, *final]),
        )
        integrals = [
            total.state + (first - last) * (self.dt / 2)
            for total, first, last in zip(self.sums[payoff.integrands], firsts, lasts)
        ]
        (value,) = payoff.value(graph, [*final, *extremes[0], *extremes[1], *integrals])
        for barrier, side in self._barriers(payoff):
            survival = self.survivals[barrier, side, cut].state
            value = where(survival, value * survival, 0)  # a dead path may have left the payoff's domain
        return value
