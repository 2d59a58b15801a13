"""Gillespie's direct method (J. Phys. Chem. 81, 1977), as the body of a LOOP over a tile of paths.

The reactions lie side by side on a line, each as wide as its rate, so their edges are the cumulative sums of
the rates. An iteration of the loop waits an exponential time at the total rate, draws a uniform point on the
line, and fires the reaction that holds the point. A path that has reached the end of the step draws its point
at infinity, where there is no reaction.

To couple a leap to the path, each reaction is as wide as the larger of its two rates. It fires on the exact
path where the point lies within the exact rate, and in the leap where it lies within the leap's. That is the
coupling of Anderson and Higham (Multiscale Model. Simul. 10, 2012): both fire at the smaller of the rates.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...graph.functions import equal, less, log, maximum, minimum, where
from ...graph.nodes import Node, Operand
from ...problems.bisection import gauss_rule
from ..paths.state import PathState
from .base import NetworkStepper
from .events import with_rules
from .propensities import NEGLIGIBLE_FIRINGS, guarded
from .windows import Window, reading_the_time

# Under thinning, a rejected candidate adds log(bound - rate) to the log-likelihood. For derivatives the bound
# is raised by this factor, since that term's derivative has unbounded variance as the rate nears the bound.
_HEADROOM = 2.0
# An integrand that reads t takes Gauss's rule on windows of at most this share of T, and of a step. Steps
# resolve the functions of t, and on a quarter of one the rule is right to about 1e-9.
_GAUSS_POINTS, _SHARE_OF_T, _SHARE_OF_A_STEP = 3, 1 / 64, 1 / 4

# A step function of the point, as {edge: height}: the sum of the heights whose edges lie above the point.
# {end: c, start: -c} is c between a reaction's two edges, and 0 elsewhere.
Stairs = dict[Node, float]


class DirectMethod:
    """Writes the loop that takes one exact path through a pass."""

    def __init__(self, stepper: NetworkStepper, path: PathState) -> None:
        self._stepper, self._path, self._paths, self._graph = stepper, path, path.paths, path.graph
        self._changes, self._T = stepper.network.net_changes, stepper.problem.T
        self._queue = stepper.queues[path]
        # Reactions that change the same species are neighbours, so that a species has few edges.
        self._order = sorted(
            range(len(self._changes)), key=lambda r: [*(i for i, _ in self._changes[r]), math.inf]
        )
        self._clock = self._paths.initialised(0.0)  # the time less that at the end of the pass
        path.guarded.append(self._clock)

        time = self._any_time = self._paths.variable()  # a placeholder, which no statement reads
        integrands = list(path.readings.in_quadrature(time, 0, 1.0).values())
        watched = [
            *integrands,
            *path.readings.at_state(path.x, time).values(),
            *(entry.condition(time, path.x) for entry in self._queue.between_dates),
        ]
        self._timed_integrands = bool(reading_the_time(integrands, time))
        self._thinned = 0 in stepper.network.propensities.inputs_used
        window = Window(self._paths, self._T, time, watched)
        self._window = window if self._thinned or self._timed_integrands or window.has_switches else None

    def _laws(self, time: Node) -> list[Node]:
        path, stepper = self._path, self._stepper
        laws = guarded(stepper.laws(path, time), stepper.propensities, path.x)
        if path.readings.unsettled is not None and self._paths.form.exact_fine:  # only its leap goes on
            return [where(path.readings.unsettled, law, 0) for law in laws]
        return laws

    def _checked_laws(self, time: Node) -> list[Node]:
        """The rates at which the reactions fire. A negative one is reported, and counts as 0."""
        paths, tolerance = self._paths, NEGLIGIBLE_FIRINGS / self._T
        return [
            law * paths.node("positive", paths.node("stop_gradient", law), tolerance)
            if propensity.may_be_negative
            else law
            for law, propensity in zip(self._laws(time), self._stepper.propensities)
        ]

    def _rates(self, time: Node) -> list[Node]:
        return list(map(self._paths.let, self._checked_laws(time)))

    def _bounds(self, reactions: Sequence[int]) -> list[Node]:
        """Of their rates, over the open window."""
        assert self._window is not None
        headroom, laws = _HEADROOM if self._path.differentiated else 1.0, self._laws(self._any_time)
        highs = [maximum(high, 0) * headroom for _, high in self._window.bounds([laws[r] for r in reactions])]
        return [self._paths.node("stop_gradient", high) for high in highs]

    def _tilted(self, rates: Sequence[Node]) -> list[Node]:
        """Importance sampling stretches each reaction's part of the line by its own factor."""
        measure = self._path.measure
        return [rate * measure.factor(r) if measure else rate for r, rate in enumerate(rates)]

    def _count_candidates(
        self, point: Node, starts: dict[int, Node], ends: dict[int, Node], widths: Sequence[Node], held: Node
    ) -> None:
        """Count each reaction's candidates, accepted or not, for the weight of importance sampling.

        They come at the rate `widths[r]`, which is constant over the holding time `held`. So its integral is
        known even where the propensity depends on t.
        """
        measure = self._path.measure
        assert measure is not None
        for r, width in enumerate(widths):
            # A bound may be infinite.
            exposure = where(held, width * held, 0) if self._thinned else width * held
            count = self._climbed(measure.counts[r], point, {ends[r]: 1, starts[r]: -1})
            self._paths.assign(measure.counted(r, exposure=exposure) | {measure.counts[r]: count})

    def _edges(self, widths: Sequence[Node]) -> tuple[dict[int, Node], dict[int, Node]]:
        """Where each reaction starts on the line, and where it ends."""
        ends = itertools.accumulate((widths[r] for r in self._order), lambda a, b: self._paths.let(a + b))
        edges = [self._graph.lift(0.0), *ends]
        return dict(zip(self._order, edges)), dict(zip(self._order, edges[1:]))

    def _climbed(self, value: Operand, point: Node, stairs: Stairs) -> Node:
        """The value, plus the stairs at the point. No point lies below the edge 0."""
        paths, value = self._paths, self._graph.lift(value)
        steps = [(paths.node("stop_gradient", e), h) for e, h in stairs.items() if h and e.constant != 0]
        # The instruction has no tangent, so a value that has one must pass it by.
        total = self._graph.lift(0.0) if self._path.differentiated else value
        for (edge, height), (other, second) in zip(steps[::2], [*steps[1::2], (point, 0.0)]):
            total = paths.node("stairs", total, point, edge, other, height, second)
        return value + total if self._path.differentiated else total

    def _fire(self, point: Node, starts: dict[int, Node], ends: dict[int, Node], time: Node) -> None:
        path = self._path
        stairs = [defaultdict[Node, float](float) for _ in path.x]
        for r in self._order:
            for species, change in self._changes[r]:
                stairs[species][starts[r]] -= change
                stairs[species][ends[r]] += change
        state = [self._climbed(x, point, own) for x, own in zip(path.x, stairs)]
        if self._stepper.problem.continuous:
            state = with_rules(path, state, time)
        path.change(dict(zip(path.x, state)), time)

    def _integrate(self, start: Node, held: Node) -> None:
        """Over the time for which the state is held."""
        for point, weight in np.transpose(
            gauss_rule(_GAUSS_POINTS if self._timed_integrands else 1)
        ).tolist():
            self._path.integrate(start + held * point, 0, held * (weight / self._path.dt))

    def _add_log_likelihood(
        self, rates: Sequence[Node], fired: Sequence[Node], point: Node, line: Node, held: Node
    ) -> None:
        """log a_r for the reaction that fired, less the integral of the total rate.

        Under thinning the candidates come at a rate that does not depend on the parameters, and in place of
        the integral each rejected one gives log(line - total rate).
        """
        graph, total = self._graph, self._graph.total(rates)
        of_reaction, any_fired = graph.total(a * f for a, f in zip(rates, fired)), graph.total(fired)
        if self._thinned:
            otherwise = where(less(point, math.inf), self._paths.node("stop_gradient", line) - total, 1)
            self._path.add_log_likelihood(log(where(any_fired, of_reaction, otherwise)))
        else:
            self._path.add_log_likelihood(log(where(any_fired, of_reaction, 1)) - total * held)

    def _wait(self, line: Node, last: Node | None, end: Node) -> Node:
        """Move the clock to the next candidate, or to `last`. Return the candidate's point on the line."""
        paths, clock = self._paths, self._clock
        line = paths.let(paths.node("stop_gradient", line))
        arrival = paths.let(paths.node("wait", line, clock))
        early = arrival if last is None else paths.node("combine", -1, last, arrival)
        point = paths.let(paths.node("choice", line, early))
        self._path.change({clock: arrival if last is None else minimum(arrival, last)}, end + clock)
        return point

    def _note_if_given_up(self) -> None:
        """The loop makes NaN of the clock of a path that will never end. A replay must keep its last time."""
        if self._paths.form.records_failure:
            finite = self._path.is_finite
            self._paths.assign({finite: finite * equal(self._clock, self._clock)})

    def _look(self, end: Node, coupled: bool) -> tuple[Node, Node]:
        """Fire an event if one is due, and open the window. Return the time, and whether one fired."""
        paths, path, clock, window = self._paths, self._path, self._clock, self._window
        unsettled = path.readings.unsettled
        if unsettled is not None and not coupled:  # no payoff depends on the rest of such a path
            paths.assign({clock: where(unsettled, clock, 0)})
        time, busy = end + (window.just_after(clock) if window else clock), self._graph.lift(0.0)
        if self._queue.between_dates:
            busy = self._queue.iterate(time, clock)
        if window or self._queue.between_dates:  # a barrier may have moved across the state
            path.readings.observe(time)
        if window:
            step = self._paths.dt(paths.form.substeps)
            longest = (
                minimum(step * _SHARE_OF_A_STEP, _SHARE_OF_T * self._T) if self._timed_integrands else step
            )
            window.open(clock, end, longest)
        return time, busy

    def _iterate(self, end: Node, leap_rates: Sequence[Node], leap_firings: Sequence[Node]) -> None:
        paths, path, clock, window = self._paths, self._path, self._clock, self._window
        _, busy = self._look(end, coupled=bool(leap_rates))
        before, last, every = paths.let(clock), None, range(len(self._changes))
        widths = list(map(paths.let, self._bounds(every))) if self._thinned else self._rates(end)
        rates = [] if self._thinned else widths
        if leap_rates:
            widths = [maximum(own, leap) for own, leap in zip(widths, leap_rates)]
        starts, ends = self._edges(self._tilted(widths))
        line = ends[self._order[-1]]
        if window:
            last = window.close(clock, line)
            busy = busy + (1 - window.is_clear)
        # An infinite rate gives no wait and no reaction: it only fires events or shortens a window.
        point = self._wait(where(busy, math.inf, line), last, end)
        now, held = paths.let(end + clock), paths.let(clock - before)

        self._integrate(end + before, held)
        rates = rates or self._rates(now)
        for r, (firings, rate) in enumerate(zip(leap_firings, self._tilted(leap_rates))):
            paths.assign({firings: self._climbed(firings, point, {starts[r] + rate: 1, starts[r]: -1})})
        if path.measure:
            self._count_candidates(point, starts, ends, widths, held)
            line = self._graph.total(widths)
        if leap_rates or (self._thinned and path.measure):
            tilted = self._tilted(rates)
            ends = {r: start + tilted[r] for r, start in starts.items()}
        elif self._thinned:
            starts, ends = self._edges(rates)
        if path.differentiated:
            fired = [self._climbed(0.0, point, {ends[r]: 1, starts[r]: -1}) for r in range(len(rates))]
            self._add_log_likelihood(rates, fired, point, line, held)
        self._fire(point, starts, ends, now)
        path.readings.observe(now)

    def take_pass(self, leap_rates: Sequence[Node] = ()) -> list[Node]:
        """Return the firings of each reaction in a leap at these rates, if any, coupled to the path."""
        paths, path, substeps = self._paths, self._path, self._paths.form.substeps
        end, leap_firings = paths.time(substeps), [paths.let(self._graph.lift(0.0)) for _ in leap_rates]
        # The clock ends each pass at 0, or at NaN if the path has failed.
        paths.assign({self._clock: paths.node("combine", -1, paths.dt(substeps), self._clock)})
        if self._window:
            self._window.begin_pass()
        with paths.loop(self._clock):
            self._note_if_given_up()
            self._iterate(end, leap_rates, leap_firings)
        self._note_if_given_up()
        path.change(dict(zip(path.x, with_rules(path, path.x, end))), end)
        if self._window:
            path.readings.observe(end)
        return leap_firings
