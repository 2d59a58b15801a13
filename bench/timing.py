"""Clocks, and targets that depend on the instruction set."""

import time
from collections.abc import Callable

import amlmc_cy as am


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def by_isa(avx2: float, avx512: float) -> float | None:
    return {"avx2": avx2, "avx512": avx512}.get(am.build_info()["isa"])
