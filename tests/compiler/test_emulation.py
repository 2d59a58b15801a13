"""Paths in `Float` and `Fixed`."""

import math
from fractions import Fraction

import numpy as np
import pytest

import amlmc_cy as am

from ..common import BIRTH_DEATH, CALL, CUSTOM, EVERYTHING, GBM, HESTON, call_value, uniforms

WHOLE = {"nearest": round, "zero": math.trunc, "up": math.ceil, "down": math.floor}


def exactly(format):
    """Rounding of a rational number, in whole numbers: nothing like the kernels' residuals."""

    def rounded(x):
        x = Fraction(x)
        if isinstance(format, am.Fixed):
            spacing = Fraction(2) ** -format.fraction
        else:
            binade = x.numerator.bit_length() - x.denominator.bit_length()
            binade -= abs(x) < Fraction(2) ** binade
            spacing = Fraction(2) ** (max(binade, 2 - 2 ** (format.exponent - 1)) - format.mantissa)
        return WHOLE[format.rounding](x / spacing) * spacing

    return rounded


@pytest.mark.parametrize("rounding", WHOLE)
@pytest.mark.parametrize(
    ("kind", "bits"),
    [(am.Float, bits) for bits in [(4, 3), (8, 10), (8, 23), (9, 40), (11, 51), (11, 52)]]
    + [(am.Fixed, (16, 10)), (am.Fixed, (53, 48))],
)
def test_a_path_agrees_with_a_loop_that_rounds_each_operation(isa, kind, bits, rounding):
    format, q, u = kind(*bits, rounding=rounding), am.Quantised(8), uniforms(12, 12)
    r, h = exactly(format), 1 / 12

    def path(z, substeps):
        x = r(1.1)
        for first, *others in z.reshape(-1, substeps).tolist():
            w = r(first)
            for more in others:
                w = r(w + r(more))
            drift = r(r(x * r(0.05)) * r(substeps * h))
            x = r(x + r(drift + r(r(x * r(0.2)) * r(w * r(math.sqrt(h))))))
        return x

    payoffs = [lambda x: x, lambda x: 0.7 / x, lambda x: x + 1e-30]
    problem = am.Problem(am.GBM(1.1, 0.05, 0.2), payoffs, base_steps=3)
    for found, substeps in zip(am.payoffs(problem, 1, u, approximation=q, precision=format), (1, 4)):
        ends = [path(z, substeps) for z in q(u)]
        assert found.tolist() == [[x, r(r(0.7) / x), r(x + r(1e-30))] for x in ends]


@pytest.mark.parametrize("mantissa", [10, 52])
def test_directed_roots_lie_on_each_side_of_the_true_one(isa, mantissa):
    problem = am.Problem(GBM, [lambda x: x, np.sqrt])
    for rounding, side in ("down", 1), ("up", -1):
        format = am.Float(11, mantissa, rounding=rounding)
        for x, root in am.payoffs(problem, 0, uniforms(64, 1), precision=format)[0].tolist():
            beyond = Fraction(root) + side * Fraction(2) ** (math.frexp(root)[1] - 1 - mantissa)
            assert side * Fraction(root) ** 2 <= side * Fraction(x) < side * beyond**2


def test_stochastic_rounding_does_not_stagnate():
    slow = am.Problem(am.GBM(1, 0.05, 0.001), am.Terminal(), base_steps=512)
    assert am.sample(slow, 0, 1024, precision="float16", seed=1).mean == 1
    moving = am.sample(slow, 0, 1024, precision=am.Float(5, 10, rounding="stochastic"), seed=1)
    assert moving.mean == pytest.approx(np.exp(0.05), abs=4 * moving.std_error)


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_3_stochastic_rounding_does_not_depend_on_the_threads(problem):
    format = am.Fixed(9, rounding="stochastic")
    one, three = (
        am.sample(problem, 2, 20_001, term="correction", precision=format, seed=5, threads=n) for n in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_each_variable_takes_its_own_scale(scale):
    problem = am.Problem(am.GBM(scale, 0.05, 0.2), am.Terminal())
    coarse, fine = (
        am.sample(
            problem, 1, 4096, term="correction", approximation=am.Exact(), precision=am.Fixed(bits), seed=1
        )
        for bits in (10, 14)
    )
    spacing = scale * 2.0**-7  # of 10 bits that reach 4 times x0
    assert spacing**2 / 100 < coarse.variance < 4 * spacing**2
    assert 4**3 < coarse.variance / fine.variance < 4**5  # each bit takes off a factor of about 4


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
@pytest.mark.parametrize(
    "format",
    [am.Float(2, 5), am.Float(4, 3, rounding="up"), am.Fixed(8, 7), am.Fixed(7, rounding="stochastic")],
    ids=str,
)
def test_any_format_gives_the_same_answer(problem, format):
    result = am.estimate(problem, 2e-3, precision=format, seed=1)
    assert result.converged and abs(result.value - call_value(1)) < 3 * 2e-3
    assert {level.precision for level in result.levels} == {format.name}


@pytest.mark.parametrize("x0", [3e4, 5e4, 1e6])
def test_overflow_adds_no_bias(x0):
    problem, eps = am.Problem(am.GBM(x0, 0.05, 0.2), am.Terminal()), 1e-3 * x0
    result = am.estimate(problem, eps, precision="float16", seed=1)
    assert result.converged and abs(result.value - x0 * np.exp(0.05)) < 3 * eps


def test_a_fault_of_the_model_is_still_reported():
    problem = am.Problem(am.SDE(lambda t, x: 0, lambda t, x: np.sqrt(x), 0.1), am.Terminal(), scheme="euler")
    with pytest.raises(FloatingPointError, match="sqrt"):
        am.estimate(problem, 1e-2, precision=am.Fixed(12), seed=1)


@pytest.mark.parametrize("format", [am.Fixed(4, -2, rounding="zero"), am.Fixed(14), am.Float(8, 30)], ids=str)
@pytest.mark.parametrize(
    "problem",
    [
        EVERYTHING,
        am.Problem(HESTON, am.Lookback()),
        am.Problem(BIRTH_DEATH, am.Terminal()),
        am.Problem(
            am.ReactionNetwork([10], [[1], [-1]], lambda t, x: [8.0 * (t < 0.3), 0.5 * x[0]]),
            am.Terminal(),
            scheme="exact",
        ),
    ],
    ids=["everything", "heston", "leaps", "exact reactions"],
)
def test_both_terms_add_up_on_any_model(problem, format):
    cheap, correction = (
        am.sample(problem, 0, 2048, term=term, precision=format, seed=1) for term in ("cheap", "correction")
    )
    exact = am.sample(problem, 0, 2048, approximation=am.Exact(), precision="float64", seed=1)
    error = np.sqrt(cheap.std_error**2 + correction.std_error**2 + exact.std_error**2)
    assert np.all(abs(cheap.mean + correction.mean - exact.mean) < 4 * error)
