"""How fast a reaction network relaxes, from a solution of its rate equations."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tracing.calculus import gradients
from ..tracing.graph import Function, Graph
from .traced import Network

Floats = NDArray[np.float64]

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 0.01, 0.05  # of one step; the second is in molecules
_FEWEST_STEPS = 12
_MOST_WORK = 4e5  # steps times species: a longer solution is taken to repeat itself
_MOST_STEPS = 4000
_LARGEST_COUNT = 2.0**53
_GAMMA = 1 - 1 / math.sqrt(2)  # makes the Rosenbrock formula L-stable


class _Equations:
    def __init__(self, network: Network, symbols: Any) -> None:
        graph = Graph()
        t, *x = graph.inputs(1 + len(network.x0))
        rates = network.propensities(graph, [t, *x], symbols)
        slopes = {(r, i): d for r, row in enumerate(gradients(graph, rates, x)) for i, d in row.items()}
        self._rates, self._slopes = Function.of(rates), Function.of(list(slopes.values()))
        self._places = tuple(np.array(list(slopes), np.intp).reshape(-1, 2).T)
        self._changes = np.array(network.changes).T
        self.linear = not self._slopes.inputs_used

    @staticmethod
    def _finite(values: list[float]) -> Floats:
        return np.array([value if math.isfinite(value) else 0.0 for value in values])

    def velocity(self, t: float, x: Floats) -> Floats:
        return self._changes @ np.maximum(self._finite(self._rates.at([t, *np.maximum(x, 0)])), 0)

    def jacobian(self, t: float, x: Floats) -> Floats:
        """A trace of a species counts as none, since a rate such as sqrt(x) has no slope to speak of there."""
        gradient = np.zeros(self._changes.T.shape)
        gradient[self._places] = self._finite(self._slopes.at([t, *np.where(x < _ABSOLUTE_ERROR, 0, x)]))
        return self._changes @ gradient


def _jacobians(equations: _Equations, x: Floats, T: float) -> Iterator[Floats]:
    """The Jacobian at each step of an adaptive solution, by a second-order Rosenbrock formula.

    The formula is that of Verwer, Spee, Blom and Hundsdorfer (SIAM J. Sci. Comput. 20, 1999). It keeps its
    order with any matrix, and its first stage alone gives the error estimate.
    """
    t, h = 0.0, T / 1000
    jacobian, velocity = equations.jacobian(t, x), equations.velocity(t, x)
    yield jacobian
    if equations.linear:
        return
    for _ in range(min(_MOST_STEPS, int(_MOST_WORK / len(x)))):
        h = min(h, T / _FEWEST_STEPS, T - t)
        try:
            inverse = np.linalg.inv(np.eye(len(x)) - _GAMMA * h * jacobian)
        except np.linalg.LinAlgError:
            h /= 2
            continue
        first = inverse @ velocity
        second = inverse @ (equations.velocity(t + h, x + h * first) - 2 * first)
        allowed = _ABSOLUTE_ERROR + _RELATIVE_ERROR * x
        error = float(np.abs(inverse @ (0.5 * h * (first + second)) / allowed).max())
        if error <= 1:
            t, x = t + h, np.maximum(x + h * (1.5 * first + 0.5 * second), 0)
            jacobian, velocity = equations.jacobian(t, x), equations.velocity(t, x)
            yield jacobian
            if t >= T * (1 - 1e-12) or x.max() > _LARGEST_COUNT:
                return
        h *= min(4.0, max(0.1, 0.8 / math.sqrt(error + 1e-12))) if math.isfinite(error) else 0.1


def fastest_rate(network: Network, T: float, symbols: Any = None) -> float:
    """Twice the spectral radius of the rate equations, at its largest along their solution up to T.

    `symbols` are as in `Function.evaluate`. A `Random` initial count must already be a number in `x0`.
    """
    fastest, norm_of_fastest = 0.0, 0.0
    # Eigenvalues cost far more than a step of a large network, so there they wait for the norm to grow.
    growth = 0.0 if len(network.x0) <= 50 else 1.25
    with np.errstate(all="ignore"):
        for jacobian in _jacobians(_Equations(network, symbols), np.array(network.x0, float), T):
            norm = float(np.abs(jacobian).sum(axis=0).max())
            if not math.isfinite(norm):
                return math.inf
            if norm > max(fastest, growth * norm_of_fastest):
                fastest = max(fastest, float(np.abs(np.linalg.eigvals(jacobian)).max()))
                norm_of_fastest = norm
    return 2 * fastest
