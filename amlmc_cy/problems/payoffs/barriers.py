"""Payoffs that depend on whether, or when, a quantity leaves an interval."""

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ... import checks
from ...graph.functions import maximum, minimum, where
from ...graph.nodes import Graph, Node
from ...graph.probing import PROBES
from ...graph.straight_line import Function
from ...tracing.symbols import as_function, is_symbolic, plain
from ..models.curves import Curve, is_curve, traced_curve, values_at
from ..models.dynamics import Diffusion
from ..models.model import checked_dates, number
from . import named as payoffs
from .functionals import Functional
from .named import NamedPayoff, Payoff
from .path import Setting, Shape
from .quantities import traced_of
from .readings import Hit, Survival

Level = float | Curve | None

_SIDES = {"lower": -1, "upper": 1}
# Stands for a barrier while it is infinite. No path comes near it, and float32 still holds the product of two
# distances from it, which a bridge's chance of survival needs.
_FAR = 1e18


def _is_absent(name: str, barrier: Any) -> bool:
    return barrier is None or (isinstance(barrier, numbers.Real) and barrier == _SIDES[name] * math.inf)


def _check_barriers(payoff: Any) -> None:
    if payoff.lower is None and payoff.upper is None:
        raise ValueError(f"{type(payoff).__name__} has no barrier; give lower, upper or both")
    fixed = []
    for name in _SIDES:
        barrier = getattr(payoff, name)
        if not _is_absent(name, barrier) and not is_curve(barrier):
            checks.store(payoff, **{name: number(name, barrier)})
            fixed.append(plain(getattr(payoff, name)))
    if len(fixed) == 2 and fixed[0] >= fixed[1]:
        raise ValueError(f"lower ({fixed[0]}) must be below upper ({fixed[1]}); swap or move them")


def _traced_barrier(name: str, barrier: Any, T: float) -> Function | None:
    """As a finite function of t, or None if there is no barrier on this side."""
    if _is_absent(name, barrier):
        return None
    if not is_curve(barrier):
        return as_function(barrier, name)
    function, times = traced_curve(name, barrier, T), np.linspace(0, T, PROBES + 1)
    levels = values_at(function, times)
    if np.isnan(levels).any():
        raise ValueError(
            f"{name} is NaN at t={times[np.isnan(levels)][0]:g}; return a number at every time from 0 to T, "
            "or an infinity while there is no barrier"
        )
    if np.isfinite(levels).all() and np.isfinite(function.constants).all():
        return function
    graph = Graph()
    (level,) = function(graph, graph.inputs(1))
    return Function.of([minimum(maximum(level, -_FAR), _FAR)])


def _survival(payoff: "Barrier | ExitTime", dates: Any, setting: Setting) -> Survival:
    T = setting.T
    times = None if dates is None else tuple(dict.fromkeys(checked_dates("dates", dates, T)))
    lower, upper = (_traced_barrier(name, getattr(payoff, name), T) for name in _SIDES)
    survival = Survival(lower, upper, times, traced_of(payoff.of, setting.model))
    if survival.lower and survival.upper and times is None:
        (low,), (high,) = survival.lower.at([0]), survival.upper.at([0])
        if low >= high:
            raise ValueError(f"lower ({low:g}) must be below upper ({high:g}) at t=0; swap or move them")
    return survival


def _starts_outside(survival: Survival, setting: Setting) -> bool:
    """Whether every path has touched a barrier at time 0."""
    dynamics = setting.model.dynamics
    parts = (survival.lower, survival.upper, survival.component, dynamics.start)
    functions = [f for f in parts if isinstance(f, Function)]
    if (survival.dates or (0.0,))[0] > 0 or any(leaf.random for f in functions for leaf in f.symbols):
        return False
    sides = ((survival.lower, -1), (survival.upper, 1))
    watched = survival.component
    x0 = dynamics.at_start() if isinstance(dynamics, Diffusion) else dynamics.x0
    start = x0[watched] if isinstance(watched, int) else watched.at([0.0, *x0])[0]
    return any(side * (start - f.at([0])[0]) >= 0 for f, side in sides if f is not None)


def _with_exit(
    inner: Functional,
    survival: Survival,
    weight: Callable[[Node], Node],
    value: Callable[[Node, Node, Node], Node],
    setting: Setting,
) -> Functional:
    """`inner`, with two more readings: `survival`, and a `Hit`, which is weight(t) at the first hitting time.

    Each output becomes value(output, survival, hit).
    """
    graph, dimension = Graph(), len(setting.model.dynamics.x0)
    *inputs, alive, hit = graph.inputs(dimension + len(inner.readings) + 2)
    if _starts_outside(survival, setting):
        alive, hit = graph.lift(0.0), weight(graph.lift(0.0))
    elif survival.lower is None and survival.upper is None:
        alive, hit = graph.lift(1.0), graph.lift(0.0)
    outputs = [value(output, alive, hit) for output in inner.value(graph, inputs)]
    readings = (*inner.readings, survival, Hit(survival, Function.of([weight(inputs[0])])))
    return replace(inner, value=Function.of(outputs), readings=readings).pruned(dimension)


