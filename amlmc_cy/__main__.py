"""The command line: python -m amlmc_cy [survey] [flags]."""

import argparse
import contextlib
import dataclasses
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import amlmc_cy as am

from .approximations.normal import BY_NAME, Approximation
from .mlmc.candidates import UNIFORMS
from .reports.plots import require_matplotlib
from .runs.execution import INTERRUPTED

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


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"amlmc_cy: error: {' '.join(message.split())}\n")


def _approximation(text: str) -> Approximation:
    """dyadic, quantised:8 or Dyadic(16,degree=3)."""
    name, *words = [
        word for word in re.split(r"[:(),\s]+", text.replace("'", "").replace('"', "")) if word
    ] or [""]
    kinds = {known.lower(): kind for known, kind in BY_NAME.items()}
    if name.lower() not in kinds:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(kinds)}; write quantised:8, say")

    def value(word: str) -> Any:
        with contextlib.suppress(ValueError):
            return json.loads(word)
        return word

    named = {key: value(word) for key, _, word in (w.partition("=") for w in words if "=" in w)}
    try:
        return kinds[name.lower()](*(value(word) for word in words if "=" not in word), **named)
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _count(text: str) -> int:
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; write 100000 or 1e5")


def _parser(surveying: bool) -> Parser:
    parser = Parser(
        prog="python -m amlmc_cy" + " survey" * surveying,
        description="Compare the candidates on each level."
        if surveying
        else (
            "Estimate an expectation by nested multilevel Monte Carlo. With no flags: a call on geometric "
            "Brownian motion. `python -m amlmc_cy survey` compares approximations and precisions."
        ),
        allow_abbrev=False,
    )
    add = parser.add_argument_group("problem").add_argument
    add("--model", choices=MODELS, default="gbm", type=str.lower)
    for name in PARAMETERS:
        defaults = ", ".join(
            f"{model} {values[name]:g}" for model, (_, values) in MODELS.items() if name in values
        )
        add(f"--{name}", type=float, help=f"default: {defaults}")
    add("--payoff", choices=PAYOFFS, default="call", type=str.lower)
    add("--strike", type=float, help="default: x0")
    add("--lower", type=float, help="knock the payoff out at this barrier")
    add("--upper", type=float, help="or at this one")
    add("--T", type=float, default=1.0, help="the time horizon; default: 1")
    add("--discount-rate", type=float, default=0.0)
    add("--scheme", choices=["euler", "milstein", "exact"], default="euler")
    add("--refine", type=int, choices=[2, 4], default=4)
    add("--base-steps", type=int, help="steps on level 0")

    add = parser.add_argument_group("run").add_argument
    add(
        "--approximation",
        type=_approximation,
        nargs="+",
        default=am.Dyadic(),
        help="candidates, such as dyadic, quantised:8, polynomial:4, fewpoint:3 or exact",
    )
    add("--precision", nargs="+", default="auto", help="candidates, such as auto, float32 or float16-kahan")
    add("--seed", type=int)
    add("--threads", type=int)
    if surveying:
        add("--levels", type=int, nargs="+", help="the levels to sample; default: 0 1 2 3 4")
        add("--n", type=_count, default=100_000, help="samples of each term; default: 1e5")
    else:
        add("--eps", type=float, help="the root-mean-square error wanted; default: 1e-4 x0")
        add("--uniforms", choices=UNIFORMS, default=UNIFORMS[0])
        add("--max-level", type=int)
        add("--max-seconds", type=float)
        add("--checkpoint", metavar="FILE", help="save the run here as it goes, and resume from it")
        add("--scheduler", metavar="ADDRESS", help="take the samples on this Dask cluster")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--plot", metavar="FILE", help="also write a picture")
    return parser


def _problem(args: argparse.Namespace) -> am.Problem:
    kind, defaults = MODELS[args.model]
    given = {name: getattr(args, name) for name in PARAMETERS if getattr(args, name) is not None}
    for name in given.keys() - defaults.keys():
        raise ValueError(f"--model {args.model} has no --{name}; it takes --{', --'.join(defaults)}")
    model, payoff_kind = kind(**(defaults | given)), PAYOFFS[args.payoff]
    if dataclasses.fields(payoff_kind):
        payoff = payoff_kind(model.x0 if args.strike is None else args.strike)
    elif args.strike is None:
        payoff = payoff_kind()
    else:
        raise ValueError(f"--payoff {args.payoff} has no --strike; leave it out")
    if args.lower is not None or args.upper is not None:
        payoff = am.Barrier(payoff, args.lower, args.upper)
    return am.Problem(
        model,
        payoff,
        T=args.T,
        discount_rate=args.discount_rate,
        scheme=args.scheme,
        refine=args.refine,
        base_steps=args.base_steps,
    )


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask; run pip install 'dask[distributed]'") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {address} does not answer ({error}); check the address") from None


def _run(args: argparse.Namespace, surveying: bool) -> am.Result | am.Survey:
    problem = _problem(args)
    common = {name: getattr(args, name) for name in ("approximation", "precision", "seed", "threads")}
    if args.plot:
        require_matplotlib()
    if surveying:
        return am.survey(problem, args.levels or range(1 if args.scheme == "exact" else 5), args.n, **common)
    eps = 1e-4 * (abs(args.x0 or 1)) if args.eps is None else args.eps
    with _client(args.scheduler) as client:
        return am.estimate(
            problem,
            eps,
            uniforms=args.uniforms,
            max_level=args.max_level,
            max_seconds=args.max_seconds,
            checkpoint=args.checkpoint,
            client=client,
            **common,
        )


def main(argv: Sequence[str]) -> int:
    surveying = list(argv[:1]) == ["survey"]
    parser = _parser(surveying)
    # argparse would take -1e-3 for a flag.
    words = re.sub(r"(--[\w-]+)\0(-\.?\d[^\0]*e[^\0]*)", r"\1=\2", "\0".join(argv[surveying:]), flags=re.I)
    args = parser.parse_args(words.split("\0") if words else [])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", am.ConvergenceWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"amlmc_cy: warning: {message}", file=sys.stderr
            )
            report = _run(args, surveying)
        text = json.dumps(report.to_dict(), indent=2) if args.json else str(report)
        print(text if "utf" in sys.stdout.encoding.lower() else text.replace("±", "+/-"), flush=True)
        if args.plot:
            report.plot().savefig(args.plot, dpi=120)
    except BrokenPipeError:  # the reader has what it wants; keep Python from flushing again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ArithmeticError, ImportError, MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        return 130
    return 130 if any(INTERRUPTED in note for note in report.notes) else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
