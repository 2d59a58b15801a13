"""Ctrl-C, max_seconds and the progress bar."""

import functools
import os
import re
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy import deadlines, seeds
from amlmc_cy.candidates import STANDARD
from amlmc_cy.compiler import outputs, prices
from amlmc_cy.kernels import dispatch
from amlmc_cy.reports import progress
from amlmc_cy.runs import execution
from amlmc_cy.sampling.sources import source_of

from ..common import CALL, CUSTOM, GBM, call_value

pytestmark = pytest.mark.filterwarnings("ignore::amlmc_cy.ConvergenceWarning")

# A named precision keeps to independent uniforms, on which no machine reaches this eps.
OUT_OF_REACH = {"eps": 1e-8, "precision": "float32"}


def on_each_state(monkeypatch, action):
    keep = execution._Execution._keep

    def keep_and_act(*arguments):
        keep(*arguments)
        action(arguments[-1])

    monkeypatch.setattr(execution._Execution, "_keep", keep_and_act)


@pytest.fixture
def clock(monkeypatch):
    """It gains a second with each state of the run, so that a run stops at the same point on any machine."""
    ticks = []
    on_each_state(monkeypatch, lambda state: ticks.append(1))
    for module in execution, progress:
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: len(ticks)))


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_ctrl_c_keeps_the_estimate(problem):
    def interrupt(state):
        if state.tolerance < 3e-3:
            signal.raise_signal(signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch, pytest.warns(am.ConvergenceWarning, match="interrupted"):
        on_each_state(patch, interrupt)
        result = am.estimate(problem, seed=1, **OUT_OF_REACH)
    assert not result.converged
    assert abs(result.value - call_value(1)) < 5 * np.hypot(result.std_error, result.bias) < 0.05
    assert result.tighten(2e-3).converged


# Paths that would take hours. The cost model sees the rate at the start, and so takes the second for quick.
ENDLESS = {
    "steps": am.Problem(GBM, am.Call(1), base_steps=2**36),
    "jumps": am.Problem(
        am.SDE(
            lambda t, x: 0,
            lambda t, x: 0.2,
            1,
            jumps=am.Jumps(lambda t, x: 1 + 1e7 * t, lambda t, x, z: 1e-5 * np.sin(x + z)),
        ),
        am.Call(1),
        base_steps=64,
    ),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_before_any_estimate_is_raised(name, threads):
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        am.estimate(ENDLESS[name], 1e-3, threads=threads)


def test_ctrl_c_on_the_command_line(tmp_path):
    flags = ["--eps", "1e-8", "--precision", "float32", "--checkpoint", tmp_path / "run.json"]
    command = [sys.executable, "-m", "amlmc_cy", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        while not (tmp_path / "run.json").exists() and child.poll() is None:
            time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        out, err = child.communicate()
    assert (
        child.returncode == 130 and "NOT converged" in out and len(err.splitlines()) == 1
    )  # and no bar in a pipe


def test_max_seconds_gives_a_true_error_bar(clock):
    results = [
        am.estimate(CALL, max_seconds=1 + seed // 2, seed=seed, threads=1, **OUT_OF_REACH)
        for seed in range(100)
    ]
    scores = [(result.value - call_value(1)) / np.hypot(result.std_error, result.bias) for result in results]
    assert np.sqrt(np.mean(np.square(scores))) <= 1.1 and not any(result.converged for result in results)
    assert results[-1].std_error < results[0].std_error / 10


def test_ctrl_c_just_after_a_new_start_keeps_the_earlier_estimate(monkeypatch):
    """This payoff is rare, so the run starts again under importance sampling."""
    sampled = []

    def interrupt(state):
        sampled.append(execution._has_samples(state))
        if any(sampled) and not sampled[-1]:
            raise KeyboardInterrupt

    on_each_state(monkeypatch, interrupt)
    result = am.estimate(am.Problem(GBM, am.Call(2)), 1e-9, seed=1, threads=1)
    assert not result.converged and abs(result.value - call_value(2)) < 4 * result.std_error


def test_max_seconds_says_so_and_may_be_ample(clock):
    with pytest.warns(am.ConvergenceWarning, match=r"max_seconds=9\.5 ran out"):
        am.estimate(CALL, max_seconds=9.5, **OUT_OF_REACH)
    assert am.estimate(CALL, 1e-3, max_seconds=1e3, seed=1) == am.estimate(CALL, 1e-3, seed=1)


@pytest.mark.parametrize("name", ENDLESS)
def test_max_seconds_ends_a_run_that_has_no_estimate_yet(monkeypatch, name):
    monkeypatch.setattr(execution, "GRACE_SECONDS", 0.1)
    with pytest.raises(TimeoutError, match="max_seconds"):
        am.estimate(ENDLESS[name], 1e-3, max_seconds=0.1)


def test_max_seconds_holds_in_the_pilots_of_a_derivative(monkeypatch):
    monkeypatch.setattr(execution, "GRACE_SECONDS", 0.1)
    spot, model = am.Parameter(1.0), ENDLESS["jumps"].model
    problem = am.Problem(replace(model, x0=spot), am.Derivative(am.Digital(1), spot), base_steps=64)
    with pytest.raises(TimeoutError):
        am.estimate(problem, 1e-3, max_seconds=0.1)


def test_a_call_that_outlasts_its_forecast_is_stopped_inside_the_kernel():
    key = seeds.stream_key(1, "sample")
    job = source_of(ENDLESS["jumps"]).job(
        0, STANDARD, "cheap", key, dispatch.current(), prices.reference("avx2")
    )
    assert job.nanoseconds(64) < 1e6
    with pytest.raises(deadlines.Overdue), deadlines.watched(mock.Mock(side_effect=deadlines.Overdue)):
        job.values(0, 64)


@pytest.mark.parametrize(
    ("wanted", "terminal", "quiet", "shows"),
    [
        (True, False, 99, True),
        (None, True, 5, True),
        (None, True, 99, False),
        (None, False, 0, False),
        (False, True, 0, False),
    ],
)
def test_progress(clock, capsys, monkeypatch, wanted, terminal, quiet, shows):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    am.estimate(CALL, max_seconds=30, progress=wanted, **OUT_OF_REACH)
    out, err = capsys.readouterr()
    assert not out and (re.search(r"0\.1\d+ ± \S+, [\d:]+ left", err) if shows else not err)


def test_max_seconds_cuts_compiling_short(monkeypatch):
    """The clock jumps as the second program is begun, and that must never be finished."""
    now, finished, code_of = [0.0], [], outputs.code_of

    def compiled(*args):
        now[0] += 100 * len(finished)
        finished.append(code_of(*args))
        return finished[-1]

    monkeypatch.setattr(outputs, "code_of", compiled)
    monkeypatch.setattr(execution, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    def long_formula(t, x):
        return functools.reduce(lambda y, k: np.sin(y + x / k), range(1, 600), x)

    problem = am.Problem(
        am.SDE(lambda t, x: 0 * x, long_formula, 1.0), am.Terminal(), scheme="euler", base_steps=1
    )
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        result = am.estimate(problem, 1e-3, max_seconds=5, seed=1)
    assert len(finished) == len(result.levels) == 1
