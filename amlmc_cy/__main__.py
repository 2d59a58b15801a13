"""The command line: python -m amlmc_cy [survey] [flags]."""

import argparse
import contextlib
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import amlmc_cy as am

from .command_line.flags import parser_for
from .command_line.problems import problem_of
from .reports.plots import require_matplotlib
from .runs.execution import INTERRUPTED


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
    problem = problem_of(args)
    common = {
        name: getattr(args, name) for name in ("approximation", "precision", "uniforms", "seed", "threads")
    }
    if args.plot:
        require_matplotlib()
    if surveying:
        return am.survey(problem, args.levels or range(1 if problem.traced.unbiased else 5), args.n, **common)
    eps = 1e-4 * (abs(args.x0 or 1)) if args.eps is None else args.eps
    with _client(args.scheduler) as client:
        return am.estimate(
            problem,
            eps,
            rtol=1e-3 * (args.greeks is not None) if args.rtol is None else args.rtol,
            max_level=args.max_level,
            max_seconds=args.max_seconds,
            checkpoint=args.checkpoint,
            client=client,
            **common,
        )


def main(argv: Sequence[str]) -> int:
    surveying = list(argv[:1]) == ["survey"]
    parser = parser_for(surveying)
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
