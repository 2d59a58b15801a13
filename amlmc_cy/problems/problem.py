"""A model, a payoff and a time grid."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from .. import checks
from ..tracing.symbols import as_function, is_symbolic, plain
from . import limits, sensitivities
from .grid import whole_steps
from .horizon import moving_horizon, on_its_horizon
from .labels import result_labels
from .limits import MOST_OUTPUTS
from .models.curves import Curve
from .models.dynamics import Network
from .models.model import Definition, Model, checked_times
from .models.sde import written_out
from .payoffs import named as payoffs
from .payoffs.discounting import Discounting
from .payoffs.functionals import Functional
from .payoffs.path import Setting
from .scheme import recognised
from .statistics.named import NamedStatistic, Variance
from .statistics.record import Statistic, count_results
from .traced import TracedProblem
from .width import need_for_scalars

CHOICES = ("scheme", "refine", "base_steps")  # what a run may choose, unless they are stated


# A default reads as an ordinary value, but a run may choose another. These types give it an identity, which
# tells it from an equal value that the user stated.
class _DefaultName(str):
    pass


class _DefaultNumber(int):
    pass


_EULER, _FOUR = _DefaultName("euler"), _DefaultNumber(4)


def _listed(payoff: Any) -> tuple[Any, ...] | None:
    if isinstance(payoff, Mapping):
        return tuple(payoff.values())
    return tuple(payoff) if isinstance(payoff, list | tuple) else None


class _OnFirstUse:
    """A field that rests on a network's default grid, which takes a solution of the rate equations."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, problem: "Problem | None", _: type) -> Any:
        if problem is None:
            return None
        problem._store_grid(problem.stated)
        return vars(problem)[self._name]


def _inner(payoff: Any) -> list[Any]:
    """The payoffs, with those of each statistic in its place."""
    items = _listed(payoff) or [payoff]
    return [p for item in items for p in (item.inner if isinstance(item, NamedStatistic) else [item])]


def _is_by_array(payoff: Any) -> bool:
    return isinstance(payoff, sensitivities.Derivative) and any(p.ndim for p in payoff.parameters)


class _Traced(NamedTuple):
    payoffs: tuple[Functional, ...]
    shape: tuple[int, ...]  # of the result
    statistics: tuple[Statistic, ...]  # what it asks of the payoffs, if that is more than means
    by_strike: list[list[str]]  # for each payoff, the labels that its strikes give
    keys: list[str]  # for each statistic, if the payoffs are a dict


def _traced_payoffs(payoff: Any, setting: Setting) -> _Traced:
    listed = _listed(payoff)
    given = (payoff,) if listed is None else listed
    if not 0 < len(given) <= MOST_OUTPUTS:
        raise ValueError(f"payoff lists {len(given)} payoffs; give from 1 to {MOST_OUTPUTS}")
    functionals, statistics, outputs, results = list[Functional](), list[Statistic](), 0, 0
    dimension, by_strike, keys = len(setting.model.dynamics.x0), list[list[str]](), list[str]()
    for item, key in zip(given, payoff if isinstance(payoff, Mapping) else itertools.repeat("")):
        is_statistic, inner, first = isinstance(item, NamedStatistic), _inner([item]), len(functionals)
        traced = [payoffs.traced(each, setting) for each in inner]
        by_entry = (is_statistic and not isinstance(item, Variance)) or _is_by_array(item)
        if by_entry and max(math.prod(shape) for _, shape in traced) <= MOST_OUTPUTS:
            traced = [(functional.by_entry(dimension), shape) for functional, shape in traced]
        statistic, shape = item.described(traced) if is_statistic else (Statistic("mean"), traced[0][1])
        outputs, results = outputs + sum(math.prod(own) for _, own in traced), results + math.prod(shape)
        if max(outputs, results) > MOST_OUTPUTS:
            raise ValueError(
                f"payoff has more than {MOST_OUTPUTS} outputs; split them among several problems"
            )
        for each, (functional, _) in zip(inner, traced):
            is_derivative = isinstance(each, sensitivities.Derivative)
            own = each.entries(functional, dimension) if is_derivative else [functional]
            functionals += [setting.discounting.applied(entry, dimension) for entry in own]
            named = each.payoff if is_derivative else each
            by_strike += [
                named.by_strike() if isinstance(named, payoffs.Payoff) and not own[1:] else []
            ] * len(own)
        count = len(functionals) - first
        if is_statistic or count == 1:
            statistics.append(replace(statistic, payoffs=count))
            keys.append(str(key))
        else:
            statistics += [statistic] * count
            keys += [f"{key}{list(place)}" for place in np.ndindex(shape)]
    only_means = all(statistic.kind == "mean" for statistic in statistics)
    return _Traced(
        tuple(functionals),
        (results,) if listed else shape,
        () if only_means else tuple(statistics),
        by_strike,
        keys if isinstance(payoff, Mapping) else [],
    )


