"""Problems with no closed form, against a specialist's Numba loop for each."""

import statistics

import pytest

from .workloads.problems import WORKLOADS
from .workloads.races import rival_run, timed_run, warm_up

SEEDS = 3
MAX_SECONDS = 8
GAINS: dict[str, float] = {}


@pytest.mark.parametrize("name", WORKLOADS)
def test_against_a_specialist(benchmark, show, name):
    title, problem, eps, value = WORKLOADS[name]

    def take_turns():
        return [
            (timed_run(problem, eps, seed, max_seconds=MAX_SECONDS)[0], rival_run(name, seed, MAX_SECONDS))
            for seed in range(SEEDS)
        ]

    warm_up()
    sides = list(zip(*benchmark.pedantic(take_turns)))
    for run in (run for side in sides for run in side):
        assert abs(run.value - value) < 5 * max(eps, run.error), run
    ours, theirs = (statistics.mean(run.seconds for run in side) for side in sides)
    GAINS[name] = theirs / ours
    show(f"{title} at eps={eps:g}", GAINS[name], 6)
    show("  our time", 1e3 * ours, unit=" ms")
    if len(GAINS) == len(WORKLOADS):
        show("the geometric mean of the eight", statistics.geometric_mean(GAINS.values()), 15, aim=30)
