"""Statistics of a payoff's distribution. They stand where a payoff does in a `Problem`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...tracing.tracer import Argument, trace
from ..payoffs import named as payoffs
from ..payoffs.functionals import Functional
from ..payoffs.named import Payoff
from ..payoffs.path import Setting, Shape
from .record import Kind, Statistic

Traced = tuple[Functional, Shape]

_SMALLEST_TAIL = 1e-15  # 1 - q has hardly a digit left below this


class NamedStatistic(Payoff):
    """It is no function of one path, so no other payoff can hold it."""

    kind: ClassVar[Kind]

    def traced(self, setting: Setting) -> Traced:
        raise TypeError(
            f"{type(self).__name__} is a statistic of all paths, so it cannot be the payoff of another "
            "payoff or statistic; give it to Problem itself, alone or in a list"
        )

    @property
    def inner(self) -> tuple[Any, ...]:
        """The payoffs whose distribution it describes."""
        return (self.payoff,)  # type: ignore[attr-defined]

    def described(self, traced: list[Traced]) -> tuple[Statistic, Shape]:
        """The statistic as plain data and the shape of its result, from its traced `inner` payoffs."""
        ((functional, shape),) = traced
        if functional.by:
            raise TypeError(
                f"payoff of a {type(self).__name__} is a Derivative, which has a mean but no distribution; "
                "pass a plain payoff"
            )
        q = np.asarray(getattr(self, "q", ()))
        return Statistic(self.kind, 1, tuple(q.ravel().tolist())), (q.shape if q.size else ()) + shape


def _checked_probabilities(q: Any) -> Any:
    if not isinstance(q, list | tuple) and not hasattr(q, "__array__"):
        q = checks.real("q", q)
    array = checks.finite_array("q", q)
    if array.ndim > 1 or not array.size:
        raise ValueError(f"q has shape {array.shape}; pass one probability, or a sequence of them")
    if not (np.minimum(array, 1 - array) >= _SMALLEST_TAIL).all():
        raise ValueError(
            f"q must be between 0 and 1, and {_SMALLEST_TAIL:g} or more from both, got {checks.shown(q)}; "
            "write 0.99 for 99 %"
        )
    return tuple(array.tolist()) if array.ndim else float(array)


@dataclass(frozen=True)
class Variance(NamedStatistic):
    """The variance of a discounted payoff; of each output, if it has several.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> problem = am.Problem(am.GBM(1, 0.05, 0.2), Variance(am.Terminal()))
    >>> round(am.estimate(problem, eps=1e-4, seed=1).value, 3)
    0.045
    """

    payoff: Any

    kind = "variance"

    def __post_init__(self) -> None:
        payoffs.checked(self.payoff)


@dataclass(frozen=True)
class Quantile(NamedStatistic):
    """The least value at which the distribution function of a discounted payoff reaches q.

    Parameters
    ----------
    payoff : payoff or callable
        If it has several outputs, each has its own quantile.
    q : float or sequence of float
        Between 0 and 1. A sequence adds a first axis to the result, as in `numpy.quantile`.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> problem = am.Problem(am.GBM(1, 0.05, 0.2), Quantile(am.Terminal(), 0.99))
    >>> round(am.estimate(problem, eps=1e-3, seed=1).value, 2)
    1.64
    """

    payoff: Any
    q: Any

    kind = "quantile"

    def __post_init__(self) -> None:
        checks.store(self, payoff=payoffs.checked(self.payoff), q=_checked_probabilities(self.q))


@dataclass(frozen=True)
class Shortfall(NamedStatistic):
    """The mean of a discounted payoff over the upper 1 - q of its distribution: the expected shortfall.

    Parameters
    ----------
    payoff : payoff or callable
        The loss. If it has several outputs, each has its own shortfall.
    q : float or sequence of float
        As in `Quantile`.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> problem = am.Problem(am.GBM(1, 0.05, 0.2), Shortfall(lambda x: 1 - x, 0.975))
    >>> round(am.estimate(problem, eps=5e-4, seed=1).value, 2)
    0.35
    """

    payoff: Any
    q: Any

    kind = "shortfall"

    def __post_init__(self) -> None:
        checks.store(self, payoff=payoffs.checked(self.payoff), q=_checked_probabilities(self.q))


@dataclass(frozen=True)
class FunctionOfMeans(NamedStatistic):
    """A function of several discounted expectations, such as a ratio or a correlation.

    Parameters
    ----------
    f : callable
        It is traced. It gets the means as an array, and may return an array.
    payoffs : list or dict of payoffs, or one payoff
        The outputs of a list are flattened in order. A `Derivative` may be among them. If a dict's payoffs
        have one output each, f may index the means by its keys.

    Examples
    --------
    The mean excess over the strike, given that the option ends in the money:

    >>> import amlmc_cy as am
    >>> excess = FunctionOfMeans(lambda m: m[0] / m[1], [am.Call(1), am.Digital(1)])
    >>> round(am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), excess), eps=2e-4, seed=1).value, 2)
    0.2
    """

    f: Callable[[Any], Any]
    payoffs: Any

    kind = "function"

    def __post_init__(self) -> None:
        checks.function("f", self.f, "lambda means: means[0] / means[1]")
        if isinstance(self.payoffs, list):
            checks.store(self, payoffs=tuple(self.payoffs))
        elif isinstance(self.payoffs, Mapping):
            checks.store(self, payoffs=dict(self.payoffs))
        if not self.inner:
            raise ValueError("payoffs is empty; list the payoffs whose means f takes")
        for payoff in self.inner:
            payoffs.checked(payoff)

    @property
    def inner(self) -> tuple[Any, ...]:
        if isinstance(self.payoffs, dict):
            return tuple(self.payoffs.values())
        return self.payoffs if isinstance(self.payoffs, tuple) else (self.payoffs,)

    def described(self, traced: list[Traced]) -> tuple[Statistic, Shape]:
        count = sum(math.prod(shape) for _, shape in traced)
        means = (count,) if isinstance(self.payoffs, tuple | dict) else traced[0][1] or (1,)
        names = (
            tuple(map(str, self.payoffs)) if isinstance(self.payoffs, dict) and count == len(traced) else ()
        )
        function, shape = trace("f", self.f, Argument(np.ones(means), names=names))
        if not function.outputs:
            raise ValueError(f"f returned shape {shape}; return at least one number")
        if any(leaf.random for leaf in function.symbols):
            raise TypeError("f holds a Random, which belongs to one path; use it in the payoffs instead")
        return Statistic(self.kind, len(traced), function=function.numbered({})), shape
