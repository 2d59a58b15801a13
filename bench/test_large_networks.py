"""Exact paths of large networks: the cost of a firing, and that of getting to the first."""

import math
import time

import pytest

import amlmc_cy as am

from .large_networks import bindings
from .rivals import dependency_graph, gillespie
from .timing import forget_problems, seconds

FIRINGS, PATHS = 50_000, 128
EXACT = {"precision": "float64", "approximation": am.Exact()}
RACES = {
    "30 reactions": bindings(30, spread=2),
    "130 reactions": bindings(130, spread=2),
    "300 reactions with 10 hubs": bindings(300, partners=10, spread=2),
    "1,000 reactions": bindings(1000, spread=2),
    "4,000 reactions of one speed": bindings(4000),
}


def _path_seconds(problem, **options):
    """And the samples that were timed."""
    term, times = am.sample(problem, 0, PATHS, seed=1, threads=1, **options), []
    for _ in range(2):
        started = time.process_time()
        am.sample(problem, 0, PATHS, seed=1, threads=1, **options)
        times.append(time.process_time() - started)
    return min(times) / PATHS, term


@pytest.mark.parametrize("name", RACES)
def test_against_a_dependency_graph_in_numba(benchmark, show, name):
    problem = RACES[name].problem(FIRINGS, scheme="exact")
    rival = gillespie.measured(dependency_graph.in_numba(RACES[name], problem.T), 0.5)
    ours, term = benchmark.pedantic(lambda: _path_seconds(problem, **EXACT))
    assert abs(term.mean - rival.mean) <= 5 * math.hypot(term.std_error, rival.std_error)
    show(f"a path of {name}", rival.seconds / ours, least=1)
    show("  one firing", 1e9 * ours / FIRINGS, unit=" ns")
    show("  over one of a cheap path in float32", ours / _path_seconds(problem)[0], least=1)


@pytest.mark.parametrize("options", [{}, EXACT], ids=["cheap", "exact"])
def test_a_firing_among_many_reactions(benchmark, show, options):
    problems = [bindings(reactions).problem(FIRINGS, scheme="exact") for reactions in (100, 4000)]
    few, many = benchmark.pedantic(lambda: [_path_seconds(problem, **options)[0] for problem in problems])
    kind = "an exact" if options else "a cheap"
    show(f"{kind} firing among 4,000 reactions, over one among 100", many / few, most=3)


def test_the_time_to_the_first_sample(benchmark, show):
    def first_sample(reactions):
        forget_problems()
        return seconds(lambda: am.sample(bindings(reactions).problem(10, scheme="exact"), 0, 64, threads=1))

    few, many = benchmark.pedantic(lambda: [first_sample(reactions) for reactions in (2048, 16_384)])
    show("stating and compiling 16,384 reactions", many, unit=" s")
    show("  over 2,048 reactions", many / few, most=16)
