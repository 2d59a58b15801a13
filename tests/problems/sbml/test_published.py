"""Files as people publish them: net rates, moles, drawings and compression; and other values."""

import bz2
import gzip
import json
import zipfile

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.__main__ import main

from ...common import STANDARD
from ...schemes.networks import master_equation
from .files import File, birth_death, math


def load(file, **options):
    return am.ReactionNetwork.from_sbml(getattr(file, "text", file), **options)


def reversible(law, reactants="A", products="B", **local):
    file = File(2, 4).species("A", 6).species("B", 2).species("E", 3).parameter("k", 2).parameter("r", 0.5)
    file.add("functionDefinition", math("lambda(a, b, c, d, a * b - c * d)"), id="net")
    file.parameter("flux", 0, "false").add("assignmentRule", math("k * A - r * B"), variable="flux")
    return file.parameter("N", 10).reaction("R", reactants, products, law, local)


@pytest.mark.parametrize(
    ("file", "rates"),
    [
        (reversible("k * A - r * B"), [12, 1]),
        (reversible("cell * (-r * B + k * A) / (1 + E)"), [3, 0.25]),
        (reversible("E * net(k, A, r, B)"), [36, 3]),
        (reversible("k * flux", k=10), [120, 10]),
        (reversible("k * (A - B)"), [12, 4]),
        (reversible("k * A * (A - 1) / 2 - r * B", {"A": 2}), [30, 1]),
        (reversible("N - r * B", ""), [10, 1]),
        (reversible("cell * (k * A - N)", products=""), [12, 10]),
        # These are negative only at counts that cannot be reached, or never.
        (reversible("k * A * (A - 1) * (A - 2)", {"A": 3}, ""), [240]),
        (reversible("k * (N - B)", ""), [16]),
        (reversible("k * B * (1 - B / N)", "B", {"B": 2}), [3.2]),
        (reversible("k * A * (1 - B / (B + 2))"), [6]),
    ],
)
def test_a_net_rate_is_split_and_no_other_difference(file, rates):
    model = load(file)
    assert model.propensities(0, model.x0) == pytest.approx(rates)
    assert not model.changes.sum(axis=0).any() or len(rates) == 1


def test_a_split_reaction_follows_the_master_equation():
    def moments(x):
        return [x[1], x[1] * x[1], x[1] == 0]

    def rates(t, x):
        return [0.1 * x[0] * (x[0] - 1), 2 * x[1]]

    problem = am.Problem(load(reversible("0.1 * A * (A - 1) - k * B", {"A": 2})), moments, scheme="exact")
    term = am.sample(problem, 0, 20_000, seed=1, threads=1, **STANDARD)
    assert np.all(
        abs(term.mean - master_equation.mean([6, 2], [[-2, 1], [2, -1]], rates, 1, moments))
        < 4 * term.std_error
    )


def test_a_law_is_split_whatever_the_value_of_a_parameter():
    assert len(load(reversible("k * A - r * B"), values={"r": am.Parameter(0)}).changes) == 2


def test_values_set_parameters_amounts_and_local_parameters():
    file = File().species("A", initialConcentration=5).species("B").parameter("k", 1)
    file.add("initialAssignment", math("3"), symbol="B").reaction("r", "A", "B", "k * c * A", {"c": 1})
    model = load(file, values={"cell": 2, "B": 7, "k": 3, "r.c": 5})
    assert (model.x0, model.propensities(0, model.x0)) == ([10, 7], [75])
    for values, told in (({"c": 1}, "nearest ids are r.c"), ({"Cell": 1}, "cell"), ({"k": np.nan}, "'k'")):
        with pytest.raises(ValueError, match=told):
            load(file, values=values)
    with pytest.raises(TypeError, match="values must map"):
        load(file, values=[1])


def test_values_may_be_differentiated_by_or_random():
    k, start = am.Parameter(0.5), am.Random(lambda z: 10 + 4 * (z > 0))
    model = load(birth_death(), values={"k": k, "X": start})
    problem = am.Problem(model, [lambda x: x[0], am.Derivative(lambda x: x[0], k)], scheme="exact")
    term, decay = am.sample(problem, 0, 40_000, seed=1, threads=1, **STANDARD), np.exp(-0.5)
    assert np.all(abs(term.mean - [16 - 4 * decay, 4 * decay - 32 * (1 - decay)]) < 4 * term.std_error)


def in_units(kind, scale, amount=2.6e-12):
    file = File(2, 4).species("X", amount).reaction("birth", "", "X", "1e-12").reaction("death", "X", "", "X")
    units = f'<listOfUnits><unit kind="{kind}" scale="{scale}"/></listOfUnits>'
    unit = f'<unitDefinition id="substance">{units}</unitDefinition>'
    listed = f"<listOfUnitDefinitions>{unit}</listOfUnitDefinitions>"
    return file.text.replace("<listOfCompartments>", listed + "<listOfCompartments>")


