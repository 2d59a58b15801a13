"""From --sbml to the problem of a network's mean time course."""

import argparse
import pathlib
from typing import Any

import numpy as np

import amlmc_cy as am

from ..problems.limits import MOST_OUTPUTS

DEFAULT_DATES = 50
# Unless --eps is given, each mean is found to so many molecules, or to this share of itself.
DEFAULT_EPS, DEFAULT_RTOL = 0.02, 3e-3


def _number(flag: str, text: str, wanted: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} has {text!r}; give {wanted}") from None


def _setting(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    return name.strip(), _number("--values", value if equals else text + "=", "ID=NUMBER, such as k=0.5")


def _chosen_species(model: am.ReactionNetwork, wanted: list[str] | None) -> list[int]:
    species = list(model.species or ())
    for name in wanted or ():
        if name not in species:
            raise ValueError(f"--species names {name}, which the model lacks; it has {', '.join(species)}")
    return [species.index(name) for name in dict.fromkeys(wanted or species)]


def course_problem(args: argparse.Namespace, dates: Any, choices: dict[str, Any]) -> am.Problem:
    """The counts at time 0 and on the dates."""
    values, molecules = dict(map(_setting, args.values or ())), args.molecules
    if molecules not in (None, "avogadro"):
        molecules = _number("--molecules", molecules, "a number, or avogadro")
    model = am.ReactionNetwork.from_sbml(pathlib.Path(args.sbml), values=values, molecules=molecules)
    columns = _chosen_species(model, args.species)
    times = np.linspace(0, args.T, DEFAULT_DATES + 1) if dates is None else np.union1d(0.0, dates)
    if len(times) * len(columns) > MOST_OUTPUTS:
        raise ValueError(
            f"{len(columns)} species at {len(times)} times are more than {MOST_OUTPUTS} outputs; "
            "choose some with --species, or give fewer --dates"
        )
    return am.Problem(model, am.PathPayoff(lambda path: path.at(times)[:, columns]), T=args.T, **choices)
