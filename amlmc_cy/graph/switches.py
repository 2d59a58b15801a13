"""Switches: the operations at which a function jumps or has a kink, such as a comparison or a maximum."""

from .nodes import Node
from .operations import OPERATIONS, SMOOTH, continuity


def is_nan_test(node: Node) -> bool:
    """Whether this is the `y == y` of a guard or of np.isnan, which is no switch of the model."""
    return node.op == "equal" and node.args[0] is node.args[1]


def is_switch(node: Node) -> bool:
    """Whether the node makes a jump or a kink that its function really has."""
    if continuity(node.op) == SMOOTH or is_nan_test(node):
        return False
    return all(arg.op != "no_kink" for arg in node.args)


def branch_of(node: Node) -> Node:
    """For a jump or a kink, a node that is constant for as long as this one stays on one branch."""
    branch = OPERATIONS[node.op].branch
    assert branch is not None
    return branch(node, *node.args)