def test_scaled_moles_need_molecules():
    with pytest.raises(ValueError, match=r"line 3: .*multiple of the mole.*molecules="):
        load(in_units("mole", -9, 3))
    model = load(in_units("mole", -9), molecules="avogadro")
    assert model.x0 == [1566] and model.propensities(0, [100]) == pytest.approx([602.214076, 100])
    assert load(in_units("mole", -9), molecules=1e12).x0 == [3]
    assert load(in_units("item", 0, 99.99997)).x0 == [100]
    for text, molecules in (
        (in_units("gram", 0), "avogadro"),
        (in_units("item", 0), 0),
        (in_units("item", 0), "x"),
    ):
        with pytest.raises(ValueError, match="molecules"):
            load(text, molecules=molecules)


def test_an_event_s_amount_is_scaled_too():
    file = birth_death().event("e", "X > 99", {"X": "X / 3"})
    (trigger,) = load(file, molecules=10).definition.dynamics.triggers
    assert (trigger.condition.at([0, 990]), trigger.change.at([0, 1000])) == ([0], [333])


def test_a_compartment_of_no_dimensions_keeps_its_size_in_level_3():
    text = birth_death(size=2).text.replace('size="2"', 'size="2" spatialDimensions="0"')
    assert load(text).propensities(0, [6]) == [8, 3]


def test_a_rational_stoichiometry_that_has_an_id():
    text = File(2, 4).species("X", 0).reaction("r", "", "X", "1").text
    ratio = math("1").replace('type="integer"> 1 ', 'type="rational"> 6 <sep/> 2 ')
    assert (
        load(
            text.replace('stoichiometry="1">', f'id="n"><stoichiometryMath>{ratio}</stoichiometryMath>')
        ).changes
        == 3
    )


@pytest.mark.parametrize("number", ["<cn>1,5</cn>", '<cn type="integer">1.5</cn>', "<cn>2 3</cn>", "<cn/>"])
def test_a_number_that_would_be_misread_is_refused(number):
    with pytest.raises(ValueError, match=r"line \d+: .*as a number"):
        load(birth_death().text.replace("<ci> k </ci>", number))


@pytest.mark.parametrize("terms", [33, 500, 20_000])
def test_a_long_flat_sum(terms):
    text = birth_death().text.replace("<ci> k </ci>", f"<apply><plus/>{'<ci>k</ci>' * terms}</apply>")
    assert load(text).definition.dynamics.propensities.at([0, 2]) == [8, terms]


def test_faults_in_a_drawing_do_not_matter():
    space = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" level="3"'
    drawing = '<layout:listOfLayouts>\n<layout:layout layout:odd="1"></layout:layout></layout:listOfLayouts>'
    text = birth_death(3, 1).text.replace('level="3"', space).replace("</model>", drawing + "</model>")
    assert load(text).x0 == [10]


def test_a_layout_of_level_3_in_a_file_of_level_2():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"
    layout:required="false" xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1"><model>
    <listOfCompartments><compartment id="c" size="1"/></listOfCompartments>
    <listOfSpecies><species id="X" compartment="c" initialAmount="10"/></listOfSpecies></model></sbml>"""
    assert load(text).x0 == [10]


def test_compressed_files_and_the_home_folder(tmp_path, monkeypatch):
    data = birth_death().text.encode()
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "m.xml.gz").write_bytes(gzip.compress(data))
    (tmp_path / "m.xml.bz2").write_bytes(bz2.compress(data))
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.xml", data)
    assert all(load(f"~/{name}").x0 == [10] for name in ("m.xml.gz", "m.xml.bz2", "m.zip"))
    for name in ("cut.gz", "cut.bz2", "cut.zip"):
        (tmp_path / name).write_bytes(gzip.compress(data)[:50])
        with pytest.raises(ValueError, match="is no sound"):
            load(tmp_path / name)


def test_the_command_line_takes_values_and_molecules(tmp_path, capsys):
    (path := tmp_path / "model.xml").write_text(birth_death().text)
    flags = ["--sbml", str(path), "--dates", "1", "--eps", "1", "--seed", "1", "--threads", "1", "--json"]
    assert main([*flags, "--values", "k=0", "X=2", "--molecules", "10"]) == 0
    assert np.ravel(json.loads(capsys.readouterr().out)["value"]) == pytest.approx([20, 100], abs=4)
    with pytest.raises(SystemExit):
        main([*flags, "--values", "k"])
    assert "ID=NUMBER" in capsys.readouterr().err
