"""Pilot paths under a trial mixture, with what each drew and how near it came to each mode."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...floats import LARGE, Floats
from ...graph.functions import less, maximum, where
from ...graph.intervals import bounds_of
from ...graph.nodes import Node, in_order
from ...graph.operations.cells import Array
from ...graph.rewriting import substituted
from ...graph.straight_line import Function
from ...graph.switches import is_switch
from ...problems.models.dynamics import Network
from ...problems.payoffs.readings import Extreme, Hit, Integral, Reading, Survival
from ...problems.payoffs.readings.base import UNBOUNDED
from ...problems.payoffs.readings.pilot import Drawn, Peak
from ...problems.tilt import SLOTS, Channels, Tilt
from ...problems.traced import TracedProblem
from ...sampling.jobs import KernelJob
from ...statistics.transforms import PayoffGraph
from ..pilots import Pilots
from .components import Draws
from .modes import ModeFinder
from .summaries import chosen_outputs, noise_directions
from .windows import has_fixed_grid

_LEAST_STEPS = 16  # a coarser grid has other tails and quantiles than the model
_MOST_VALUES = 2**22  # paths times recorded values, in one round
_MOST_SWITCHES = 4  # of one function, that are followed along the path
MOST_ITERATIONS = 32  # times the usual reactions on a path, or times 256 if there are fewer
NUMPY_TIME = 20  # modelled nanoseconds that a search spends on each number that it works out for each path


class Round(NamedTuple):
    """Arrays have an entry or a column for each path."""

    components: Floats  # the parameters of each that drew them
    component: NDArray[np.intp]
    draws: Draws
    inputs: Floats  # of the pilot's graph; then a last row, which is 1 if the path was given up

    def of_components(self, first: int, end: int) -> tuple[NDArray[np.intp], "Round"]:
        """The paths that these drew, and the round that they make."""
        own = np.flatnonzero((self.component >= first) & (self.component < end))
        component, draws = self.component[own] - first, self.draws.take(own)
        return own, Round(self.components[first:end], component, draws, self.inputs[:, own])


def on_pilot_grid(problem: TracedProblem) -> TracedProblem:
    if problem.unbiased:
        return problem
    return replace(problem, base_steps=max(2 * problem.base_steps, _LEAST_STEPS))


class Pilot:
    """Runs pilot paths for some outputs of a problem.

    `values` are the outputs' nodes. `shapes` are the same with each barrier's reading replaced by a 0-or-1
    condition on a `Peak`, the running maximum of the overshoot. Margins are read from `shapes`.
    """

    def __init__(self, problem: TracedProblem, outputs: Sequence[int], pilots: Pilots) -> None:
        self._problem, self._pilots, self._rounds = problem, pilots, 0
        self.channels, self._shared = Channels.of(problem), PayoffGraph(problem.dimension)
        self.graph = self._shared.graph
        distinct = [
            self._without_parameters(self._shared.outputs_of(each)) for each in problem.distinct_payoffs
        ]
        nodes = [node for source in problem.sources for node in distinct[source]]
        self.values, self._summaries = chosen_outputs(problem, self._shared, nodes, outputs)
        self.directions = None if (rows := noise_directions(problem)) is None else Array.of(rows)
        self._hints: dict[Node, list[Node]] = {}
        conditions = self._add_peaks()
        self.shapes = substituted(self.values, conditions)
        hints = [hint for nodes in self._hints.values() for hint in nodes]
        behind = () if problem.state_shape else self._summaries.values()  # a flat summary gives no direction
        leaves = in_order([*self.values, *self.shapes, *hints, *behind])
        self._leaves = [node for node in leaves if node.op in ("input", "symbol")]
        readings = {node: reading for reading, node in self._shared.inputs.items()}
        self.readings = [readings.get(leaf) for leaf in self._leaves]  # one for each row of `Round.inputs`
        self.value_function = self.function_of(self.values)
        self._sampled: dict[bytes, TracedProblem] = {}

    def _without_parameters(self, nodes: list[Node]) -> list[Node]:
        symbols = enumerate(self._problem.symbols)
        plain = {
            self.graph.node("symbol", (), k): self.graph.lift(s.value) for k, s in symbols if not s.random
        }
        return substituted(nodes, plain) if plain else nodes

    def _peak(self, height: Node, dates: tuple[float, ...] | None) -> Node:
        """`height` is a function of (t, *x)."""
        return self._shared.input_of(Peak(Function.of([height]), dates))

    def _switches(self, function: Function) -> list[Node]:
        """The running maxima of a - b and of b - a, for each jump or kink at a = b in a function of (t, *x).

        Each is positive once the path has been on that side.
        """
        nodes = in_order(function(self.graph, self.graph.inputs(1 + self._problem.dimension)))
        pairs = [
            node.args
            for node in nodes
            if is_switch(node) and len(node.args) == 2 and not self._problem.state_shape
        ]
        gaps = [a - b for a, b in pairs if a.op != "array"]
        return [self._peak(gap * sign, None) for gap in gaps[:_MOST_SWITCHES] for sign in (1, -1)]

    def _overshoots(self, reading: Survival | Hit) -> list[Node]:
        """For each barrier, a peak that is positive if the path is beyond it at a point of its grid.

        For a `Hit` whose weight jumps in time, only the times at which it is not 0 count.
        """
        survival = reading.survival if isinstance(reading, Hit) else reading
        heights = survival.overshoots(self.graph, point := self.graph.inputs(1 + self._problem.dimension))
        if isinstance(reading, Hit) and reading.weight.has_jumps:
            (weight,) = reading.weight(self.graph, point[:1])
            heights = [where(weight, height, -LARGE) for height in heights]
        return [self._peak(height, survival.dates) for height in heights]

    def _add_peaks(self) -> dict[Node, Node]:
        """Add the `Peak` readings that the search needs, and fill in the hints for `ModeFinder`.

        It returns the 0-or-1 condition that stands for each barrier's reading. An exact bridge needs none:
        it gives the chance of a crossing from a few steps, on whose ends a path may never be seen to cross.
        """
        used, conditions, zero = set(in_order(self.values)), {}, self.graph.lift(0.0)
        readings: dict[Node, Reading | None] = dict.fromkeys(self.graph.inputs(self._problem.dimension))
        readings |= {node: reading for reading, node in self._shared.inputs.items()}
        triggers = [
            peak for trigger in self._problem.dynamics.triggers for peak in self._switches(trigger.condition)
        ]
        for node, reading in ((node, reading) for node, reading in readings.items() if node in used):
            if not isinstance(reading, Survival | Hit):
                own = self._switches(reading.integrand) if isinstance(reading, Integral) else []
                self._hints[node] = triggers + own
            elif reading.bridged and has_fixed_grid(self._problem):
                self._hints[node] = self._overshoots(reading)
            else:
                touched = functools.reduce(maximum, [less(zero, peak) for peak in self._overshoots(reading)])
                conditions[node] = touched if isinstance(reading, Hit) else 1 - touched
        return conditions

    def function_of(self, nodes: Sequence[Node], given: Sequence[Node] = ()) -> Function:
        """These nodes as a function of the rows of `Round.inputs` but the last, and then of those `given`."""
        leaves = [*self._leaves, *given]
        return Function.of(substituted(nodes, dict(zip(leaves, self.graph.inputs(len(leaves))))))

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
            leaves = [self._summaries.get(leaf, leaf) for leaf in self._leaves]
            outputs = [self.graph.lift(0.0), *leaves, *map(self._shared.input_of, drawn)]
            payoff, problem = self._shared.payoff(outputs, "pilot"), self._problem
            problem = replace(
                problem, payoffs=(payoff,), shape=(len(outputs),), discount_rate=0.0, difference_steps=()
            )
            self._sampled[key] = on_pilot_grid(problem).with_dates(edges.tolist())
        return self._sampled[key]

    def path_time(self, edges: Floats, neutral: Floats) -> float:
        """The modelled nanoseconds of one path, from the parameters of the true measure."""
        return self._job(edges, neutral, np.ones(1))[1].cost

    def most_paths(self, edges: Floats) -> int:
        return max(_MOST_VALUES // self._problem_on(edges).outputs, 1024)

    def gap_bounds(self, low: Floats, high: Floats, baselines: Floats) -> Floats:
        """Bounds on |payoff - baseline| for each output (row), in each box of inputs (column)."""
        found = bounds_of(self.value_function, list(zip(low, high)))
        ends = np.array([np.broadcast_to(end, low.shape[1]) for pair in found for end in pair])
        return np.nan_to_num(np.abs(ends.reshape(-1, 2, low.shape[1]) - baselines[:, None, None]).max(axis=1))

    def bounds(self, inputs: Floats, baselines: Floats) -> Floats:
        """The same in one box, which holds these paths.

        An input that they never moved may move by 1, as a count does. A barrier may always be hit or
        survived, and an extreme may stay where it started.
        """
        finite = np.where(np.isfinite(inputs), inputs, np.nan)
        low, high = (np.nan_to_num(end.reduce(finite, axis=1, keepdims=True)) for end in (np.fmin, np.fmax))
        for i, reading in enumerate(self.readings):
            if isinstance(reading, Survival | Hit):
                low[i], high[i] = 0, max(high[i, 0], 1)
            elif low[i] == high[i]:
                high[i] += 1
            elif isinstance(reading, Extreme):
                start = reading.at_rest(self._problem.dynamics.x0)
                low[i], high[i] = np.fmin(low[i], start), np.fmax(high[i], start)
        return self.gap_bounds(low, high, baselines)[:, 0]

    def _job(self, edges: Floats, components: Floats, counts: Floats) -> tuple[TracedProblem, KernelJob]:
        # Component 0 of a `Tilt` gets no paths. Nor do those that pad it, so that all rounds share one
        # program.
        spare = SLOTS - len(components)
        parameters = np.pad(components, [(1, spare), (0, 0), (0, 0)], "edge")
        shares = np.pad(whole_slots(counts, SLOTS), (1, spare)) / SLOTS
        tilt = Tilt(Array.of(edges), SLOTS, Array.of(shares), Array.of(parameters), True, self.directions)
        problem = replace(self._problem_on(edges), tilt=tilt)
        # An exact scheme may get its whole tail from one Normal, beyond the range of an approximate one.
        return problem, self._pilots.job(problem, exact=problem.unbiased)

    def run(self, edges: Floats, components: Floats, counts: Floats) -> Round:
        """`components` has the parameters of each, by window and channel, and `counts` about their paths."""
        problem, job = self._job(edges, components, counts)
        self._rounds += 1
        self._pilots.pay(NUMPY_TIME * counts.sum() * len(self.value_function.steps))
        # Tilted rates can make a network's counts explode, so an exact path is given up at some point.
        most_iterations = round(MOST_ITERATIONS * max(problem.method.iterations(problem, 0), 256))
        rows = self._pilots.paths(job, int(counts.sum()), self._rounds * _MOST_VALUES, most_iterations).values
        inputs, (component,), drawn = np.split(rows[1:], np.cumsum([len(self._leaves), 1]))
        inputs = np.vstack([inputs, np.isnan(rows[0]) & isinstance(problem.dynamics, Network)])
        sound = np.isfinite(drawn).all(axis=0)
        draws = Draws.of(drawn[:, sound], edges, self.channels)
        return Round(components, component[sound].astype(np.intp) - 1, draws, inputs[:, sound])


def whole_slots(shares: Floats, slots: int) -> Floats:
    """Whole numbers in about these proportions, each at least 1, that add up to `slots`."""
    ends = np.rint(np.cumsum(shares) / shares.sum() * (slots - len(shares)))
    return np.diff(ends, prepend=0) + 1
