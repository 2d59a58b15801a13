"""`Table` and np.interp against SciPy, in the kernels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate

import amlmc_cy as am

from .test_tracing import run


def axis(rng, even):
    count = rng.integers(2, 12)
    return np.linspace(-1, 2, count) if even else np.cumsum(rng.uniform(1e-3, 1, count) ** 2) - 1


def around(rng, points):
    """Inside, on the points themselves, and beyond both ends."""
    return rng.permutation(
        np.resize([*points, points[0] - 3, points[-1] + 3, *rng.uniform(points[0], points[-1], 40)], 64)
    )


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_linear_tables(isa, seed, axes, even):
    rng = np.random.default_rng(seed)
    points = [axis(rng, even) for _ in range(axes)]
    values, at = rng.normal(size=list(map(len, points))), np.array([around(rng, p) for p in points])
    table = am.Table(points if axes > 1 else points[0], values)
    expected = interpolate.RegularGridInterpolator(points, values)(
        np.transpose([np.clip(x, p[0], p[-1]) for x, p in zip(at, points)])
    )
    np.testing.assert_allclose(run(lambda x: table(*x), *at), expected, atol=1e-8)
    np.testing.assert_allclose(table(*at), expected, atol=1e-8)
    if axes == 1:
        found = run(lambda x: np.interp(x[0], points[0], values), *at)
        np.testing.assert_allclose(found, np.interp(at[0], points[0], values), atol=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        interpolate.CubicSpline,
        interpolate.PchipInterpolator,
        lambda x, y: interpolate.CubicSpline(x, [*y[:-1], y[0]], bc_type="periodic"),
        lambda x, y: interpolate.CubicSpline(x, y, extrapolate=False),
        lambda x, y: interpolate.make_interp_spline(x, y, k=2),
        lambda x, y: interpolate.make_interp_spline(x, y, k=5),
        lambda x, y: interpolate.RegularGridInterpolator([x], y, bounds_error=False, fill_value=None),
    ],
    ids=["cubic", "pchip", "periodic", "nan outside", "quadratic", "quintic", "grid"],
)
def test_scipys_interpolants(isa, make):
    rng = np.random.default_rng(0)
    points = np.cumsum(rng.uniform(0.2, 1, 9))
    spline, at = make(points, rng.normal(size=9)), around(rng, points)
    table = am.Table(spline)
    np.testing.assert_allclose(run(lambda x: table(x[0]), at), spline(at), rtol=1e-9, atol=1e-9)


def test_milstein_differentiates_a_table():
    table, u = am.Table([0, 0.3, 5], [0, 0.06, 1]), np.random.default_rng(0).random((9, 4))
    tabled, plain = (
        am.payoffs(
            am.Problem(am.SDE(lambda t, x: 0, lambda t, x, f=f: f(x), 1.0), am.Terminal(), scheme="milstein"),
            1,
            u,
        )
        for f in (table, lambda x: 0.2 * x)
    )
    np.testing.assert_allclose(tabled, plain, rtol=1e-12)


@pytest.mark.parametrize(
    ("words", "args"),
    [
        ("points", ([0, 2, 1], [1, 2, 3])),
        ("values", ([0, 1], [1, np.nan])),
        ("values", (([0, 1], [0, 1]), [[1, 2], [3]])),
        ("values has shape", ([0, 1, 2], [1, 2])),
        ("axes", ([[0, 1]] * 4, np.zeros((2,) * 4))),
    ],
)
def test_bad_tables(words, args):
    with pytest.raises(ValueError, match=words):
        am.Table(*args)


@pytest.mark.parametrize("extrapolate", [True, False])
@pytest.mark.parametrize(
    ("knots", "k"),
    [([0, 1, 2, 2], 0), ([0, 0, 1, 2], 0), ([0, 0, 1, 2, 2, 2], 1), ([0, 0, 0, 0, 1, 2, 2, 2], 2)],
)
def test_splines_with_repeated_end_knots(knots, k, extrapolate):
    spline = interpolate.BSpline(np.array(knots, float), np.arange(1.0, len(knots) - k) ** 2, k, extrapolate)
    x = np.arange(-3 if spline(-3) else 0, 6, 0.25)  # SciPy 1.10 extends an empty first interval as 0
    np.testing.assert_allclose(am.Table(spline)(x), spline(x), atol=1e-12)


def test_masked_entries_are_not_data():
    values = np.ma.masked_equal([0.1, -999, 0.3], -999)
    for make in (
        lambda: am.Table([0, 1, 2], values),
        lambda: am.Table(([0, 1], [0, 1, 2]), [values, values]),
        lambda: am.SDE(lambda t, x: np.interp(t, [0, 1, 2], values), lambda t, x: 1, 0.0),
        lambda: am.SDE(lambda t, x: x * values, lambda t, x: x, [1, 1, 1]),
    ):
        with pytest.raises(ValueError, match="masked"):
            make()
    assert am.Table([0, 2], values[::2])(1) == pytest.approx(0.2)
