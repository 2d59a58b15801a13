"""Every released name, argument and flag, as a program would use it. Add to this file, and never weaken it.

Streams and the choice of estimator may change between releases, so nothing here depends on either.
"""

import copy
import dataclasses
import inspect
import json
import math
import os
import pickle
import runpy
import subprocess
import sys
import warnings

import numpy as np
import pytest
from distributed import Client, LocalCluster

import amlmc_cy as am

from .samples import AVERAGE, GBM, PAIR, call_value, custom_call, phi

CALL = am.Problem(GBM, am.Call(1))
PRECISIONS = ["float64", "float32", "float16", "bfloat16", "float32-kahan", "float16-kahan", "bfloat16-kahan"]
SIGNATURES = {  # those that can be given by position, then those that must be named
    "estimate": (
        "problem eps",
        "approximation precision uniforms seed threads max_level max_seconds progress checkpoint client",
    ),
    "survey": ("problem levels n", "approximation precision seed threads"),
    "sample": ("problem level n", "term approximation precision uniforms seed threads"),
    "payoffs": ("problem level u", "approximation precision"),
    "load": ("path", ""),
    "build_info": ("", ""),
    "Problem": ("model payoff", "T discount_rate scheme refine base_steps"),
    "Custom": ("payoffs draws cost", ""),
    "GBM": ("x0 mu sigma", ""),
    "OrnsteinUhlenbeck": ("x0 kappa theta sigma", ""),
    "CIR": ("x0 kappa theta sigma", ""),
    "Heston": ("x0 v0 mu kappa theta xi rho", ""),
    "SDE": ("drift diffusion x0 correlation", ""),
    "ReactionNetwork": ("x0 changes propensities", ""),
    "Terminal": ("", ""),
    "Call": ("strike", ""),
    "Put": ("strike", ""),
    "Digital": ("strike", ""),
    "Asian": ("strike", ""),
    "Lookback": ("", ""),
    "Barrier": ("payoff lower upper", ""),
    "PathPayoff": ("f", ""),
    "Exact": ("", ""),
    "Dyadic": ("intervals ratio degree", ""),
    "Quantised": ("bits value", ""),
    "Polynomial": ("terms", ""),
    "FewPoint": ("points", ""),
    "NoncentralChi2": ("df approximation", ""),
    "Poisson": ("approximation", ""),
    "Term": ("samples mean variance kurtosis cost seconds", ""),
    "Level": ("level steps approximation precision cheap correction", ""),
}


def near(result, truth, eps):
    return result.converged and bool(np.all(np.abs(result.value - np.array(truth)) < 4 * eps))


def test_the_names():
    assert {*SIGNATURES, "Result", "Survey", "ConvergenceWarning"} <= set(am.__all__) <= set(dir(am))
    assert isinstance(am.__version__, str) and issubclass(am.ConvergenceWarning, UserWarning)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    signature = inspect.signature(getattr(am, name))
    placed, named = (words.split() for words in SIGNATURES[name])
    given = {word: word for word in placed + named}
    assert signature.bind(*placed, **{word: word for word in named}).arguments == given
    assert signature.bind(**given).arguments == given


def test_build_info():
    info = am.build_info()
    assert info["isa"] in info["available"] and "baseline" in info["available"]
    assert isinstance(info["openmp"], bool) and info["threads"] >= 1 and json.dumps(info)


# Problems


@pytest.mark.parametrize(
    ("model", "base_steps", "mean"),
    [
        (GBM, 1, math.exp(0.05)),
        (am.OrnsteinUhlenbeck(x0=0, kappa=2.5, theta=1, sigma=0.3), 3, -math.expm1(-2.5)),
        (am.CIR(x0=0.5, kappa=1.2, theta=1, sigma=0.4), 3, 1 - 0.5 * math.exp(-1.2)),
        (am.Heston(x0=1, v0=0.04, mu=0.05, kappa=1.5, theta=0.04, xi=0.3, rho=-0.7), 3, math.exp(0.05)),
        (am.SDE(drift=lambda t, x: t, diffusion=lambda t, x: 0.1 * np.cos(x), x0=1.0), 1, 1.5),
        (PAIR, 1, math.exp(0.05)),
        (am.SDE(lambda t, x: -x, lambda t, x: [[0.1, 0.2, 0], [0, 0.1, 0.1]], [1, 2]), 1, math.exp(-1)),
        (am.ReactionNetwork(x0=[1], changes=[[1]], propensities=lambda t, x: [0.5]), 1, 1.5),
    ],
)
def test_models(model, base_steps, mean):
    problem = am.Problem(model, am.Terminal())
    settings = problem.T, problem.discount_rate, problem.scheme, problem.refine, problem.base_steps
    assert settings == (1.0, 0.0, "euler", 4, base_steps) and problem.model is model
    assert near(am.estimate(problem, 1e-2, seed=1, threads=1), mean, 1e-2)


