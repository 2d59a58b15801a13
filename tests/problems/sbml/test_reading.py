"""What an SBML file means."""

import json
import pickle

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.__main__ import main

from .files import NAMESPACES, File, birth_death, math

EPS = 0.05


def load(file):
    return am.ReactionNetwork.from_sbml(file.text)


def course(file, times, eps=EPS, **choices):
    problem = am.Problem(load(file), am.PathPayoff(lambda path: path.at(times)), T=times[-1], **choices)
    return am.estimate(problem, eps, seed=1, threads=1)


def assert_course(file, times, truth, **choices):
    result = course(file, times, **choices)
    assert result.converged and np.abs(result.value - truth).max() < 4 * EPS, result.value


@pytest.mark.parametrize("level", NAMESPACES, ids=str)
def test_every_level_gives_the_same_network(level):
    model = load(birth_death(*level, size=2))
    assert (model.species, model.x0, model.changes.tolist()) == (("X",), [10], [[1], [-1]])
    assert model.propensities(0, [6]) == [8, 3]


def test_a_path_a_text_and_bytes_are_read_alike(tmp_path):
    text, path = birth_death().text, tmp_path / "model.xml"
    path.write_text("\ufeff" + text, encoding="utf-8")
    sources = [path, str(path), "\n " + text, text.encode(), text.split("\n", 1)[1]]
    assert len({am.ReactionNetwork.from_sbml(source).definition.dynamics for source in sources}) == 1


def test_amounts_concentrations_and_local_parameters():
    file = File(size=0.1).species("A", initialConcentration=70).species("B", 4, hasOnlySubstanceUnits="true")
    file.parameter("k", 100).reaction("r", {"A": 2}, "BBB", "k * A * B", local={"k": 2})
    model = load(file.reaction("s", "B", "B", "k + r"))
    assert (model.x0, model.changes.tolist()) == ([7, 4], [[-2, 3], [0, 0]])
    assert model.propensities(0, [7, 4]) == pytest.approx([560, 660])


def test_functions_initial_assignments_and_rules():
    file = File().species("X").species("Y").parameter("n", 3).parameter("v", 0, "false")
    file.add("functionDefinition", math("lambda(a, n, a^n)"), id="raised")
    file.add("initialAssignment", math("raised(n, 2) + 1"), symbol="X")
    file.add("assignmentRule", math("v / 4"), variable="Y").add("assignmentRule", math("X - 9"), variable="v")
    file.reaction("r", "X", "", "v + 9")
    assert load(file).species == ("X", "Y")
    means = 10 * np.exp([0, -0.5, -2])
    for scheme in ("exact", "euler"):
        assert_course(file, [0, 0.5, 2], np.transpose([means, (means - 9) / 4]), scheme=scheme)


def test_boundary_and_constant_species_stay_and_are_known_to():
    file = File().species("S", 2.5, boundaryCondition="true").species("X", 0)
    file.species("C", 2, boundaryCondition="true", constant="true").reaction("r", "SC", "X", "S * C")
    result = course(file, [0, 1])
    assert np.abs(result.value - [[2.5, 0, 2], [2.5, 5, 2]]).max() < 4 * EPS
    assert np.count_nonzero(result.std_error) == 1 and not result.notes


def test_a_conversion_factor_multiplies_the_changes():
    file = File().species("X", 0, conversionFactor="f").parameter("f", 4).reaction("r", "", {"X": 0.5}, "1")
    assert load(file).changes.tolist() == [[2]]


