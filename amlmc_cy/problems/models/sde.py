"""An SDE from the user's own functions, and its jumps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...floats import ROUNDING, TINY, Floats
from ...graph.nodes import MOST_OPERATIONS
from ...graph.operations.layouts import Entries
from ...graph.probing import irregular
from ...tracing.symbols import as_function, is_symbolic, plain
from ...tracing.tracer import MOST_SCALARS, Argument, trace
from .boundary_rates import boundary_rate
from .coefficients import MOST_SCALAR_COMPONENTS, Traces, in_scalars
from .conditions import check_conditions
from .dynamics import Diffusion, Jump, Trigger
from .model import (
    MOST_COMPONENTS,
    TIME,
    Coefficient,
    Definition,
    Events,
    Model,
    extent,
    initial_state,
    number,
    shaped_as_state,
    traced_events,
    traced_triggers,
)
from .noise_derivatives import from_stratonovich, is_elementwise
from .walls import check_walls, traced_walls, written_walls

MOST_JUMPS = 64  # the most `Jumps` in one SDE


def checked_correlation(given: ArrayLike | None, noises: int) -> Floats | None:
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
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -1e-8:
        raise ValueError(
            f"correlation is not positive semi-definite: it has the eigenvalue {smallest:.3g}; "
            "replace it by the nearest correlation matrix"
        )
    return matrix


def _traces(
    drift: Coefficient, diffusion: Coefficient, x0: Any, correlation: Any, floored: Any, check: bool
) -> Traces:
    typical, start = initial_state(x0, most_scalars=MOST_SCALARS)
    state = Argument(
        typical, signed=~np.broadcast_to(floored, typical.shape), wide=typical.size > MOST_SCALARS
    )
    (drifts, drift_shape), (noise, shape) = (
        trace(name, checks.function(name, function, "lambda t, x: 0.2 * x"), TIME, state, check=check)
        for name, function in (("drift", drift), ("diffusion", diffusion))
    )
    own, d = typical.shape or (1,), typical.size
    drifts = shaped_as_state("drift", drifts, drift_shape, state, f"{d} values")
    if shape not in ((), own) and not (shape[:-1] == own and 0 < shape[-1] <= MOST_COMPONENTS):
        raise ValueError(
            f"diffusion returned shape {shape}, but x0 has {extent(state)}; return one value for all, "
            f"{d} values, or {d} rows with a value for each of at most {MOST_COMPONENTS} noises"
        )
    traces = Traces(state, drifts, noise, shape, start, None, None)
    matrix = checked_correlation(correlation, traces.noises)
    correlated = (
        as_function(correlation, "correlation", traces.noises > MOST_SCALARS)
        if is_symbolic(correlation)
        else None
    )
    if correlated is not None:
        leaves = correlated.symbols
        moved = {leaf: leaf.value + 0.01 * share for leaf, share in zip(leaves, irregular(len(leaves)))}
        outputs, square = correlated.evaluate([], moved), (traces.noises,) * 2
        cells = np.reshape(outputs, square) if outputs[1:] else np.broadcast_to(outputs[0], square)
        if max(np.abs(cells - cells.T).max(), np.abs(np.diag(cells) - 1).max()) > ROUNDING:
            raise ValueError(
                "correlation must stay symmetric with ones on its diagonal; put the same Parameter or Random "
                "on both sides of the diagonal"
            )
    return traces._replace(correlation=matrix, correlated=correlated)


def _on_scalars(traces: Traces, need: str = "") -> Definition:
    """`need` says what keeps a wide model from being one array."""
    if traces.state.wide and traces.scalar_operations > MOST_OPERATIONS:
        raise ValueError(
            f"{need} needs the model to be written out entry by entry, which is limited to "
            f"{MOST_SCALAR_COMPONENTS} components and {MOST_OPERATIONS} operations a step; do without it, or "
            "make the model smaller"
        )
    sde = traces.on_scalars()
    return Definition(
        from_stratonovich(sde) if traces.stratonovich else sde, replace(traces.state, wide=False)
    )


def _is_square_root_process(sde: Diffusion) -> bool:
    """Whether every entry of a wide state has a noise like sqrt(x), and a drift that lifts it from 0.

    Only a step can overshoot 0 then. The other entries are at 0 too, or at x0 in turn.
    """
    start = np.ravel(sde.at_start())
    if (
        not sde.coefficients.is_singular
        or len(sde.entries) != 1
        or start.min() < 0
        or not is_elementwise(sde)
    ):
        return False
    size, is_odd = len(start), np.arange(len(start)) % 2 == 1
    for at_zero in is_odd, ~is_odd, np.ones(size, bool):
        drift, noise = sde.values(sde.coefficients, 1.0, np.where(at_zero, 0, start)).reshape(2, size)
        if not ((drift > 0) & (noise == 0))[at_zero].all():
            return False
    return bool(np.isnan(sde.values(sde.coefficients, 1.0, np.full(size, -TINY))[size:]).all())


def _defined(traces: Traces) -> Definition:
    """A wide model is one array, unless something needs its entries, or it was written entry by entry."""
    sde, need, size = None, "", np.size(traces.state.typical)
    is_looped = len(traces.drift.steps) + len(traces.diffusion.steps) > 2 * size
    if traces.state.wide and not (is_looped and traces.scalar_operations <= MOST_OPERATIONS):
        sde, need = (
            traces.on_one_array(),
            "a correlation that holds a Random or many Parameters, or is singular,"
            if traces.correlated
            else "a diffusion of many columns that is no array times a constant matrix",
        )
    if sde and _is_square_root_process(sde):
        sde = replace(sde, floored=(True,))
    if sde and traces.stratonovich:
        try:
            sde = from_stratonovich(sde)
        except ValueError:
            sde, need = None, "a Stratonovich noise that reads other components through a matrix"
    found = Definition(sde, traces.state, traces=traces) if sde else _on_scalars(traces, need)
    sde = cast(Diffusion, found.dynamics)
    if (
        any(map(math.isnan, sde.coefficients.constants))
        and not np.isfinite(sde.coefficients.at([0, *sde.at_start()])).all()
    ):
        raise ValueError("drift or diffusion is NaN at x0; check the parameters that they use")
    return found


def traced_diffusion(
    drift: Coefficient,
    diffusion: Coefficient,
    x0: Any,
    correlation: Any,
    floored: Any = False,
    check: bool = True,
) -> Definition:
    return _defined(_traces(drift, diffusion, x0, correlation, floored, check))


def written_out(model: Definition, need: str) -> Definition:
    """A wide model with a scalar component for each entry."""
    wide = model.dynamics
    assert model.traces is not None and isinstance(wide, Diffusion)
    found, shape = _on_scalars(model.traces, need), wide.shape
    assert isinstance(found.dynamics, Diffusion)
    changes = {
        change: in_scalars(change, shape, shape, 0) for change in {event.change for event in model.events}
    }
    sde = replace(
        found.dynamics,
        jumps=tuple(
            Jump(in_scalars(j.rate, shape, ()), in_scalars(j.size, shape, shape)) for j in wide.jumps
        ),
        triggers=tuple(
            Trigger(in_scalars(each.condition, shape, ()), in_scalars(each.change, shape, shape))
            for each in wide.triggers
        ),
        walls=written_walls(wide),
    )
    events = tuple(replace(event, change=changes[event.change]) for event in model.events)
    return Definition(sde, found.state, events, boundary_rate(sde))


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
        x0 = [Entries(state.typical, state.typical.ndim)] if state.wide else np.ravel(state.typical)
        if is_symbolic(self.rate) or not callable(self.rate):
            rate = as_function(self.rate, "rate")
        else:
            rate, shape = trace("rate", self.rate, TIME, state)
            if math.prod(shape) != 1:
                raise ValueError(f"rate returned shape {shape}; return one number, or list several Jumps")
        (first,) = rate.at([0, *x0])
        if not 0 <= first < math.inf and not (first > 0 and 0 in rate.inputs_used):  # as a hazard t**-0.5
            raise ValueError(f"rate is {first} at x0; a jump rate must be finite and never negative")
        size, shape = trace("size", self.size, TIME, state, Argument(0.0))
        return Jump(rate, shaped_as_state("size", size, shape, state, "what a jump adds to each"))


@dataclass(frozen=True, eq=False)
class SDE(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW, from plain Python functions.

    Parameters
    ----------
    drift, diffusion : callable
        Functions of ``(t, x)``, written with arithmetic and NumPy. They are traced here, once.
        x has the shape of `x0`, and so has the drift. The diffusion is one number or has that shape too (a
        noise for each component), or has a last axis more, of length m (m noises).
    x0 : float or array_like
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
    x0: ArrayLike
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
        traces = _traces(self.drift, self.diffusion, self.x0, self.correlation, False, True)
        plain_sde = _defined(traces._replace(stratonovich=self.interpretation == "stratonovich"))
        sde, state = plain_sde.dynamics, plain_sde.state
        assert isinstance(sde, Diffusion)
        jumps = tuple(kind.traced(state) for kind in kinds)
        sde = replace(sde, jumps=jumps, triggers=traced_triggers(self.events, state))
        sde = replace(sde, walls=traced_walls(self.reflect, sde))
        check_conditions(sde)
        check_walls(sde)
        events = traced_events(self.events, state)
        checks.store(self, definition=Definition(sde, state, events, boundary_rate(sde), plain_sde.traces))
