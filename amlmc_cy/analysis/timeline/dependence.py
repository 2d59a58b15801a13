"""The parts of a problem's functions that depend on t alone."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...graph.calculus import degrees, with_derivatives
from ...graph.expansion import representative
from ...graph.nodes import Graph, Node, in_order
from ...graph.probing import FEW_PROBES, irregular, nearby
from ...graph.straight_line import Function
from ...problems.models.dynamics import Diffusion
from ...problems.traced import TracedProblem


class FunctionsOfTime(NamedTuple):
    """Nodes of one graph, which read nothing but t."""

    pure: list[Node]  # the largest expressions in t alone
    at_x0: list[Node]  # those that mix t with the state, such as cos(t + x), with the state held at x0
    near_x0: list[Node]  # the same with it held elsewhere, since x0 may be a zero that hides them


def _with_clocks(problem: TracedProblem, t: Node, x: list[Node]) -> list[Node]:
    """The state, with x0 + a t for each component that has a constant drift a and no noise."""
    sde, graph = problem.dynamics, t.graph
    if not isinstance(sde, Diffusion) or sde.shape or len(noisy := {i for i, _ in sde.entries}) == len(x):
        return x
    drifts, starts = sde.coefficients(graph, [t, *x])[: len(x)], sde.start(graph, []) if sde.start else sde.x0
    varying = degrees(drifts, dict.fromkeys([t, *x], 1))
    return [
        x[i] if i in noisy or varying[drift] or drift.constant == 0 else t * drift + starts[i]
        for i, drift in enumerate(drifts)
    ]


def time_dependent_functions(problem: TracedProblem) -> tuple[Function, ...]:
    """Those functions of (t, *x) on a path's steps that read t, or a component that stands for it.

    Each has its derivatives by the parameters as further outputs, since the grid must resolve those too.
    """
    functions, graph = problem.timed_functions, Graph()
    if problem.state_shape:
        shares = np.linspace(0, 1, FEW_PROBES + 1).tolist()  # these entries stand for all
        functions = tuple(
            representative(f, share) for f in functions if 0 in f.inputs_used for share in shares
        )
    t, *x = graph.inputs(1 + problem.dimension)
    if (state := _with_clocks(problem, t, x)) != x:
        functions = tuple(Function.of(function(graph, [t, *state])) for function in functions)
    timed = dict.fromkeys(function for function in functions if 0 in function.inputs_used)
    return tuple(_differentiated(problem, function) for function in timed)


def _differentiated(problem: TracedProblem, function: Function) -> Function:
    graph, order = Graph(), max(len(payoff.by) for payoff in problem.payoffs)
    parameters = [graph.node("symbol", (), k) for k in function.symbols if not problem.symbols[k].random]
    if not parameters:
        return function
    return Function.of(
        with_derivatives(function(graph, graph.inputs(2 + problem.dimension)), parameters, order)
    )


def functions_of_time(
    functions: Iterable[Function], x0: Sequence[float], symbols: Sequence[float], random: Sequence[bool]
) -> FunctionsOfTime:
    """From functions of (t, *x), or of (t, *x, z). `random` says which symbols are Normals."""
    graph = Graph()
    t, *x = graph.inputs(2 + len(x0))
    fixed = [graph.node("symbol", (), i) if random[i] else value for i, value in enumerate(symbols)]
    outputs = [output for function in functions for output in function(graph, [t, *x], fixed)]
    nodes = in_order(outputs)
    state = {node: 1 for node in nodes if node.op in ("input", "symbol") and node is not t}  # and `Random`s
    timed, varying = degrees(outputs, {t: 1}), degrees(outputs, state)
    both = [node for node in nodes if timed[node] and varying[node]]
    arguments = [arg for node in both for arg in node.args]
    pure = [node for node in [*outputs, *arguments] if timed[node] and not varying[node]]
    # Sums, products and selections have no structure in t beyond that of their arguments.
    mixed = Function.of([node for node in both if node.op not in ("add", "multiply", "where")])

    def with_state_held(moved: bool) -> list[Node]:
        state, shifts = nearby([*x0, 0.0])[:, int(moved)].tolist(), irregular(len(symbols))
        values = [value + shift * moved * drawn for value, shift, drawn in zip(symbols, shifts, random)]
        return [node for node in mixed(graph, [t, *state], values) if node.constant is None]

    at_x0, near_x0 = with_state_held(False), with_state_held(True)
    return FunctionsOfTime(list(dict.fromkeys(pure)), at_x0, near_x0)
