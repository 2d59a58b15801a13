"""How the functions that a path meets on each step depend on the state, and so what a long step can miss."""

import enum
from typing import Any

from ..graph.operations import ON_ARRAYS
from ..graph.straight_line import Function
from ..problems.models.dynamics import Network
from ..problems.payoffs.readings import Survival
from ..problems.traced import TracedProblem


class Regularity(enum.IntEnum):
    CONSTANT = 0
    ALGEBRAIC = 1  # sums, products and powers: no narrow feature, so a stable step misses nothing
    SMOOTH = 2  # with sinusoids, which may alias, and kinks
    SHARP = 3  # any other: it may hold a switch, a narrow bump or a pole


_OF_OPERATION = dict.fromkeys(
    ("add", "multiply", "sqrt", "power", *ON_ARRAYS), Regularity.ALGEBRAIC
) | dict.fromkeys(("sin", "cos", "maximum", "minimum", "absolute"), Regularity.SMOOTH)


def _of_leaf(kind: str, which: Any) -> Regularity:
    return Regularity.ALGEBRAIC if kind == "input" and which > 0 else Regularity.CONSTANT  # input 0 is t


def _of_operation(op: str, *arguments: Regularity) -> Regularity:
    worst = max(arguments)
    if not worst or (op == "divide" and not arguments[1]) or (op == "where" and not arguments[0]):
        return worst
    if op == "power" and arguments[1]:  # an exponential
        return Regularity.SHARP
    return max(worst, _OF_OPERATION.get(op, Regularity.SHARP))


def _of_function(function: Function) -> Regularity:
    return max(function.fold(_of_leaf, _of_operation), default=Regularity.CONSTANT)


def of(problem: TracedProblem) -> Regularity:
    """The worst regularity among the functions that are called on every step, with two exceptions.

    A run tests a `SHARP` problem for narrow features by how fast its level variances fall. So `SMOOTH` is
    returned where that test cannot work: for a network, whose counts move by whole numbers; and with
    barriers, for a derivative or a scheme whose variance is not O(h²), since the variances then fall too
    slowly anyway. Any other problem with barriers is at least `SMOOTH`.
    """
    if isinstance(problem.dynamics, Network):
        return Regularity.SMOOTH
    found = max(map(_of_function, problem.timed_functions))
    if not problem.has_barriers:
        return found
    slow = problem.differentiated or problem.method.variance_order(problem) < 2
    return Regularity.SMOOTH if slow else max(found, Regularity.SMOOTH)


def steps_to_resolve_barriers(problem: TracedProblem) -> float:
    """The number of steps, b² T / d², at which one step's noise b √h equals d; 0 if it is unknown.

    d is the distance from x0 to a barrier, and b the diffusion at x0. The largest over the barriers is taken.
    """
    watched = [r for payoff in problem.payoffs for r in payoff.bridges if isinstance(r, Survival)]
    if not watched or isinstance(problem.dynamics, Network):
        return 0.0
    sde, symbols, found = problem.sde, problem.symbol_values, 0.0
    diffusion = sde.coefficients.at([0.0, *sde.x0], symbols)[problem.dimension :]
    for reading in watched:
        if isinstance(component := reading.component, int):
            variance = problem.T * sum(b * b for (i, _), b in zip(sde.entries, diffusion) if i == component)
            for barrier in filter(None, (reading.lower, reading.upper)):
                if distance := abs(barrier.at([0.0], symbols)[0] - sde.x0[component]):
                    found = max(found, variance / distance / distance)
    return found


def attains_variance_order(problem: TracedProblem) -> bool:
    """Whether a continuous payoff's level variances must fall at the scheme's rate on fine enough grids.

    A root slows them near its zero, and so does a path's passage by a barrier or a wall.
    """
    roots = any(step[0] in ("sqrt", "power") for f in problem.timed_functions for step in f.steps)
    return not (roots or problem.has_barriers or problem.jumps)
