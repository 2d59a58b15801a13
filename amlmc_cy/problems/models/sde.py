"""An SDE from the user's own functions, and its jumps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...graph.nodes import MOST_OPERATIONS, Graph
from ...graph.straight_line import Function
from ...tracing.symbols import as_function, is_symbolic, plain
from ...tracing.tracer import Argument, trace
from .boundary_rates import boundary_rate
from .conditions import check_conditions
from .dynamics import Diffusion, Jump, Matrix
from .model import (
    MOST_COMPONENTS,
    TIME,
    Coefficient,
    Definition,
    Events,
    Model,
    as_matrix,
    initial_state,
    number,
    traced_events,
    traced_triggers,
)
from .noise_derivatives import from_stratonovich
from .walls import check_walls, traced_walls

MOST_JUMPS = 64  # the most `Jumps` in one SDE


def checked_correlation(given: ArrayLike | None, noises: int) -> Matrix | None:
    if given is None:
        return None
    matrix = checks.finite_array("correlation", plain(given, "correlation"))
    if matrix.shape != (noises, noises):
        raise ValueError(
            f"correlation has shape {matrix.shape}, but there are {noises} noises; "
            f"give a {noises} by {noises} matrix"
        )
    if np.abs(matrix - matrix.T).max() > 1e-8 or np.abs(np.diag(matrix) - 1).max() > 1e-8:
        raise ValueError("correlation must be symmetric with ones on its diagonal; scale a covariance first")
    if np.array_equal(matrix, np.eye(noises)):
        return None
    if noises * noises > 2 * MOST_OPERATIONS:
        raise ValueError(
            f"correlation among {noises} noises takes more than {MOST_OPERATIONS} operations a step; "
            "return rows of a few factors from diffusion instead"
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -1e-8:
        raise ValueError(
            f"correlation is not positive semi-definite: it has the eigenvalue {smallest:.3g}; "
            "replace it by the nearest correlation matrix"
        )
    return as_matrix(matrix)


def traced_diffusion(
    drift: Coefficient,
    diffusion: Coefficient,
    x0: Any,
    correlation: Any,
    floored: Any = False,
    check: bool = True,
) -> Definition:
    typical, start = initial_state(x0)
    floored = np.broadcast_to(floored, typical.shape)
    state, d, graph = Argument(typical, signed=~floored), typical.size, Graph()
    (drifts, drift_shape), (noise, shape) = (
        trace(name, checks.function(name, function, "lambda t, x: 0.2 * x"), TIME, state, check=check)
        for name, function in (("drift", drift), ("diffusion", diffusion))
    )
    if (drift_shape or (1,)) != (d,):
        raise ValueError(
            f"drift returned shape {drift_shape or (1,)}, but x0 has {d} components; return {d} values"
        )
    if (shape or (1,)) == (d,):
        noises, places = d, [(i, i) for i in range(d)]
    elif len(shape) == 2 and shape[0] == d and 0 < shape[1] <= MOST_COMPONENTS:
        noises, places = shape[1], [(i, j) for i in range(d) for j in range(shape[1])]
    else:
        raise ValueError(
            f"diffusion returned shape {shape or (1,)}, but x0 has {d} components; return {d} values, "
            f"or {d} rows with a value for each of at most {MOST_COMPONENTS} noises"
        )
    inputs = graph.inputs(1 + d)
    entries = {place: b for place, b in zip(places, noise(graph, inputs)) if b.constant != 0}
    coefficients = Function.of([*drifts(graph, inputs), *entries.values()])
    x0 = tuple(typical.ravel().tolist())
    if any(map(math.isnan, coefficients.constants)) and not np.isfinite(coefficients.at([0, *x0])).all():
        raise ValueError("drift or diffusion is NaN at x0; check the parameters that they use")
    matrix = checked_correlation(correlation, noises)
    correlated = as_function(correlation, "correlation") if is_symbolic(correlation) else None
    if correlated is not None:
        cells = np.reshape(correlated.outputs, (noises, noises))
        if (cells != cells.T).any() or any(correlated.steps[i][0] != "constant" for i in np.diag(cells)):
            raise ValueError(
                "correlation must stay symmetric with ones on its diagonal; put the same Parameter or Random "
                "on both sides of the diagonal"
            )
    flags = tuple(floored.ravel().tolist())
    return Definition(
        Diffusion(x0, flags, noises, matrix, tuple(entries), coefficients, (), None, start, correlated), state
    )


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jumps that come at a rate, for an `SDE`. The drift is not compensated for them.

    Parameters
    ----------
    rate : float or callable
        Jumps for each unit of time: a number, or a function of ``(t, x)``.
    size : callable
        ``size(t, x, z)`` is what a jump adds to the state. Each jump has its own standard Normal z.

    Examples
    --------
    >>> merton = Jumps(rate=1.0, size=lambda t, x, z: x * np.expm1(-0.1 + 0.15 * z))
    """

    rate: float | Coefficient
    size: Callable[[Any, Any, Any], Any]

    def __post_init__(self) -> None:
        if is_symbolic(self.rate) or not callable(self.rate):
            checks.store(self, rate=number("rate", self.rate, least=0))
        checks.function("size", self.size, "lambda t, x, z: 0.1 * x * z")

    def traced(self, state: Argument) -> Jump:
        x0 = np.ravel(state.typical)
        if is_symbolic(self.rate) or not callable(self.rate):
            rate = as_function(self.rate, "rate")
        else:
            rate, shape = trace("rate", self.rate, TIME, state)
            if len(rate.outputs) != 1:
                raise ValueError(f"rate returned shape {shape}; return one number, or list several Jumps")
        (first,) = rate.at([0, *x0])
        if not 0 <= first < math.inf and not (first > 0 and 0 in rate.inputs_used):  # as a hazard t**-0.5
            raise ValueError(f"rate is {first} at x0; a jump rate must be finite and never negative")
        size, shape = trace("size", self.size, TIME, state, Argument(0.0))
        if (shape or (1,)) != x0.shape:
            raise ValueError(
                f"size returned shape {shape}, but x0 has {x0.size} components; "
                "return what a jump adds to each"
            )
        return Jump(rate, size)


