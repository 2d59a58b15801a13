"""Reaction networks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..tracing import tracer
from ..tracing.calculus import gradients
from ..tracing.graph import Function, Graph
from .models import MOST_COMPONENTS, Coefficient, Model, as_matrix, initial_state
from .traced import Network


@dataclass(frozen=True, eq=False)
class ReactionNetwork(Model):
    """A continuous-time Markov chain of counts, simulated by tau-leaping.

    A count that a leap would take below zero is set to zero.

    Parameters
    ----------
    x0 : int or sequence of int
        The initial counts.
    changes : array_like
        A row for each reaction: what it adds to each species.
    propensities : callable
        A function of ``(t, x)`` that returns each reaction's rate. It is traced, as in `SDE`.

    Examples
    --------
    >>> birth_death = ReactionNetwork([10], [[1], [-1]], lambda t, x: [5.0, 0.5 * x[0]])
    """

    x0: int | Sequence[int]
    changes: ArrayLike
    propensities: Coefficient

    _schemes = ("euler",)

    def __post_init__(self) -> None:
        x0, vector = initial_state(self.x0)
        if not all(0 <= count < 2**53 and count.is_integer() for count in x0):
            raise ValueError(
                f"x0 must be whole numbers from 0 to 2**53, got {checks.shown(self.x0)}; give counts"
            )
        changes = checks.finite_array("changes", self.changes)
        if changes.ndim == 1 and not vector:
            changes = changes[:, None]
        if changes.ndim != 2 or changes.shape[1] != len(x0) or not 0 < len(changes) <= MOST_COMPONENTS:
            raise ValueError(
                f"changes has shape {changes.shape}; give a row for each of at most {MOST_COMPONENTS} "
                f"reactions, with a column for each of the {len(x0)} species"
            )
        if (changes != np.rint(changes)).any():
            raise ValueError(f"changes must be whole numbers, got {checks.shown(self.changes)}; give counts")
        graph = tracer.new_graph()
        t, *x = graph.inputs(1 + len(x0))
        function = checks.function("propensities", self.propensities, "lambda t, x: [5.0, 0.5 * x[0]]")
        rates = np.atleast_1d(
            tracer.call(graph, "propensities", function, tracer.traced(graph, t), tracer.state(x, vector))
        )
        if rates.shape != (len(changes),):
            raise ValueError(
                f"propensities returned shape {rates.shape}, but changes has {len(changes)} rows; "
                "return a value for each reaction"
            )
        network = Network(x0, as_matrix(changes), Function.of(list(rates)))
        for reaction, rate in enumerate(network.propensities.at([0, *x0])):
            if not 0 <= rate < math.inf:
                raise ValueError(
                    f"propensities gives {rate} for reaction {reaction} at x0; "
                    "a propensity must be finite and never negative"
                )
        checks.store(self, _dynamics=network, _vector=vector)

    def _fastest_rate(self, T: float) -> float:
        """Twice the spectral radius of the rate equations, at its largest along their solution."""
        network, graph = self._dynamics, Graph()
        assert isinstance(network, Network)
        t, *x = graph.inputs(1 + len(network.x0))
        rates = network.propensities(graph, [t, *x])
        slopes = {(r, i): d for r, row in enumerate(gradients(graph, rates, x)) for i, d in row.items()}
        linearised = Function.of([*rates, *slopes.values()])
        state, changes, fastest = np.array(network.x0), np.array(network.changes).T, 0.0
        # Linearly implicit steps that grow, to catch both a fast start and the long run.
        times = np.append(0, T * np.geomspace(1e-3, 1, 24 if len(x) <= 100 else 4))
        with np.errstate(all="ignore"):
            for time, h in zip(times, np.diff(times)):
                values = np.nan_to_num(linearised.at([time, *state]), posinf=0, neginf=0)
                gradient = np.zeros(changes.T.shape)
                for place, value in zip(slopes, values[len(rates) :]):
                    gradient[place] = value
                jacobian = np.nan_to_num(changes @ gradient, posinf=0, neginf=0)
                eigenvalues = np.linalg.eigvals(jacobian)
                fastest = max(fastest, np.abs(eigenvalues).max())
                implicit = h if h * eigenvalues.real.max() < 0.5 else 0.0  # it would overshoot on growth
                step = np.linalg.solve(
                    np.eye(len(x)) - implicit * jacobian, h * changes @ values[: len(rates)]
                )
                state = np.maximum(state + step, 0)
        return 2 * float(fastest)
