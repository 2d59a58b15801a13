"""Clocks and contestants, and targets that depend on the instruction set."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import amlmc_cy as am


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def by_isa(avx2: float, avx512: float) -> float | None:
    return {"avx2": avx2, "avx512": avx512}.get(am.build_info()["isa"])


def solved(problem: am.Problem, eps: float, seed: int = 1, threads: int = 1, **options: Any) -> Any:
    """The value of a run that kept its promise."""
    result = am.estimate(problem, eps, seed=seed, threads=threads, **options)
    assert result.converged, result
    return result.value


def checked(solve: Callable[..., Any], truth: ArrayLike, eps: ArrayLike) -> Callable[..., None]:
    """A contestant that must also be right."""

    def run(*args: Any) -> None:
        value = solve(*args)
        assert (abs(value - np.asarray(truth)) < 5 * np.asarray(eps)).all(), (value, truth)

    return run
