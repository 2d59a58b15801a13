"""What the graph proves of the outputs: their ranges, their continuity, and whether they may hide a tail.

All limit how far the samples still to come can differ from those that a run has seen.
"""

import enum
import itertools
import math
from collections.abc import Container
from typing import Any

import numpy as np

from ..cache import cached
from ..graph.intervals import Bounds, bounds_of
from ..graph.nodes import Graph
from ..graph.operations import JUMP, ON_ARRAYS, OPERATIONS, continuity, is_comparison
from ..graph.straight_line import Function
from ..problems.grid import INSTANT
from ..problems.models.dynamics import Network
from ..problems.payoffs import crossings
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import Integral, Survival
from ..problems.payoffs.readings.base import UNBOUNDED
from ..problems.traced import TracedProblem, functions_in
from .dependencies import moving_components
from .linearisation import Coefficients

_NOT_NEGATIVE = (np.float64(0), UNBOUNDED[1])
_WIDE_LOGNORMAL = 1.5  # its mean then lies as many standard deviations out, and its fourth moment 6
_WIDEST_RANGE = 1e20  # a wider one comes from an unbounded input


def _is_at_equilibrium(problem: TracedProblem) -> bool:
    """Whether the state never leaves x0."""
    sde = problem.dynamics
    if problem.jumps or problem.events or sde.start is not None or sde.triggers:
        return False
    if isinstance(sde, Network) and sde.rules is not None:
        return False
    function = sde.propensities if isinstance(sde, Network) else sde.coefficients
    if any(function.at([0, *sde.x0], problem.symbol_values)):
        return False
    graph = Graph()
    return all(node.constant == 0 for node in function(graph, [*graph.inputs(1), *sde.x0]))


def _ranges(problem: TracedProblem) -> list[Bounds]:
    """Bounds on each component of the true process. A scheme may stray a little further."""
    dynamics = problem.dynamics
    if _is_at_equilibrium(problem):
        return [(np.float64(x), np.float64(x)) for x in dynamics.x0]
    if isinstance(dynamics, Network):
        moving, reals = moving_components(problem), set(dynamics.reals)
        return [
            (UNBOUNDED if i in reals else _NOT_NEGATIVE) if i in moving else (np.float64(x), np.float64(x))
            for i, x in enumerate(dynamics.x0)
        ]
    grows = dynamics.law is not None and dynamics.law.name in ("GBM", "Heston") and dynamics.start is None
    grows = grows and not problem.jumps and not problem.events
    not_negative = [floored or (grows and x > 0) for x, floored in zip(dynamics.x0, dynamics.floored)]
    ranges = [_NOT_NEGATIVE if positive else UNBOUNDED for positive in not_negative]
    for wall in dynamics.walls:
        if not wall.level.symbols:
            level, (low, high) = np.float64(wall.level.at([])[0]), ranges[wall.component]
            ranges[wall.component] = (level, high) if wall.side < 0 else (low, level)
    return ranges


def _spans(problem: TracedProblem, payoff: Functional, ranges: list[Bounds]) -> list[float]:
    if payoff.by:
        return [math.inf] * payoff.value.size
    if payoff.stopping:
        return [span if span < _WIDEST_RANGE else math.inf for span in payoff.stopping.spans]
    dynamics, at_start = problem.dynamics, ranges
    if dynamics.start is None and not any(event.time <= INSTANT * problem.T for event in problem.events):
        at_start = [(np.float64(x), np.float64(x)) for x in dynamics.x0]  # the first point of a time course
    inputs = [*ranges, *(r.bounds(at_start if r.observed_on == (0,) else ranges) for r in payoff.readings)]
    found = bounds_of(payoff.value, inputs, [UNBOUNDED] * len(problem.symbols))
    widths = [float(high - low) if high - low < _WIDEST_RANGE else math.inf for low, high in found]
    return payoff.value.for_each_number(widths)


def spans(problem: TracedProblem) -> tuple[float, ...]:
    """How far apart two values of each output can be."""
    discount, ranges = problem.discount, _ranges(problem)
    with np.errstate(all="ignore"):
        return tuple(
            discount * span for payoff in problem.payoffs for span in _spans(problem, payoff, ranges)
        )


def moves_by_one_firing(problem: TracedProblem) -> tuple[float, ...]:
    """For a network, how far each output can move if each count in x0 moves by its largest single change."""
    if not isinstance(problem.dynamics, Network):
        return ()
    x0, moves = problem.dynamics.x0, [0.0] * problem.dimension
    for component, change in itertools.chain.from_iterable(problem.dynamics.net_changes):
        moves[component] = max(moves[component], abs(change))
    ends, found = (x0, [x + move for x, move in zip(x0, moves)]), list[float]()
    symbols = [(np.float64(value),) * 2 for value in problem.generic_values]
    for payoff in problem.payoffs:
        points = np.array([[*x, *(reading.at_rest(x) for reading in payoff.readings)] for x in ends])
        bounds = bounds_of(payoff.value, list(zip(points.min(axis=0), points.max(axis=0))), symbols)
        widths = [float(high - low) if high - low < _WIDEST_RANGE else 1.0 for low, high in bounds]
        found += payoff.value.for_each_number(widths)
    return tuple(found)


class _Form(enum.IntEnum):
    """How a node depends on the path, from the most harmless to the least."""

    CONSTANT = 0
    QUANTITY = 1  # a multiple of one input, plus a constant
    ALGEBRAIC = 2  # sums, products, quotients and roots of inputs, and bounded waves
    VANISHING = 3  # 0 on one side of a threshold: a hinge, a condition or a barrier's survival probability
    STEEP = 4  # any other function of one quantity: it may be far larger where paths are rare
    MIXED = 5  # it joins such a function to another quantity


