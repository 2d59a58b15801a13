"""Generated networks of mass action, from a hundred reactions to many thousands."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import amlmc_cy as am


class MassAction(NamedTuple):
    """Reaction r turns its `reactants` into its `products`. Each has two species, and -1 stands for none."""

    start: np.ndarray
    constants: np.ndarray
    reactants: np.ndarray
    products: np.ndarray

    def rates(self, x: Any) -> Any:
        padded = np.concatenate([x, [1.0]])
        return self.constants * padded[self.reactants[:, 0]] * padded[self.reactants[:, 1]]

    @property
    def changes(self) -> sparse.csr_array:
        species, count = np.hstack([self.reactants, self.products]).ravel(), len(self.constants)
        signs, reactions = np.tile([-1, -1, 1, 1], count), np.repeat(np.arange(count), 4)
        kept = species >= 0
        return sparse.csr_array((signs[kept], (reactions[kept], species[kept])), (count, len(self.start)))

    def problem(self, firings: float, **choices: Any) -> am.Problem:
        """The first species' count, after about so many firings."""
        model = am.ReactionNetwork(self.start, self.changes, lambda t, x: self.rates(x))
        return am.Problem(model, am.Terminal(of=0), T=firings / self.rates(self.start).sum(), **choices)


def bindings(reactions: int, partners: int | None = None, spread: float = 0.0) -> MassAction:
    """Proteins bind in pairs and part again. They start in equilibrium, so the total rate stays as it is.

    One of each pair is among the first `partners` proteins, so few partners make hubs. The logarithms of the
    pairs' speeds have the standard deviation `spread`, as the time scales of published models differ.
    """
    pairs, rng = reactions // 2, np.random.default_rng(1)
    first = np.arange(pairs) % partners if partners else pairs + rng.permutation(pairs) // 2
    proteins = np.column_stack(
        [first, 2 * pairs - 1 - np.arange(pairs) if partners else np.arange(pairs) // 2]
    )
    proteins = np.unique(proteins, return_inverse=True)[1].reshape(pairs, 2)
    complexes = np.column_stack([proteins.max() + 1 + np.arange(pairs), np.full(pairs, -1)])
    speeds = np.exp(spread * rng.standard_normal(pairs))
    return MassAction(
        np.full(complexes.max() + 1, 20),
        np.concatenate([speeds / 20, speeds]),
        np.vstack([proteins, complexes]),
        np.vstack([complexes, proteins]),
    )
