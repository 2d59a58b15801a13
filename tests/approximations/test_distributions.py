import mpmath
import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am

from ..common import uniforms

GRID = (np.arange(4000) + 0.5) / 4000
TAILS = np.array([1e-100, 1e-30, 1e-12, 1e-6, 1 - 1e-6, 1 - 1e-12, 1 - 2**-53])
NONCENTRALITIES = np.array([0, 1e-6, 0.05, 0.3, 1, 3, 10, 100, 1e3, 1e4])[:, None]
DEGREES = [0.1, 0.5, 1, 2, 7.5, 100, 1000]


@pytest.mark.parametrize("df", DEGREES)
def test_exact_chi_square_agrees_with_scipy(isa, df):
    u = np.append(uniforms(150), [0.9, 0.9000001, 1e-4, 1 - 1e-4])
    expected = np.where(
        NONCENTRALITIES > 0, stats.ncx2.ppf(u, df, NONCENTRALITIES + 1e-300), stats.chi2.ppf(u, df)
    )
    np.testing.assert_allclose(am.NoncentralChi2(df, am.Exact())(u, NONCENTRALITIES), expected, rtol=1e-10)


def chi_square_tail(x, df, nc, upper):
    a, rate, y = mpmath.mpf(df) / 2, mpmath.mpf(nc) / 2, mpmath.mpf(x) / 2
    limits = (y, mpmath.inf) if upper else (0, y)
    return mpmath.fsum(
        mpmath.exp(-rate) * rate**j / mpmath.factorial(j) * mpmath.gammainc(a + j, *limits, regularized=True)
        for j in range(int(2 * nc) + 60 if nc else 1)
    )


@pytest.mark.parametrize(("df", "nc"), [(0.1, 0), (0.1, 30), (1, 2), (5, 100), (1000, 10)])
def test_exact_chi_square_in_the_far_tails(df, nc):
    u = TAILS[2:] if df < 1 else TAILS  # below that, the quantile underflows
    for p, x in zip(u, am.NoncentralChi2(df, am.Exact())(u, nc)):
        with mpmath.workdps(30):
            assert float(chi_square_tail(x, df, nc, p > 0.5)) == pytest.approx(min(p, 1 - p), rel=1e-9, abs=0)


@pytest.mark.parametrize("df", [0.02, 1, 40, 3000])
def test_exact_chi_square_is_accurate_wherever_its_methods_meet(isa, df):
    """Its error in x is that in the distribution function, over the density."""
    nc = np.geomspace(1, 3e4, 120)[:, None]
    u = np.array([1e-7, 1e-3, 0.1, 0.5, 0.7, 0.989, 0.991, 1 - 1e-7])
    x = am.NoncentralChi2(df, am.Exact())(u, nc)
    misses = np.where(u < 0.5, stats.ncx2.cdf(x, df, nc) - u, 1 - u - stats.ncx2.sf(x, df, nc))
    usual = x > 1e-3  # below that a small df amplifies the rounding of u itself
    assert np.abs(misses[usual] / (x * stats.ncx2.pdf(x + ~usual, df, nc))[usual]).max() < 1e-12


