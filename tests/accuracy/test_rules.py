"""What must always hold; docs/method.md lists the rules."""

import sys
import time
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am
from amlmc_cy import deadlines, seeds
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.plans import INDEPENDENT, PAIRWISE, Range, Supply
from amlmc_cy.mlmc.goal import Goal
from amlmc_cy.mlmc.sampler import Request
from amlmc_cy.runs.terms import local_sampler
from amlmc_cy.sampling import local
from amlmc_cy.sampling.sources import source_of

from ..common import BIRTH_DEATH, CALL, CIR, CUSTOM, GBM, HESTON, digital_value, python, uniforms
from ..mlmc.driving import driven

KEY = seeds.stream_key(1, "sample")


def moments(plan, count, first=0):
    rows = np.zeros((1 + (plan.exact is not None), 6))
    dispatch.core().sample_ranges([Range(plan, KEY, first, count, rows)], 1, deadlines.check)
    return rows[0]


@pytest.mark.parametrize(
    "precision",
    ["float32", "float64", "float16", "float32-kahan", am.Fixed(14, rounding="stochastic")],
    ids=str,
)
@pytest.mark.parametrize("q", [am.Dyadic(), am.Quantised(), am.Dyadic(degree=3)], ids=str)
@pytest.mark.parametrize(
    "problem",
    [
        # A narrow spread keeps the register engine's float32 sums exact, so that one wrong bit would show.
        am.Problem(am.GBM(1.5, 0.001, 0.002), am.Call(1.5)),
        am.Problem(am.GBM(1.5, 0.001, 0.002), am.Put(1.5), refine=2),
        am.Problem(am.OrnsteinUhlenbeck(1.5, 1, 1.501, 0.002), am.Terminal()),
        am.Problem(GBM, am.Digital(1)),
        am.Problem(HESTON, am.Lookback()),
        am.Problem(BIRTH_DEATH, am.Terminal()),
    ],
    ids=["call", "put", "ou", "digital", "heston", "network"],
)
def test_1_the_correction_subtracts_the_very_cheap_term(isa, problem, q, precision):
    for level, kind in (0, "independent"), (2, "independent"), (2, "sobol"):
        cheap, correction = (
            planning.plan(problem.traced, level, candidates(q, precision, kind)[0], term)
            for term in ("cheap", "correction")
        )
        # A correction is on independent points, through the same bridge.
        supply = cheap.first.supply._replace(uniforms=INDEPENDENT)
        cheap = cheap._replace(first=cheap.first._replace(supply=supply))
        # Make the exact side pay nothing, which leaves minus the correction's own cheap side.
        program = correction.exact.program
        code = program.code.copy()
        code["op"][-1], code["k"][-1] = dispatch.portable.Op.FILL, len(program.scalars)
        program = program._replace(scalars=np.append(program.scalars, 0))
        silenced = correction._replace(exact=correction.exact._replace(program=program._replace(code=code)))
        ours, theirs = moments(cheap, 2048), moments(silenced, 2048)
        assert ours[1] == pytest.approx(-theirs[1], abs=3e-15 * max(1, abs(ours[1])), rel=0)
        assert ours[2] == pytest.approx(theirs[2], rel=1e-5, abs=0)


@pytest.mark.parametrize("kind", [INDEPENDENT, PAIRWISE])
@pytest.mark.parametrize(("bits", "dtype"), [(16, np.float32), (16, np.float64), (23, np.float32)])
def test_1_the_exact_uniform_has_the_cheap_bits_in_front(isa, bits, dtype, kind):
    short, full = np.empty((20, 1000), dtype), np.empty((20, 1000))
    dispatch.core().draw(None, Supply(bits, False, kind), KEY, 0, short)
    dispatch.core().draw(None, Supply(bits, True, kind), KEY, 0, full)
    np.testing.assert_array_equal(np.floor(full * 2**bits) + 0.5, short * 2**bits)
    assert (full * 2**52 % 1 == 0.5).all() and stats.kstest(
        (full * 2**bits % 1).ravel(), "uniform"
    ).pvalue > 1e-3
    z = np.empty_like(short)
    dispatch.core().draw(am.Dyadic().table, Supply(bits, False, kind), KEY, 0, z)
    np.testing.assert_allclose(z, am.Dyadic()(short), atol=1e-6)