@dataclass(frozen=True, repr=False)
class Barrier(NamedPayoff):
    """A payoff that is knocked out, or in, if the path ever touches a barrier.

    Parameters
    ----------
    payoff : payoff or callable
    lower, upper : float or callable, optional
        At least one. A barrier that moves is a function of t. It may be infinite, also for part of the time.
    dates : sequence of float, optional
        The only times at which the barriers are watched. By default they are watched continuously.
    knock : {"out", "in"}
    rebate : float
        A knock-out pays this at the hit, and a knock-in at T if there was none.
    of : int, str or callable
        What the barriers watch, as in `Terminal`. The payoff inside has an `of` of its own.

    Examples
    --------
    >>> from amlmc_cy import Call, Put
    >>> down_and_out = Barrier(Call(100), lower=85)
    >>> second_half_only = Barrier(Call(100), upper=lambda t: np.where(t < 0.5, np.inf, 130))
    >>> up_and_in = Barrier(Put(100), upper=lambda t: 110 + 10 * t, dates=[0.5, 1], knock="in", rebate=2)
    """

    payoff: Payoff | Callable[[Any], Any]
    lower: Level = None
    upper: Level = None
    _: KW_ONLY
    dates: Any = None
    knock: str = "out"
    rebate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        payoffs.checked(self.payoff)
        _check_barriers(self)
        checks.one_of("knock", self.knock, ("out", "in"))
        checks.store(self, rebate=number("rebate", self.rebate))

    def _merged(self) -> "Barrier":
        """Nested knock-outs with fixed levels and no rebates, as one barrier that has the tighter levels."""
        inner, outer = self.payoff._merged() if isinstance(self.payoff, Barrier) else None, self
        if inner is None or (inner.dates, inner.of) != (outer.dates, outer.of):
            return self
        terms = [(b.lower, b.upper, b.rebate) for b in (inner, outer)]
        if not all(b is None or isinstance(b, float) for row in terms for b in row):
            return self
        lowers, uppers, rebates = ([b for b in column if b is not None] for column in zip(*terms))
        lower, upper = max(lowers, default=None), min(uppers, default=None)
        if any(rebates) or "in" in (inner.knock, outer.knock) or (lowers and uppers and lower >= upper):  # type: ignore[operator]
            return self
        return Barrier(inner.payoff, lower, upper, dates=self.dates, of=self.of)

    def by_strike(self) -> list[str]:
        inner = self.payoff.by_strike() if isinstance(self.payoff, Payoff) else []
        return [f"Barrier({label})" for label in inner]

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        barrier = self._merged()
        inner, shape = payoffs.traced(barrier.payoff, setting)
        if inner.by:
            raise TypeError("payoff of a Barrier is a Derivative; write Derivative(Barrier(...), parameter)")
        rebate = as_function(barrier.rebate, "rebate")
        pays_at_hit = barrier.knock == "out" and (is_symbolic(barrier.rebate) or barrier.rebate != 0)

        def growth(t: Node) -> Node:  # from the hit to T, since the whole payoff is discounted from T
            return setting.discounting.growth(t) if pays_at_hit else t.graph.lift(1.0)

        def value(output: Node, alive: Node, hit: Node) -> Node:
            share, rebated = (alive, hit) if barrier.knock == "out" else (1 - alive, alive)
            # A path that pays nothing may have left the payoff's domain.
            return where(share, output * share, 0) + rebate(output.graph, [])[0] * rebated

        survival = _survival(barrier, barrier.dates, setting)
        return replace(
            _with_exit(inner, survival, growth, value, setting), label=f"Barrier({inner.label})"
        ), shape


@dataclass(frozen=True, repr=False)
class ExitTime(NamedPayoff):
    """The first time that the path leaves an interval, or T if it never does.

    Parameters
    ----------
    lower, upper : float or callable, optional
        At least one, as in `Barrier`. They are watched continuously.
    of : int, str or callable
        What they bound, as in `Terminal`.

    Examples
    --------
    >>> decision = ExitTime(lower=lambda t: -np.exp(-t), upper=lambda t: np.exp(-t))
    >>> from_a_disc = ExitTime(upper=1, of=lambda x: np.hypot(x[0], x[1]))
    """

    lower: Level = None
    upper: Level = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_barriers(self)

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        horizon = Functional(as_function(setting.horizon), label="ExitTime")
        survival = _survival(self, None, setting)
        return _with_exit(horizon, survival, lambda t: t, lambda T, alive, hit: hit + T * alive, setting), ()
