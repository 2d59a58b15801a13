"""Real worker processes on this machine."""

import itertools
import json
import math
import os
import signal
import time
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest
from distributed import Client, LocalCluster

import amlmc_cy as am
from amlmc_cy.__main__ import main
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.threads import thread_count
from amlmc_cy.runs import execution
from amlmc_cy.sampling import builds, cluster, local

from ..common import CALL, EVERYTHING, walk

OPTIONS = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **OPTIONS) as workers, Client(workers) as connected:
        yield connected


@pytest.mark.parametrize(
    ("problem", "eps"),
    [
        (CALL, 3e-6),
        (EVERYTHING, 1e-2),
        (
            am.Problem(am.SDE(lambda t, x: -x, lambda t, x: np.cos(x), 1), [lambda x: x * x, am.Asian(0)]),
            5e-3,
        ),
        (am.Custom(lambda level, z: walk(level, z), lambda level: 4**level), 1e-3),
    ],
    ids=["call", "everything", "lambdas", "custom"],
)
def test_the_same_bits_as_a_local_run(client, problem, eps):
    remote, here = am.estimate(problem, eps, seed=1, client=client), am.estimate(problem, eps, seed=1)
    assert remote == here and here.tighten(eps / 1.5, client=client) == remote.tighten(eps / 1.5)


@pytest.fixture(autouse=True)
def everything_goes_out(monkeypatch):
    monkeypatch.setattr(cluster, "LOCAL_NANOSECONDS", 0)
    monkeypatch.setattr(builds, "_ANSWER_SECONDS", math.inf)  # a busy machine's workers are slow to answer


def test_short_rounds_stay_on_the_client(client, monkeypatch):
    rounds, call, submit = [], cluster.ClusterRunner.__call__, client.submit

    def begin_round(self, batches, nanoseconds):
        rounds.append({"long": nanoseconds >= 2e6, "sent": False})
        return call(self, batches, nanoseconds)

    def send(*args, **options):
        rounds[-1]["sent"] = True
        return submit(*args, **options)

    monkeypatch.setattr(cluster, "LOCAL_NANOSECONDS", 2e6)
    monkeypatch.setattr(cluster.ClusterRunner, "__call__", begin_round)
    monkeypatch.setattr(client, "submit", send)
    options = {"eps": 5e-5, "precision": "float32", "seed": 1}
    assert am.estimate(CALL, client=client, **options) == am.estimate(CALL, **options)
    assert {(each["long"], each["sent"]) for each in rounds} == {(False, False), (True, True)}


def test_a_tilt_and_a_statistic_give_the_same_bits(client):
    problem = am.Problem(am.GBM(1, 0.05, 0.2), [am.Digital(3), am.Quantile(am.Terminal(), 0.9)])
    options = {"eps": [1e-9, 1e-3], "seed": 1}
    result = am.estimate(problem, client=client, **options)
    assert "importance sampling" in result.tuning
    assert result == am.estimate(problem, **options)


def test_the_command_line(client, capsys):
    main(["--scheduler", client.scheduler.address, "--seed", "1", "--eps", "1e-3", "--json"])
    assert json.loads(capsys.readouterr().out)["value"] == am.estimate(CALL, 1e-3, seed=1).value


def test_errors_come_back(client):
    def broken(level, z):
        return walk(level, z) if len(z) < 10 else {}["mine"]

    with pytest.raises(KeyError, match="mine"):
        am.estimate(am.Custom(broken, lambda level: 4**level), 1e-3, client=client)
    assert am.estimate(am.Problem(am.GBM(1e39, 0, 0.2), am.Terminal()), 1e37, client=client).converged


def test_max_seconds(client, monkeypatch):
    monkeypatch.setattr(execution, "GRACE_SECONDS", math.inf)
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        assert am.estimate(CALL, 1e-8, precision="float32", max_seconds=0.3, client=client).std_error < 0.1


