"""Ctrl-C, max_seconds and the progress bar."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.compiler import outputs
from amlmc_cy.reports import progress
from amlmc_cy.runs import execution

from ..common import CALL, CUSTOM, GBM, call_value

pytestmark = pytest.mark.filterwarnings("ignore::amlmc_cy.ConvergenceWarning")


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_ctrl_c_keeps_the_estimate(problem):
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.warns(am.ConvergenceWarning, match="interrupted"):
        result = am.estimate(problem, 1e-9, seed=1)
    assert (
        not result.converged
        and abs(result.value - call_value(1)) < 5 * np.hypot(result.std_error, result.bias) < 0.02
    )
    assert result.tighten(2e-3).converged


def test_ctrl_c_before_any_estimate_is_raised():
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        am.estimate(am.Problem(GBM, am.Call(1), base_steps=2**36), 1e-3)


def test_ctrl_c_on_the_command_line(tmp_path):
    command = [sys.executable, "-m", "amlmc_cy", "--eps", "1e-9", "--checkpoint", tmp_path / "run.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        while not (tmp_path / "run.json").exists() and child.poll() is None:
            time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        out, err = child.communicate()
    assert (
        child.returncode == 130 and "NOT converged" in out and len(err.splitlines()) == 1
    )  # and no bar in a pipe


def test_max_seconds_gives_a_true_error_bar(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))  # so that each run stops at a fixed point
    results = [am.estimate(CALL, 1e-9, max_seconds=5 + 3 * seed, seed=seed, threads=1) for seed in range(100)]
    scores = [(result.value - call_value(1)) / np.hypot(result.std_error, result.bias) for result in results]
    assert np.sqrt(np.mean(np.square(scores))) <= 1.1 and not any(result.converged for result in results)
    assert results[-1].std_error < results[0].std_error / 10


def test_max_seconds_says_so_and_may_be_ample():
    with pytest.warns(am.ConvergenceWarning, match=r"max_seconds=0\.1 ran out"):
        am.estimate(CALL, 1e-9, max_seconds=0.1)
    assert am.estimate(CALL, 1e-3, max_seconds=1e3, seed=1) == am.estimate(CALL, 1e-3, seed=1)


def test_max_seconds_ends_a_run_that_has_no_estimate_yet(monkeypatch):
    monkeypatch.setattr(execution, "GRACE_SECONDS", 0.1)
    with pytest.raises(TimeoutError, match="max_seconds"):
        am.estimate(am.Problem(GBM, am.Call(1), base_steps=2**36), 1e-3, max_seconds=0.1)


@pytest.mark.parametrize(
    ("wanted", "terminal", "quiet", "shows"),
    [
        (True, False, 9, True),
        (None, True, 0.1, True),
        (None, True, 9, False),
        (None, False, 0, False),
        (False, True, 0, False),
    ],
)
def test_progress(capsys, monkeypatch, wanted, terminal, quiet, shows):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    am.estimate(CALL, 1e-9, max_seconds=0.8, progress=wanted)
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
    model = am.SDE(lambda t, x: 0.0123 * x, lambda t, x: 0.2 * x, np.ones(400))
    with pytest.warns(am.ConvergenceWarning, match="max_seconds"):
        result = am.estimate(am.Problem(model, lambda x: x.mean()), 1e-3, max_seconds=5, seed=1)
    assert len(finished) == len(result.levels) == 1
