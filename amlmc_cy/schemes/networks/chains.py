"""A network as the FIRE instruction takes it: the rates and all else that a firing may affect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...graph.nodes import Node
from ...problems.models.dynamics import SparseRows

Term = tuple[Node, tuple[Node, ...]]  # a rate, as a constant and at most two other factors
MOST_HUBS = 8  # as in the kernel
LEAST_IN_A_HUB = 8  # rates that have it as a factor; fewer would leave a branch of the tree half empty


@dataclass(frozen=True, eq=False)
class Chain:
    """The value of a "firings" node, whose arguments are a clock, the limit of that, and the `inputs`.

    Its results are the "fired" nodes: the clock, the `counts` and the integrals, numbered in that order.
    The nodes here are functions of the `inputs` alone, and those in `thinned` of the `clock` too.
    """

    clock: Node
    counts: Sequence[Node]  # those that reactions change
    fixed: Sequence[Node]  # the other inputs
    changes: SparseRows  # of the `counts`
    terms: Sequence[Term]
    thinned: Mapping[int, Node]  # the true rate of each reaction whose term is only a bound
    interruptions: Sequence[Node]  # the path returns after a firing that makes one of them other than 0
    integrands: Sequence[Node]

    @property
    def inputs(self) -> list[Node]:
        return [*self.counts, *self.fixed]

    @property
    def others(self) -> list[Node]:
        return [*self.thinned.values(), *self.interruptions, *self.integrands]
