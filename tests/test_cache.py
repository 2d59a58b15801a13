import gc
import weakref

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy import cache


@pytest.fixture
def small_cache(monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 10**6)
    monkeypatch.setattr(cache, "ALWAYS_KEPT", 2)
    monkeypatch.setattr(cache, "_QUICK_SECONDS", -1)
    monkeypatch.setattr(cache, "_store", cache._Store())


def counted(function):
    calls = []
    return cache.cached(lambda key: calls.append(key) or function(key)), calls


def test_it_is_bounded_in_bytes_and_keeps_what_is_in_use(small_cache):
    zeros, calls = counted(lambda key: np.zeros(10_000))
    alive = [weakref.ref((zeros(0), zeros(key))[1]) for key in range(1, 100)]
    assert 5 < sum(array() is not None for array in alive) <= 1.25e6 / zeros(0).nbytes
    zeros(1)
    assert (calls.count(0), calls.count(1)) == (1, 2)


def test_a_shared_array_counts_once(small_cache):
    table = np.zeros(30_000)
    view, calls = counted(lambda key: (key, table[key:]))
    for key in [*range(50)] * 2:
        view(key)
    assert len(calls) == 50


def test_an_answer_larger_than_the_cache_stays_while_it_is_recent(small_cache):
    zeros, calls = counted(np.zeros)
    large = weakref.ref(zeros(10**6))
    assert zeros(10**6) is large()
    zeros(1), zeros(2)
    assert len(calls) == 3 and large() is None


def test_large_answers_do_not_push_out_a_small_one(small_cache):
    zeros, calls = counted(np.zeros)
    for size in range(10**5, 10**5 + 20):
        zeros(1), zeros(size), zeros(size + 100), zeros(size + 200)
    assert calls.count(1) == 1


def test_a_quick_answer_stays_only_while_it_is_recent(small_cache, monkeypatch):
    monkeypatch.setattr(cache, "_QUICK_SECONDS", 60)
    monkeypatch.setattr(cache, "_MOST_RECENT", 2)
    zeros, calls = counted(np.zeros)
    for size in 1, 1, 2, 3, 1:
        zeros(size)
    assert calls == [1, 2, 3, 1]


def test_tracing_leaves_the_garbage_collector_on():
    enabled = []
    am.Problem(am.GBM(1, 0, 1), lambda x: enabled.append(gc.isenabled()) or x)
    assert enabled[0]
