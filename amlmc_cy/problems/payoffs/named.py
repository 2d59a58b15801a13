"""The payoffs. Each is a function of a traced path."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ... import checks
from ...tracing.symbols import is_symbolic, plain
from ...tracing.tracer import invoke
from ..models.model import checked_dates, number
from .functionals import Functional
from .path import Path, Setting, Shape, traced_payoff
from .quantities import Watched, checked_of, traced_of
from .readings.simulated import Quantity


def _as_tuples(values: Any) -> Any:
    return tuple(map(_as_tuples, values)) if isinstance(values, list) else values


def _checked_strike(strike: Any) -> Any:
    """A number; or an array as nested tuples, so that the payoff stays hashable and compares by value."""
    typical = plain(strike, "strike")
    if not isinstance(typical, list | tuple | range) and not np.ndim(typical):
        return number("strike", strike)
    strikes = checks.finite_array("strike", typical)
    if not strikes.size:
        raise ValueError("strike is empty; give a number, or an array of at least one")
    return strike if is_symbolic(strike) else _as_tuples(strikes.tolist())


class Payoff:
    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        raise NotImplementedError

    def by_strike(self) -> list[str]:
        """A label for each output, if it has an array of strikes."""
        return []


@dataclass(frozen=True)
class NamedPayoff(Payoff):
    """A payoff of one quantity. `of` is the index of a component, or a function of the state."""

    of: Watched = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        checks.store(self, of=checked_of(self.of))
        if hasattr(self, "strike"):
            checks.store(self, strike=_checked_strike(self.strike))
        if (dates := getattr(self, "dates", None)) is not None:
            checks.store(self, dates=checked_dates("dates", dates))

    def __repr__(self) -> str:
        """With `of` last, and only if it is given."""
        names = [f.name for f in fields(self) if f.name != "of"] + ["of"] * (self.of != 0)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def pays(self, path: Path, quantity: Quantity) -> Any:
        raise NotImplementedError

    def _label(self, strike: Any) -> str:
        arguments = [f"{strike:g}"] if isinstance(strike, float) else []
        if self.of != 0:
            arguments.append(f"of={_label(self.of, 'f') if callable(self.of) else self.of}")
        return type(self).__name__ + (f"({', '.join(arguments)})" if arguments else "")

    def by_strike(self) -> list[str]:
        strikes = np.asarray(plain(getattr(self, "strike", 0.0), "strike"), float)
        return [self._label(strike) for strike in strikes.ravel().tolist()] if strikes.ndim else []

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        strike, quantity = getattr(self, "strike", None), traced_of(self.of, setting.model)
        label = self._label(strike)
        functional, _ = traced_payoff(lambda path: self.pays(path, quantity), setting, label, check=False)
        return functional, np.shape(plain(strike, "strike"))


@dataclass(frozen=True, repr=False)
class Terminal(NamedPayoff):
    """The final value.

    Parameters
    ----------
    of : int, str or callable
        What this and the other named payoffs read: the index of a component, the name of a species, or a
        function of the state. The default is component 0.

    Examples
    --------
    >>> variance, spread = Terminal(of=1), Call(5, of=lambda x: x[0] - x[1])
    """

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return path.final_of(quantity)


@dataclass(frozen=True, repr=False)
class Call(NamedPayoff):
    """max(final value - strike, 0). `of` is as in `Terminal`.

    Here and in `Put`, `Digital` and `Asian`, an array of strikes gives a result of its shape.

    Examples
    --------
    >>> Call(1)
    Call(strike=1.0)
    >>> strip = Call([90, 100, 110])
    """

    strike: Any

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return np.maximum(path.final_of(quantity) - self.strike, 0)


@dataclass(frozen=True, repr=False)
class Put(NamedPayoff):
    """max(strike - final value, 0). `of` is as in `Terminal`."""

    strike: Any

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return np.maximum(self.strike - path.final_of(quantity), 0)


@dataclass(frozen=True, repr=False)
class Digital(NamedPayoff):
    """1 if the final value is above the strike, and otherwise 0. `of` is as in `Terminal`."""

    strike: Any

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return path.final_of(quantity) > self.strike


@dataclass(frozen=True, repr=False)
class Asian(NamedPayoff):
    """max(average - strike, 0). The average is over [0, T], or over `dates`. `of` is as in `Terminal`.

    Examples
    --------
    >>> monthly = Asian(100, dates=np.arange(1, 13) / 12)
    """

    strike: Any
    dates: Any = None

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return np.maximum(path.average_of(quantity, self.dates) - self.strike, 0)


@dataclass(frozen=True, repr=False)
class Lookback(NamedPayoff):
    """The final value less the minimum, at all times or on `dates` alone. `of` is as in `Terminal`."""

    dates: Any = None

    def pays(self, path: Path, quantity: Quantity) -> Any:
        return path.final_of(quantity) - path.minimum_of(quantity, self.dates)


def _label(function: Any, otherwise: str = "payoff") -> str:
    name = str(getattr(function, "__name__", ""))
    return name if name.isidentifier() else otherwise


@dataclass(frozen=True)
class PathPayoff(Payoff):
    """Any function of the path. It may return an array.

    Parameters
    ----------
    f : callable
        ``f(path)`` may use ``path.final``, ``path.minimum``, ``path.maximum``, ``path.at(times)`` and
        ``path.integral(g)``, where ``g(t, x)`` defaults to x. For a system, each has a value for every
        component.
    of : int, str or callable, optional
        A component, a species or a function of the state. `f` then sees the path of that one number.

    Examples
    --------
    >>> bond = PathPayoff(lambda path: np.exp(-path.integral()))
    >>> time_course = PathPayoff(lambda path: path.at([0.25, 0.5, 0.75, 1]))
    >>> range_of_the_price = PathPayoff(lambda path: path.maximum - path.minimum, of=0)
    """

    f: Callable[[Any], Any]
    of: Watched | None = None

    def __post_init__(self) -> None:
        checks.function("f", self.f, "lambda path: path.maximum - path.final")
        checks.store(self, of=None if self.of is None else checked_of(self.of))

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        quantity = None if self.of is None else traced_of(self.of, setting.model)
        return traced_payoff(
            lambda path: invoke(self.f, path), setting, _label(self.f), check=True, of=quantity
        )


def checked(payoff: Any) -> Any:
    if isinstance(payoff, Payoff):
        return payoff
    example = "lambda x: x**2, or make a named one, such as Call(1) or Terminal()"
    if is_symbolic(payoff):
        raise TypeError(f"payoff must be a function, got {checks.shown(payoff)}; write one such as {example}")
    return checks.function("payoff", payoff, example)


def traced(payoff: Any, setting: Setting) -> tuple[Functional, Shape]:
    """Each object is traced once, however many derivatives name it."""
    if id(payoff) not in setting.traced:
        if isinstance(checked(payoff), Payoff):
            found = payoff.traced(setting)
        else:
            found = traced_payoff(
                lambda path: invoke(payoff, path.final), setting, _label(payoff), check=True
            )
        setting.traced[id(payoff)] = payoff, found
    return setting.traced[id(payoff)][1]
