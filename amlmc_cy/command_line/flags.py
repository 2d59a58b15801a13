"""The flags."""

import argparse
import contextlib
import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..approximations.normal import BY_NAME, Approximation
from ..candidates import UNIFORMS
from ..precisions import Fixed, Float
from ..problems.scheme import scheme_names
from .problems import MODELS, PARAMETERS, PAYOFFS

Add = Callable[..., Any]  # the `add_argument` of a group of flags


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"amlmc_cy: error: {' '.join(message.split())}\n")


def _made(text: str, kinds: dict[str, Any], example: str) -> Any:
    """An object from its name and its arguments: quantised:8, or Dyadic(16,degree=3)."""
    name, *words = [word for word in re.split(r"""[:(),\s'"]+""", re.sub("=['\"]", "=", text)) if word] or [
        ""
    ]
    kinds = {known.lower(): kind for known, kind in kinds.items()}
    if name.lower() not in kinds:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(kinds)}; write {example}, say")

    def value(word: str) -> Any:
        with contextlib.suppress(ValueError):
            return json.loads(word.lower())
        return word

    named = {key: value(word) for key, _, word in (w.partition("=") for w in words if "=" in w)}
    try:
        return kinds[name.lower()](*(value(word) for word in words if "=" not in word), **named)
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _approximation(text: str) -> Approximation | str:
    return text if text == "auto" else _made(text, BY_NAME, "quantised:8")


def _precision(text: str) -> Any:
    """A name, which `estimate` checks, or a format."""
    is_format = re.match(r"(float|fixed) *[:(]", text, re.I)
    return _made(text, {"Float": Float, "Fixed": Fixed}, "float:5,10") if is_format else text


class _Precisions(argparse.Action):
    """A list of candidates; or a dict of such lists, if a word such as 3=float64 starts one on a level."""

    def __call__(self, parser: Any, namespace: Any, words: Any, flag: str | None = None) -> None:
        stated: dict[int, list[Any]] = {}
        level = 0
        for word in words:
            start = re.match(r"(\d+)=", word)
            level = int(start[1]) if start else level
            try:
                stated.setdefault(level, []).append(_precision(word[start.end() if start else 0 :]))
            except argparse.ArgumentTypeError as error:
                raise argparse.ArgumentError(self, str(error)) from None
        setattr(namespace, self.dest, stated[0] if set(stated) == {0} else stated)


def _count(text: str) -> int:
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; write 100000 or 1e5")


