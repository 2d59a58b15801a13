"""From flags to a problem."""

import argparse
import dataclasses
from typing import Any

import numpy as np

import amlmc_cy as am

from ..problems.models.model import MOST_DATES
from ..problems.problem import CHOICES
from .sbml import course_problem

MODELS: dict[str, tuple[type, dict[str, float]]] = {
    "gbm": (am.GBM, {"x0": 1, "mu": 0.05, "sigma": 0.2}),
    "ou": (am.OrnsteinUhlenbeck, {"x0": 1, "kappa": 1, "theta": 1, "sigma": 0.2}),
    "cir": (am.CIR, {"x0": 1, "kappa": 1, "theta": 1, "sigma": 0.2}),
    "heston": (
        am.Heston,
        {"x0": 1, "v0": 0.04, "mu": 0.05, "kappa": 1.5, "theta": 0.04, "xi": 0.3, "rho": -0.7},
    ),
}
PARAMETERS = list(dict.fromkeys(name for _, defaults in MODELS.values() for name in defaults))
PAYOFFS: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (am.Call, am.Put, am.Digital, am.Terminal, am.Asian, am.Lookback)
}


def _dates(words: list[str] | None, T: float) -> Any:
    if words is None:
        return None
    if len(words) == 1 and words[0].isdecimal():
        if not 0 < int(words[0]) <= MOST_DATES:
            raise ValueError(f"--dates is {words[0]}; give from 1 to {MOST_DATES} dates, or list their times")
        return np.linspace(0, T, int(words[0]) + 1)[1:]
    try:
        return [float(time) for word in words for time in word.split(",") if time]
    except ValueError:
        raise ValueError(
            f"--dates is {' '.join(words)!r}; give their number, as 12, or times, as 0.5 1"
        ) from None


def _payoff(args: argparse.Namespace, x0: float, dates: Any) -> Any:
    """The dates are the barrier's, and the payoff's if it takes any."""
    kind, given = PAYOFFS[args.payoff], {"strike": x0 if args.strike is None else args.strike, "dates": dates}
    names = [field.name for field in dataclasses.fields(kind) if not field.kw_only]
    if args.strike is not None and "strike" not in names:
        raise ValueError(f"--payoff {args.payoff} has no --strike; leave it out")
    payoff = kind(*(given[name] for name in names))
    if args.lower is None and args.upper is None:
        return payoff
    return am.Barrier(payoff, args.lower, args.upper, dates=dates)


def _derivatives(args: argparse.Namespace, numbers: dict[str, float]) -> list[tuple[str, ...]]:
    """The names of the numbers that each is by."""
    known = {"delta": ("x0",), "gamma": ("x0", "x0"), "vega": ("v0" if "v0" in numbers else "sigma",)}
    wanted = [] if args.greeks is None else args.greeks or known
    found = [known.get(name, (name.replace("-", "_"),)) for name in wanted]
    for name, *_ in found:
        if name not in numbers:
            raise ValueError(
                f"--greeks names {name}, which --model {args.model} lacks; "
                f"name delta, gamma, vega or {', '.join(numbers)}"
            )
    return found


def _choices(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in CHOICES}
    return {name: value for name, value in given.items() if value is not None}


def _network_problem(args: argparse.Namespace) -> am.Problem:
    defaults = {"model": "gbm", "payoff": "call", "discount_rate": 0.0}
    for name in (*defaults, *PARAMETERS, "strike", "lower", "upper", "greeks"):
        if getattr(args, name) != defaults.get(name):
            raise ValueError(f"--sbml takes its model from the file, and has no --{name.replace('_', '-')}")
    return course_problem(args, _dates(args.dates, args.T), _choices(args))


def problem_of(args: argparse.Namespace) -> am.Problem:
    if args.sbml is not None:
        return _network_problem(args)
    for name in ("species", "values", "molecules"):
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} is for a network; give its file with --sbml")
    kind, defaults = MODELS[args.model]
    given = {name: getattr(args, name) for name in PARAMETERS if getattr(args, name) is not None}
    for name in given.keys() - defaults.keys():
        raise ValueError(f"--model {args.model} has no --{name}; it takes --{', --'.join(defaults)}")
    numbers: dict[str, Any] = defaults | given | {"discount_rate": args.discount_rate}
    dates, derivatives = _dates(args.dates, args.T), _derivatives(args, numbers)
    payoff = _payoff(args, numbers["x0"], dates)
    numbers |= {name: am.Parameter(numbers[name], name) for by in derivatives for name in by}
    if derivatives:
        payoff = [payoff, *(am.Derivative(payoff, *(numbers[name] for name in by)) for by in derivatives)]
    rate = numbers.pop("discount_rate")
    return am.Problem(kind(**numbers), payoff, T=args.T, discount_rate=rate, dates=dates, **_choices(args))
