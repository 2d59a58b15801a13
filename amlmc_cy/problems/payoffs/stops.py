"""A payoff that may end early, as a note does when it is called. analysis/stopping.py finds these."""

from dataclasses import dataclass

from ...graph.straight_line import Function
from .readings import Dates


@dataclass(frozen=True)
class Stop:
    """On each of its dates, the payoff is settled if the condition holds.

    Its functions take t, the state on that date, the payoff's readings, and the values that are carried.
    With no condition, it is instead the last entry of its dates, and `value` gives those to carry on.
    """

    dates: Dates
    condition: Function | None  # 1 or 0
    value: Function  # the outputs, if this is the first condition to hold


@dataclass(frozen=True)
class Stopping:
    """Another form of one payoff. It is never saved."""

    stops: tuple[Stop, ...]  # those of one date apply in this order
    otherwise: Function  # the outputs if no condition ever holds, from the same inputs at T
    conditioned: (
        int  # paths are drawn so that these first stops do not hold, and weighted by the chance of that
    )
    spans: tuple[float, ...]  # how far apart two values of each output can be
    is_continuous: bool  # whether conditioning leaves no jump in the payoff

    @property
    def carried(self) -> int:
        return max((len(stop.value.outputs) for stop in self.stops if stop.condition is None), default=0)

    @property
    def inputs_used(self) -> set[int]:
        functions = (function for stop in self.stops for function in (stop.condition, stop.value))
        return self.otherwise.inputs_used.union(*(function.inputs_used for function in functions if function))
