"""Nodes that one instruction computes together: a sine with its cosine, and functions that can be tabulated.

An expensive ("dear") function of one per-path variable and the time, such as a local volatility, is compiled
as usual, with a TABULATE instruction in front. "float32-fast" may then skip its instructions and evaluate a
piecewise cubic instead; see kernels/engines/pieces.pxi.
"""

from collections import defaultdict
from collections.abc import Container, Sequence

from ...graph.nodes import Node
from ...graph.operations import JUMP, OPERATIONS
from .selection import Step, is_shared

# About the time of each kind of dear operation in "float32-fast", where an addition takes 1. A look-up
# includes the finding of its cell.
_TIMES = {
    "divide": 2, "sqrt": 2, "exp": 3, "log": 4, "sine": 4, "ndtr": 6, "power": 7, "exact": 10, "look-up": 12,
    "locate": 50,
}  # fmt: skip
# In those units, functions are tabulated if they take this long for each of them, and once more for finding
# the piece. That is half as much again as the cubics take, which repays their fitting.
_TIME_OF_PIECES = 4.5
# The largest error of a piece, over the function's size. A table has kinks and its slope has jumps, so no
# cubic follows it closely; whether that is close enough is left to the variance of the correction.
_SMOOTH_TOLERANCE, _TABLE_TOLERANCE = 1e-3, 0.1
_FUSED_ARITHMETIC = ("add_product", "step", "root_step", "growth", "mix")  # from fusing.py
_DEAR = {op: _TIMES[row.price] for op, row in OPERATIONS.items() if row.price in _TIMES}
_STEP_FUNCTIONS = {op for op, row in OPERATIONS.items() if row.continuity == JUMP and row.partials is None}


def time_of(node: Node) -> int:
    return _DEAR.get(node.op, 1)


def _sines_and_cosines(order: Sequence[Node]) -> dict[Node, Step]:
    sines = {node.args[0]: node for node in order if node.op == "sin"}
    pairs = [(sines[node.args[0]], node) for node in order if node.op == "cos" and node.args[0] in sines]
    return {node: Step("SIN_COS", node.args, results=pair) for pair in pairs for node in pair}


def _variables(order: Sequence[Node], inner_steps: Container[Node]) -> tuple[dict[Node, Node], set[Node]]:
    """The variable that each node is a function of, if any; and the nodes that take a dear operation.

    No cubic fits a step function. So one that reads a dear node is left out of the tabulated function, and
    counts as a new variable, unless it is among `inner_steps`.
    """
    variable_of: dict[Node, Node] = {}
    dear: set[Node] = set()
    for node in order:
        if node.op not in OPERATIONS and node.op not in _FUSED_ARITHMETIC:
            continue
        variables = {variable_of.get(arg, arg) for arg in node.args if not is_shared(arg)}
        if len(variables) == 1:
            follows_dear = not dear.isdisjoint(node.args)
            if not (follows_dear and node.op in _STEP_FUNCTIONS and node not in inner_steps):
                (variable_of[node],) = variables
                if follows_dear or node.op in _DEAR:
                    dear.add(node)
    return variable_of, dear


def _inner_steps(order: Sequence[Node]) -> set[Node]:
    """The tests that only choose the slope of a minimum or a maximum, as at the ends of a table."""
    tests = {node for node in order if node.op == "equal" and node.args[0].op in ("minimum", "maximum")}
    for node in order if tests else ():
        tests.difference_update(node.args[1:] if node.op == "where" else node.args)
    return tests


def _tabulated(order: Sequence[Node], roots: Sequence[Node]) -> tuple[dict[Node, Step], set[Node]]:
    """The TABULATE step for each node that one computes, and all the dear nodes that those steps cover."""
    variable_of, dear = _variables(order, _inner_steps(order).difference(roots))
    leaving = set(roots)  # the nodes that something outside their own group reads
    leaving.update(
        arg for node in order for arg in node.args if variable_of.get(arg) is not variable_of.get(node)
    )
    groups: defaultdict[Node, list[Node]] = defaultdict(list)
    for node in order:
        if node in dear:
            groups[variable_of[node]].append(node)
    steps: dict[Node, Step] = {}
    behind: set[Node] = set()
    for variable, group in groups.items():
        results = tuple(node for node in group if node in leaving)
        if sum(map(time_of, group)) >= _TIME_OF_PIECES * (1 + len(results)):
            reads_table = any(node.op in ("cubic", "bilinear") for node in group)
            tolerance = _TABLE_TOLERANCE if reads_table else _SMOOTH_TOLERANCE
            steps |= dict.fromkeys(results, Step("TABULATE", (variable,), (tolerance,), results))
            behind.update(group)
    return steps, behind


def joint_steps(order: Sequence[Node], roots: Sequence[Node], may_tabulate: bool) -> dict[Node, Step]:
    """For each node that an instruction computes with others, that step. `order` has the nodes that vary."""
    if not any(node.op in _DEAR for node in order):
        return {}
    steps, behind = _tabulated(order, roots) if may_tabulate else ({}, set())
    return steps | _sines_and_cosines([node for node in order if node not in behind])
