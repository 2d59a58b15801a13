"""A payoff that may end early, as a note does when it is called. analysis/stopping.py finds these."""

from dataclasses import dataclass

from ...graph.straight_line import Function
from .readings import Dates


@dataclass(frozen=True)
class Stop:
    """On each of its dates, the payoff is settled if the condition holds.

    Both functions take the payoff's own inputs, with the state on that date for the final one, and then t.
    """

    dates: Dates
    condition: Function  # 1 or 0
    value: Function  # the outputs, if this is the first condition to hold


@dataclass(frozen=True)
class Stopping:
    """Another form of one payoff. It is never saved."""

    stops: tuple[Stop, ...]  # those of one date apply in this order
    otherwise: Function  # the outputs if no condition ever holds
    conditioned: bool  # whether paths are drawn so that none does, and weighted by the chance of that