def _form(function: Function, survivals: Container[int], randoms: Container[int]) -> list[tuple[_Form, bool]]:
    """For each output: its form, and whether it joins several quantities at all."""

    def leaf(kind: str, which: Any) -> list[Any]:
        varies = kind == "input" or (kind == "symbol" and which in randoms)
        form = _Form.VANISHING if kind == "input" and which in survivals else _Form(varies)
        return [form, False, kind == "constant" and float(which) == 0]

    def operate(op: str, *args: list[Any]) -> list[Any]:
        forms = sorted({id(arg): arg[0] for arg in args if arg[0]}.values())
        joins = len(forms) > 1 and not (op in ("multiply", "where") and _Form.VANISHING in forms)
        worst, has_zero = max(forms, default=_Form.CONSTANT), any(arg[2] for arg in args)
        if not forms or worst == _Form.MIXED or (joins and worst >= _Form.VANISHING):
            form = _Form.MIXED if forms else _Form.CONSTANT
        elif op in ON_ARRAYS:  # a sum of many such terms may have a common one and a rare one
            form = _Form.MIXED if worst >= _Form.VANISHING and not OPERATIONS[op].exact else worst
        elif is_comparison(op) or (op in ("maximum", "minimum", "where") and has_zero):
            form = _Form.VANISHING
        elif op in ("add", "where") and worst == _Form.VANISHING:  # as a factor, it has two regimes
            form = _Form.MIXED
        elif op in ("add", "multiply") and len(forms) == 1 and args[0] is not args[1]:
            form = worst
        elif op in ("add", "multiply", "divide", "sqrt", "log", "sin", "cos", "tanh"):
            form = max(worst, _Form.ALGEBRAIC)
        else:
            form = _Form.MIXED if joins else _Form.STEEP
        return [form, joins or any(arg[1] for arg in args), False]

    return [(form, joins) for form, joins, _ in function.fold(leaf, operate)]


@cached
def widest_noise(problem: TracedProblem) -> float:
    """The largest standard deviation over [0, T] of a component's logarithm, from its noise's slope at x0."""
    if isinstance(problem.dynamics, Network):
        return 0.0
    model = Coefficients(problem)
    _, slopes = model.slopes(model.points(np.array([problem.T / 2]), model.x0), np.abs(model.x0) + 1)
    return float(np.abs(slopes).max()) * math.sqrt(problem.T)


@cached
def may_hide_tails(problem: TracedProblem) -> tuple[bool, ...]:
    """For each output, whether its ordinary values may mask rare ones that are far larger.

    A function of one quantity, as a call or a digital is, shows its tail in its samples. A sum may have a
    common term and a rare one. So may an algebraic function of several quantities, if one is a wide
    lognormal. Jumps and reactions may be rare themselves.
    """
    if problem.jumps or isinstance(problem.dynamics, Network):
        return (True,) * problem.outputs
    randoms, found = problem.randoms, list[list[bool]]()

    def hides(form: _Form, joins: bool) -> bool:
        return form == _Form.MIXED or (joins and (bool(randoms) or widest_noise(problem) > _WIDE_LOGNORMAL))

    for payoff in problem.distinct_payoffs:
        readings = dict(enumerate(payoff.readings, problem.dimension))
        survivals = {i for i, reading in readings.items() if isinstance(reading, Survival)}
        integrands = (reading.integrand for reading in payoff.readings if isinstance(reading, Integral))
        within = any(hides(*each) for f in integrands for each in _form(f, (), randoms))
        if problem.smoothed and not _is_smoothed_out(problem, payoff):  # it leaves a common and a rare term
            within = within or bool(crossings.found_in(payoff, problem.sde.floored))
        flags = [within or hides(*each) for each in _form(payoff.value, survivals, randoms)]
        found.append(payoff.value.for_each_number(flags))
    return tuple(flag for source in problem.sources for flag in found[source])


def _is_smoothed_out(problem: TracedProblem, payoff: Functional) -> bool:
    """Whether each output has just one jump, and smoothing cancels it exactly."""
    if not problem.smoothed or isinstance(problem.dynamics, Network) or payoff.readings:
        return False
    found = crossings.found_in(payoff, problem.dynamics.floored)
    exact = problem.dimension == 1 or not any(crossing.jump.inputs_used for crossing in found)
    jumps = sum(continuity(step[0]) == JUMP for step in payoff.value.steps)
    one_each = [crossing.output for crossing in found] == list(range(len(payoff.value.outputs)))
    return exact and one_each and jumps == len({crossing.beyond for crossing in found})


def is_continuous(problem: TracedProblem) -> bool:
    """Whether the outputs are sure to be continuous in the Normals."""
    if isinstance(problem.dynamics, Network) or problem.differentiated:
        return False
    if any(jump.rate.inputs_used or jump.rate.symbols for jump in problem.jumps):
        return False
    if all(payoff.stopping and payoff.stopping.is_continuous for payoff in problem.payoffs):
        return not problem.sde.coefficients.has_jumps
    if not all(r.is_continuous(problem.on_grid) for payoff in problem.payoffs for r in payoff.readings):
        return False
    payoffs = tuple(payoff for payoff in problem.payoffs if not _is_smoothed_out(problem, payoff))
    return not any(f.has_jumps for f in functions_in((problem.dynamics, payoffs, problem.events)))