@pytest.mark.parametrize("q", [am.FewPoint(3), am.Quantised(1), am.Dyadic()], ids=str)
@pytest.mark.parametrize("drift", [lambda t, x: 0, lambda t, x: 1e-30 * t], ids=["registers", "tiles"])
def test_2_a_coarse_increment_is_the_sum_of_its_fine_ones(isa, drift, q):
    brownian = am.Problem(am.SDE(drift, lambda t, x: 1, 0.0), am.Terminal())
    fine, coarse = am.payoffs(brownian, 2, uniforms(100, 16), approximation=q)
    assert fine.std() > 0.5
    np.testing.assert_allclose(fine, coarse, atol=1e-14)
    assert am.sample(brownian, 2, 10_000, approximation=q, seed=1).variance < 1e-12


@pytest.mark.parametrize("kind", ["independent", "sobol"])
@pytest.mark.parametrize("term", ["cheap", "correction"])
@pytest.mark.parametrize("n", [1, 17, 1001, 100_003])
@pytest.mark.parametrize(
    "problem", [CALL, am.Problem(HESTON, am.Asian(1)), CUSTOM], ids=["registers", "tiles", "custom"]
)
def test_3_any_threads_give_the_same_bits(isa, problem, n, term, kind):
    one, *others = (
        am.sample(problem, 2, n, term=term, uniforms=kind, seed=5, threads=count) for count in (1, 3, 8)
    )
    assert one.samples == n and others == [one, one]


def test_3_no_decision_reads_the_clock(isa, monkeypatch):
    alone = am.estimate(CALL, 1e-4, seed=5, threads=1)
    ticks = iter(np.cumsum(np.random.default_rng(0).exponential(size=100_000) ** 4).tolist())
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    assert am.estimate(CALL, 1e-4, seed=5, threads=3) == alone


@pytest.mark.parametrize("problem", [CALL, am.Problem(CIR, am.Call(1))], ids=["registers", "tiles"])
def test_3_instruction_sets_differ_only_by_rounding(isa, problem, monkeypatch):
    here = [am.sample(problem, 2, 3001, term=term, seed=5).mean for term in ("cheap", "correction")]
    monkeypatch.setattr(dispatch, "active", "baseline")
    assert here == pytest.approx(
        [am.sample(problem, 2, 3001, term=t, seed=5).mean for t in ("cheap", "correction")], abs=5e-8
    )


def test_4_the_streams_are_xoshiro(isa):
    mask = 2**64 - 1

    def scramble(x):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            x = (x ^ x >> shift) * factor & mask
        return x

    def rotate(x, k):
        return (x << k | x >> 64 - k) & mask

    found, first, key = np.empty((1, 64)), 2**40 + 5, KEY.tolist()
    dispatch.core().draw(None, Supply(52), KEY, first, found)
    for lane in range(8):
        s = [
            scramble(scramble((16 * first + lane) * 0x9E3779B97F4A7C15 + key[i] & mask) ^ key[4 + i])
            for i in range(4)
        ]
        for u in found[0, lane::8]:
            assert u * 2**52 == ((rotate(s[0] + s[3] & mask, 23) + s[0] & mask) >> 12) + 0.5
            t = s[1] << 17 & mask
            s[2] ^= s[0]
            s[3] ^= s[1]
            s[1] ^= s[2]
            s[0] ^= s[3]
            s[2], s[3] = s[2] ^ t, rotate(s[3], 45)


def test_4_no_sample_is_used_twice(monkeypatch):
    ranges, run = {}, local.LocalRunner.__call__

    def recording(self, batches, nanoseconds):
        batches = list(batches)
        for batch in batches:
            ranges.setdefault(batch.job.key.tobytes(), []).append((batch.first, batch.first + batch.size))
        return run(self, batches, nanoseconds)

    monkeypatch.setattr(local.LocalRunner, "__call__", recording)
    result = am.estimate(CALL, 3e-4, precision="float32", seed=1).tighten(5e-5)
    assert sorted(r[-1][1] for r in ranges.values()) == sorted(
        t.samples for x in result.levels for t in (x.cheap, x.correction)
    )
    for used in ranges.values():
        assert len(used) > 1 and [start for start, _ in used] == [0] + [end for _, end in used[:-1]]


