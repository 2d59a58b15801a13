"""A traced payoff as plain data: a function of the final state and of readings taken along the path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...graph.expansion import elements
from ...graph.nodes import Graph
from ...graph.straight_line import Function
from .readings import Reading
from .stops import Stopping


@dataclass(frozen=True)
class Functional:
    """One payoff, or one derivative of a payoff's expectation."""

    value: Function  # of the final state, then the readings; it may have many outputs
    readings: tuple[Reading, ...] = ()
    by: tuple[int, ...] = ()  # the symbols by which its expectation is differentiated
    label: str = ""
    blend: int = 0  # a compiler `Stencil`: 0 is the derivative; the others estimate its truncation error
    # Under importance sampling, each output P has a baseline b, and only P - b takes the likelihood ratio.
    baselines: tuple[float, ...] = ()
    tilted: tuple[bool, ...] = ()  # for each output, whether the tilt makes its rare events common
    # The same payoff in running form, if a run has found that it may end early.
    stopping: Stopping | None = None

    def __hash__(self) -> int:
        """Without the readings, which may be thousands, and which the value nearly always tells apart."""
        return hash((self.value, self.readings[:1], self.by, self.label))

    @property
    def on_a_path(self) -> "Functional":
        """Without what leaves a path's payoff as it is: its label, and which derivative is taken."""
        return replace(self, by=(0,) * bool(self.by), label="", blend=0)

    def by_entry(self, dimension: int) -> "Functional":
        """With an output for each number."""
        if self.value.size == len(self.value.outputs):
            return self
        graph = Graph()
        outputs = self.value(graph, graph.inputs(dimension + len(self.readings)))
        return replace(self, value=Function.of([y for x in outputs for y in elements(x, x.shape).flat]))

    def pruned(self, dimension: int) -> "Functional":
        """Without unused or repeated readings."""
        graph, used = Graph(), self.value.inputs_used
        kept: dict[Reading, int] = {}
        places = list(range(dimension))
        for i, reading in enumerate(self.readings, dimension):
            places.append(dimension + kept.setdefault(reading, len(kept)) if i in used else 0)
        if len(kept) == len(self.readings):
            return self
        inputs = graph.inputs(dimension + len(kept))
        value = Function.of(self.value(graph, [inputs[place] for place in places]))
        return replace(self, value=value, readings=tuple(kept))

    @property
    def bridges(self) -> Sequence[Reading]:
        """The extremes and barriers that it follows between the grid's points."""
        return list(dict.fromkeys(reading.bridged for reading in self.readings if reading.bridged))
