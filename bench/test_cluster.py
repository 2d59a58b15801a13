"""A LocalCluster of two worker processes."""

import time
from functools import partial

import pytest
from distributed import Client, LocalCluster

import amlmc_cy as am
from amlmc_cy.sampling import cluster

from .problems import PAPER, PAPER_CALL


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as workers, Client(workers) as connected:
        am.estimate(PAPER_CALL, 1e-4, client=connected)
        yield connected


def test_two_workers(race, show, client):
    eps = 1e-5 * (am.estimate(PAPER_CALL, 1e-5, threads=1, **PAPER).seconds / 15) ** 0.5
    solve = partial(am.estimate, PAPER_CALL, eps, seed=1, **PAPER)
    workers, one, two = race(
        *(partial(solve, **o) for o in ({"client": client}, {"threads": 1}, {"threads": 2})), rounds=2
    )
    show(f"two workers against one thread, on a job of {one:.0f} s", one / workers, 1.7)
    show("  two threads on the same job", one / two)


def test_the_cost_of_a_task(benchmark, show, client, monkeypatch):
    """The client and the scheduler share this process, so its CPU time is what feeding the workers takes."""
    tasks, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *args, **kwargs: tasks.append(1) or submit(*args, **kwargs))
    started = time.process_time()
    benchmark.pedantic(am.estimate, (PAPER_CALL, 4e-6), {"seed": 1, "client": client} | PAPER)
    each = (time.process_time() - started) / len(tasks)
    show("client's and scheduler's CPU time for a task", 1e3 * each, unit=" ms")
    show("  full-length tasks that they can keep running", cluster.TASK_NANOSECONDS / 1e9 / each, unit="")
