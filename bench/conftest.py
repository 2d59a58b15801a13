"""Races: each benchmark times our code beside its rivals, and the run ends with a table of the ratios.

A missed target is shown and never fails the run, since it may say more about the machine than the code.
"""

import math

import pytest

import amlmc_cy as am
from amlmc_cy.kernels import dispatch

from .timing import seconds

ROWS = []


@pytest.fixture
def race(benchmark):
    """The least time of `ours`, then of each rival. They take turns, so that all meet the same noise."""

    def run(ours, *rivals, rounds):
        times = [math.inf] * len(rivals)

        def time_rivals():
            times[:] = [min(best, seconds(rival)) for best, rival in zip(times, rivals)]

        benchmark.pedantic(ours, setup=time_rivals, rounds=rounds)
        return benchmark.stats.stats.min, *times

    return run


@pytest.fixture
def show(benchmark):
    def add(what, value, least=None, most=None, unit="x"):
        benchmark.extra_info[what] = value
        target = " and ".join(f"{sign} {x:g}" for sign, x in ((">=", least), ("<=", most)) if x is not None)
        met = (least is None or value >= least) and (most is None or value <= most)
        ROWS.append((what, f"{value:.3g}{unit}" if value < 1000 else f"{value:.0f}{unit}", target, met))

    return add


@pytest.fixture(params=dispatch.AVAILABLE)
def isa(request, monkeypatch):
    monkeypatch.setattr(dispatch, "active", request.param)
    return request.param


def pytest_terminal_summary(terminalreporter):
    if ROWS:
        terminalreporter.section(
            f"ratios on {am.build_info()['isa']}, on one thread unless it says otherwise"
        )
        width = max(len(row[0]) for row in ROWS)
        for what, value, target, met in ROWS:
            terminalreporter.line(f"{what:{width}}  {value:>9}  {target}{'' if met else '  MISSED'}".rstrip())