def test_payoffs_of_every_kind():
    barrier = call_value(1) - 0.85**1.5 * call_value(1, 0.85**2)
    lookback = math.exp(0.05) * (phi(0.35) - 0.4 * phi(-0.35)) - 0.6 * phi(0.15)
    known = [
        (am.Terminal(), math.exp(0.05)),
        (am.Call(strike=1.1), call_value(1.1)),
        (am.Put(strike=1.1), call_value(1.1) + 1.1 - math.exp(0.05)),
        (am.Digital(strike=1), phi(0.15)),
        (am.Asian(strike=0), AVERAGE),
        (am.Lookback(), lookback),
        (am.Barrier(payoff=am.Call(1), lower=0.85, upper=None), barrier),
        (am.Barrier(lambda x: 1.0, upper=1.3), phi(1.1618) - 1.3**1.5 * phi(-1.4618)),
        (am.PathPayoff(f=lambda path: path.final - path.minimum), lookback),
        (am.PathPayoff(lambda path: path.maximum >= path.final), 1),
        (am.PathPayoff(lambda path: path.integral(lambda t, x: x)), AVERAGE),
        (lambda x: np.where(x > 0, np.log(np.abs(x)), 0), 0.03),
    ]
    problem = am.Problem(GBM, [payoff for payoff, _ in known], discount_rate=0.05)
    result = am.estimate(problem, 4e-3, seed=1, threads=1)
    assert near(result, [math.exp(-0.05) * value for _, value in known], 4e-3)
    assert result.value.shape == result.std_error.shape == result.bias.shape == (len(known),)
    assert am.estimate(am.Problem(GBM, [am.Call(1)]), 1e-2).value.shape == (1,)


def test_a_problem_keeps_what_it_was_told():
    problem = am.Problem(
        GBM, am.Terminal(), T=2, discount_rate=0.05, scheme="milstein", refine=2, base_steps=3
    )
    assert (problem.T, problem.scheme, problem.refine, problem.base_steps) == (2, "milstein", 2, 3)
    result = am.estimate(problem, 5e-3, seed=1)
    assert near(result, 1, 5e-3) and all(level.steps == 3 * 2**level.level for level in result.levels)
    exact = am.Problem(am.CIR(0.5, 1, 1, 0.4), am.Terminal(), scheme="exact")
    result = am.estimate(exact, 5e-3, seed=1)
    assert near(result, 1 - 0.5 / math.e, 5e-3) and len(result.levels) == 1 and result.bias == 0
    assert am.Problem(exact.model, am.Asian(1), scheme="exact").base_steps == 64


