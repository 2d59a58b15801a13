"""`python -m amlmc_cy compare`: one problem to one eps, by each precision and approximation."""

import argparse
import math
import secrets
import time
import warnings
from typing import Any

import amlmc_cy as am

from .. import cache, precisions
from ..compiler.planning import NotApplicable
from ..precisions import FIXED16, FLOAT32, FLOAT32_FAST, FLOAT64
from ..reports.comparison import CHOSEN, Comparison, Entry
from ..reports.tables import modelled_cost
from ..runs.execution import INTERRUPTED
from .problems import problem_of

_STANDARD: dict[str, Any] = {"approximation": am.Exact(), "precision": "float64"}
_STANDARD_SECONDS = 2.5  # modelled, at the default eps: long enough for set-up to be a small part of each run
_PILOT_SECONDS = _STANDARD_SECONDS / 30  # the work from which that eps is forecast
_GREEKS_RTOL = 10  # over eps / x0, as in the defaults of a single run


def _ways(approximation: Any, more: list[Any]) -> dict[str, dict[str, Any]]:
    """The arguments of `estimate` for each. All but the default keep the problem's scheme and grid."""
    nested = {} if approximation == "auto" else {"approximation": approximation}
    names = [p.name for p in (FLOAT64, FLOAT32, FLOAT32_FAST, FIXED16, *map(precisions.checked, more))]
    return {
        "standard MLMC, exact in float64": _STANDARD,
        **{f"nested, approximate in {name}": nested | {"precision": name} for name in names},
        CHOSEN: nested | {"precision": ["auto"], "uniforms": "independent"},
        "the default: any scheme and points": {},
    }


def _goal(args: argparse.Namespace, tolerance: float) -> dict[str, Any]:
    """eps and rtol for a tolerance in units of x0, where the flags leave them open."""
    rtol = _GREEKS_RTOL * tolerance * (args.greeks is not None)
    return {"eps": tolerance * abs(args.x0 or 1), "rtol": rtol if args.rtol is None else args.rtol}


def _affordable_goal(args: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """One that takes standard MLMC a few seconds, from short runs and a cost that grows as eps**-2."""
    problem = problem_of(args)
    for tolerance in (0.05 / 2**halvings for halvings in range(18)):
        pilot = am.estimate(problem, **_goal(args, tolerance), **_STANDARD, **options)
        if any(INTERRUPTED in note for note in pilot.notes):
            raise KeyboardInterrupt
        if not pilot.converged:
            break
        if (seconds := 1e-9 * modelled_cost(pilot)) > _PILOT_SECONDS:
            tolerance *= min(1.0, math.sqrt(seconds / _STANDARD_SECONDS))
            break
    return _goal(args, float(f"{tolerance:.1e}"))


def _entry(args: argparse.Namespace, name: str, way: dict[str, Any], options: dict[str, Any]) -> Entry:
    cache.clear()  # so that no run finds the problem compiled by the one before
    started = time.perf_counter()
    result = am.estimate(problem_of(args), **way, **options)
    arguments = ", ".join(f"{key}={value!r}" for key, value in way.items())
    return Entry(name, arguments, result, time.perf_counter() - started)


def compare(args: argparse.Namespace) -> Comparison:
    seed = secrets.randbelow(10**6) if args.seed is None else args.seed
    options: dict[str, Any] = {"seed": seed, "threads": args.threads, "max_seconds": args.max_seconds}
    ways = _ways(args.approximation, args.precision)
    entries: list[Entry] = []
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)  # each goes under the table instead
        if args.eps is None:
            options |= _affordable_goal(args, options)
        else:
            options |= _goal(args, args.eps / abs(args.x0 or 1)) | {"eps": args.eps}
        for name, way in ways.items():
            try:
                entries.append(_entry(args, name, way, options))
            except FloatingPointError as error:  # a narrow precision may overflow where float64 does not
                if not entries:
                    raise
                notes.append(f"{name} failed: {error}.")
                continue
            except NotApplicable as error:
                notes.append(f"{error}.")
                continue
            except KeyboardInterrupt:
                if not entries:
                    raise
                notes.append(f"{name}: {INTERRUPTED}.")
                break
            notes += [f"{name}: {warning}" for warning in entries[-1].result.warnings]
            if any(INTERRUPTED in note for note in notes):
                break
    return Comparison(entries, notes)
