"""The CPU time that each side takes to reach a workload's eps, on one thread."""

import math
import time
import warnings
from typing import Any, NamedTuple

import amlmc_cy as am

from ..timing import forget_problems
from .problems import WORKLOADS


class Timed(NamedTuple):
    value: float
    error: float  # root-mean-square
    seconds: float  # to eps; a run that was cut short is extended at the Monte Carlo rate, eps**-2


def warm_up() -> None:
    """Pay for what a process does once: imports, Sobol directions and the fits of the approximations."""
    am.estimate(am.Problem(am.CIR(1, 0.5, 1, 0.3), am.Put(1)), 2e-6, seed=1, threads=1)
    am.estimate(am.Problem(am.ReactionNetwork(10**6, [-1], lambda t, x: [x]), am.Terminal()), 100, seed=1)


def timed_run(state: Any, eps: float, seed: int, **options: Any) -> tuple[Timed, am.Result]:
    """From stating the problem, by calling `state()`, to its result."""
    forget_problems()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        started = time.process_time()
        result = am.estimate(state(), eps, seed=seed, threads=1, **options)
        seconds = time.process_time() - started
    error = math.hypot(result.std_error, result.bias)
    return Timed(result.value, error, seconds * max(1, error / eps) ** 2), result


def rival_run(name: str, seed: int, max_seconds: float) -> Timed:
    from ..rivals import one_grid  # Numba takes a second to import, which our side alone can do without

    eps = WORKLOADS[name].eps
    value, std_error, seconds = one_grid.solve(one_grid.RIVALS[name], eps, seed, max_seconds)
    error = math.sqrt(2) * std_error  # half of the mean square error is left to the bias
    return Timed(value, error, seconds * max(1, error / eps) ** 2)
