"""`Float` and `Fixed` on arrays, against ml_dtypes, gfloat and whole numbers."""

import pickle

import gfloat
import ml_dtypes
import numpy as np
import pytest
from gfloat import formats

import amlmc_cy as am
from amlmc_cy import precisions

MODES = {
    "nearest": gfloat.RoundMode.TiesToEven,
    "zero": gfloat.RoundMode.TowardZero,
    "up": gfloat.RoundMode.TowardPositive,
    "down": gfloat.RoundMode.TowardNegative,
}


def awkward(exponent, mantissa):
    """Numbers of the format, ties, and their neighbours in float64, from below the least to past the most."""
    rng, bias = np.random.default_rng(1), 2 ** (exponent - 1) - 1
    binades = np.append(rng.integers(-bias - mantissa - 2, bias + 3, 3000), [bias, 1 - bias, -bias] * 300)
    halves = rng.integers(2 ** (mantissa + 2), size=len(binades))
    halves[::5], halves[1::5] = 2 ** (mantissa + 2) - 1, 2 ** (mantissa + 1)
    x = np.ldexp(halves.astype(float), binades - mantissa - 1)
    x = np.concatenate([x, np.nextafter(x, 0), np.nextafter(x, np.inf), x * 1.3, [0, np.inf, np.nan, 1e308]])
    return np.concatenate([x, -x])


def assert_same_bits(found, expected):
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(*(np.signbit(x[~np.isnan(found)]) for x in (found, expected)))


@pytest.mark.parametrize(
    "dtype",
    [
        np.float16,
        np.float32,
        ml_dtypes.bfloat16,
        ml_dtypes.float8_e5m2,
        ml_dtypes.float8_e4m3,
        ml_dtypes.float8_e3m4,
    ],
)
def test_round_agrees_with_ml_dtypes(isa, dtype):
    info = ml_dtypes.finfo(dtype)
    with np.errstate(all="ignore"):
        x = awkward(info.nexp, info.nmant)
        x = x if dtype in (np.float16, np.float32) else x.astype(np.float32)  # it would round float64 twice
        assert_same_bits(am.Float(info.nexp, info.nmant).round(x), x.astype(dtype).astype(float))


@pytest.mark.parametrize("rounding", MODES)
@pytest.mark.parametrize("name", ["ocp_e5m2", "binary16", "bfloat16", "binary32"])
def test_round_agrees_with_gfloat(isa, name, rounding):
    info = getattr(formats, f"format_info_{name}")
    x = awkward(info.expBits, info.tSignificandBits)
    with np.errstate(all="ignore"):
        expected = gfloat.round_ndarray(info, x, MODES[rounding])
    assert_same_bits(am.Float(info.expBits, info.tSignificandBits, rounding=rounding).round(x), expected)


@pytest.mark.parametrize("rounding", [*MODES, "stochastic"])
def test_float64_is_left_as_it_is(isa, rounding):
    x = np.frombuffer(np.random.default_rng(1).bytes(80_000))
    x = np.append(x, [5e-324, -1e-310, np.finfo(float).max, -np.inf])
    assert_same_bits(am.Float(11, 52, rounding=rounding).round(x, seed=1), x)


@pytest.mark.parametrize(("bits", "fraction"), [(2, 0), (8, 4), (12, -3), (6, 9), (40, 30), (53, 20)])
def test_fixed_point_rounds_whole_numbers_and_saturates(isa, bits, fraction):
    units = np.random.default_rng(1).integers(-(2 ** (bits + 2)), 2 ** (bits + 2), 5000) / 4
    units = np.append(units, [np.inf, -np.inf, np.nan, 1e-30, -1e-30])
    for rounding, whole in {"nearest": np.rint, "zero": np.trunc, "up": np.ceil, "down": np.floor}.items():
        expected = np.clip(whole(units), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) * 2.0**-fraction + 0.0
        assert_same_bits(am.Fixed(bits, fraction, rounding=rounding).round(units * 2.0**-fraction), expected)


def test_without_subnormals_the_neighbours_are_0_and_the_least_normal(isa):
    x = 2.0**-14 * np.array([0.1, 0.5, 0.6, -0.6, 1.5])
    for rounding, expected in {"nearest": [0, 0, 1, -1], "up": [1, 1, 1, 0], "zero": [0, 0, 0, 0]}.items():
        found = am.Float(5, 10, rounding=rounding, subnormals=False).round(x)
        assert (found * 2**14).tolist() == [*expected, 1.5]


@pytest.mark.parametrize(
    "format", [am.Float(5, 2, rounding="stochastic"), am.Fixed(8, 2, rounding="stochastic")]
)
def test_stochastic_rounding_is_unbiased_and_seeded(isa, format):
    x = np.repeat([[1.05], [-1.2], [1.25]], 40_000, axis=1)
    found = format.round(x, seed=1)
    assert [set(abs(row)) for row in found] == [{1, 1.25}, {1, 1.25}, {1.25}]
    assert found.mean(axis=1) == pytest.approx(x[:, 0], abs=4 * 0.1 / 200)
    assert (found == format.round(x, seed=1)).all() and (found != format.round(x, seed=2)).any()
    assert (format.round(x) != format.round(x)).any()


def test_round_takes_any_array_and_leaves_it_alone():
    x = np.arange(12.0).reshape(3, 4).T / 7
    assert (am.Float(5, 10).round(x) == x.astype(np.float16)).all() and x[1, 0] == 1 / 7
    assert am.Float(5, 2).round(0.3) == 0.3125 and am.Float(5, 2).round([]).shape == (0,)


@pytest.mark.parametrize(
    "format",
    [
        am.Float(8, 7, kahan=True),
        am.Float(4, 3, rounding="up", subnormals=False, cost=0.25),
        am.Fixed(9),
        am.Fixed(9, -2),
    ],
)
def test_a_name_stands_for_its_format(format):
    assert precisions.checked(format.name) == format == pickle.loads(pickle.dumps(format))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: am.Float(1, 10), "exponent"),
        (lambda: am.Float(12, 10), "exponent"),
        (lambda: am.Float(5, 0), "mantissa"),
        (lambda: am.Float(5, 53), "mantissa"),
        (lambda: am.Float(5.0, 10), "exponent"),
        (lambda: am.Float(5, 10, rounding="away"), "rounding"),
        (lambda: am.Float(5, 10, kahan="no"), "kahan"),
        (lambda: am.Float(5, 10, cost=0), "cost"),
        (lambda: am.Fixed(1), "bits"),
        (lambda: am.Fixed(54), "bits"),
        (lambda: am.Fixed(8, 5000), "fraction"),
        (lambda: am.Fixed(8).round([1.0]), "fraction"),
        (lambda: am.Float(5, 10).round(["a"]), "values"),
        (lambda: precisions.checked("Float(5, len('a'))"), "precision"),
        (lambda: precisions.checked("Float(5, "), "precision"),
        (lambda: precisions.checked(am.Float), "precision"),
    ],
)
def test_impossible_formats_are_refused(make, named):
    with pytest.raises((TypeError, ValueError), match=named):
        make()