def _add_problem(parser: Parser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("--model", choices=MODELS, default="gbm", type=str.lower)
    for name in PARAMETERS:
        defaults = ", ".join(
            f"{model} {values[name]:g}" for model, (_, values) in MODELS.items() if name in values
        )
        add(f"--{name}", type=float, help=f"default: {defaults}")
    add("--sbml", metavar="FILE", help="in place of a model and a payoff: this network's mean time course")
    add("--species", nargs="+", metavar="ID", help="with --sbml, those to follow; default: all")
    add("--values", nargs="+", metavar="ID=NUMBER", help="with --sbml, parameters and starting values to set")
    add("--molecules", metavar="N", help="with --sbml, the count in one unit of substance, or avogadro")
    add("--payoff", choices=PAYOFFS, default="call", type=str.lower)
    add("--strike", type=float, help="default: x0")
    add("--lower", type=float, help="knock the payoff out at this barrier")
    add("--upper", type=float, help="or at this one")
    add(
        "--dates",
        nargs="+",
        help="of the average, the minimum, the barriers or the time course: their number, or their times",
    )
    add(
        "--greeks",
        nargs="*",
        type=str.lower,
        metavar="NAME",
        help="add derivatives: delta, gamma, vega (the default), or by a flag's name, such as mu",
    )
    add("--T", type=float, default=1.0, help="the time horizon; default: 1")
    add("--discount-rate", type=float, default=0.0)
    add("--scheme", choices=scheme_names(), help="default: the run's choice")
    add("--refine", type=int, choices=[2, 4])
    add("--base-steps", type=int, help="steps on level 0")


def _add_candidates(add: Add, uniforms: str) -> None:
    add(
        "--approximation",
        type=_approximation,
        nargs="+",
        default="auto",
        help="candidates, such as dyadic, quantised:8, polynomial:4, fewpoint:3 or exact",
    )
    add(
        "--precision",
        nargs="+",
        action=_Precisions,
        default="auto",
        help="candidates, such as auto, fixed16, float32, float16-kahan, float:4,3,rounding=stochastic or "
        "fixed:12,cost=0.2; 3=float64 starts the candidates for level 3 on",
    )
    add("--uniforms", choices=["auto", *UNIFORMS], default=uniforms)


def _add_estimate(add: Add) -> None:
    _add_candidates(add, uniforms="auto")
    add("--eps", type=float, help="the root-mean-square error wanted; default: 1e-4 x0, or 0.02 with --sbml")
    add(
        "--rtol",
        type=float,
        help="or this share of each value, if more; default: 0, 1e-3 with --greeks, "
        "or 3e-3 with --sbml and no --eps",
    )
    add("--threads", type=int)
    add("--max-level", type=int)
    add("--max-seconds", type=float)
    add("--checkpoint", metavar="FILE", help="save the run here as it goes, and resume from it")
    add("--scheduler", metavar="ADDRESS", help="take the samples on this Dask cluster")


def _add_survey(add: Add) -> None:
    _add_candidates(add, uniforms="independent")
    add("--levels", type=int, nargs="+", help="the levels to sample; default: 0 1 2 3 4")
    add("--n", type=_count, default=100_000, help="samples of each term; default: 1e5")
    add("--threads", type=int)


def _add_compare(add: Add) -> None:
    add("--approximation", type=_approximation, default="auto", help="for the nested runs; default: dyadic")
    add("--precision", type=_precision, nargs="+", default=[], help="more to time, such as float:4,3")
    add("--eps", type=float, help="default: one that takes standard MLMC a few seconds")
    add("--rtol", type=float, help="or this share of each value, if more")
    add("--threads", type=int, default=1, help="default: 1, so that the times compare the methods alone")
    add("--max-seconds", type=float, help="for each run")


# The word that names each command, its description, and what adds its own flags.
COMMANDS: dict[str, tuple[str, Callable[[Add], None]]] = {
    "": (
        "Estimate an expectation by nested multilevel Monte Carlo. With no flags: a call on geometric "
        "Brownian motion. `python -m amlmc_cy compare` times it in each precision, and "
        "`python -m amlmc_cy survey` shows what each candidate costs and gains on each level.",
        _add_estimate,
    ),
    "compare": (
        "Solve one problem to one eps by standard MLMC, by nested MLMC in each precision, with a precision "
        "for each level, and by the default. Print the times, and each level's costs and variances.",
        _add_compare,
    ),
    "survey": ("Compare the candidates on each level.", _add_survey),
}


def _with_exponents_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the -1e-3 of `--mu -1e-3` for a flag, but reads `--mu=-1e-3`."""
    joined: list[str] = []
    for word in words:
        follows_a_flag = joined and re.fullmatch(r"--[\w-]+", joined[-1])
        if follows_a_flag and re.match(r"-\.?\d.*e", word, flags=re.I):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(argv: Sequence[str]) -> tuple[Parser, argparse.Namespace]:
    """The parser of the command that the first word names, and its flags, with the name as `command`."""
    command = argv[0] if argv and argv[0] in COMMANDS else ""
    description, add_own_flags = COMMANDS[command]
    parser = Parser(prog=f"python -m amlmc_cy {command}".strip(), description=description, allow_abbrev=False)
    parser.set_defaults(command=command)
    _add_problem(parser)
    add = parser.add_argument_group("run").add_argument
    add_own_flags(add)
    add("--seed", type=int)
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--plot", metavar="FILE", help="also write a picture")
    return parser, parser.parse_args(_with_exponents_attached(argv[1:] if command else argv))
