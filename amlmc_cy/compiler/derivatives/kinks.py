"""The values of a parameter at which the expectation itself may have a kink, as far as the graph shows.

Noise smooths every jump and kink that a path meets after time 0. It cannot smooth those that are decided at
the start: whether x0 lies inside a barrier or a wall, or on which side of a level a running minimum begins.
A finite difference that straddles such a value mixes the derivatives of its two sides.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cache import cached
from ...graph.functions import less
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import JUMP, continuity
from ...graph.rewriting import rewritten
from ...graph.straight_line import Function
from ...graph.structure import by_structure
from ...graph.switches import branch_of, is_switch
from ...kernels.programs import Register
from ...problems.grid import INSTANT
from ...problems.traced import TracedProblem
from ...schemes.paths.dates import observation_dates
from ...schemes.paths.graph import ENDING, SETUP, Changes, Form
from ...schemes.simulation import Role, Simulation
from .methods import condensed

# The shifts of a parameter that are tried, as shares of the widest: half octaves, down to about 1e-9.
_SHIFTS = 0.5 ** (np.arange(60, -1, -1) / 2)


class Branches(NamedTuple):
    """Functions of the parameters. Each output says on which side of a jump or kink the path starts."""

    sharp: Function  # barriers, walls, levels of extremes, jumps of coefficients: f' or f'' may jump there
    mild: Function  # kinks of the coefficients and the integrands, where only a higher derivative jumps


def _substituted(roots: list[Node], values: Changes) -> list[Node]:
    """Also without the markers that only derivatives need."""
    return rewritten(roots, lambda node, args: args[0] if node.op == "stop_gradient" else values.get(node))


def _switches(roots: list[Node]) -> list[Node]:
    """Those that depend on the parameters, and on nothing that is random or yet to come."""
    leaves: dict[Node, set[str]] = {}
    for node in in_order(roots):
        leaves[node] = set().union(*(leaves[arg] for arg in node.args)) if node.args else {node.op}
    known = (node for node, kinds in leaves.items() if kinds - {"constant", "array"} == {"symbol"})
    return list(filter(is_switch, known))


@cached
@by_structure
def _branches(problem: TracedProblem, payoffs: tuple[int, ...]) -> Branches:
    problem = replace(problem, scheme=problem.method.for_dependence(), smoothed=False)
    simulation = Simulation(problem, Form(1), [Role(False, payoffs)])
    paths, (path,), graph = simulation.paths, simulation.states, simulation.paths.graph
    start = {graph.node("register", (), int(Register.START)): graph.lift(0.0)}
    first_date: Changes = {}
    at_start: list[Node] = []  # these hold the switches of walls, and of events on the state
    for name in (SETUP, observation_dates(problem).actions_of_edge.get(0)):
        for changes, _ in paths.parts[name].statements if name in paths.parts else ():
            updates = dict(zip(changes, _substituted(list(changes.values()), start)))
            start |= updates
            at_start += updates.values()
            first_date |= {} if name == SETUP else updates

    # The initial values of the extremes and the survival probabilities. Each bounds its variable's support.
    observed = path.readings.at_state(path.x, graph.lift(0.0))
    edges = first_date | dict(zip(observed, _substituted(list(observed.values()), start)))
    for variable in in_order(path.x):
        edges.pop(variable, None)
    paid = [value for changes, _ in paths.parts[ENDING].statements for value in changes.values()]
    of_payoffs = _switches([*at_start, *edges.values(), *_substituted(paid, edges)])

    point = [graph.lift(INSTANT * problem.T), *path.observed(path.x)]
    coefficients = [value for function in problem.timed_functions for value in path.call(function, *point)]
    others = _switches(_substituted(coefficients, start))
    jumps = [node for node in others if continuity(node.op) == JUMP]
    kinks = [node for node in others if continuity(node.op) != JUMP]
    return Branches(*(Function.of(list(map(branch_of, nodes))) for nodes in (of_payoffs + jumps, kinks)))


def _branches_of(problem: TracedProblem, payoffs: list[int]) -> Branches:
    """All the derivatives of one payoff share them."""
    return _branches(condensed(problem)[0], tuple(sorted({problem.sources[k] for k in payoffs})))


def _room(problem: TracedProblem, branches: Function, parameter: int, widest: float) -> float:
    """How far the parameter can move, in the direction of `widest`, before any branch changes."""
    if parameter not in branches.symbols:
        return math.inf
    shifts = widest * np.append(0, _SHIFTS)
    symbols = [value + shifts * (k == parameter) for k, value in enumerate(problem.symbol_values)]
    sides = np.nan_to_num(np.broadcast_arrays(*branches.evaluate([], symbols)))
    changed = (sides != sides[:, :1]).any(axis=0)
    return abs(shifts[changed.argmax() - 1]) if changed.any() else math.inf


def room(problem: TracedProblem, payoffs: list[int], parameter: int, widest: float) -> tuple[float, float]:
    """How far a parameter can move down and up before these payoffs' derivatives may jump.

    Each distance is infinite if it is more than `widest`, and otherwise right to a factor of √2.
    """
    sharp = _branches_of(problem, payoffs).sharp
    down, up = (_room(problem, sharp, parameter, sign * widest) for sign in (-1, 1))
    if problem.horizon:  # the last interval must keep a length
        (T,) = problem.horizon(Graph(), [])
        too_early = Function.of([less(T, max(problem.dates, default=0.0))])
        down, up = (
            min(x, _room(problem, too_early, parameter, s * widest)) for x, s in ((down, -1), (up, 1))
        )
    return down, up


def straddles(problem: TracedProblem, payoffs: list[int], parameter: int, shifts: tuple[float, ...]) -> bool:
    """Whether the start crosses a switch of any kind within one of these shifts of the parameter."""
    branches = _branches_of(problem, payoffs)
    return any(_room(problem, f, parameter, shift) < math.inf for f in branches for shift in shifts)
