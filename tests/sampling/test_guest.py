"""Living inside other programs."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import amlmc_cy as am
from amlmc_cy.kernels import quotas

from ..common import CALL, CUSTOM, HESTON, python

needs_openmp = pytest.mark.skipif(not am.build_info()["openmp"], reason="this build has one thread")
# It prints the threads that the library reports, and those that it really starts.
COUNT = """
import os, amlmc_cy as am
before = len(os.listdir("/proc/self/task"))
am.sample(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), 0, 2 * 10**6)
print(am.build_info()["threads"], 1 + len(os.listdir("/proc/self/task")) - before)
"""


@needs_openmp
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs Linux")
@pytest.mark.parametrize(
    ("setup", "variable", "threads"),
    [
        ("", "1", 1),
        ("", "3", 3),
        ("import os, amlmc_cy; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", "", 1),
        ("import amlmc_cy, threadpoolctl; threadpoolctl.threadpool_limits(2)", "5", 2),
    ],
    ids=["one", "three", "affinity", "threadpoolctl"],
)
def test_the_thread_count(setup, variable, threads):
    assert python("-c", setup + COUNT, OMP_NUM_THREADS=variable).stdout.split() == [str(threads)] * 2


def test_a_limit_ends_with_its_block():
    usual = am.build_info()["threads"]
    with threadpool_limits(1):
        assert am.build_info()["threads"] == 1
    assert am.build_info()["threads"] == usual


def test_several_python_threads_at_once():
    def solve(seed):
        return am.estimate(
            [CALL, am.Problem(HESTON, am.Call(1)), CUSTOM][seed % 3], 1e-3, seed=seed, threads=2
        )

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(solve, range(12))) == list(map(solve, range(12)))


def test_a_child_forked_after_a_parallel_run():
    script = """
import multiprocessing, numpy as np, amlmc_cy as am
def solve(seed):
    result = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), 1e-4, seed=seed, threads=2)
    return result, am.Exact()(np.full(10**6, 0.3)).sum()
here = solve(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(solve, [1]).get(60) == here)
"""
    assert python("-c", script).stdout == "True\n"


@needs_openmp
def test_a_child_forked_after_another_librarys_parallel_region():
    script = """
import ctypes, os
work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
if not os.fork():
    import amlmc_cy as am
    print(am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), 1e-6, threads=2).converged, flush=True)
    os._exit(0)
os.wait()
"""
    assert python("-c", script).stdout == "True\n"


def test_a_huge_thread_count_and_the_least_stack():
    script = """
import threading, amlmc_cy as am
heston = am.Problem(am.Heston(1, 0.04, 0, 1, 0.04, 0.5, -0.7), am.Lookback(), scheme="exact-variance")
network = am.Problem(am.ReactionNetwork(10, [1, -1], lambda t, x: [8, x]), am.Terminal())
threading.stack_size(256 * 1024)
runs = (am.estimate(p, 1e-2, threads=10**9).converged for p in (heston, network))
threading.Thread(target=lambda: print(*runs)).start()
"""
    assert python("-c", script).stdout == "True True\n"


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        (
            {
                "proc/self/cgroup": "0::/a/b",
                "sys/fs/cgroup/a/cpu.max": "150000 100000",
                "sys/fs/cgroup/a/b/cpu.max": "max 100000",
            },
            2,
        ),
        (
            {
                "proc/self/cgroup": "3:cpu,cpuacct:/docker/x",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            1,
        ),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "max 100000"}, sys.maxsize),
        ({}, sys.maxsize),
    ],
    ids=["version 2", "version 1", "no quota", "no groups"],
)
def test_a_containers_quota(tmp_path, monkeypatch, files, cpus):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert quotas.cpus(str(tmp_path)) == cpus
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(quotas, "cpus", lambda: cpus)
    assert am.build_info()["threads"] <= cpus


def test_global_state_is_left_alone():
    state, errors, tiny = np.random.get_state()[1:3], np.geterr(), np.finfo(float).smallest_normal
    am.estimate(am.Problem(HESTON, am.Call(1)), 1e-2, precision="float16")
    am.Dyadic().sample(10)
    assert (
        tiny / 2 > 0 and (tiny / 2) * 2 == tiny and 1 + tiny == 1 - tiny
    )  # subnormals, and rounding to nearest
    assert np.geterr() == errors and all(map(np.array_equal, np.random.get_state()[1:3], state))


def test_a_strict_numpy_error_mode_does_no_harm():
    with np.errstate(all="raise"):
        for problem in (
            CALL,
            am.Problem(HESTON, am.Lookback()),
            am.Problem(am.CIR(1, 1, 1, 5), am.Put(-1), scheme="exact"),
            CUSTOM,
        ):
            assert am.estimate(
                problem, 1e-2, approximation=am.Dyadic(20), precision=["auto", "float16"]
            ).converged


def test_the_extras_are_not_imported():
    script = """
import sys, amlmc_cy as am
print(am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), 1e-3).converged,
      {"matplotlib", "dask", "distributed"} & set(sys.modules))
"""
    assert python("-c", script).stdout == "True set()\n"
