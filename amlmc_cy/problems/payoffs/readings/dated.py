"""Readings of one quantity on given dates."""

from collections.abc import Sequence
from dataclasses import dataclass

from .... import checks
from ....graph.intervals import Bounds
from ....graph.nodes import Node
from ....graph.straight_line import Function
from .base import UNBOUNDED, Dates, FunctionCheck, Reading
from .simulated import Changes, Quantity, Running, SimulatedPath, measured


def check_quantity(quantity: Quantity, dimension: int, check_function: FunctionCheck) -> None:
    if isinstance(quantity, int):
        checks.integer("a component", quantity, 0, dimension - 1)
    else:
        check_function("of", quantity, 1 + dimension, 1)


@dataclass(frozen=True)
class ComponentReading(Reading):
    """A reading whose value lies within the range of one component, or of one function of the state."""

    component: Quantity

    def bounds(self, components: Sequence[Bounds]) -> Bounds:
        return components[self.component] if isinstance(self.component, int) else UNBOUNDED

    def at_rest(self, x0: Sequence[float]) -> float:
        if isinstance(self.component, int):
            return x0[self.component]
        return self.component.at([0.0, *x0], dict.fromkeys(self.component.symbols, 1.0))[0]

    def check(self, dimension: int, check_function: FunctionCheck) -> None:
        check_quantity(self.component, dimension, check_function)

    def current(self, path: SimulatedPath) -> Node:
        return measured(path, self.component, path.x)


@dataclass(frozen=True)
class At(ComponentReading):
    time: float

    known_before_last_step = True

    @property
    def observed_on(self) -> Dates:
        return (self.time,)

    def initial(self, path: SimulatedPath) -> None:
        return None

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return {running.variable: self.current(running.path)}


@dataclass(frozen=True)
class Average(ComponentReading):
    dates: Dates

    is_sum = True

    @property
    def observed_on(self) -> Dates:
        return self.dates

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return running.path.added(running.variable, self.current(running.path) * count)

    def result(self, running: Running) -> Node:
        return running.variable / len(self.dates)


@dataclass(frozen=True)
class Latest(ComponentReading):
    """The quantity on the last of these dates that has come, or on the one before that."""

    dates: Dates
    before: bool = False

    known_before_last_step = True

    @property
    def source(self) -> "Latest | None":
        return Latest(self.component, self.dates) if self.before else None

    @property
    def observed_on(self) -> Dates:
        return self.dates

    def on_date(self, running: Running, time: Node, count: int) -> Changes:
        return {running.variable: running.source.variable if running.source else self.current(running.path)}


@dataclass(frozen=True)
class DatedSum(Reading):
    """The sum over k of term(k, *sources), each taken on dates[k]. analysis/dated_sums.py finds these."""

    term: Function
    sources: tuple[Latest, ...]
    dates: Dates  # in order, with any repeats

    is_sum = known_before_last_step = True

    @property
    def observed_on(self) -> Dates:
        return self.dates
