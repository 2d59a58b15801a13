"""Reference errors are by quadrature in mpmath."""

import dataclasses
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import amlmc_cy as am

from ..common import uniforms

APPROXIMATE = [
    am.Quantised(),
    am.Quantised(1),
    am.Quantised(18, "midpoint"),
    am.Dyadic(),
    am.Dyadic(1),
    am.Dyadic(5, degree=2),
    am.Dyadic(degree=3),
    am.Dyadic(40),
    am.Dyadic(60, 0.8, 3),
    am.Polynomial(),
    am.Polynomial(1),
    am.Polynomial(16),
    am.FewPoint(3),
    am.FewPoint(4),
]
ALL = [am.Exact(), *APPROXIMATE]
each_dtype = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@pytest.mark.parametrize(
    ("q", "second", "fourth"),
    [
        (am.Quantised(4), 2.2224891e-2, None),
        (am.Quantised(4, "midpoint"), 2.3612558e-2, None),
        (am.Quantised(10), 1.4968477e-4, None),
        (am.Quantised(10, "midpoint"), 1.6116940e-4, None),
        (am.Dyadic(2), 1.6164963e-2, 1.0837249e-2),
        (am.Dyadic(16), 4.1624333e-5, 8.0786e-8),
        (am.Dyadic(16, degree=3), 7.6923333e-8, 1.5340e-8),
        (am.Polynomial(2), 1.1578325e-2, None),
        (am.Polynomial(4), 2.6255101e-3, 1.34956e-3),
    ],
    ids=str,
)
def test_error_moments(isa, q, second, fourth):
    assert [q.mse, q.error_moment(2)] == pytest.approx([second] * 2, rel=1e-6, abs=0)
    assert fourth is None or q.error_moment(4) == pytest.approx(fourth, rel=1e-4, abs=0)


@pytest.mark.parametrize("q", APPROXIMATE, ids=str)
def test_first_error_moment_matches_a_plain_average(q):
    u = (np.arange(2**21) + 0.5) / 2**21
    assert q.error_moment(1) == pytest.approx(np.abs(q(u) - ndtri(u)).mean(), rel=0.02, abs=2e-7)


def test_polynomial_has_the_least_squares_coefficients(isa):
    q = np.linspace(-0.5, 0.5, 101)
    expected = q * np.polyval([634.42252244, -187.92595326, 19.83101625, 2.13993198], q * q)
    np.testing.assert_allclose(am.Polynomial(4)(q + 0.5), expected, atol=2e-8)


def test_more_and_narrower_intervals_fit_better():
    errors = [am.Dyadic(*args).mse for args in [(8,), (16,), (32,), (64, 0.7), (64, 0.7, 2), (64, 0.7, 3)]]
    assert errors == sorted(errors, reverse=True)


def true_quantile(u):
    with mpmath.workdps(40):
        tail, z = mpmath.mpf(float(min(u, 1 - u))), mpmath.mpf(-abs(ndtri(float(u))))
        for _ in range(3):
            z -= (mpmath.ncdf(z) - tail) / mpmath.npdf(z)
        return float(z if u < 0.5 else -z)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-15), (np.float32, 8e-7)])
def test_exact_is_exact_into_the_far_tails(isa, dtype, tolerance):
    limits = np.finfo(dtype)
    u = np.concatenate(
        [
            uniforms(600),
            np.geomspace(float(limits.smallest_subnormal), 0.1, 300),
            1 - np.geomspace(limits.epsneg, 0.1, 100),
            0.5 + np.geomspace(limits.eps, 0.1, 50),
            [0.075, 0.925],
        ]
    ).astype(dtype)
    np.testing.assert_allclose(am.Exact()(u), [true_quantile(x) for x in u], rtol=tolerance)


@each_dtype
@pytest.mark.parametrize("q", ALL, ids=str)
def test_edges_and_symmetry(isa, q, dtype):
    limits = np.finfo(dtype)
    assert np.isnan(q(np.array([np.nan, -1e-30, 1 + limits.eps, -np.inf, np.inf, 1e30, -5], dtype))).all()
    inside = q(np.array([limits.smallest_subnormal, 0.5, 1 - limits.epsneg], dtype))
    assert np.isfinite(inside).all() and inside[0] < inside[1] == 0 < inside[2]
    zero, negative_zero, one = q(np.array([0, -0.0, 1], dtype))
    assert zero == negative_zero == -one < 0 and np.isinf(one) == isinstance(q, am.Exact)
    u = ((2 * np.random.default_rng(1).integers(2**22, size=5000) + 1) / 2**23).astype(dtype)
    np.testing.assert_array_equal(q(1 - u), -q(u))


@pytest.mark.parametrize("q", ALL, ids=str)
def test_float32_follows_float64(isa, q):
    u = uniforms(5000).astype(np.float32)
    assert q(u).dtype == np.float32
    np.testing.assert_allclose(q(u), q(u.astype(float)), atol=5e-4 if q == am.Polynomial(16) else 2e-5)