def test_exact_chi_square_of_one_degree_is_a_squared_normal(isa):
    nc, u = np.geomspace(400, 1e300, 200)[:, None], np.array([1e-9, 0.01, 0.5, 0.8, 1 - 1e-9])
    expected = (np.sqrt(nc) + stats.norm.ppf(u)) ** 2
    np.testing.assert_allclose(am.NoncentralChi2(1, am.Exact())(u, nc), expected, rtol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("df", DEGREES)
def test_approximate_chi_square_is_close(isa, df, dtype):
    found = am.NoncentralChi2(df)(GRID[::2].astype(dtype), NONCENTRALITIES)
    errors = found - am.NoncentralChi2(df, am.Exact())(GRID[::2], NONCENTRALITIES)
    assert found.dtype == dtype and found.min() >= 0
    relative = np.sqrt(np.mean(errors**2, axis=1) / (2 * df + 4 * NONCENTRALITIES[:, 0]))
    assert relative.max() < (0.015 if df >= 1 else 0.03)


def poisson_cdf(k, mean):
    with mpmath.workdps(40):
        return mpmath.gammainc(int(k) + 1, mean, regularized=True) if k >= 0 else 0


def test_exact_poisson_agrees_with_scipy(isa):
    mean = np.concatenate([10 ** np.linspace(-4, 7, 20_000), np.linspace(0.1, 60, 60_000)])
    u = uniforms(len(mean))
    found = am.Poisson(am.Exact())(u, mean)
    disputed = np.flatnonzero(found != stats.poisson.ppf(u, mean))
    assert len(disputed) < 10
    for i in disputed:  # older SciPy is off by one now and then, so mpmath decides
        assert poisson_cdf(found[i] - 1, mean[i]) < u[i] <= poisson_cdf(found[i], mean[i])


@pytest.mark.parametrize("mean", [0.5, 11.9, 12, 13.7, 40, 1000, 1e5])
def test_exact_poisson_steps_where_the_cdf_does(isa, mean):
    k = np.unique(np.floor(np.maximum(mean + np.linspace(-6, 4, 200) * np.sqrt(mean), 0)))
    cdf, exact = stats.poisson.cdf(k, mean), am.Poisson(am.Exact())
    nudge = 1e-8 * np.minimum(cdf, 1 - cdf)
    np.testing.assert_array_equal(exact(cdf - nudge, mean), k)
    np.testing.assert_array_equal(exact(cdf + nudge, mean), k + 1)


@pytest.mark.parametrize("mean", [1e-9, 3, 50, 700, 1e4])
def test_exact_poisson_in_the_far_tails(isa, mean):
    for u, k in zip(TAILS, am.Poisson(am.Exact())(TAILS, mean)):
        assert poisson_cdf(k - 1, mean) < u <= poisson_cdf(k, mean)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_approximate_poisson_is_close_and_whole(isa, dtype):
    mean = np.array([1, 1.5, 2.99, 3, 3.5, 5, 12, 100, 1e4, 1e7])[:, None]
    found = am.Poisson()(GRID.astype(dtype), mean)
    assert found.dtype == dtype and found.min() >= 0 and (found == np.floor(found)).all()
    assert (np.mean((found - am.Poisson(am.Exact())(GRID, mean)) ** 2, axis=1) / mean[:, 0]).max() < 0.01


@pytest.mark.parametrize("q", [am.Exact(), am.Dyadic(), am.Quantised(), am.Polynomial()], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_edges(isa, q, dtype):
    for inverse in (am.Poisson(q), am.NoncentralChi2(3, q)):
        assert np.isnan(inverse(dtype(0.5), [-1, -1e-9, np.nan, np.inf])).all()
        assert np.isnan(inverse(np.array([-0.1, 1.1, np.nan], dtype), [[0], [2], [50]])).all()
        low, high = inverse(np.array([[0], [1]], dtype), [0.5, 2, 50, 1e20])
        assert (
            (low >= 0).all() and np.isfinite(low).all() and (np.isinf(high) == isinstance(q, am.Exact)).all()
        )
        assert inverse(np.empty((0, 3), dtype), [1, 2, 3]).shape == (0, 3)
        assert inverse(0.5, 1e15) == pytest.approx(1e15, rel=1e-7)
    assert not am.Poisson(q)(np.array([0, 0.5, 1], dtype), 0).any()


@pytest.mark.parametrize("inverse", [am.Poisson(), am.Poisson(am.Exact()), am.NoncentralChi2(2)], ids=str)
def test_parameters_of_another_dtype_broadcast_into_a_strided_out(inverse):
    u, out = uniforms(3, 40_000), np.empty((3, 80_000))[:, ::2]
    for parameter in (30, np.array([[1], [30], [500]]), np.float32(7)):
        expected = inverse(u, np.full(u.shape, parameter, float))
        np.testing.assert_array_equal(inverse(u, parameter, out=out), expected)


def test_large_arrays_match_small_ones():
    u, parameter = uniforms(2, 70_000)
    for inverse in (
        am.Poisson(),
        am.Poisson(am.Exact()),
        am.NoncentralChi2(2),
        am.NoncentralChi2(2, am.Exact()),
    ):
        np.testing.assert_array_equal(
            inverse(u, 20 * parameter)[::97], inverse(u[::97], 20 * parameter[::97])
        )


@pytest.mark.parametrize("nc", [0.1, 3, 50])
def test_the_error_of_the_chi_square_table_has_no_mean_to_add_up_along_a_path(nc):
    u = (np.arange(20_000) + 0.5) / 20_000
    errors = am.NoncentralChi2(1, am.Dyadic(degree=3))(u, nc) - am.NoncentralChi2(1, am.Exact())(u, nc)
    assert abs(errors.mean()) < 0.1 * np.abs(errors).mean()
