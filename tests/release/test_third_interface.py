"""The names, arguments and behaviour that came with file format 3. Add to this file, and never weaken it."""

import json
import math

import numpy as np
import pytest

import amlmc_cy as am

from .samples import GBM, PAIR, RATES, SAMPLES, call_value
from .test_interface import CALL, command, near
from .test_second_interface import check_signature

NAMED_PAYOFFS = {"Terminal": "", "Call": "strike", "Put": "strike", "Digital": "strike", "Lookback": "dates"}
SIGNATURES = {  # those that can be given by position, then those that must be named
    "SDE": ("drift diffusion x0 correlation", "reflect"),
    "ReactionNetwork": ("x0 changes propensities", "species"),
    "Asian": ("strike dates", "of"),
    "Barrier": ("payoff lower upper", "of"),
    "ExitTime": ("lower upper", "of"),
    "Variance": ("payoff", ""),
    "Quantile": ("payoff q", ""),
    "Shortfall": ("payoff q", ""),
    "FunctionOfMeans": ("f payoffs", ""),
} | {name: (placed, "of") for name, placed in NAMED_PAYOFFS.items()}
DECAY = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies>
<species id="A" compartment="cell" initialAmount="10" hasOnlySubstanceUnits="true"/></listOfSpecies>
<listOfReactions><reaction id="decay" reversible="false">
<listOfReactants><speciesReference species="A"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>A</ci></math></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    check_signature(name, *SIGNATURES[name])


@pytest.mark.parametrize("name", ["walls", "species", "statistics", "differences", "rare", "quantile"])
def test_problems_of_the_new_kinds(name):
    sample = SAMPLES[name]
    result = am.estimate(sample.problem, sample.eps, threads=1, **sample.options)
    assert result.converged and np.nanmax(np.abs(result.value - np.array(sample.truth))) < 4 * sample.eps


def test_strikes_and_curves():
    strikes = [[0.9, 1.0], [1.1, 1.2]]
    strip = am.estimate(am.Problem(GBM, am.Call(strikes), discount_rate=RATES), 1e-3, seed=1)
    assert strip.value.shape == (2, 2)
    assert near(strip, math.exp(-0.053) * np.vectorize(call_value)(strikes), 1e-3)
    assert near(
        am.estimate(am.Problem(am.GBM(1, RATES, 0.2), am.Terminal()), 1e-3, seed=1), math.exp(0.053), 1e-3
    )


@pytest.mark.parametrize(
    ("model", "scheme", "mean"),
    [(GBM, name, math.exp(0.05)) for name in ("log-milstein", "tamed")]
    + [(PAIR, "antithetic-milstein", math.exp(0.05))]
    + [(am.OrnsteinUhlenbeck(0, 1, 1, 0.3), name, -math.expm1(-1)) for name in ("ralston", "trapezoidal")]
    + [(am.SDE(lambda t, x: [x[1], -x[0]], lambda t, x: [0, 0.3], [1, 0]), "splitting", math.cos(1))]
    + [(am.Heston(1, 0.04, 0.05, 1.5, 0.04, 0.3, -0.7), "exact-variance-bridge", math.exp(0.05))]
    + [
        (am.ReactionNetwork([2], [[-1]], lambda t, x: [x[0]]), name, 2 / math.e)
        for name in ("exact", "unbiased-leaps")
    ],
)
def test_schemes(model, scheme, mean):
    result = am.estimate(am.Problem(model, am.Terminal(), scheme=scheme), 1e-2, seed=1)
    assert near(result, mean, 1e-2) and result.problem.scheme == scheme


def test_the_fields_of_a_result():
    result = am.estimate(CALL, 1e-3, precision="float32-fast", seed=1)
    assert near(result, call_value(1), 1e-3) and result.weak_order >= 1
    assert result.levels[0].precision == "float32-fast" and result.levels[0].cheap.variance_floor >= 0


def test_sbml(monkeypatch, capsys, tmp_path):
    (file := tmp_path / "decay.xml").write_text(DECAY)
    model = am.ReactionNetwork.from_sbml(file)
    assert model.species == am.ReactionNetwork.from_sbml(DECAY).species == ("A",)
    result = am.estimate(am.Problem(model, am.PathPayoff(lambda path: path.at([0.5, 1]))), 5e-2, seed=1)
    assert near(result, 10 * np.exp([[-0.5], [-1]]), 5e-2) and "A" in str(result)
    data = json.loads(command(monkeypatch, capsys, f"--sbml {file} --T 1 --eps 5e-2 --seed 1 --json"))
    assert data["converged"] and np.ravel(data["value"])[-1] == pytest.approx(10 / math.e, abs=0.2)