@dataclass(frozen=True, eq=False)
class SDE(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW, from plain Python functions.

    Parameters
    ----------
    drift, diffusion : callable
        Functions of ``(t, x)``, written with arithmetic and NumPy. They are traced here, once.
        With a sequence `x0`, ``x[i]`` is a component, `drift` returns d values, and `diffusion` returns
        d values (a noise for each component) or d rows of m (m noises).
    x0 : float or sequence of float
    correlation : array_like, optional
        The correlation matrix of the noises. It may be singular.
    jumps : Jumps or list of them, optional
    events : mapping, optional
        From a time, or from a condition on ``(t, x)``, to a function of x that gives the new state. An event
        on a condition fires each time that the condition turns true, within a step too.
    reflect : (lower, upper), optional
        Walls that reflect. Each is None, a number, or one of those for each component.
    interpretation : {"ito", "stratonovich"}

    Examples
    --------
    >>> cev = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.abs(x) ** 0.75, x0=1.0)
    >>> stock = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100.0, events={0.5: lambda x: x - 2})
    >>> spike = {lambda t, x: x >= 1: lambda x: 0}
    >>> neuron = SDE(lambda t, x: 1.5 - x, lambda t, x: 0.3, 0.0, events=spike, reflect=(-0.5, None))
    """

    drift: Coefficient
    diffusion: Coefficient
    x0: float | Sequence[float]
    correlation: ArrayLike | None = None
    _: KW_ONLY
    jumps: Jumps | Sequence[Jumps] | None = None
    events: Events | None = None
    reflect: tuple[Any, Any] | None = None
    interpretation: str = "ito"

    def __post_init__(self) -> None:
        checks.one_of("interpretation", self.interpretation, ("ito", "stratonovich"))
        given = (
            self.jumps if isinstance(self.jumps, list | tuple) else [self.jumps] * (self.jumps is not None)
        )
        kinds = [kind for kind in given if isinstance(kind, Jumps)]
        if not len(given) == len(kinds) <= MOST_JUMPS:
            raise TypeError(
                f"jumps must be one Jumps or a list of at most {MOST_JUMPS}, got {checks.shown(self.jumps)}; "
                "write Jumps(rate, size)"
            )
        plain_sde = traced_diffusion(self.drift, self.diffusion, self.x0, self.correlation)
        sde, state = plain_sde.dynamics, plain_sde.state
        assert isinstance(sde, Diffusion)
        if self.interpretation == "stratonovich":
            sde = from_stratonovich(sde)
        jumps = tuple(kind.traced(state) for kind in kinds)
        sde = replace(sde, jumps=jumps, triggers=traced_triggers(self.events, state))
        sde = replace(sde, walls=traced_walls(self.reflect, sde))
        check_conditions(sde)
        check_walls(sde)
        events = traced_events(self.events, state)
        checks.store(self, definition=Definition(sde, state, events, boundary_rate(sde)))
