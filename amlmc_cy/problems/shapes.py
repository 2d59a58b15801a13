"""What the trace proves of the outputs, and so what a run need not fear of the samples that it has not seen."""

import math

import numpy as np

from ..tracing.graph import Function
from ..tracing.intervals import bounds_of
from .dynamics import Network
from .functionals import Functional, Survival, dates_of, watched
from .traced import TracedProblem, functions_in

_STEPS = {"less", "less_equal", "equal", "floor", "rint", "fmod", "copysign"}
_ANY, _CHANCE = (np.float64(-1e150), np.float64(1e150)), (np.float64(0), np.float64(1))


def _has_steps(function: Function) -> bool:
    return any(step[0] in _STEPS for step in function.steps)


def _spans(problem: TracedProblem, payoff: Functional) -> list[float]:
    if payoff.by:
        return [math.inf] * len(payoff.value.outputs)
    inputs = [_ANY] * problem.dimension + [
        _CHANCE if isinstance(r, Survival) else _ANY for r in payoff.readings
    ]
    found = bounds_of(payoff.value, inputs, [_ANY] * len(problem.symbols))
    return [float(high - low) if high - low < 1e20 else math.inf for low, high in found]


def spans(problem: TracedProblem) -> tuple[float, ...]:
    """How far apart two values of each output can be."""
    discount = math.exp(-problem.discount_rate * problem.T)
    with np.errstate(all="ignore"):
        return tuple(discount * span for payoff in problem.payoffs for span in _spans(problem, payoff))


def is_continuous(problem: TracedProblem) -> bool:
    """Whether the outputs are sure to be continuous in the random numbers."""
    if isinstance(problem.dynamics, Network) or problem.jumps or problem.differentiated:
        return False
    readings = {watched(reading) for payoff in problem.payoffs for reading in payoff.readings}
    if any(isinstance(reading, Survival) and (dates_of(reading) or problem.on_grid) for reading in readings):
        return False
    return not any(map(_has_steps, functions_in((problem.dynamics, problem.payoffs, problem.events))))
