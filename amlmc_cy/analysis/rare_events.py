"""Rare events with a large effect on a payoff, found in the graph since the first samples may miss them.

They are rare jumps and reactions, and the payoff's own discontinuities and steep kinks.
They are priors for the bound on a variance. All are judged near x0, so their chances and sizes are guesses.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..floats import Floats
from ..graph.folding import evaluated
from ..graph.operations import is_comparison
from ..problems.models.dynamics import Jump, Network
from ..problems.payoffs import crossings
from ..problems.payoffs.functionals import Functional
from ..problems.traced import TracedProblem

Event = tuple[float | None, Floats]  # its chance on one path, if that is known, and its size in each output

_RARE = 0.25  # expected events on one path; the first samples see any that are more common
_MOST_EVENTS = 64  # those that would take the most samples to see are kept
_MOST_WORK = 200_000  # conditions and kinks times operations in one payoff; more would slow a short run
_LARGEST = 1e100  # its square must not overflow

# The times at which rates are evaluated, as fractions of T. The offset keeps them off round times.
_TIMES = (np.arange(16) + 0.382) / 16
# The z at which a jump's size is evaluated, and the largest |z| of an ordinary jump.
_NORMALS, _USUAL = np.arange(-5.0, 6), 2
_LEAST_COUNT = 2  # smaller initial counts are raised to this, so that even a dimerisation has a rate

# For each kink: whether it takes its first branch, and its two branches.
_BRANCHES: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    "maximum": lambda a, b: (a >= b, a, b),
    "minimum": lambda a, b: (a <= b, a, b),
    "absolute": lambda x: (x >= 0, x, -x),
}
# The relative step of the finite difference for a slope, and the relative change that counts as rounding.
_BESIDE, _ROUNDING = 1e-3, 1e-12
_STEEP = 8  # the samples say nothing of a kink or a jump that is so many times as steep or large as the rest
_BEYOND_KINK = 0.5  # paths that reach a kink pass it by about this share of their way from x0, or less


class _Move(NamedTuple):
    chance: float | None  # on one path; None for a rate that is 0 at x0, and may not be elsewhere
    change: Floats  # of the state


def _reactions(problem: TracedProblem, network: Network) -> Iterator[_Move]:
    counts = [max(x, _LEAST_COUNT) for x in network.x0]
    rates = network.propensities.evaluate([_TIMES * problem.T, *counts], problem.symbol_values)
    for rate, change in zip(rates, network.changes):
        if 0 < (chance := float(np.mean(rate)) * problem.T) < _RARE:
            yield _Move(chance, np.array(change, float))


def _jumps(problem: TracedProblem, jump: Jump) -> Iterator[_Move]:
    """The usual jump if it is rare, and those from the Normal's tails that are far larger than the usual."""
    x0, times = problem.dynamics.x0, _TIMES * problem.T
    (rate,) = jump.rate.evaluate([times, *x0], problem.symbol_values)
    count = float(np.mean(rate)) * problem.T
    if not count > 0 and not jump.rate.inputs_used - {0}:
        return
    sizes = jump.size.evaluate([times[:, None], *x0, _NORMALS], problem.symbol_values)
    shape = (len(times), len(_NORMALS))
    moves = np.nan_to_num([np.broadcast_to(size, shape) for size in sizes], posinf=0, neginf=0)
    moves = moves[:, np.abs(moves).max(axis=(0, 2)).argmax()].T  # at the time when they are largest
    lengths = np.abs(moves).max(axis=1)
    usual = int(np.where(np.abs(_NORMALS) <= _USUAL, lengths, 0).argmax())
    if not count >= _RARE:
        yield _Move(count if count > 0 else None, moves[usual])
    for z, move, length in zip(_NORMALS.tolist(), moves, lengths):
        if count > 0 and length > _STEEP * lengths[usual]:
            yield _Move(count * math.erfc(abs(z) / math.sqrt(2)) / 2, move)


def _effects(problem: TracedProblem, changes: Floats) -> Floats:
    """How far each change of x0 (row) moves each output (column), on a path that then stays where it is."""
    x0, found = np.array(problem.dynamics.x0), []
    states = [x0.tolist(), *(x0 + changes).tolist()]
    for payoff in problem.payoffs:
        points = np.array([[*x, *(reading.at_rest(x) for reading in payoff.readings)] for x in states])
        for values in payoff.value.evaluate(list(points.T), problem.symbol_values):
            values = np.broadcast_to(values, len(states))
            found.append(np.abs(values[1:] - values[0]))
    return np.nan_to_num(found, posinf=0).T


def _of_dynamics(problem: TracedProblem, ranges: Floats) -> list[Event]:
    """The rare reactions and jumps. The size of each is the output's whole range, where that is finite.

    Otherwise it is at least `problem.scale`, since an event may set off more than its own change.
    """
    dynamics = problem.dynamics
    moves = list(_reactions(problem, dynamics)) if isinstance(dynamics, Network) else []
    moves += [move for jump in problem.jumps for move in _jumps(problem, jump)]
    if not moves:
        return []
    moves = sorted(moves, key=lambda move: -np.abs(move.change).max() / (move.chance or 1))[:_MOST_EVENTS]
    changes = np.array([move.change for move in moves])
    with np.errstate(all="ignore"):
        effects = np.maximum(_effects(problem, changes), np.abs(changes).max(axis=1, keepdims=True))
    sizes = np.where(ranges < np.inf, ranges, np.clip(effects, problem.scale, _LARGEST))
    return [(move.chance, size) for move, size in zip(moves, sizes)]


