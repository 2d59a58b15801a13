"""What has no stochastic meaning is refused by name, and a damaged file by its line and cause."""

import re
import sys

import pytest

import amlmc_cy as am

from .files import birth_death, math


def with_law(law, **attributes):
    return birth_death().species("Y", 0).reaction("odd", "X", "Y", law, **attributes)


def with_rule(kind, formula, **attributes):
    return birth_death().parameter("v", 1, "false").add(kind, math(formula), **attributes)


def doubling_functions():
    file = birth_death().add("functionDefinition", math("lambda(a, a)"), id="f0")
    for i in range(1, 40):
        file.add("functionDefinition", math(f"lambda(a, f{i - 1}(a) + f{i - 1}(a))"), id=f"f{i}")
    return file.reaction("odd", "", "X", "f39(1)")


# The message, and a word on the line that it must give.
REFUSED = [
    ("rate rule for 'v'", "rateRule", with_rule("rateRule", "1", variable="v")),
    ("algebraic rule", "algebraicRule", with_rule("algebraicRule", "v - X")),
    ("'odd' uses a delay", "odd", with_law("delay(X, 1)")),
    ("'odd' uses rateOf", "odd", with_law("rateOf(X)")),
    ("'odd' is -10 at the start", "odd", with_law("-X")),
    ("'odd' reads 'Z', which", "odd", with_law("Z")),
    ("'odd' calls 'system', which is no function", "odd", with_law("system(X)")),
    ("reads 'odd', which is defined in terms of itself", "odd", with_law("odd + 1")),
    ("'odd' is marked fast", "odd", birth_death(2, 4).reaction("odd", "X", "", "1", fast="true")),
    ("'odd' is 1.5; a fractional stoichiometry", "odd", birth_death().reaction("odd", {"X": 1.5}, "", "1")),
    ("'odd' names an unknown species", "odd", birth_death().reaction("odd", "Q", "", "1")),
    ("'Y' starts at the amount 2.5", '"Y"', birth_death().species("Y", 2.5).reaction("r", "Y", "", "Y")),
    ("'Y' has no initial value", '"Y"', birth_death().species("Y")),
    ("'X' has an id that is already taken", '"X"', birth_death().parameter("X", 1)),
    ("'e' has a delay", '"e"', birth_death().event("e", "X > 3", {"X": "0"}, f"<delay>{math('1')}</delay>")),
    ("'e'.*not whole", '"e"', birth_death().event("e", "X > 30", {"X": "X / 2"})),
    ("'e'.*assigns to a constant", '"e"', birth_death().event("e", "X > 30", {"k": "1"})),
    (
        "changes a species that has an assignment rule",
        "birth",
        with_rule("assignmentRule", "3", variable="X"),
    ),
    ("expands to more than", "functionDefinition", doubling_functions()),
]


@pytest.mark.parametrize(("message", "word", "file"), REFUSED, ids=[message for message, *_ in REFUSED])
def test_a_refusal_names_the_part_and_its_line(message, word, file):
    with pytest.raises(ValueError, match=message) as refusal:
        am.ReactionNetwork.from_sbml(file.text)
    line = int(re.match(r"SBML line (\d+)", str(refusal.value))[1])
    assert word in file.text.splitlines()[line - 1]


def test_a_law_that_is_marked_reversible_but_never_negative_is_read():
    assert am.ReactionNetwork.from_sbml(with_law("X", reversible="true").text).species == ("X", "Y")


TEXT = birth_death().text
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level="3"'
DAMAGED = {
    "line 7: .*not well-formed": TEXT.replace("</species>", "</specie>"),
    "not well-formed": TEXT[:-40],
    "line 7: .*initialAmount": TEXT.replace('initialAmount="10"', 'initialAmount="ten"'),
    "line 1: .*not valid": "<html></html>",
    "line 2: .*DOCTYPE": TEXT.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml'),
    "nests more than": TEXT.replace(
        "<ci> k </ci>", "<apply><minus/>" * 9999 + "<ci>k</ci>" + "</apply>" * 9999
    ),
    "requires the package 'comp'": TEXT.replace('level="3"', COMP),
}


@pytest.mark.parametrize("message", DAMAGED)
def test_a_damaged_file(message):
    with pytest.raises(ValueError, match=message):
        am.ReactionNetwork.from_sbml(DAMAGED[message])


def test_a_source_that_is_no_file(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        am.ReactionNetwork.from_sbml(tmp_path / "none.xml")
    with pytest.raises(TypeError, match="source must be"):
        am.ReactionNetwork.from_sbml(3)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ImportError, match="pip install python-libsbml"):
        am.ReactionNetwork.from_sbml(TEXT)


def test_a_law_that_goes_negative_on_the_way_is_named_by_the_run():
    model = am.ReactionNetwork.from_sbml(with_law("12.5 - X").text)
    with pytest.raises(ValueError, match=r"negative.*'odd'"):
        am.estimate(am.Problem(model, am.Terminal(), T=5), 0.1, seed=1)