def test_cancelled_tasks_end(client, monkeypatch):
    """Time runs out as soon as a worker has begun a task that would take hours."""

    def clock():
        return 1e9 * any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    while clock():  # the tasks of an earlier test
        time.sleep(0.01)
    monkeypatch.setattr(execution, "time", SimpleNamespace(perf_counter=clock))
    slow = am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1), base_steps=2**36)
    with pytest.raises(TimeoutError):
        am.estimate(slow, 1e-3, max_seconds=1, client=client)
    answers = [client.submit(abs, -1, workers=[address], pure=False) for address in client.nthreads()]
    assert [answer.result(300) for answer in answers] == [1, 1]


def test_max_seconds_holds_with_no_worker_or_a_frozen_one(client, monkeypatch):
    monkeypatch.setattr(execution, "GRACE_SECONDS", 0.2)
    begun = am.estimate(CALL, 1e-3, precision="float32", seed=1)
    with LocalCluster(n_workers=0, **OPTIONS) as nobody, Client(nobody, set_as_default=False) as empty:
        with pytest.raises(TimeoutError, match="workers"):
            am.estimate(CALL, 1e-3, max_seconds=0.2, client=empty)
        with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
            assert begun.tighten(1e-6, max_seconds=0.2, client=empty).value == begun.value
    frozen = next(iter(client.run(os.getpid).values()))
    os.kill(frozen, signal.SIGSTOP)
    try:
        with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
            begun.tighten(1e-8, max_seconds=0.5, client=client)
    finally:
        os.kill(frozen, signal.SIGCONT)


def test_a_large_closure_goes_out_once(client, monkeypatch):
    table, sizes, submit = np.random.default_rng(0).random(10**6), [], client.submit
    problem = am.Custom(lambda level, z: walk(level, z + 0 * table[0]), lambda level: 4**level)
    monkeypatch.setattr(
        client, "submit", lambda *a, **k: sizes.append(len(cloudpickle.dumps(a))) or submit(*a, **k)
    )
    assert am.estimate(problem, 3e-4, seed=1, client=client) == am.estimate(problem, 3e-4, seed=1)
    assert len(sizes) > 5 and sum(sizes) < 1.5 * table.nbytes


def test_tasks_keep_to_a_workers_threads(monkeypatch):
    running, most, run = [], [], local.run_kernel

    def watched(kernel, threads, nanoseconds):
        running.append(threads)
        most.append(sum(running))
        time.sleep(0.002)
        try:
            return run(kernel, threads, nanoseconds)
        finally:
            running.remove(threads)

    monkeypatch.setattr(local, "run_kernel", watched)
    monkeypatch.setattr(local, "_STATED_SHARE_SECONDS", 1e-12)
    options = OPTIONS | {"threads_per_worker": 4, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **options) as workers, Client(workers, set_as_default=False) as wide:
        am.estimate(CALL, 1e-5, threads=4, client=wide)
        assert max(most) == min(4, thread_count(4))
        most.clear()
        monkeypatch.setattr(cluster, "LOCAL_NANOSECONDS", 1e12)
        am.estimate(CALL, 1e-5, threads=1, client=wide)
        assert max(most) == 1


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
    """From the third task on, each is sent to the victim, which is killed inside the first that it takes."""
    address, victim = next(iter(client.run(os.getpid).items()))
    submit, numbers = client.submit, itertools.count()

    def sent_to_the_victim(task, *args, **options):
        def fatal(*args):
            if os.getpid() == victim:
                os.kill(victim, signal.SIGKILL)
            return task(*args)

        if next(numbers) < 2:
            return submit(task, *args, **options)
        return submit(fatal, *args, **options | {"workers": [address], "allow_other_workers": True})

    monkeypatch.setattr(client, "submit", sent_to_the_victim)
    options = {"eps": 2e-4, "precision": "float32", "seed": 1}
    assert am.estimate(CALL, client=client, **options) == am.estimate(CALL, **options)
    assert victim not in client.run(os.getpid).values()


def test_a_worker_that_dies_while_it_is_asked_for_its_build_is_left_out(client, monkeypatch):
    client.wait_for_workers(2)
    victim = next(iter(client.run(os.getpid).values()))
    run = client.run

    def dying(function, **options):
        return run(lambda: os._exit(1) if os.getpid() == victim else function(), **options)

    monkeypatch.setattr(client, "run", dying)
    assert am.estimate(CALL, 1e-4, seed=1, client=client) == am.estimate(CALL, 1e-4, seed=1)
