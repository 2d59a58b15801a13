"""What can be settled only once T is known and the symbols are numbered, and what a derivative by T needs.

To move T is to stretch the grid's last interval, from the last date on. For an SDE the compiler does that
to any scheme's steps. The exact paths of a network have no steps, so there time runs faster instead.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..graph.functions import less, maximum
from ..graph.leaves import Leaf
from ..graph.nodes import Graph, Node, in_order
from ..graph.operations import JUMP, OPERATIONS, continuity
from ..graph.rewriting import with_arguments
from ..graph.straight_line import Function
from ..tracing.symbols import leaves, plain
from .grid import INSTANT
from .models.dynamics import Diffusion, Network
from .models.timed_conditions import with_dated_events
from .payoffs.readings import Integral
from .singular_ends import with_finite_ends
from .switch_times import TooMuchStructure, find_switches, of_time_alone
from .traced import TracedProblem, functions_in

_REFUSED = "the Derivative by T is refused: "


def moving_horizon(T: Any, differentiated: Iterable[Leaf]) -> Any:
    """T as it was given, if a derivative is taken by a parameter in it; and otherwise its value."""
    own = set(leaves(T))
    if any(leaf.random for leaf in own):
        raise TypeError(
            "T holds a Random, but all paths share one grid; stop each path with an event instead"
        )
    return T if own and not own.isdisjoint(differentiated) else float(plain(T))


def _jumps_in_time(roots: list[Node]) -> list[Node]:
    """The operations under the roots that read nothing but t, and jump."""
    return [node for node in of_time_alone(roots) if continuity(node.op) == JUMP]


def _last_date(problem: TracedProblem) -> float:
    """The last that a payoff or an event names, or at which a function of t jumps. It must not move."""
    graph = Graph()
    inputs = graph.inputs(1 + problem.dimension)
    outputs = [output for function in problem.timed_functions for output in function(graph, inputs)]
    try:
        jumps = find_switches(_jumps_in_time(outputs), problem.T).jumps
    except TooMuchStructure:
        raise ValueError(
            f"{_REFUSED}the model jumps at more times than a grid holds; make it smooth"
        ) from None
    return max([0.0, *problem.needed_dates, *jumps[-1:].tolist()])


def _with_faster_time(problem: TracedProblem, start: float) -> TracedProblem:
    """From `start` on, time runs (T - start) / (T's value - start) times as fast, and so do all the rates."""
    graph, network = Graph(), problem.network
    t, *x = graph.inputs(1 + problem.dimension)
    assert problem.horizon is not None
    gain = (problem.horizon(graph, [])[0] - problem.T) / (problem.T - start)
    clock, speed = t + gain * maximum(t - start, 0), 1 + gain * (less(graph.lift(start), t) if start else 1)

    def at_clock(function: Function, factor: Node) -> Function:
        """A step function of t is constant from `start` on, and is left as it is."""
        outputs = function(graph, [t, *x])
        new = {node: node for node in _jumps_in_time(outputs) if not OPERATIONS[node.op].partials}
        new[t] = clock
        for node in in_order(outputs, known=new.__contains__):
            new[node] = with_arguments(node, tuple(new[arg] for arg in node.args))
        return Function.of([new[output] * factor for output in outputs])

    readings = [r for payoff in problem.distinct_payoffs for r in payoff.readings]
    others = functions_in(
        (network.triggers, network.rules, [r for r in readings if not isinstance(r, Integral)])
    )
    if any(at_clock(f, graph.lift(1.0)) != Function.of(f(graph, [t, *x])) for f in others):
        raise ValueError(
            f"{_REFUSED}a rule, an event or a barrier of the network varies with t; compare two runs"
        )
    faster: Any = {r: Integral(at_clock(r.integrand, speed)) for r in readings if isinstance(r, Integral)}
    return replace(
        problem,
        dynamics=replace(network, propensities=at_clock(network.propensities, speed)),
        payoffs=tuple(
            replace(p, readings=tuple(faster.get(r, r) for r in p.readings)) for p in problem.payoffs
        ),
        horizon=None,
    )


def _with_last_interval(problem: TracedProblem) -> TracedProblem:
    """With a date on T's value, T can only grow. That moves nothing of a payoff that reads dates alone."""
    assert problem.horizon is not None
    if (start := _last_date(problem)) < problem.T * (1 - INSTANT):
        is_network = isinstance(problem.dynamics, Network)
        return _with_faster_time(problem, start) if is_network else problem.with_dates([start])
    for payoff in (p for p in problem.payoffs if not set(p.by).isdisjoint(problem.horizon.symbols)):
        reads_final = not payoff.value.inputs_used.isdisjoint(range(problem.dimension))
        if reads_final or any(reading.observed_on is None for reading in payoff.readings):
            raise ValueError(
                f"{_REFUSED}dates stay where they are, and one is at T = {problem.T:g}, where the payoff "
                "also reads the path's end; read path.final in place of that date, or make T a little later"
            )
    return replace(problem, horizon=None)


def on_its_horizon(problem: TracedProblem) -> TracedProblem:
    """Firings whose times are known become events on dates, and no coefficient is singular at 0 or T."""
    if isinstance(problem.dynamics, Diffusion) and problem.dynamics.triggers:
        sde, events = with_dated_events(problem.dynamics, problem.T)
        events = sorted([*problem.events, *events], key=lambda event: event.time)
        problem = replace(problem, dynamics=sde, events=tuple(events))
    return with_finite_ends(_with_last_interval(problem) if problem.horizon else problem)
