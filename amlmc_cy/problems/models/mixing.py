"""The noise of a wide SDE, whose entries are a constant mixing of independent noises."""

from typing import Any

import numpy as np

from ...graph.calculus import gradient_in
from ...graph.nodes import Node
from ...graph.operations.arrays import reshaped, summed
from ...graph.operations.cells import Array
from ...graph.operations.layouts import Entries, Layout, Shape, spread
from ...graph.straight_line import Function
from ...graph.tape import elemental
from .dynamics import Diffusion


def draw_shape(sde: Diffusion) -> Shape:
    """Of the independent noises that are drawn as one node."""
    return (sde.noises,) if sde.mixing else sde.shape * sde.diagonal


def mixed(sde: Diffusion, z: Node, symbols: Any = None) -> Node:
    """The noise's entries, from the independent noises."""
    return sde.mixing(z.graph, [z], symbols)[0] if sde.mixing else z


def unmixed(sde: Diffusion, factors: Node, symbols: Any = None) -> Node:
    """The transpose: from factors of the entries to those of the independent noises."""
    z = reshaped(factors.graph.node("noises"), draw_shape(sde), draw_shape(sde))
    return gradient_in(summed(factors * mixed(sde, z, symbols), sde.shape), z)


@elemental
def correlations(mixing: Function, noises: int, places: Layout) -> Array:
    """Of each entry with the one at its place."""
    matrix = spread(mixing.evaluate([Entries(np.eye(noises), 1)])[0], places.shape)[0].reshape(noises, -1)
    return Array.of((matrix * matrix[:, places.places]).sum(axis=0))
