"""Pilot paths under a trial mixture, with what each drew and how near it came to each mode."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...floats import Floats
from ...graph.functions import less, where
from ...graph.nodes import Node, in_order
from ...graph.operations.cells import Array
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from ...graph.switches import is_switch
from ...problems.models.dynamics import Network
from ...problems.payoffs.readings import Extreme, Hit, Integral, Reading, Survival
from ...problems.payoffs.readings.base import UNBOUNDED
from ...problems.payoffs.readings.pilot import Drawn, Peak, PeakTime
from ...problems.tilt import SLOTS, Channels, Tilt
from ...problems.traced import TracedProblem
from ...statistics.transforms import PayoffGraph
from ..pilots import job_of, values_of
from .components import Draws
from .modes import ModeFinder
from .windows import with_windows

_LEAST_STEPS = 16  # a coarser grid has other tails than the model, and so another best tilt
_TABLE_SIZES = (8, 32, 128)  # a mixture is padded to one of these, so that rounds share a compiled program
_MOST_VALUES = 2**22  # paths times recorded values, in one round
_MOST_PEAKS = 8  # the most `Peak` readings whose times are recorded, and the most for one function's switches
_NEVER = -1e30  # the height of a barrier's peak at times when a hit pays nothing


class Round(NamedTuple):
    """Arrays have an entry or a column for each path."""

    component: NDArray[np.intp]
    draws: Draws
    inputs: Floats  # of the pilot's graph
    peak_times: Floats


class Pilot:
    """Runs pilot paths for some outputs of a problem.

    `values` are the outputs' nodes. `shapes` are the same with each barrier's reading replaced by a 0-or-1
    condition on a `Peak`, the running maximum of the overshoot. Margins are read from `shapes`.
    """

    def __init__(self, problem: TracedProblem, outputs: Sequence[int], seed: int) -> None:
        self._problem, self._seed, self._rounds = problem, seed, 0
        self.channels, self._shared = Channels.of(problem), PayoffGraph(problem.dimension)
        self.graph, self._peaks = self._shared.graph, list[Peak]()
        nodes = [node for payoff in problem.payoffs for node in self._shared.outputs_of(payoff)]
        self.values = [self._without_parameters(nodes[i]) for i in outputs]
        self._hints: dict[Node, list[Node]] = {}
        conditions = self._add_peaks()
        self.shapes = substituted(self.values, conditions)
        hints = [hint for nodes in self._hints.values() for hint in nodes]
        leaves = in_order([*self.values, *self.shapes, *hints])
        self._leaves = [node for node in leaves if node.op in ("input", "symbol")]
        self._times = [
            self._shared.input_of(PeakTime(p.function, p.dates)) for p in self._peaks[:_MOST_PEAKS]
        ]
        self._sampled: dict[bytes, TracedProblem] = {}

    def _without_parameters(self, node: Node) -> Node:
        symbols = enumerate(self._problem.symbols)
        plain = {
            self.graph.node("symbol", (), k): self.graph.lift(s.value) for k, s in symbols if not s.random
        }
        return substituted([node], plain)[0] if plain else node

    def _peak(self, height: Node, dates: tuple[float, ...] | None) -> Node:
        """`height` is a function of (t, *x)."""
        peak = Peak(Function.of([height]), dates)
        self._peaks += [peak] * (peak not in self._peaks)
        return self._shared.input_of(peak)

    def _switches(self, function: Function) -> list[Node]:
        """The running maxima of a - b and of b - a, for each jump or kink at a = b in a function of (t, *x).

        Each is positive once the path has been on that side.
        """
        nodes = in_order(function(self.graph, self.graph.inputs(1 + self._problem.dimension)))
        gaps = [node.args[0] - node.args[1] for node in nodes if is_switch(node) and len(node.args) == 2]
        return [self._peak(gap * sign, None) for gap in gaps[: _MOST_PEAKS // 2] for sign in (1, -1)]

    def _touched(self, reading: Survival | Hit) -> Node:
        """1 if the path is beyond a barrier at a point of its grid, or else 0.

        For a `Hit` whose weight jumps in time, only the times at which it is not 0 count.
        """
        survival = reading.survival if isinstance(reading, Hit) else reading
        point, touched = self.graph.inputs(1 + self._problem.dimension), self.graph.lift(0.0)
        for height in survival.overshoots(self.graph, point):
            if isinstance(reading, Hit) and reading.weight.has_jumps:
                height = where(reading.weight(self.graph, point[:1])[0], height, _NEVER)
            touched = touched.apply("maximum", less(self.graph.lift(0.0), self._peak(height, survival.dates)))
        return touched

    def _add_peaks(self) -> dict[Node, Node]:
        """Add the `Peak` readings that the search needs, and fill in the hints for `ModeFinder`.

        It returns the 0-or-1 condition that stands for each barrier's reading.
        """
        used, conditions = set(in_order(self.values)), {}
        readings: dict[Node, Reading | None] = dict.fromkeys(self.graph.inputs(self._problem.dimension))
        readings |= {node: reading for reading, node in self._shared.inputs.items()}
        triggers = [
            peak for trigger in self._problem.dynamics.triggers for peak in self._switches(trigger.condition)
        ]
        for node, reading in readings.items():
            if node not in used:
                continue
            if isinstance(reading, Survival | Hit):
                conditions[node] = (
                    self._touched(reading) if isinstance(reading, Hit) else 1 - self._touched(reading)
                )
                continue
            self._hints[node] = triggers + (
                self._switches(reading.integrand) if isinstance(reading, Integral) else []
            )
            if isinstance(reading, Extreme):  # for the time of the extreme
                point, watched = self.graph.inputs(1 + self._problem.dimension), reading.component
                height = point[1 + watched] if isinstance(watched, int) else watched(self.graph, point)[0]
                self._peak(height * reading.side, reading.dates)
        return conditions

    def function_of(self, nodes: Sequence[Node]) -> Function:
        """These nodes as a function of the rows of `Round.inputs`."""
        places = self.graph.inputs(len(self._leaves))
        return Function.of(substituted(nodes, dict(zip(self._leaves, places))))

    def mode_finder(self, values: Floats) -> ModeFinder:
        """From the `Round.inputs` of some paths."""
        counts = (np.float64(0), UNBOUNDED[1]) if isinstance(self._problem.dynamics, Network) else UNBOUNDED
        reals = getattr(self._problem.dynamics, "reals", ())
        inputs = {
            leaf: (
                row,
                counts
                if leaf.op == "input" and leaf.value < self._problem.dimension and not reals
                else UNBOUNDED,
            )
            for leaf, row in zip(self._leaves, values)
        }
        hints = {
            node: [peak for peak in peaks if np.mean(inputs[peak][0] > 0) < 0.5]
            for node, peaks in self._hints.items()
        }
        return ModeFinder(self.graph, inputs, hints)

    def _recorded(self, windows: int) -> list[tuple[int, int, int]]:
        """The totals of all channels, and then the exposures of the rates; the others follow from those."""
        rates = range(self.channels.first_rate, self.channels.total)
        totals = [(k, channel, 0) for k in range(windows) for channel in range(self.channels.total)]
        return totals + [(k, channel, 1) for k in range(windows) for channel in rates]

    def _problem_on(self, edges: Floats) -> TracedProblem:
        """The problem whose outputs are all that a `Round` records, on a grid with these windows.

        Output 0 is a dummy that takes the mark of a failed path, which may have paid before it failed.
        """
        if (key := edges.tobytes()) not in self._sampled:
            drawn = [Drawn(), *map(Drawn, self._recorded(len(edges) - 1))]
            outputs = [self.graph.lift(0.0), *self._leaves, *self._times, *map(self._shared.input_of, drawn)]
            payoff, problem = self._shared.payoff(outputs, "pilot"), self._problem
            problem = replace(
                problem, payoffs=(payoff,), shape=(len(outputs),), discount_rate=0.0, smoothed=False
            )
            if not self._problem.unbiased:
                problem = replace(problem, base_steps=max(2 * problem.base_steps, _LEAST_STEPS), bumps=())
            self._sampled[key] = with_windows(problem, edges)
        return self._sampled[key]

    def most_paths(self, edges: Floats) -> int:
        return max(_MOST_VALUES // self._problem_on(edges).outputs, 1024)

    def run(self, edges: Floats, components: Floats, shares: Floats, paths: int) -> Round:
        """`components` has the parameters of each, by window and channel."""
        size = next(size for size in _TABLE_SIZES if size > len(components))
        parameters, slots = np.ones((size, *components.shape[1:])), np.zeros(size)
        parameters[1 : 1 + len(components)], slots[1 : 1 + len(components)] = (
            components,
            whole_slots(shares, SLOTS),
        )
        tilt = Tilt(Array.of(edges), size, Array.of(slots / SLOTS), Array.of(parameters), pilot=True)
        problem = replace(self._problem_on(edges), tilt=tilt)
        # An exact scheme may get its whole tail from one Normal, beyond the range of an approximate one.
        job = job_of(problem, 0, "fine", self._seed, exact=self._problem.unbiased)
        self._rounds += 1
        rows = values_of(job, self._rounds * _MOST_VALUES, paths)
        inputs, times, (component,), drawn = np.split(
            rows[1:], np.cumsum([len(self._leaves), len(self._times), 1])
        )
        if not (sound := np.isfinite(drawn).all(axis=0)).all():
            inputs, times, component, drawn = (
                inputs[:, sound],
                times[:, sound],
                component[sound],
                drawn[:, sound],
            )
        return Round(component.astype(np.intp) - 1, Draws.of(drawn, edges, self.channels), inputs, times)


def whole_slots(shares: Floats, slots: int) -> Floats:
    """Whole numbers in about these proportions, each at least 1, that add up to `slots`."""
    ends = np.rint(np.cumsum(shares) / shares.sum() * (slots - len(shares)))
    return np.diff(ends, prepend=0) + 1