FORMULAS = {
    "root(3, X) + sqrt(X) + log(2, X) + log10(X) + ln(X)": 5 + 8**0.5 + np.log10(8) + np.log(8),
    "piecewise(1, X < 2, 2, X <= 8 && !(X == 7), 3)": 2,
    "(X > 1) + (X > 2) + xor(X > 1, X > 2) + lt(1, X, 9) + implies(X < 1, false)": 4,
    "max(1, X, 3) + min(X, 2) + rem(X, 3) + quotient(X, 3) - -1": 15,
    "factorial(X) + ceil(X / 3) + floor(X / 3) + abs(1 - X)": 40332,
    "pi + exponentiale + sec(X / 8) + arccot(X) + tanh(time)": np.pi
    + np.e
    + 1 / np.cos(1)
    + np.arctan(1 / 8),
    "avogadro / 1e23 + 1 / 4": 6.27214179,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(formula):
    network = load(File().species("X", 8).reaction("r", "", "X", formula)).definition.dynamics
    assert network.propensities.at([0, 8]) == pytest.approx([FORMULAS[formula]])


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_events_on_the_time(scheme):
    """A reading at the time of an event comes after it, unless its trigger is strict."""
    file = File().species("X", 0).species("Y", 0).parameter("k", 2, "false").reaction("r", "", "X", "k")
    file.event("a", "time >= 1", {"k": "0.5", "Y": "7"}).event("b", "2 < time", {"Y": "Y + time"})
    file.event("late", "time >= 99", {"X": "0"})
    assert_course(file, [1, 2, 3], [[2, 7, 0.5], [2.5, 7, 0.5], [3, 9, 0.5]], scheme=scheme)


def test_an_event_on_the_state_and_one_that_is_true_at_the_start():
    file = File().species("X", 0).species("N", 0).reaction("r", "", "X", "2")
    file.event("reset", "X >= 2", {"X": "0", "N": "N + 1"}).event("never", "X < 5", {"N": "100"})
    file.event("at_once", "X < 6", {"N": "N + 10"}, initially="false")
    odd = -np.expm1(-4) / 2
    assert_course(file, [0, 1], [[0, 10], [odd, 10 + (2 - odd) / 2]])


@pytest.mark.parametrize("trigger", ["time >= 0.5", "time >= 0.5 && A >= 0"])
@pytest.mark.parametrize(("from_trigger_time", "truth"), [("true", [2, 1]), ("false", [1, 1])])
def test_simultaneous_events_go_by_priority(trigger, from_trigger_time, truth):
    file = File().species("A", 1).species("B", 2)
    for name, assignment, priority in (("second", {"A": "B"}, "1"), ("first", {"B": "A"}, "2")):
        more = f"<priority>{math(priority)}</priority>"
        file.event(name, trigger, assignment, more, useValuesFromTriggerTime=from_trigger_time)
    assert_course(file, [1], [truth], scheme="exact")


@pytest.mark.parametrize(("persistent", "truth"), [("true", [0, 7]), ("false", [0, 2])])
def test_an_event_at_the_start_cancels_one_that_is_not_persistent(persistent, truth):
    file = File().species("A", 1).species("B", 2)
    for name, assignment, priority in (("first", {"A": "0"}, "2"), ("second", {"B": "7"}, "1")):
        file.event(name, "A > 0", assignment, f"<priority>{math(priority)}</priority>", "false", persistent)
    assert_course(file, [1], [truth], scheme="exact")


def test_an_id_is_data_whatever_it_spells():
    file = File().species("__import__", 3).parameter("np", 2).reaction("lambda_", "", {"__import__": 1}, "np")
    assert_course(file, [1], [[5]])


def test_results_show_the_names_also_once_saved(tmp_path):
    file = birth_death().species("Y", 0).event("e", "X > 14", {"Y": "Y + 1"})
    result = course(file, [0, 1], eps=0.2)
    result.save(tmp_path / "run.json")
    loaded = am.load(tmp_path / "run.json")
    assert "Y at t=1" in str(loaded) and loaded.tighten(0.1, threads=1) == result.tighten(0.1, threads=1)
    legend = loaded.plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["X", "Y"]
    assert pickle.loads(pickle.dumps(load(file))).definition.dynamics == load(file).definition.dynamics


def test_the_command_line_prints_and_plots_the_course(tmp_path, capsys):
    path, picture = tmp_path / "model.xml", tmp_path / "course.png"
    path.write_text(birth_death().species("Y", 3).text)
    flags = [
        "--sbml",
        str(path),
        "--T",
        "2",
        "--dates",
        "20",
        "--eps",
        "0.1",
        "--seed",
        "1",
        "--threads",
        "1",
    ]
    assert main([*flags, "--plot", str(picture)]) == 0 and picture.stat().st_size
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:24]]
    assert rows[0] == ["t", "X", "Y"] and abs(float(rows[-1][1]) - (16 - 6 / np.e)) < 0.4
    assert main([*flags, "--species", "X", "--json"]) == 0
    assert np.shape(json.loads(capsys.readouterr().out)["value"]) == (21, 1)
    for wrong, told in ((["--species", "Z"], "it has X, Y"), (["--strike", "1"], "has no --strike")):
        with pytest.raises(SystemExit):
            main([*flags, *wrong])
        assert told in capsys.readouterr().err
