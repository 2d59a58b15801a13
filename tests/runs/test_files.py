"""Saving, loading, tightening and checkpoints."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.kernels import dispatch

from ..common import BIRTH_DEATH, CALL, CIR, CUSTOM, GBM, HESTON, call_value, walk

FORMAT_1 = Path(__file__).parent.parent / "data" / "format-1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def work(result):
    return sum(t.samples * t.cost for level in result.levels for t in (level.cheap, level.correction) if t)


def test_tightening_wastes_little_and_leaves_the_first_result_alone():
    twice = once = 0
    for seed in range(8):
        rough = am.estimate(CALL, 2e-4, seed=seed)
        before, tight = rough.to_dict(), rough.tighten(1e-4)
        assert rough.to_dict() == before and np.hypot(tight.std_error, tight.bias) <= 1e-4
        assert tight.tighten(1e-3).value == tight.value == pytest.approx(call_value(1), abs=3e-4)
        twice, once = twice + work(tight), once + work(am.estimate(CALL, 1e-4, seed=seed))
    assert twice <= 1.2 * once


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (CALL, {"seed": 2**200 + 1}),
        (am.Problem(HESTON, [am.Lookback(), am.Barrier(lambda x: np.tanh(x[1]), 0.8)]), {}),
        (am.Problem(CIR, am.Call(1), scheme="exact"), {"approximation": am.Quantised(8, "midpoint")}),
        (
            am.Problem(BIRTH_DEATH, lambda x: x[0] / 20),
            {"uniforms": "pairwise", "precision": "float16-kahan"},
        ),
        (
            am.Problem(
                GBM,
                lambda x: np.where(x > 0, np.minimum(x, np.inf), np.where(x < -9, np.nan, 0)),
                scheme="milstein",
            ),
            {},
        ),
    ],
    ids=["call", "heston", "cir", "network", "constants that JSON lacks"],
)
def test_a_loaded_result_is_the_same_and_goes_on_alike(path, problem, options):
    result = am.estimate(problem, 1e-2, **{"seed": 1} | options)
    result.save(path)
    loaded = am.load(str(path))
    assert (
        loaded.to_dict() == result.to_dict()
        and str(loaded) == str(result)
        and os.listdir(path.parent) == [path.name]
    )
    assert (
        loaded.tighten(3e-3) == result.tighten(3e-3) == am.estimate(problem, 3e-3, checkpoint=path, **options)
    )


def test_a_custom_run_goes_on_through_its_checkpoint(path):
    result = am.estimate(CUSTOM, 1e-2, seed=1, checkpoint=path)
    with pytest.raises(ValueError, match="checkpoint="):
        am.load(path).tighten(2e-3)
    with pytest.raises(ValueError, match="different problem"):
        am.estimate(am.Custom(lambda level, z: walk(level, 2 * z), CUSTOM.draws), 2e-3, checkpoint=path)
    assert am.estimate(CUSTOM, 2e-3, checkpoint=path) == result.tighten(2e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_format_1_opens_however_an_editor_saved_it(path, encoding):
    path.write_bytes(FORMAT_1.read_text().replace("\n", "\r\n").encode(encoding))
    loaded = am.load(path)
    assert loaded.to_dict() == json.loads(FORMAT_1.read_text())["result"] | {"seed": 1}
    assert loaded.value == pytest.approx(call_value(1), abs=3e-3)


@pytest.mark.skipif(dispatch.MACHINE != "x86_64", reason="the file's samples came from x86-64")
def test_format_1_resumes(path):
    shutil.copy(FORMAT_1, path)
    resumed, saved = am.estimate(CALL, 1e-3, checkpoint=path), am.load(FORMAT_1)
    assert (resumed.value, resumed.std_error, resumed.bias) == (saved.value, saved.std_error, saved.bias)
    assert am.estimate(CALL, 2e-4, checkpoint=path).value == pytest.approx(call_value(1), abs=6e-4)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut off"),
        (lambda text: "", "cut off"),
        (lambda text: "[1]", "not a saved"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: text.replace('"moments"', '"sums"'), "damaged"),
        (lambda text: text.replace('"multiply"', '"eval"'), "damaged"),
        (lambda text: text.replace('"revision": 1', '"revision": 0'), "revision 0"),
        (lambda text: text.replace('"independent"', '"sobol"'), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(path, damage, cause):
    path.write_text(text := damage(FORMAT_1.read_text()))
    with pytest.raises(ValueError, match=cause):
        am.estimate(CALL, 1e-4, checkpoint=path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"problem": am.Problem(GBM, am.Call(1.01))}, "problem"),
        ({"problem": am.Problem(GBM, am.Call(1), T=2)}, "problem"),
        ({"problem": CUSTOM}, "problem"),
        ({"seed": 2}, "seed"),
        ({"precision": "float32"}, "approximation or precision"),
        ({"uniforms": "pairwise"}, "uniforms"),
    ],
)
def test_a_file_of_another_run_is_refused_and_left_alone(path, change, cause):
    shutil.copy(FORMAT_1, path)
    with pytest.raises(ValueError, match=f"different {cause}"):
        am.estimate(**{"problem": CALL, "eps": 1e-3, "checkpoint": path} | change)
    assert path.read_bytes() == FORMAT_1.read_bytes()


def test_a_failed_write_keeps_the_old_file_and_the_run(path, monkeypatch):
    def full(descriptor):
        raise OSError("no space left")

    first = am.estimate(CALL, 1e-2, seed=1, checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="no space left"):
        assert am.estimate(CALL, 1e-3, checkpoint=path).converged
    assert am.load(path) == first and os.listdir(path.parent) == [path.name]


def test_a_run_that_is_killed_at_random_moments_ends_on_the_same_bits(path):
    script = """
import sys, time, amlmc_cy as am
from amlmc_cy.runs.files import checkpoints
from amlmc_cy.sampling import local
checkpoints.INTERVAL_SECONDS, run = 0, local.LocalRunner.__call__
local.LocalRunner.__call__ = lambda *args: (time.sleep(0.02) or outcome for outcome in run(*args))
print(flush=True)
am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Digital(1)), 1e-3, seed=1, checkpoint=sys.argv[1])
"""
    seen = set()
    for delay in np.random.default_rng(0).uniform(0.2, 0.5, 5):
        with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            while not path.exists() and child.poll() is None:
                time.sleep(0.01)
            time.sleep(delay)
            child.kill()
        seen.add(am.load(path).value)
    problem = am.Problem(GBM, am.Digital(1))
    assert len(seen) > 2 and am.estimate(problem, 1e-3, checkpoint=path) == am.estimate(problem, 1e-3, seed=1)