@each_dtype
@pytest.mark.parametrize("q", [am.Exact(), am.Dyadic()], ids=str)
def test_any_layout_gives_the_same_values(isa, q, dtype):
    u = uniforms(37, 131).astype(dtype)
    z = q(u)
    frozen, unaligned = u.copy(), np.frombuffer(b"\0" + u.tobytes(), dtype, offset=1).reshape(u.shape)
    frozen.flags.writeable = False
    for array in (frozen, unaligned, np.asfortranarray(u), u.astype(u.dtype.newbyteorder())):
        assert q(array).dtype == dtype
        np.testing.assert_array_equal(q(array), z)
    np.testing.assert_array_equal(q(u[::-2, 1::3]), z[::-2, 1::3])
    for size in (0, 1, 15, 63, 65, 1025):
        np.testing.assert_array_equal(q(u.ravel()[:size]), z.ravel()[:size])
    assert q(u[0, 0]) == z[0, 0] and type(q(u[0, 0])) is dtype
    np.testing.assert_array_equal(
        q(np.tile(u.ravel(), 130)), np.tile(z.ravel(), 130)
    )  # large enough for threads


def test_out_may_be_strided_the_input_or_overlap_it(isa):
    u, q = uniforms(3000), am.Exact()
    z, wide, same, shifted = q(u), np.zeros(6000), u.copy(), np.append(u, 0)
    assert q(same, out=same) is same
    q(u, out=wide[::2])
    q(shifted[:-1], out=shifted[1:])
    for found in (same, wide[::2], shifted[1:]):
        np.testing.assert_array_equal(found, z)
    assert not wide[1::2].any()


def test_everything_but_float32_gives_float64():
    q = am.Dyadic()
    for u in ([0.25], np.float16([0.25]), np.longdouble([0.25]), np.array([0, 1]), [True], 0.25, []):
        assert q(u).dtype == np.float64


@each_dtype
def test_samples_are_normal_and_repeat(isa, dtype):
    z = am.Exact().sample((500, 401), dtype, seed=3)
    assert z.shape == (500, 401) and z.dtype == dtype
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert np.array_equal(z, am.Exact().sample((500, 401), dtype, seed=3))
    assert np.abs(am.Dyadic().sample((500, 401), dtype, seed=3) - z).mean() < 0.01
    assert not np.array_equal(am.Exact().sample(9), am.Exact().sample(9))
    assert am.Exact().sample(0).shape == (0,)


@pytest.mark.parametrize(("points", "matched"), [(3, [0, 1, 0, 3, 0]), (4, [0, 1, 0, 3, 0, 15, 0])])
def test_few_points_match_the_moments(isa, points, matched):
    z = am.FewPoint(points)((np.arange(1_200_000) + 0.5) / 1_200_000)
    assert len(np.unique(z)) == points
    np.testing.assert_allclose(
        [np.mean(z**k) for k in range(1, len(matched) + 1)], matched, rtol=1e-4, atol=1e-9
    )


@pytest.mark.parametrize("q", ALL, ids=str)
def test_they_are_values(q):
    copy = pickle.loads(pickle.dumps(q))
    assert copy == q and hash(copy) == hash(q) and copy(0.3) == q(0.3) and ALL.count(q) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        q.bits = 3


def test_quantised_takes_an_inverse_cdf_of_your_own(tmp_path):
    def skewed(u):
        return np.log(u / (1 - u)) / 1.8 + 0.3 * (u > 0.5)

    q, u = am.Quantised(6, value=skewed), (np.arange(2**18) + 0.5) / 2**18
    np.testing.assert_array_equal(q(u), skewed((np.floor(u * 64) + 0.5) / 64))
    assert q.mse == pytest.approx(np.mean((q(u) - am.Exact()(u)) ** 2), rel=1e-3)
    problem = am.Problem(am.GBM(1, 0.05, 0.2), am.Terminal())
    result = am.estimate(problem, 1e-3, approximation=q, precision={0: am.Fixed(12), 1: "float32"}, seed=1)
    assert abs(result.value - np.exp(0.05)) < 3e-3
    result.save(tmp_path / "run.json")
    assert am.load(tmp_path / "run.json").levels[0].approximation == q != am.Quantised(6, value=np.sin)


@pytest.mark.parametrize("value", [lambda u: 1.0, lambda u: u * np.inf, lambda u: u * 1j, lambda u: u[1:]])
def test_an_inverse_cdf_must_give_a_normal_for_each_midpoint(value):
    with pytest.raises((TypeError, ValueError), match="value"):
        am.Quantised(4, value)


def test_a_subclass_that_overrides_the_call_is_refused():
    class Own(am.Dyadic):
        def __call__(self, u, out=None):
            return 2 * u - 1

    with pytest.raises(TypeError, match=r"overrides __call__.*Quantised"):
        am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Terminal()), 1e-2, approximation=Own())
