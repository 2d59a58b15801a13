"""Which candidates each level has, and at what price."""

import pytest

import amlmc_cy as am
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning

from .common import CALL, HESTON


def names(problem, level, precision):
    offered = planning.offered(problem.traced, level, candidates("auto", precision))
    return [candidate.precision.name for candidate in offered]


def test_a_precision_holds_from_its_level_until_the_next():
    stated = {3: ["float64", "float16"], 0: "fixed16", 1: "float32"}
    found = [names(CALL, level, stated) for level in range(5)]
    assert found == [["fixed16"], ["float32"], ["float32"], ["float64", "float16"], ["float64", "float16"]]


def test_fixed16_is_left_out_where_it_does_not_apply():
    assert names(am.Problem(HESTON, am.Call(1)), 0, ["fixed16", "float32"]) == ["float32"]


@pytest.mark.parametrize(
    "stated", [{}, {1: "float32"}, {0: "auto", -1: "auto"}, {"0": "auto"}, {0: {0: "auto"}}, {0: []}]
)
def test_every_level_needs_a_precision(stated):
    with pytest.raises((TypeError, ValueError), match="precision"):
        am.estimate(CALL, 1e-2, precision=stated)
