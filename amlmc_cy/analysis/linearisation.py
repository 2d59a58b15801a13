"""A model's drift and noise at chosen states, and their slopes there. Nothing here is sampled."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import deadlines
from ..floats import LARGE, SMALL, TINY, Floats
from ..graph.calculus import degrees
from ..graph.expansion import scalar_operations
from ..graph.nodes import Graph
from ..graph.operations.layouts import Entries, spread
from ..graph.probing import FAR_OUT, FEW_PROBES, VALUES_AT_ONCE, scattered
from ..graph.straight_line import Function
from ..problems.models.dynamics import Network
from ..problems.traced import TracedProblem

LOCAL = 1e-3  # a change of the state by this share of its size is small, but far above rounding
_MOST_OPERATIONS = 2**20  # for the Jacobians of one problem: some milliseconds
_KRYLOV = 12  # steps of Arnoldi's iteration; they find the top of a Laplacian's spectrum to 2 %


def state_degrees(function: Function, dimension: int) -> list[float]:
    """The degree of each output of f(t, *x) as a polynomial in the state; infinite if it is none."""
    graph = Graph()
    t, *x = graph.inputs(1 + dimension)
    outputs = function(graph, [t, *x])
    found = degrees(outputs, dict.fromkeys(x, 1))
    return [found[output] for output in outputs]


class Points(NamedTuple):
    """Where a model is evaluated. The last axis of each runs over the points."""

    times: Floats
    states: Floats
    symbols: list[Any]


class Coefficients:
    """The drift and the noise of each component. A network's are those of its chemical Langevin equation."""

    def __init__(self, problem: TracedProblem) -> None:
        self._problem, dynamics, d = problem, problem.dynamics, problem.dimension
        if isinstance(dynamics, Network):
            self.function, self._changes = dynamics.propensities, dynamics.stoichiometry
            self._domain = np.array([[0.0] * d, [np.inf] * d])
            # The noise is the root of a propensity, so up to degree 2 it grows no faster than the state.
            degree = max(state_degrees(self.function, d))
            self.drift_is_affine, self.noise_is_affine = degree <= 1, degree <= 2
        else:
            self.function, self._rows = dynamics.coefficients, [i for i, _ in dynamics.entries]
            self._domain = np.array(dynamics.domain(problem.symbol_values))
            found = state_degrees(self.function, d)
            self.drift_is_affine, self.noise_is_affine = max(found[:d]) <= 1, max(found[d:], default=0) <= 1
        self.x0 = problem.first_state[:, None]
        self.read_time = 0 in self.function.inputs_used
        self.read_random = problem.reads_random(self.function)
        operations = (d + 1) * max(len(self.function.steps), d * d // 4)  # for a Jacobian and its eigenvalues
        self.most_points = max(1, _MOST_OPERATIONS // operations)
        if shape := problem.state_shape:
            operations = _KRYLOV * (len(self.x0) + scalar_operations(self.function, {1: shape}))
            self.most_points = max(1, min(FEW_PROBES, _MOST_OPERATIONS // operations))

    def points(self, times: Floats, states: Floats) -> Points:
        """Each `Random` takes another value at each point, as far out on both sides as a long run meets."""
        symbols: list[Any] = list(self._problem.symbol_values)
        if self.read_random:
            for i, z in zip(self._problem.randoms, scattered(len(symbols), len(times))):
                symbols[i] = FAR_OUT * z / (np.where(z > 0, z.max(), -z.min()) + TINY)
        return Points(times, states + 0 * times, symbols)

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """The drifts, and the standard deviations in unit time. What is not finite is NaN."""
        states = np.minimum(np.maximum(points.states.T, self._domain[0]), self._domain[1]).T
        if shape := self._problem.state_shape:
            x = Entries(states.T.reshape(-1, *shape), len(shape))
            outputs = self.function.evaluate([points.times, x], points.symbols)
            drifts, *noises = (
                np.broadcast_to(spread(y, shape)[0], x.data.shape).reshape(len(x.data), -1).T for y in outputs
            )
            deadlines.check()
            both = np.array([drifts, np.sqrt(sum(b * b for b in noises) + np.zeros(states.shape))])
            return tuple(np.where(np.isinf(both), np.nan, both))
        values = np.empty((len(self.function.outputs), *states.shape[1:]))
        for i, value in enumerate(self.function.evaluate([points.times, *states], points.symbols)):
            values[i] = value
        values[np.isinf(values)] = np.nan
        if isinstance(self._problem.dynamics, Network):
            rates = values.reshape(len(values), -1)
            drifts, variances = self._changes @ rates, (self._changes * self._changes) @ np.abs(rates)
            return drifts.reshape(states.shape), np.sqrt(variances).reshape(states.shape)
        variances = np.zeros(states.shape)
        np.add.at(variances, self._rows, values[len(states) :] ** 2)
        return values[: len(states)], np.sqrt(variances)

    def reach(self, times: Floats, deviations: float = 2) -> Floats:
        """A column of how far each component may travel from x0: |drift| T plus so many standard deviations.

        It is worked out again from states within the first answer, since a position whose velocity starts at
        0 would otherwise seem to stay put.
        """
        T, reach = self._problem.T, 0 * self.x0
        count = max(2, self.most_points) if self._problem.state_shape else FEW_PROBES
        times = np.resize(times, count) if len(times) < count else times[:: len(times) // count]
        for _ in range(2):
            drifts, noises = self.at(self.points(times, self.x0 + reach * scattered(len(reach), len(times))))
            travel = np.fmax.reduce(
                np.abs(drifts) * T + deviations * noises * math.sqrt(T), axis=1, keepdims=True
            )
            reach = np.fmax(reach, travel)
        return np.where(reach > 0, np.minimum(reach, LARGE), np.abs(self.x0) + (self.x0 == 0))

    def slopes(self, points: Points, widths: Floats) -> tuple[Floats, Floats]:
        """The Jacobian of the drift at each point, and the slope of each component's noise in itself.

        They are secants over a column of widths, so that a drift that jumps, or a root at 0, has one too.
        """
        if self._problem.state_shape:
            return self._projected_slopes(points, widths)
        d, count = points.states.shape
        moves = np.hstack([np.zeros((d, 1)), np.diag(widths[:, 0])])
        batch, parts = max(2, VALUES_AT_ONCE // (count * len(self.function.steps))), []
        for first in range(0, d + 1, batch):
            moved = points.states[:, None] + moves[:, first : first + batch, None]
            parts.append(self.at(points._replace(states=moved)))
            deadlines.check()
        drifts, noises = (np.concatenate(part, axis=1) for part in zip(*parts))
        jacobians = ((drifts[:, 1:] - drifts[:, :1]) / widths).transpose(2, 0, 1)
        own = (noises[range(d), range(1, d + 1)] - noises[:, 0]) / widths
        return np.where(np.isfinite(jacobians), jacobians, 0), np.where(np.isfinite(own), own, 0)

    def _projected_slopes(self, points: Points, widths: Floats) -> tuple[Floats, Floats]:
        """Arnoldi's small Hessenberg matrices stand for a wide model's Jacobians: their eigenvalues approach
        the outermost ones. The noises' slopes are taken with all components moved at once."""
        (drifts, noises), (size, count) = self.at(points), points.states.shape
        own = (self.at(points._replace(states=points.states + widths))[1] - noises) / widths
        basis, matrices = np.zeros((_KRYLOV, size, count)), np.zeros((count, _KRYLOV + 1, _KRYLOV))
        vector = np.sin(np.arange(1.0, size + 1) ** 2)[:, None] + np.full(count, size**-0.5)
        for k in range(_KRYLOV):
            length = np.linalg.norm(vector, axis=0)
            matrices[:, k, k - 1] = length * (k > 0)
            if not (is_new := length > SMALL * np.abs(matrices[:, :k]).max(axis=(1, 2), initial=0)).any():
                break
            basis[k] = vector * is_new / np.where(is_new, length, 1)
            step = 1 / np.maximum(np.abs(basis[k] / widths).max(axis=0), TINY)
            moved = self.at(points._replace(states=points.states + step * basis[k]))[0]
            vector = np.nan_to_num((moved - drifts) / step)
            for j in range(k + 1):
                matrices[:, j, k] = (basis[j] * vector).sum(axis=0)
                vector -= matrices[:, j, k] * basis[j]
        return np.nan_to_num(matrices[:, :-1], posinf=0, neginf=0), np.where(np.isfinite(own), own, 0)

    def spectral_radii(self, points: Points, widths: Floats) -> Floats:
        """Of the drift's Jacobian at each point."""
        return np.abs(eigenvalues(self.slopes(points, widths)[0])).max(axis=1)


def eigenvalues(jacobians: Floats) -> Any:
    """A row of eigenvalues for each matrix.

    A large matrix that is not diagonal gets the one value -min(1-norm, inf-norm), whose size bounds them all.
    """
    diagonals = jacobians.diagonal(axis1=1, axis2=2)
    if np.count_nonzero(jacobians) == np.count_nonzero(diagonals):
        return diagonals
    if jacobians.shape[1] ** 3 <= _MOST_OPERATIONS:
        return np.linalg.eigvals(jacobians)
    sizes = np.abs(jacobians)
    return -np.minimum(sizes.sum(axis=1).max(axis=1), sizes.sum(axis=2).max(axis=1))[:, None]