def _default_steps(problem: TracedProblem, rate: float, stated: frozenset[str]) -> int:
    stable = problem.method.default_steps(problem, rate)
    if not stable <= limits.MOST_CHOSEN_STEPS:
        if isinstance(problem.dynamics, Network) and "scheme" not in stated:
            return limits.MOST_CHOSEN_STEPS  # a free run will take exact paths, which are never stiff
        raise limits.too_stiff(stable)
    return whole_steps(stable)


@dataclass(frozen=True)
class Problem:
    """The expectation exp(-discount_rate T) E[payoff] under a model.

    Parameters
    ----------
    model : GBM, OrnsteinUhlenbeck, CIR, Heston, SDE or ReactionNetwork
    payoff : payoff, callable, or list or dict of them
        A function gets the final state, and may return an array. All outputs come from the same paths;
        those of a list are flattened in order. A dict is as a list, with its keys as the labels.
    T : float or Parameter
        The time horizon. A derivative by it leaves every date where it is.
    discount_rate : float, Parameter, callable or Table
        The instantaneous rate. If it is a function of t, the payoff is discounted by its integral up to T.
    scheme : str
        For any SDE: "euler", "antithetic-milstein" or "tamed". For noises that commute: "milstein" or
        "log-milstein". For additive noise: "ralston", "trapezoidal" or "splitting". For a stiff wide model
        whose noise reads each entry's own value: "trapezoidal". For `GBM`, `OrnsteinUhlenbeck` and `CIR`:
        "exact". For Heston's model: "exact-variance" or "exact-variance-bridge". For other stochastic
        volatilities: "time-changed". For independent square-root components: "chi-square". For a reaction
        network: "euler" (tau-leaping), "exact" or "unbiased-leaps".
    refine : {2, 4}
        Each level splits every step into this many.
    base_steps : int, optional
        No step on level 0 is longer than ``T / base_steps``.
    dates : sequence of float, optional
        Times that every grid contains. Those that a payoff or an event names are added by themselves.

    Notes
    -----
    `estimate` may choose `scheme`, `refine` and `base_steps` where they are not given.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> Problem(am.OrnsteinUhlenbeck(x0=0, kappa=8, theta=1, sigma=0.3), am.Call(1)).base_steps
    8
    """

    model: Model
    payoff: Any
    _: KW_ONLY
    T: Any = 1.0
    discount_rate: float | Curve = 0.0
    scheme: str = _EULER
    refine: int = _FOUR
    base_steps: int | None = _OnFirstUse()  # type: ignore[assignment]
    dates: Any = None
    # The values above that were not stated. It is an argument so that `dataclasses.replace` hands it on.
    _defaults: tuple[Any, ...] = field(default=(), repr=False, compare=False)
    stated: frozenset[str] = field(init=False, repr=False, compare=False)  # of scheme, refine and base_steps
    draft: TracedProblem = field(init=False, repr=False, compare=False)  # on one step, unless that is stated
    traced = cast(TracedProblem, _OnFirstUse())
    labels: tuple[str, ...] = field(init=False, repr=False, compare=False)  # of the result's numbers

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise TypeError(
                f"model must be a model, got {checks.shown(self.model)}; make one, such as GBM(1, 0.05, 0.2)"
            )
        self._define(self.model.definition)

    def _define(self, model: Definition) -> None:
        T = checks.real("T", plain(self.T, "T"), above=0)
        derivatives = [p for p in _inner(self.payoff) if isinstance(p, sensitivities.Derivative)]
        horizon = moving_horizon(self.T, (leaf for p in derivatives for own in p.leaves for leaf in own))
        discounting = Discounting(self.discount_rate, T, horizon)
        rate = discounting.average
        limits.check_horizon(T, rate)
        stated = self._stated_choices()
        given = self.base_steps if "base_steps" in stated else 1
        scheme, refine, base_steps = limits.check_choices(self.scheme, self.refine, given)
        dates = (
            None
            if self.dates is None
            else tuple(sorted(checked_times("dates", self.dates, T).ravel().tolist()))
        )
        due = [event.time for event in model.events if event.time <= T * (1 + 1e-9)]  # later ones never come
        times = checked_times("events", np.minimum(due, T), T).tolist()
        events = tuple(replace(event, time=time) for event, time in zip(model.events, times))

        paid = _traced_payoffs(self.payoff, Setting(model, T, discounting, horizon))
        traced = TracedProblem(model.dynamics, *paid[:2], T, rate, refine, 1, scheme, events=events)
        traced = replace(traced, horizon=as_function(horizon) if is_symbolic(horizon) else None)
        traced = sensitivities.numbered(traced, derivatives)
        if model.traces and (need := need_for_scalars(traced, model.traces.scalar_operations)):
            return self._define(written_out(model, need))
        traced = on_its_horizon(traced)
        traced = replace(recognised(traced), statistics=paid.statistics)
        count_results(paid.statistics, traced.payoffs)
        limits.check_simulable(traced)
        traced = replace(traced, base_steps=base_steps).with_dates([*(dates or ()), *traced.needed_dates])
        checks.store(self, discount_rate=discounting.rate, dates=dates, draft=traced, stated=stated)
        checks.store(self, T=self.T if is_symbolic(self.T) else T)
        checks.store(self, labels=result_labels(traced, paid.by_strike, paid.keys))
        if isinstance(traced.dynamics, Network) and not stated & {"scheme", "base_steps"}:
            checks.store(self, refine=refine if "refine" in stated else _FOUR, scheme=_EULER)
            del vars(self)["base_steps"]
        else:
            self._store_grid(stated)

    def _store_grid(self, stated: frozenset[str]) -> None:
        traced, rate = self.draft, self.model.definition.fastest_rate
        if "base_steps" not in stated:
            traced = replace(traced, base_steps=_default_steps(traced, rate, stated))
        checks.store(self, traced=traced)
        self._store_choices(stated)

    def _stated_choices(self) -> frozenset[str]:
        unstated = (None, _EULER, _FOUR, *self._defaults)
        return frozenset(name for name in CHOICES if not any(getattr(self, name) is x for x in unstated))

    def _store_choices(self, stated: frozenset[str]) -> None:
        choices = {name: getattr(self.traced, name) for name in CHOICES}
        defaults = {
            name: _DefaultName(value) if isinstance(value, str) else _DefaultNumber(value)
            for name, value in choices.items()
            if name not in stated
        }
        checks.store(self, **choices | defaults, stated=stated, _defaults=tuple(defaults.values()))

    def as_run(self, traced: TracedProblem) -> "Problem":
        """This problem with the choices of a run spelt out. Another run finds its own tilt and centres."""
        problem, stated = copy.copy(self), self.traced
        if traced.tilt or stated.statistics or traced.payoffs[0].stopping:
            kept = {
                name: getattr(stated, name) for name in ("payoffs", "shape", "discount_rate", "statistics")
            }
            traced = replace(traced, tilt=None, smoothed=False, **kept)
        checks.store(problem, dates=traced.dates or None, traced=traced, draft=traced)
        problem._store_choices(frozenset(CHOICES))
        return problem
