"""Clocks, and targets that depend on the instruction set."""

import time
from collections.abc import Callable, Sequence

import numpy as np

import amlmc_cy as am


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def least_seconds(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The calls take turns, so that all meet the same noise."""
    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0).tolist()


def by_isa(avx2: float, avx512: float) -> float | None:
    return {"avx2": avx2, "avx512": avx512}.get(am.build_info()["isa"])
