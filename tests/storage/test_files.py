"""Saving, loading, tightening and checkpoints."""

import json
import os
import shutil
import signal
import stat
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.compiler import prices
from amlmc_cy.kernels import dispatch
from amlmc_cy.storage import documents
from amlmc_cy.storage.checkpoints import Checkpoint

from ..common import BIRTH_DEATH, CALL, CIR, CUSTOM, EVERYTHING, GBM, HESTON, call_value, python, walk
from ..release.samples import SAMPLES
from ..release.test_saved import holds

FORMAT_1 = Path(__file__).parent.parent / "data" / "format-1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def whole_if_possible(text):
    return int(float(text)) if float(text).is_integer() and float(text) != 0 else float(text)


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
        (EVERYTHING, {"rtol": 0.01}),
    ],
    ids=["call", "heston", "cir", "network", "constants that JSON lacks", "everything"],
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
        loaded.tighten(3e-3)
        == result.tighten(3e-3)
        == am.estimate(problem, 3e-3, checkpoint=path, **options | {"rtol": 0})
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
    assert holds(loaded.to_dict(), json.loads(FORMAT_1.read_text())["result"] | {"seed": 1})
    assert loaded.to_dict() == am.load(FORMAT_1).to_dict() and loaded.problem is None
    assert loaded.value == pytest.approx(call_value(1), abs=3e-3)


def test_samples_from_other_kernels_give_way_to_a_fresh_start(path):
    shutil.copy(FORMAT_1, path)
    with pytest.warns(UserWarning, match="afresh.*revision 1"):
        assert am.estimate(CALL, 2e-4, checkpoint=path) == am.estimate(CALL, 2e-4, seed=1)


def test_long_work_is_not_overwritten_by_a_fresh_start(path):
    document = json.loads(FORMAT_1.read_text())
    document["result"]["seconds"] = 3600.0
    path.write_text(text := json.dumps(document))
    with pytest.warns(UserWarning, match="kept as"):
        am.estimate(CALL, 2e-4, checkpoint=path)
    assert path.with_name("run.json.old").read_text() == text


def test_a_result_of_other_kernels_that_meets_the_goal_is_returned_as_it_is(path):
    shutil.copy(FORMAT_1, path)
    saved = am.load(path)
    assert am.estimate(CALL, 1e-2, checkpoint=path) == saved == saved.tighten(1e-2)
    assert path.read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.skipif("avx2" not in dispatch.AVAILABLE, reason="the files' samples came from the AVX2 kernels")
@pytest.mark.parametrize("version", [1, 2])
def test_a_custom_checkpoint_of_an_older_format_resumes(path, version):
    sample = SAMPLES["money"]
    saved = am.load(shutil.copy(FORMAT_1.with_name(f"format-{version}-money.json"), path))
    resumed = am.estimate(sample.problem, 2 * sample.eps, checkpoint=path, **sample.options)
    assert resumed.value == pytest.approx(saved.value, rel=1e-12)
    assert (
        np.abs(
            am.estimate(sample.problem, sample.eps / 2, checkpoint=path, **sample.options).value
            - sample.truth
        ).max()
        < 2 * sample.eps
    )


@pytest.mark.parametrize("strikes", [(1.3, 1.6), (2.0, 2.5), (1.3, 1.3001)])
def test_a_custom_checkpoint_tells_its_problem_by_the_tails(path, strikes):
    first, second = (
        am.Custom(lambda level, z, k=k: (np.maximum(np.exp(0.2 * z[:, 0]) - k, 0), 0), 1, exact=True)
        for k in strikes
    )
    am.estimate(first, 1e-3, checkpoint=path)
    with pytest.raises(ValueError, match="different problem"):
        am.estimate(second, 1e-3, checkpoint=path)


def test_saving_keeps_the_mode_and_syncs_the_folder(path, monkeypatch):
    result, synced, sync = am.estimate(CALL, 1e-2), [], os.fsync
    path.touch(0o600)
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append(stat.S_ISDIR(os.fstat(fd).st_mode)) or sync(fd))
    result.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and synced == [False, True]


