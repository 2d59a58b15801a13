"""What the search of the tails sees of arrays: a few numbers, and a few directions of the noise."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...floats import TINY, Floats
from ...graph.calculus import gradient_in
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import ON_ARRAYS, arrays
from ...graph.operations.layouts import Entries, spread
from ...graph.probing import scattered
from ...graph.rewriting import substituted, with_arguments
from ...graph.straight_line import Function
from ...problems.payoffs.functionals import Functional
from ...problems.payoffs.readings import Integral
from ...problems.tilt import Channels
from ...problems.traced import TracedProblem
from ...statistics.transforms import PayoffGraph


class Summary(NamedTuple):
    """It stands as a reading for one number that is taken from arrays, such as a sum."""

    number: int


def _shaped_inputs(problem: TracedProblem, shared: PayoffGraph) -> dict[Node, Node]:
    """Those that are arrays, each broadcast to its shape."""
    shape, (t, x) = problem.state_shape, Graph().inputs(2)
    shapes = {shared.graph.inputs(1)[0]: shape}
    for reading, node in shared.inputs.items() if shape else ():
        if isinstance(reading, Integral):
            shapes[node] = reading.integrand(t.graph, [t, arrays.reshaped(x, shape, shape)])[0].shape
        elif isinstance(getattr(reading, "component", None), int):
            shapes[node] = shape
    return {node: arrays.reshaped(node, own, own) for node, own in shapes.items() if own}


def _entry(root: Node, place: int) -> Node:
    """One entry of an array, with the elementwise operations on it done on that entry alone."""
    while root.op == "reshape" and root.args[1].size == root.size:
        root = root.args[1]
    index, new = np.unravel_index(place, root.shape), dict[Node, Node]()

    def entry(node: Node) -> Node:
        if node in new or not node.shape:
            return new.get(node, node)
        own = np.ravel_multi_index(index[-len(node.shape) :], node.shape, mode="clip")
        return arrays.gathered(node, node.shape, np.array(own))

    for node in in_order([root], lambda node: not node.shape or node.op in ON_ARRAYS):
        new[node] = with_arguments(node, tuple(map(entry, node.args)))
    return entry(root)


def chosen_outputs(
    problem: TracedProblem, shared: PayoffGraph, nodes: Sequence[Node], outputs: Iterable[int]
) -> tuple[list[Node], dict[Node, Node]]:
    """These numbers of the outputs `nodes`, in inputs that stand for summaries; and the summary of each."""
    if not problem.has_arrays:
        return [nodes[i] for i in outputs], {}
    nodes, summaries = substituted(nodes, _shaped_inputs(problem, shared)), dict[Node, Node]()
    starts = np.cumsum([0, *(math.prod(shape) for p in problem.payoffs for shape in p.value.shapes)])
    owners = ((int(starts.searchsorted(i, "right")) - 1, i) for i in outputs)
    values = [_entry(nodes[k], i - starts[k]) if nodes[k].shape else nodes[k] for k, i in owners]
    for node in [*values, *(x for y in in_order(values, lambda y: y.op in ON_ARRAYS) for x in y.args)]:
        if node.op in ON_ARRAYS and node not in summaries:
            summaries[node] = shared.input_of(Summary(len(summaries)))  # type: ignore[arg-type]
    return substituted(values, summaries), {leaf: node for node, leaf in summaries.items()}


def _quantities(problem: TracedProblem, payoff: Functional, t: Node, x: Node) -> list[Node]:
    """The numbers that a payoff takes from a wide state, as if that stayed at x."""
    inputs = [x]
    for reading in payoff.readings:
        function = getattr(reading, "integrand", None) or getattr(reading, "component", None)
        inputs += function(x.graph, [t, x]) if isinstance(function, Function) else [x]
    outputs = payoff.value(x.graph, inputs)
    if len(outputs) < payoff.value.size:
        outputs = [_entry(y, place) for y in outputs if y.shape for place in (0, y.size // 2, y.size - 1)]
    nodes = in_order([*inputs, *outputs])
    return [node for node in nodes if node.op in ON_ARRAYS and not node.shape]


def noise_directions(problem: TracedProblem) -> Floats | None:
    """Orthonormal rows, which are the channels of a diagonal noise.

    The first move the payoffs' summaries fastest from a state near x0, and the others are long waves.
    """
    if not getattr(sde := problem.dynamics, "diagonal", False):
        return None
    sde, shape, graph, count = problem.sde, problem.state_shape, Graph(), Channels.of(problem).noises
    t, x, z = graph.inputs(3)
    own = (sde.noises,) if sde.mixing else shape
    x, z = arrays.reshaped(x, shape, shape), arrays.reshaped(z, own, own)
    noise = graph.total(sde.coefficients(graph, [t, x])[1:]) * (
        sde.mixing(graph, [z])[0] if sde.mixing else z
    )
    quantities = [
        y for payoff in problem.distinct_payoffs[:count] for y in _quantities(problem, payoff, t, x)
    ]
    moves = [
        arrays.summed(gradient_in(y, x) * noise, shape) for y in list(dict.fromkeys(quantities))[-count:]
    ]
    start = problem.first_state
    state = start + 0.01 * (np.abs(start) + (start == 0)) * (2 + scattered(len(start), 2)[:, 1])
    slopes = Function.of([gradient_in(move, z) for move in moves]).evaluate(
        [problem.T / 2, Entries(state.reshape(shape), len(shape)), 0.0], problem.generic_values
    )
    rows = [np.nan_to_num(spread(slope, own)[0]).ravel() for slope in slopes]
    rows += list(np.cos(np.outer(np.arange(count), np.arange(sde.noises) + 0.5) * math.pi / sde.noises))
    found = np.zeros((0, sde.noises))
    for row in (row / (np.linalg.norm(row) + TINY) for row in rows):
        if np.linalg.norm(row := row - found @ row @ found) > 0.1 / count:
            found = np.vstack([found, row / np.linalg.norm(row)])
    return found[:count]