def test_4_seeds_and_counts_are_wide():
    children = np.random.SeedSequence(3).spawn(2)
    means = [
        am.sample(CALL, 0, 100, seed=seed).mean for seed in (3, 3 + 2**32, 3 + 2**64, 3 + 2**300, *children)
    ]
    plan = planning.plan(CALL.traced, 0, candidates(am.Dyadic(), "float32")[0], "cheap")
    means += [moments(plan, 64, first)[1] for first in (0, 64, 2**32, 2**59)]
    assert len(set(means)) == len(means)
    for seed in (None, children[0]):
        result = am.estimate(CALL, 1e-2, seed=seed)
        assert am.estimate(CALL, 1e-2, seed=result.seed) == result


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("drift", [lambda t, x: 0, lambda t, x: 1e-30 * t], ids=["registers", "tiles"])
@pytest.mark.parametrize(("x0", "spread"), [(1e6, 1), (0, 1e-14), (0, 1e14)])
def test_5_moments_neither_cancel_nor_leave_the_range(isa, x0, spread, drift, precision):
    problem = am.Problem(am.SDE(drift, lambda t, x: spread, x0), am.Terminal())
    term = am.sample(problem, 0, 2**20, precision=precision, seed=1)
    assert (term.mean - x0) / spread == pytest.approx(0, abs=0.004)
    assert term.variance / spread**2 == pytest.approx(1, abs=0.006) and term.kurtosis == pytest.approx(
        3, abs=0.03
    )


def test_5_merged_moments_are_those_of_all_the_values():
    seen = []

    def record(level, z):
        seen.append(1e6 + np.exp(z[:, 0].astype(float)))
        return seen[-1], 0

    term = am.sample(am.Custom(record, 1), 0, 50_001, seed=1)
    values = np.concatenate(seen[1:])
    assert len(seen) > 3 and len(values) == 50_001
    expected = values.mean(), values.var(ddof=1), stats.kurtosis(values, fisher=False)
    assert (term.mean, term.variance, term.kurtosis) == pytest.approx(expected, rel=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("kind", ["independent", "sobol"])
def test_5_memory_does_not_grow(kind):
    # ru_maxrss would not do: a child starts with its parent's.
    script = """
import pathlib, sys, amlmc_cy as am
for n, level in (10**6, 5), (10**8, 9):
    for model in am.GBM(1, 0.05, 0.2), am.CIR(1, 0.5, 1, 0.4):
        problem = am.Problem(model, am.Call(1))
        am.sample(problem, 0, n, uniforms=sys.argv[1])
        am.sample(problem, level, 64, uniforms=sys.argv[1])
    print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""
    child = python("-c", script, kind, ASAN_OPTIONS="detect_leaks=0:quarantine_size_mb=1")
    small, large = map(int, child.stdout.split())
    assert large - small < 4096  # kB
    tracemalloc.start()
    am.sample(CUSTOM, 3, 200_000, uniforms=kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_6_an_event_that_the_first_samples_miss_is_found():
    strike, eps = 2.2, 1.4e-5
    assert digital_value(strike) > 5 * eps
    problem = am.Problem(GBM, am.Digital(strike))
    for seed in range(3):
        assert abs(am.estimate(problem, eps, seed=seed).value - digital_value(strike)) < 3 * eps
    assert not any(am.sample(problem, level, 1024, seed=0).variance for level in range(3))


def test_6_a_term_with_no_variance_still_has_an_error_and_samples():
    result = am.estimate(am.Problem(GBM, am.Call(1e6)), 1e-5, seed=1)
    assert result.value == 0 < result.std_error and result.converged and "never varied" in str(result)
    assert min(t.samples for level in result.levels for t in (level.cheap, level.correction) if t) > 10**5


def test_7_all_terms_grow_together_in_short_calls():
    taker = local_sampler(source_of(CALL), 1, 1)
    states = []
    state = driven(taker, Goal(1e-5), candidates(am.Dyadic(), "float32"), states.append).run.state
    history = [
        [term.count for level in seen.levels[:3] for term in level.terms]
        for seen in states
        if len(seen.levels) >= 3 and seen.levels[2].started
    ]
    costs = [
        taker.cost(level, state.levels[0].candidate, term)
        for level in range(3)
        for term in ("cheap", "correction")
    ]
    assert (np.diff(history, axis=0) @ costs).max() < 100e6
    shares = np.array(history) / history[-1]
    assert shares[shares[:, 0] > 0.9][0].min() > 0.5 and shares[shares.max(axis=1) > 0.5][0].min() > 0.05


@pytest.mark.parametrize("model", [GBM, CIR], ids=["registers", "tiles"])
@pytest.mark.parametrize("term", ["cheap", "correction"])
def test_7_a_path_that_would_take_hours_can_be_left(isa, model, term):
    taker = local_sampler(source_of(am.Problem(model, am.Call(1))), 1, 2)
    outcomes = taker.run([Request("sample", 19, candidates(am.Dyadic(), "float32")[0], term, 0, 1024)])
    watcher = mock.Mock(side_effect=[None, deadlines.Overdue])
    with pytest.raises(deadlines.Overdue), deadlines.watched(watcher):
        next(outcomes)  # this ends only when the kernel has returned