def test_a_checkpoint_stays_where_it_was_named_and_serves_one_run(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    refusals = []

    def wandering(level, z):
        os.chdir(tmp_path / "elsewhere")
        if level == 1 and not refusals:
            with pytest.raises(ValueError, match="in use") as caught:
                am.estimate(CALL, 1e-2, checkpoint=tmp_path / "run.json")
            refusals.append(caught)
        return walk(level, z) if level or len(z) > 3 else (os.chdir(tmp_path), walk(level, z))[1]

    am.estimate(am.Custom(wandering, CUSTOM.draws), 1e-2, checkpoint="run.json")
    assert refusals and sorted(os.listdir(tmp_path)) == ["elsewhere", "run.json"]


@pytest.mark.parametrize("exists", [False, True])
def test_saving_leaves_the_checkpoint_of_a_live_run_alone(path, exists):
    other = am.estimate(CALL, 1e-2, seed=1)
    if exists:
        shutil.copy(FORMAT_1, path)
    with Checkpoint(path), pytest.raises(ValueError, match=r"path .* under way"):
        other.save(path)
    assert path.read_bytes() == FORMAT_1.read_bytes() if exists else not path.exists()
    other.save(path)
    assert am.load(path) == other


def test_an_empty_file_is_a_new_checkpoint(path):
    path.touch()
    assert (
        am.estimate(CALL, 1e-2, seed=1, checkpoint=path) == am.load(path) == am.estimate(CALL, 1e-2, seed=1)
    )


def test_saves_to_one_file_do_not_exclude_each_other(path):
    result = am.estimate(CALL, 1e-2, seed=1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(result.save, [path] * 24))
    assert am.load(path) == result


@pytest.mark.parametrize("respelt", [{"parse_int": float}, {"parse_float": whole_if_possible}])
def test_a_file_opens_however_a_json_tool_spelt_its_numbers(path, respelt):
    result = am.estimate(EVERYTHING, 5e-2, seed=1)
    result.save(path)
    for text in (
        FORMAT_1.read_text(),
        FORMAT_1.with_name("format-2-jumps.json").read_text(),
        path.read_text(),
    ):
        path.write_text(text)
        before = am.load(path).to_dict()
        path.write_text(json.dumps(json.loads(text, **respelt), sort_keys=True))
        assert json.dumps(am.load(path).to_dict()) == json.dumps(before)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # it does not start afresh
        assert am.load(path).tighten(3e-2) == result.tighten(3e-2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda payoff: payoff.update(comment="mine"), "unknown field `comment`"),
        (lambda payoff: payoff.pop("value"), "missing required field `value`"),
    ],
)
def test_an_extra_key_and_a_missing_one_are_named(path, change, cause):
    am.estimate(CALL, 1e-2, seed=1).save(path)
    document = json.loads(path.read_text())
    change(document["run"]["problem"]["payoffs"][0])
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        am.load(path)


def test_a_resumed_run_keeps_its_prices(path, monkeypatch):
    rough = am.estimate(CALL, 1e-4, seed=1, checkpoint=path)
    dearer = {kind: 3 * price + 1 for kind, price in prices.current(dispatch.active).items()}
    monkeypatch.setattr(prices, "current", lambda isa: dearer)
    assert am.estimate(CALL, 2e-6, checkpoint=path) == rough.tighten(2e-6)
    assert am.estimate(CALL, 1e-4, seed=1).levels[0].cheap.cost > rough.levels[0].cheap.cost


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut off"),
        (lambda text: "[1]", "not a saved"),
        (lambda text: text.replace('"version": 1', f'"version": {documents.VERSION + 1}'), "newer"),
        (lambda text: text.replace('"moments"', '"sums"'), "damaged"),
        (lambda text: text.replace('"multiply"', '"eval"'), "damaged"),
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


def test_a_file_of_format_1_tells_its_payoff_from_one_that_differs_on_few_paths(path):
    shutil.copy(FORMAT_1, path)
    capped = am.Problem(GBM, lambda x: np.clip(x - 1, 0, 0.8))  # on two paths in a thousand
    with pytest.raises(ValueError, match="different problem"):
        am.estimate(capped, 1e-2, checkpoint=path)


def test_a_failed_write_keeps_the_old_file_and_the_run(path, monkeypatch):
    def full(descriptor):
        raise OSError("no space left")

    first = am.estimate(CALL, 1e-2, seed=1, checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="no space left"):
        assert am.estimate(CALL, 1e-3, checkpoint=path).converged
    assert am.load(path) == first and os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("payoff", "eps"), [("am.Barrier(am.Digital(1), 0.8)", 5e-5), ("am.Quantile(am.Call(1), 0.9999)", 1e-4)]
)
def test_a_run_that_is_killed_again_and_again_ends_on_the_same_bits(path, payoff, eps):
    problem = f"am.Problem(am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.cos(x - 1), 1.0), {payoff})"
    script = f"""
import os, signal, sys, numpy as np, amlmc_cy as am
from amlmc_cy.storage import checkpoints
checkpoints.INTERVAL_SECONDS, write, counts = 0, checkpoints.Checkpoint.write, set()
def write_and_die(checkpoint, report, run):
    write(checkpoint, report, run)
    counts.add(run.samples)
    if len(counts) > 3:
        os.kill(os.getpid(), signal.SIGKILL)
checkpoints.Checkpoint.write = write_and_die
am.estimate({problem}, {eps}, seed=1, checkpoint=sys.argv[1])
"""
    seen = set()
    for _ in range(3):
        assert python("-c", script, path).returncode == -signal.SIGKILL
        seen.add(am.load(path)._run.progress)
    resumed = am.estimate(eval(problem), eps, checkpoint=path)
    assert len(seen) == 3 and resumed == am.estimate(eval(problem), eps, seed=1)


def test_a_gradient_stores_its_payoff_once(tmp_path):
    sigma = am.Parameter(np.full(40, 0.3))
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: sigma * x, np.ones(40))
    result = am.estimate(am.Problem(model, am.Derivative(lambda x: np.sqrt(x.mean()), sigma)), 1e-2, seed=1)
    result.save(path := tmp_path / "gradient.json")
    assert path.read_text().count('"sqrt", ') == 1
    assert am.load(path).tighten(1e-4) == result.tighten(1e-4)
