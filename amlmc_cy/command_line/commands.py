"""From flags to a result or a survey."""

import argparse
import contextlib
from typing import Any

import amlmc_cy as am

from .. import checks
from . import sbml
from .problems import problem_of


def _shared_options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(args, name) for name in ("approximation", "precision", "uniforms", "seed", "threads")
    }


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    dask = checks.optional("distributed", "--scheduler", "distributed", "dask")
    try:
        return dask.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {address} does not answer ({error}); check the address") from None


def _default_goal(args: argparse.Namespace) -> tuple[float, float]:
    """eps and rtol."""
    if args.sbml is not None:
        return sbml.DEFAULT_EPS, sbml.DEFAULT_RTOL * (args.eps is None)
    return 1e-4 * abs(args.x0 or 1), 1e-3 * (args.greeks is not None)


def estimate(args: argparse.Namespace) -> am.Result:
    problem, (eps, rtol) = problem_of(args), _default_goal(args)
    with _client(args.scheduler) as client:
        return am.estimate(
            problem,
            eps if args.eps is None else args.eps,
            rtol=rtol if args.rtol is None else args.rtol,
            max_level=args.max_level,
            max_seconds=args.max_seconds,
            checkpoint=args.checkpoint,
            client=client,
            **_shared_options(args),
        )


def survey(args: argparse.Namespace) -> am.Survey:
    problem = problem_of(args)
    exact_level = problem.traced.exact_level
    levels = args.levels or range(min(5, 5 if exact_level is None else exact_level + 1))
    return am.survey(problem, levels, args.n, **_shared_options(args))