def _is_smoothed_out(problem: TracedProblem, payoff: Functional, conditions: int) -> bool:
    """Whether smoothing shows the jump at each condition in every sample of level 0.

    It integrates out only the Normals of the last step, so nothing else may bring a path near the jump.
    """
    has_other_draws = problem.steps(0) > 1 or problem.jumps or any(s.random for s in problem.symbols)
    if not problem.smoothed or payoff.readings or has_other_draws:
        return False
    found = crossings.found_in(payoff, problem.sde.floored)
    exact = problem.dimension == 1 or not any(crossing.jump.inputs_used for crossing in found)
    return exact and conditions == len({crossing.beyond for crossing in found})


def _on_other_branches(problem: TracedProblem, payoff: Functional, switches: int) -> Floats:
    """The outputs on a path that stays at x0, with each condition or kink in turn on its other branch.

    The axes are (output, point, branch). Branch 0 is the payoff itself. The points are x0, a point beside it,
    and x0 with every condition true, since one condition may hide what another does. The point beside x0
    keeps the branches of x0, so that it gives their slopes however near a switch is.
    """
    x0 = problem.dynamics.x0
    point = [*x0, *(reading.at_rest(x0) for reading in payoff.readings)]
    # Each input moves by its own share, so that no difference of two stays put.
    moves = [_BESIDE * (abs(x) or 1) * (1.5 + math.sin(i)) for i, x in enumerate(point)]
    inputs = {i: point[i] + moves[i] * np.array([[0.0], [1], [0]]) for i in payoff.value.inputs_used}
    branches, numbers = np.arange(1 + switches), itertools.count(1)

    def operate(op: str, *arguments: Any) -> Any:
        if is_comparison(op):
            is_first, first, second = np.logical_or(evaluated(op, *arguments), [[0], [0], [1]]), 1.0, 0.0
        elif op in _BRANCHES:
            is_first, first, second = _BRANCHES[op](*arguments)
        else:
            return evaluated(op, *arguments)
        is_first = np.broadcast_to(is_first, (3, len(branches)))[[0, 0, 2]]
        return np.where(is_first != (branches == next(numbers)), first, second)

    outputs = payoff.value.evaluate(inputs, problem.symbol_values, operate)
    return np.array([np.broadcast_to(output, (3, 1 + switches)) for output in outputs])


def _slopes(values: Floats, magnitudes: Floats) -> Floats:
    """The change from x0 to the point beside it; or 0 if that is rounding, in outputs of these magnitudes."""
    slopes = np.abs(values[:, 1] - values[:, 0])
    return np.where(slopes < _ROUNDING * magnitudes[:, None], 0, slopes)


def _payoff_steps(problem: TracedProblem, payoff: Functional) -> Floats:
    """For each output, the most by which a condition or a steep kink moves it.

    A kink matters only if it is far steeper than some other part of the output. Otherwise the samples show
    deviations of its size, or show none at all, and the variance bound covers both.
    """
    value, operations = payoff.value, [step[0] for step in payoff.value.steps]
    is_condition = np.array([is_comparison(op) for op in operations if is_comparison(op) or op in _BRANCHES])
    switches = len(is_condition)
    only_calls = switches == sum(operations[i] in _BRANCHES for i in value.outputs)
    if payoff.by or only_calls or switches * len(operations) > _MOST_WORK:
        return np.zeros(len(value.outputs))
    with np.errstate(all="ignore"):
        values = np.nan_to_num(_on_other_branches(problem, payoff, switches), posinf=0, neginf=0)
        changes = values[..., 1:] - values[..., :1]  # from taking each other branch
        slopes = _slopes(np.concatenate([values, changes], axis=2), np.abs(values[:, 0]).max(axis=1))
        gentlest = np.where(slopes > 0, slopes, np.inf).min(axis=1, keepdims=True)
        is_steep = slopes[:, -switches:] > _STEEP * gentlest
    sizes = np.where(is_steep, _BEYOND_KINK * np.abs(changes[:, 0]), 0)
    if not _is_smoothed_out(problem, payoff, int(is_condition.sum())):
        sizes = np.where(is_condition, np.abs(changes[:, ::2]).max(axis=1), sizes)
    return sizes.max(axis=1)


def of(problem: TracedProblem, ranges: Sequence[float]) -> list[Event]:
    """`ranges` says how far apart two values of each output can be."""
    found = _of_dynamics(problem, np.array(ranges))
    steps = np.concatenate([_payoff_steps(problem, payoff) for payoff in problem.payoffs])
    found += [(None, np.minimum(steps, _LARGEST))] * bool(steps.any())
    if problem.tilt is None:
        return found
    # Importance sampling makes the events of the tilted outputs common, so they need no prior. In any other
    # output, the likelihood ratio may enlarge an event by up to `largest_weight`.
    tilted = [flag for p in problem.payoffs for flag in p.tilted or [False] * len(p.value.outputs)]
    return [(chance, np.where(tilted, 0, sizes * problem.tilt.largest_weight)) for chance, sizes in found]