def test_problems_are_frozen_values():
    assert CALL == am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)) != am.Problem(GBM, am.Put(1))
    assert hash(CALL) == hash(am.Problem(GBM, am.Call(1))) and repr(GBM).startswith("GBM(x0=1")
    assert (GBM.x0, GBM.mu, GBM.sigma, CALL.payoff.strike) == (1, 0.05, 0.2, 1)
    assert pickle.loads(pickle.dumps(CALL)) == copy.deepcopy(CALL) == CALL
    changed = dataclasses.replace(CALL, model=dataclasses.replace(GBM, x0=1.1))
    assert near(am.estimate(changed, 2e-3, seed=1), call_value(1, 1.1), 2e-3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        CALL.T = 2


def test_custom():
    assert near(am.estimate(custom_call(1), 3e-3, seed=1), call_value(1), 3e-3)
    both = am.Custom(payoffs=lambda level, z: (z**2, z**2), draws=2, cost=lambda level: 10.0 * 2**level)
    assert near(am.estimate(both, 2e-2, seed=1), [1, 1], 2e-2)
    fine, coarse = am.payoffs(both, 1, [[0.5, phi(2)]])
    assert fine == pytest.approx(np.array([[0, 4]])) and coarse.shape == (1, 2)


# Runs


def test_a_result(tmp_path):
    result = am.estimate(problem=CALL, eps=1e-3, seed=3, threads=1, progress=False, max_seconds=600)
    assert isinstance(result, am.Result) and near(result, call_value(1), 1e-3) and result.converged is True
    assert all(isinstance(x, float) for x in (result.value, result.std_error, result.bias, result.speedup))
    assert math.hypot(result.std_error, result.bias) <= 1e-3 and result.seed == 3 and result.seconds > 0
    for i, level in enumerate(result.levels):
        assert isinstance(level, am.Level) and level.level == i and level.steps >= 1
        assert level.precision in (*PRECISIONS, "fixed16") and level.approximation(0.5) == 0
        for term in filter(None, (level.cheap, level.correction)):
            assert isinstance(term, am.Term) and term.samples > 1 and math.isfinite(term.mean)
            assert min(term.variance, term.kurtosis, term.cost, term.seconds) >= 0
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {"value", "std_error", "bias", "converged", "seed", "seconds", "speedup", "notes"} <= data.keys()
    assert {"level", "steps", "approximation", "precision", "correction", "gain"} <= data["levels"][0].keys()
    assert data["levels"][0] == result.levels[0].to_dict() and data["eps"] == 1e-3
    assert data["levels"][0]["cheap"] == result.levels[0].cheap.to_dict()
    assert "±" in str(result) and "<table" in result._repr_html_() and "value=" in repr(result)
    result.plot().savefig(tmp_path / "result.png", dpi=20)
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result
    assert dataclasses.asdict(result.levels[0].cheap)["samples"] == result.levels[0].cheap.samples
    assert {"value", "levels"} <= {field.name for field in dataclasses.fields(result)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_seeds():
    first = am.estimate(CALL, 2e-3)
    assert first == am.estimate(CALL, 2e-3, seed=first.seed, threads=3) != am.estimate(CALL, 2e-3, seed=None)
    for seed in (2**200, np.int64(4), np.random.SeedSequence(4).spawn(1)[0]):
        assert am.estimate(CALL, 1e-2, seed=seed) == am.estimate(CALL, 1e-2, seed=seed)


@pytest.mark.parametrize("precision", [*PRECISIONS, np.float32, np.dtype("float64")])
def test_a_named_precision_is_kept(precision):
    result = am.estimate(CALL, 3e-3, approximation=am.Quantised(6), precision=precision, seed=1)
    name = precision if isinstance(precision, str) else np.dtype(precision).name
    assert near(result, call_value(1), 3e-3)
    for level in result.levels:
        assert (level.approximation, level.precision) == (am.Quantised(6), name) and level.correction
        assert level.steps == 4**level.level
    total = sum(level.cheap.mean + level.correction.mean for level in result.levels)
    assert result.value == pytest.approx(total)


@pytest.mark.parametrize(
    "options",
    [
        {"approximation": am.Dyadic(), "precision": "auto", "uniforms": "independent"},
        {"approximation": [am.Polynomial(), am.FewPoint()], "precision": ("auto", "float16")},
        {"uniforms": "pairwise"},
        {"precision": "float32"},
        {"max_level": 4, "max_seconds": None, "checkpoint": None, "client": None, "progress": True},
    ],
)
def test_the_options_of_estimate(options):
    assert near(am.estimate(CALL, 2e-3, seed=1, **options), call_value(1), 2e-3)


def test_standard_mlmc_has_no_corrections():
    result = am.estimate(CALL, 2e-3, approximation=am.Exact(), precision="float64", seed=1)
    assert all(level.correction is None for level in result.levels) and result.speedup == pytest.approx(1)


def test_stopping_short():
    with pytest.warns(am.ConvergenceWarning, match="max_level"):
        two_level = am.estimate(CALL, 1e-3, max_level=0, seed=1)
    assert not two_level.converged and [level.steps for level in two_level.levels] == [1]
    assert two_level.value == pytest.approx(0.10727, abs=3e-3)
    assert near(two_level.tighten(1e-3, max_level=5), call_value(1), 1e-3)
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        assert not am.estimate(CALL, 1e-8, max_seconds=0.05, threads=1).converged


def test_going_on(tmp_path):
    rough = am.estimate(CALL, 4e-3, seed=1)
    rough.save(path=tmp_path / "rough.json")
    loaded, checkpoint = am.load(path=str(tmp_path / "rough.json")), tmp_path / "run.json"
    assert loaded == rough and loaded.to_dict() == rough.to_dict()
    options = {"threads": 1, "max_level": None, "max_seconds": 600, "progress": False, "client": None}
    tight = loaded.tighten(eps=1e-3, checkpoint=checkpoint, **options)
    assert near(tight, call_value(1), 1e-3) and tight == rough.tighten(1e-3) == am.load(checkpoint)
    assert am.estimate(CALL, 1e-3, checkpoint=checkpoint) == tight
    with pytest.raises(ValueError, match="different problem"):
        am.estimate(am.Problem(GBM, am.Put(1)), 1e-3, checkpoint=checkpoint)


def test_a_cluster(monkeypatch, capsys):
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(protocol="tcp", silence_logs=50, **options) as workers, Client(workers) as client:
        for problem in (CALL, custom_call(1)):
            remote, local = (am.estimate(problem, 1e-2, seed=1, client=c) for c in (client, None))
            assert remote == local and remote.tighten(5e-3, client=client) == local.tighten(5e-3)
        printed = command(monkeypatch, capsys, f"--scheduler {workers.scheduler_address} --eps 1e-2 --json")
        assert json.loads(printed)["converged"]


def test_survey():
    options = {"approximation": [am.Dyadic(), am.Quantised(4)], "precision": "float32", "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        found = am.survey(problem=CALL, levels=range(4), n=20_000, seed=1, **options)
        default = am.survey(CALL, [0], 2000)
    assert isinstance(found, am.Survey) and {row.steps for row in found.rows} == {1, 4, 16, 64}
    assert all(isinstance(row, am.Level) and row.cheap.samples == 20_000 for row in found.rows)
    assert found.alpha > 0 and found.beta == pytest.approx(1, abs=0.3) and found.gamma > 0.5
    assert {"rows", "alpha", "beta", "gamma"} <= json.loads(json.dumps(found.to_dict())).keys()
    assert "float32" in str(found) and "<table" in found._repr_html_() and found.plot().axes
    assert default.alpha is None and {row.precision for row in default.rows} >= {"float32", "float64"}
    assert {row.approximation for row in default.rows} == {am.Dyadic(), am.Exact()}


def test_sample():
    term = am.sample(problem=CALL, level=0, n=100_001, seed=1)
    assert term.samples == 100_001 and term.mean == pytest.approx(0.10727, abs=3e-3)
    defaults = {"approximation": am.Dyadic(), "precision": "float32", "uniforms": "independent"}
    assert term == am.sample(CALL, 0, 100_001, term="cheap", seed=1, threads=1, **defaults)
    options = {"approximation": am.FewPoint(), "precision": "float64", "uniforms": "pairwise"}
    assert 0 < am.sample(CALL, 0, 5000, term="correction", **options).variance < term.variance


def test_payoffs():
    z = np.array([[0.5, -1.0, 2.0, 0.25]])
    u, problem = np.vectorize(phi)(z), am.Problem(GBM, am.Terminal())
    fine, coarse = am.payoffs(problem=problem, level=1, u=u)
    assert fine == pytest.approx(np.prod(1.0125 + 0.1 * z)) and coarse == pytest.approx(1.05 + 0.1 * z.sum())
    cheap, _ = am.payoffs(problem, 1, u[..., None], approximation=am.Dyadic(), precision="float32")
    assert cheap == pytest.approx(np.prod(1.0125 + 0.1 * am.Dyadic()(u)), rel=1e-5)
    fine, coarse = am.payoffs(am.Problem(PAIR, [lambda x: x[0], lambda x: x[1]]), 0, [[[phi(1), 0.5]]])
    assert fine == pytest.approx(np.array([[1.25, 1.15]])) and not coarse.any()


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (ValueError, lambda: am.estimate(CALL, 0)),
        (ValueError, lambda: am.estimate(CALL, 1e-30)),
        (TypeError, lambda: am.estimate(GBM, 1e-3)),
        (ValueError, lambda: am.estimate(CALL, 1e-3, precision="float8")),
        (ValueError, lambda: am.Problem(GBM, am.Call(1), refine=3)),
        (ValueError, lambda: am.Quantised(21)),
        (ValueError, lambda: am.load(__file__)),
        (FileNotFoundError, lambda: am.load(__file__ + ".missing")),
        (FloatingPointError, lambda: am.estimate(am.Problem(GBM, lambda x: np.log(x - 1)), 1e-2, seed=1)),
    ],
)
def test_errors_keep_their_types(error, call):
    with pytest.raises(error):
        call()


# Inverse CDFs


@pytest.mark.parametrize(
    ("q", "default", "mse"),
    [
        (am.Exact(), am.Exact(), 0),
        (am.Dyadic(intervals=16, ratio=0.5, degree=1), am.Dyadic(), 4.19e-5),
        (am.Quantised(bits=10, value="mean"), am.Quantised(), 1.5e-4),
        (am.Polynomial(terms=4), am.Polynomial(), 2.6e-3),
        (am.FewPoint(points=3), am.FewPoint(), 0.269),
    ],
)
def test_normals(q, default, mse):
    assert q == default == pickle.loads(pickle.dumps(q)) == eval(repr(q), vars(am)) and {q} == {default}
    assert q.mse == q.error_moment(p=2) == pytest.approx(mse, rel=0.03)
    u, out = np.array([0.1, 0.5, 0.9, 1.1], np.float32), np.empty(4, np.float32)
    assert q(u=u, out=out) is out and out[1] == 0 and np.isnan(out[3])
    assert out[2] == pytest.approx(-out[0]) and q(0.9) == pytest.approx(1.28, abs=0.5)
    z = q.sample(size=(100, 200), dtype=np.float32, seed=1)
    assert z.shape == (100, 200) and z.dtype == np.float32 and z.std() == pytest.approx(1, abs=0.03)
    assert q.sample(3).dtype == np.float64


def test_other_laws():
    u = (np.arange(2000) + 0.5) / 2000
    for approximation in (am.Dyadic(), am.Exact()):
        chi_square, poisson = am.NoncentralChi2(df=3, approximation=approximation), am.Poisson(approximation)
        assert chi_square(u=u, nc=4.0).mean() == pytest.approx(7, abs=0.05) and chi_square.df == 3
        out = np.empty_like(u)
        assert poisson(u=u, mean=np.full(2000, 20.0), out=out).mean() == pytest.approx(20, abs=0.05)
        assert chi_square(u, 4.0, out=out) is out and poisson.approximation == approximation
    assert (am.NoncentralChi2(3), am.Poisson()) == (
        am.NoncentralChi2(3, am.Dyadic()),
        am.Poisson(am.Dyadic()),
    )


# The command line


def command(monkeypatch, capsys, flags, status=0):
    monkeypatch.setattr(sys, "argv", ["amlmc_cy", *flags.split()])
    monkeypatch.delitem(sys.modules, "amlmc_cy.__main__", raising=False)
    with pytest.raises(SystemExit) as end:
        runpy.run_module("amlmc_cy", run_name="__main__")
    assert end.value.code == status
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "truth"),
    [
        ("", call_value(1)),
        ("--model gbm --x0 1.1 --mu 0.05 --sigma 0.2 --payoff call --strike 1.2", call_value(1.2, 1.1)),
        ("--payoff put --refine 2 --base-steps 2 --scheme milstein", call_value(1) - math.expm1(0.05)),
        ("--payoff digital --scheme euler --uniforms pairwise --max-level 6", phi(0.15)),
        ("--payoff asian --strike 0 --discount-rate 0.05 --uniforms independent", AVERAGE / math.exp(0.05)),
        ("--payoff lookback --approximation dyadic quantised:8 polynomial:4 fewpoint:3 exact", 0.18099),
        ("--lower 0.85 --upper 9 --precision auto float16-kahan", 0.10459),
        ("--model ou --kappa 2 --theta 0 --T 0.5 --payoff terminal --max-seconds 600", 1 / math.e),
        ("--model cir --scheme exact --payoff terminal --precision float32", 1),
        ("--model heston --v0 0.04 --xi 0.01 --rho -0.5", call_value(1)),
    ],
)
def test_the_flags_of_an_estimate(monkeypatch, capsys, flags, truth):
    data = json.loads(command(monkeypatch, capsys, f"{flags} --eps 4e-3 --seed 1 --threads 1 --json"))
    assert data["converged"] and data["seed"] == 1 and data["value"] == pytest.approx(truth, abs=0.016)


def test_files_and_surveys_from_the_command_line(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    table = command(monkeypatch, capsys, "--eps 1e-2 --checkpoint run.json --plot run.png")
    assert table.strip() == str(am.load("run.json")).strip()
    flags = "survey --model ou --levels 0 2 --n 2e3 --approximation Dyadic(8,degree=3) --precision float32"
    rows = json.loads(command(monkeypatch, capsys, f"{flags} --seed 1 --threads 1 --json --plot a.png"))[
        "rows"
    ]
    assert {(row["level"], row["cheap"]["samples"]) for row in rows} == {(0, 2000), (2, 2000)}
    assert sorted(os.listdir()) == ["a.png", "run.json", "run.png"]
    assert "--eps" in command(monkeypatch, capsys, "--help")
    assert command(monkeypatch, capsys, "--eps -1", status=2) == ""


def test_the_environment():
    script = "import amlmc_cy as am; info = am.build_info(); print(info['isa'], info['threads'])"
    settings = os.environ | {"AMLMC_ISA": "baseline", "OMP_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=settings).split() == [
        b"baseline",
        b"1",
    ]
