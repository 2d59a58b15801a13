"""Clocks and contestants, and targets that depend on the instruction set."""

import dataclasses
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import amlmc_cy as am
from amlmc_cy import cache

# Their caches hold what was learnt of one problem. The other folders' hold tables that all problems share.
_PER_PROBLEM = tuple(
    f"amlmc_cy.{name}" for name in ("problems", "schemes", "compiler", "sampling", "control")
)


def forget_problems() -> None:
    """Empty the caches, so that the next problem is compiled and tuned as if it had never been run."""
    cache.clear()
    for name, module in list(sys.modules.items()):
        if name.startswith(_PER_PROBLEM):
            for member in list(vars(module).values()):
                if hasattr(member, "cache_clear") and member.__module__.startswith(_PER_PROBLEM):
                    member.cache_clear()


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


class FirstRun:
    """Our side of a race: from stating a problem that has not been run before, to its value.

    The races call `prepare` before they start the clock. `values` keeps what each run found.
    """

    def __init__(self, problem: am.Problem, eps: float, **options: Any) -> None:
        self.problem, self.eps, self.options = problem, eps, options
        self.values: list[Any] = []

    def __call__(self, seed: int = 1) -> Any:
        stated = dataclasses.replace(self.problem, model=dataclasses.replace(self.problem.model))  # traces it
        self.values.append(solved(stated, self.eps, seed, **self.options))
        return self.values[-1]

    def repeat(self, seed: int = 1) -> Any:
        """A contestant to follow this one: the same problem again, with what the first run compiled."""
        return solved(self.problem, self.eps, seed, **self.options)


def prepare(contestant: Callable[..., Any]) -> None:
    if isinstance(getattr(contestant, "__wrapped__", contestant), FirstRun):
        forget_problems()


def checked(solve: Callable[..., Any], truth: ArrayLike, eps: ArrayLike) -> Callable[..., None]:
    """A contestant that must also be right."""

    def run(*args: Any) -> None:
        value = solve(*args)
        assert (abs(value - np.asarray(truth)) < 5 * np.asarray(eps)).all(), (value, truth)

    run.__wrapped__ = solve  # type: ignore[attr-defined]
    return run
