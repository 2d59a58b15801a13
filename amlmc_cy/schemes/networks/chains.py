"""A network as the FIRE instruction takes it: the rates and all else that a firing may affect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...graph.nodes import Node
from ...problems.models.dynamics import SparseRows

Term = tuple[Node, tuple[Node, ...]]  # a rate, as a constant and at most two other factors


@dataclass(frozen=True, eq=False)
class Chain:
    """The value of a "firings" node, whose arguments are a clock, the limit of that, and the `inputs`.

    Its results are the "fired" nodes: the clock, the `counts` and the integrals, numbered in that order.
    The nodes here are functions of the `inputs` alone, and those in `thinned` of the `clock` too.
    """

    clock: Node
    counts: Sequence[Node]  # those that reactions change, and then the keys of `extremes`
    fixed: Sequence[Node]  # the other inputs
    changes: SparseRows  # of the `counts`
    terms: Sequence[Term]
    thinned: Mapping[int, Node]  # the true rate of each reaction whose term is only a bound
    interruptions: Sequence[Node]  # the path returns after a firing that makes one of them other than 0
    integrands: Sequence[Node]
    extremes: Mapping[Node, Node]  # the new value of each running maximum or minimum
    interleaved: bool  # the layout, as in kernels/engines/rate_trees.pxi

    @property
    def inputs(self) -> list[Node]:
        return [*self.counts, *self.fixed]

    @property
    def roots(self) -> list[Node]:
        factors = (factor for _, factors in self.terms for factor in factors)
        return [
            *factors,
            *self.thinned.values(),
            *self.interruptions,
            *self.integrands,
            *self.extremes.values(),
        ]
