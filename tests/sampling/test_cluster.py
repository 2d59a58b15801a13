"""Real worker processes on this machine."""

import json
import os
import signal
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster

import amlmc_cy as am
from amlmc_cy.__main__ import main
from amlmc_cy.kernels import dispatch
from amlmc_cy.sampling import cluster

from ..common import CALL, walk


@pytest.fixture(scope="module")
def client():
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, **options) as workers, Client(workers) as connected:
        yield connected


@pytest.mark.parametrize(
    ("problem", "eps"),
    [
        (CALL, 5e-5),
        (
            am.Problem(am.SDE(lambda t, x: -x, lambda t, x: np.cos(x), 1), [lambda x: x * x, am.Asian(0)]),
            5e-3,
        ),
        (am.Custom(lambda level, z: walk(level, z), lambda level: 4**level), 1e-3),
    ],
    ids=["call", "lambdas", "custom"],
)
def test_the_same_bits_as_a_local_run(client, problem, eps):
    remote, local = am.estimate(problem, eps, seed=1, client=client), am.estimate(problem, eps, seed=1)
    assert remote == local and local.tighten(eps / 1.5, client=client) == remote.tighten(eps / 1.5)


@pytest.fixture(autouse=True)
def everything_goes_out(monkeypatch):
    monkeypatch.setattr(cluster, "LOCAL_NANOSECONDS", 0)


def test_short_rounds_stay_on_the_client(client, monkeypatch):
    monkeypatch.undo()
    tasks, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *args, **kwargs: tasks.append(1) or submit(*args, **kwargs))
    rough = am.estimate(CALL, 1e-3, seed=1, client=client)
    assert not tasks
    assert rough.tighten(1e-5, client=client) == rough.tighten(1e-5) and tasks


def test_the_command_line(client, capsys):
    main(["--scheduler", client.scheduler.address, "--seed", "1", "--eps", "1e-3", "--json"])
    assert json.loads(capsys.readouterr().out)["value"] == am.estimate(CALL, 1e-3, seed=1).value


def test_errors_come_back(client):
    def broken(level, z):
        return walk(level, z) if len(z) < 10 else {}["mine"]

    with pytest.raises(KeyError, match="mine"):
        am.estimate(am.Custom(broken, lambda level: 4**level), 1e-3, client=client)
    assert am.estimate(am.Problem(am.GBM(1e39, 0, 0.2), am.Terminal()), 1e37, client=client).converged


def test_max_seconds(client):
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        assert am.estimate(CALL, 1e-7, max_seconds=1, client=client).std_error < 0.1


@pytest.mark.skipif(dispatch.active == "baseline", reason="it takes two instruction sets")
def test_all_workers_run_the_weakest_instruction_set(client, monkeypatch):
    def use(isa):
        dispatch.active = isa

    begun, first = am.estimate(CALL, 1e-3, seed=1), [next(iter(client.nthreads()))]
    client.run(use, "baseline", workers=first)
    try:
        mixed = am.estimate(CALL, 2e-4, seed=1, client=client)
        with pytest.raises(ValueError, match="on every worker"):
            begun.tighten(2e-4, client=client)
    finally:
        client.run(use, dispatch.active, workers=first)
    monkeypatch.setattr(dispatch, "active", "baseline")
    assert mixed == am.estimate(CALL, 2e-4, seed=1)


def test_a_worker_that_is_killed_midway_changes_nothing(client, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    killer, call = threading.Timer(0.1, os.kill, (victim, signal.SIGKILL)), cluster.ClusterRunner.__call__

    def kill_in_the_first_long_round(self, batches, nanoseconds):
        if nanoseconds > 3e8 and killer.ident is None:
            killer.start()
        return call(self, batches, nanoseconds)

    monkeypatch.setattr(cluster.ClusterRunner, "__call__", kill_in_the_first_long_round)
    assert am.estimate(CALL, 1e-5, seed=1, client=client) == am.estimate(CALL, 1e-5, seed=1)
    killer.join()
    assert victim not in client.run(os.getpid).values()
