"""Which candidates each level has, and at what price."""

import pytest

import amlmc_cy as am
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning
from amlmc_cy.kernels import dispatch

from .common import CALL, CUSTOM, HESTON, call_value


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


def test_a_run_takes_the_precision_stated_for_each_level():
    result = am.estimate(CALL, 3e-4, precision={0: "fixed16", 2: "float64"}, seed=1)
    assert [level.precision for level in result.levels[:3]] == ["fixed16", "fixed16", "float64"]
    assert abs(result.value - call_value(1)) < 3 * 3e-4


@pytest.mark.skipif(dispatch.active == "baseline", reason="16 bits pay only with AVX2 or AVX-512")
def test_auto_takes_16_bits_on_coarse_levels_and_32_on_fine_ones():
    result = am.estimate(CALL, 1e-5, precision=["auto"], uniforms="independent", seed=1)
    assert (result.levels[0].precision, result.levels[-1].precision) == ("fixed16", "float32")


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_a_cost_is_a_multiple_of_float32s_for_the_cheap_side_alone(problem):
    def costs(precision):
        return [am.sample(problem, 2, 1, term=t, precision=precision).cost for t in ("cheap", "correction")]

    cheap, correction = costs("float32")
    assert costs(am.Fixed(12, cost=0.25)) == pytest.approx([cheap / 4, correction - 0.75 * cheap])


def test_a_run_finds_nearly_the_best_width_for_each_level():
    widths = {am.Fixed(bits, cost=(bits / 32) ** 2).name: bits for bits in range(6, 23, 2)}
    result = am.estimate(CALL, 2e-4, approximation=am.Dyadic(degree=3), precision=list(widths), seed=1)
    assert [widths[level.precision] for level in result.levels[:4]] == pytest.approx([10, 13, 16, 17], abs=2)


def test_exact_normals_in_float32_serve_where_sobol_points_leave_little_but_the_correction():
    dates = [i / 12 for i in range(1, 13)]
    result = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Asian(1, dates=dates)), 1e-7, seed=1)
    (level,) = result.levels
    assert level.approximation == am.Exact() and level.precision.startswith("float32")
    assert level.correction.variance < 1e-6 * level.cheap.variance
