import json

import pytest

import amlmc_cy as am
from amlmc_cy.__main__ import main
from amlmc_cy.command_line.flags import parse

from ..common import GBM, call_value, python


def test_no_flags_solve_the_papers_call():
    run = python("-m", "amlmc_cy", PYTHONIOENCODING="ascii")
    value, sign, *_ = run.stdout.split()
    assert (run.returncode, run.stderr, sign) == (0, "", "+/-") and abs(float(value) - call_value(1)) < 6e-4


@pytest.mark.parametrize(
    ("flags", "problem", "options"),
    [
        (
            "--payoff put --strike 1.1 --mu -1e-2 --threads 1",
            am.Problem(am.GBM(1, -0.01, 0.2), am.Put(1.1)),
            {},
        ),
        (
            "--model ou --payoff terminal --T 2 --refine 2",
            am.Problem(am.OrnsteinUhlenbeck(1, 1, 1, 0.2), am.Terminal(), T=2, refine=2),
            {},
        ),
        ("--payoff asian --dates 4", am.Problem(GBM, am.Asian(1, dates=[0.25, 0.5, 0.75, 1])), {}),
        (
            "--lower 0.9 --dates 0.5 1 --rtol 0.1",
            am.Problem(GBM, am.Barrier(am.Call(1), 0.9, dates=[0.5, 1])),
            {"rtol": 0.1},
        ),
        ("--model cir --scheme exact", am.Problem(am.CIR(1, 1, 1, 0.2), am.Call(1), scheme="exact"), {}),
        (
            "--model heston --payoff asian",
            am.Problem(am.Heston(1, 0.04, 0.05, 1.5, 0.04, 0.3, -0.7), am.Asian(1)),
            {},
        ),
        (
            "--payoff lookback --upper 1.5 --scheme milstein",
            am.Problem(GBM, am.Barrier(am.Lookback(), upper=1.5), scheme="milstein"),
            {},
        ),
        (
            "--payoff digital --approximation quantised:8 Dyadic(4,degree=2) "
            "--precision float16-kahan --uniforms pairwise",
            am.Problem(GBM, am.Digital(1)),
            {
                "approximation": [am.Quantised(8), am.Dyadic(4, degree=2)],
                "precision": "float16-kahan",
                "uniforms": "pairwise",
            },
        ),
    ],
)
def test_flags_run_the_same_as_python(capsys, flags, problem, options):
    assert main([*flags.split(), "--eps", "5e-3", "--seed", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == am.estimate(problem, 5e-3, seed=3, **options).value


def test_greeks(capsys):
    assert (
        main(
            [
                "--greeks",
                "--x0",
                "100",
                "--discount-rate",
                "0.05",
                "--rtol",
                "0.01",
                "--eps",
                "1e-6",
                "--seed",
                "1",
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(
        [10.450584, 0.636831, 0.018762, 37.524], rel=0.03
    )


def test_survey_and_its_picture(capsys, tmp_path):
    assert (
        main(
            [
                "survey",
                "--levels",
                "0",
                "2",
                "--n",
                "1e4",
                "--seed",
                "1",
                "--plot",
                str(tmp_path / "survey.png"),
            ]
        )
        == 0
    )
    assert (
        capsys.readouterr().out.count("* best") == 2 and (tmp_path / "survey.png").read_bytes()[1:4] == b"PNG"
    )


def test_a_run_that_is_cut_short_warns_and_resumes(capsys, tmp_path):
    flags = ["--eps", "1e-8", "--precision", "float32", "--max-seconds", "0.2", "--json"]
    flags += ["--checkpoint", str(tmp_path / "run.json")]
    counts = []
    for _ in range(2):
        assert main(flags) == 0
        printed = capsys.readouterr()
        assert printed.err.startswith("amlmc_cy: warning: Short of eps")
        counts.append(sum(level["cheap"]["samples"] for level in json.loads(printed.out)["levels"]))
    assert counts[0] < counts[1] and am.load(tmp_path / "run.json").seconds > 0.4


@pytest.mark.parametrize(
    "flags",
    [
        "--eps 0",
        "--eps -1e-3",
        "--eps nan",
        "--eps tiny",
        "--eps 1e-14",
        "--sigma nan",
        "--T 0",
        "--threads 0",
        "--precision float8",
        "--approximation cubic",
        "--approximation quantised:99",
        "--model gbm --xi 1",
        "--seed -1",
        "--payoff terminal --strike 1",
        "--scheme exact-variance",
        "--dates 0",
        "--dates 0.5 soon",
        "--dates 0.5 2",
        "--rtol -1",
        "--greeks xi",
        "--mu 1e300",
        "--unknown",
        "survey --n 1",
        "survey --levels -1",
        "--checkpoint no/such/folder/run.json",
        "--plot no/such/folder/run.png",
    ],
)
def test_bad_flags_get_one_line(capsys, flags):
    with pytest.raises(SystemExit) as caught:
        main(flags.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert caught.value.code == 2 and line.startswith("amlmc_cy: error: ")


def test_a_missing_instruction_set_gets_one_line():
    run = python("-m", "amlmc_cy", AMLMC_ISA="sse9")
    assert run.returncode == 2 and len(run.stderr.splitlines()) == 1 and "AMLMC_ISA" in run.stderr


@pytest.mark.parametrize(
    ("words", "precision"),
    [
        (
            ["float:4,3,rounding=up,kahan=true", "fixed16"],
            [am.Float(4, 3, rounding="up", kahan=True), "fixed16"],
        ),
        (["Fixed(12, 8, rounding='zero', cost=0.5)"], [am.Fixed(12, 8, rounding="zero", cost=0.5)]),
        (["fixed:9", "2=float32", "float64"], {0: [am.Fixed(9)], 2: ["float32", "float64"]}),
    ],
)
def test_formats_and_levels_in_precision(words, precision):
    assert parse(["--precision", *words])[1].precision == precision
