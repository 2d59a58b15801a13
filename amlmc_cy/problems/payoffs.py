"""The payoffs. Each is a function of a traced path."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..tracing import tracer
from ..tracing.graph import Function, Node
from ..tracing.tracer import Traced
from .traced import Functional


class Path:
    """What a `PathPayoff` may read: `final`, `minimum` and `maximum`, shaped like x0, and `integral`."""

    def __init__(self, dimension: int, vector: bool, T: float) -> None:
        self._graph, self._integrand_graph = tracer.new_graph(), tracer.new_graph()
        self._dimension, self._vector, self._T = dimension, vector, T
        self._integrands: dict[Node, int] = {}
        nodes = self._graph.inputs(3 * dimension)
        self.final, self.minimum, self.maximum = (
            tracer.state(nodes[k * dimension : (k + 1) * dimension], vector) for k in range(3)
        )

    def integral(self, g: Callable[[Any, Any], Any] | None = None) -> Traced:
        """The integral of ``g(t, x)`` over [0, T]; by default, of x."""
        graph = self._integrand_graph
        t, *x = graph.inputs(1 + self._dimension)
        function = checks.function("g", (lambda t, x: x) if g is None else g, "lambda t, x: x**2")
        integrands = tracer.call(graph, "g", function, tracer.traced(graph, t), tracer.state(x, self._vector))
        results = np.empty(integrands.shape, object)
        for place, node in np.ndenumerate(integrands):
            index = self._integrands.setdefault(node, len(self._integrands))
            results[place] = self._graph.node("input", (), 3 * self._dimension + index)
        return tracer.traced(self._graph, results)

    def _first(self, value: Any) -> Any:
        return value[0] if self._vector else value

    def _functional(self, function: Callable[..., Any], argument: Any) -> Functional:
        value = tracer.call(self._graph, "the payoff", function, argument)
        if value.size != 1:
            raise ValueError(
                f"the payoff returned {value.size} values; return one, such as x[0], or list several payoffs"
            )
        return Functional(Function.of([value.item()]), Function.of(list(self._integrands)), None, None)


class Payoff:
    def _of(self, path: Path) -> Any:
        raise NotImplementedError

    def _trace(self, path: Path) -> Functional:
        return path._functional(self._of, path)


@dataclass(frozen=True)
class _Struck(Payoff):
    strike: float

    def __post_init__(self) -> None:
        checks.store(self, strike=checks.real("strike", self.strike))


@dataclass(frozen=True)
class Terminal(Payoff):
    """The final value (of component 0, as for all the named payoffs)."""

    def _of(self, path: Path) -> Any:
        return path._first(path.final)


class Call(_Struck):
    """max(final value - strike, 0).

    Examples
    --------
    >>> Call(1)
    Call(strike=1.0)
    """

    def _of(self, path: Path) -> Any:
        return np.maximum(path._first(path.final) - self.strike, 0)


class Put(_Struck):
    """max(strike - final value, 0)."""

    def _of(self, path: Path) -> Any:
        return np.maximum(self.strike - path._first(path.final), 0)


class Digital(_Struck):
    """1 if the final value is above the strike, and otherwise 0."""

    def _of(self, path: Path) -> Any:
        return path._first(path.final) > self.strike


class Asian(_Struck):
    """max(average over [0, T] - strike, 0)."""

    def _of(self, path: Path) -> Any:
        return np.maximum(path.integral(lambda t, x: path._first(x)) / path._T - self.strike, 0)


@dataclass(frozen=True)
class Lookback(Payoff):
    """The final value less the minimum, which is watched continuously."""

    def _of(self, path: Path) -> Any:
        return path._first(path.final) - path._first(path.minimum)


@dataclass(frozen=True)
class PathPayoff(Payoff):
    """Any function of the path.

    Parameters
    ----------
    f : callable
        ``f(path)`` may use ``path.final``, ``path.minimum``, ``path.maximum`` and ``path.integral(g)``,
        where ``g(t, x)`` defaults to x. For a system, each has a value for every component.

    Examples
    --------
    >>> bond = PathPayoff(lambda path: np.exp(-path.integral()))
    """

    f: Callable[[Any], Any]

    def __post_init__(self) -> None:
        checks.function("f", self.f, "lambda path: path.maximum - path.final")

    def _of(self, path: Path) -> Any:
        return self.f(path)


@dataclass(frozen=True)
class Barrier(Payoff):
    """A payoff that is knocked out if component 0 ever touches a barrier.

    Parameters
    ----------
    payoff : payoff or callable
    lower, upper : float, optional
        At least one. They are watched continuously.

    Examples
    --------
    >>> down_and_out = Barrier(Call(100), lower=85)
    """

    payoff: Payoff | Callable[[Any], Any]
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        _checked(self.payoff)
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                checks.store(self, **{name: checks.real(name, getattr(self, name))})
        if self.lower is None and self.upper is None:
            raise ValueError("Barrier has no barrier; give lower, upper or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper}); swap or move them")

    def _trace(self, path: Path) -> Functional:
        inner = trace(self.payoff, path)
        return replace(
            inner,
            lower=max((b for b in (self.lower, inner.lower) if b is not None), default=None),
            upper=min((b for b in (self.upper, inner.upper) if b is not None), default=None),
        )


def _checked(payoff: Any) -> Any:
    if isinstance(payoff, Payoff):
        return payoff
    return checks.function(
        "payoff", payoff, "lambda x: x**2, or make a named one, such as Call(1) or Terminal()"
    )


def trace(payoff: Any, path: Path) -> Functional:
    if isinstance(_checked(payoff), Payoff):
        return payoff._trace(path)
    return path._functional(payoff, path.final)
