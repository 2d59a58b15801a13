"""The inverse CDFs on arrays that fit the cache, with a different parameter for every value."""

import numpy as np
import pytest
from scipy import special, stats

import amlmc_cy as am

from .timing import by_isa

SIZE = 2**15
RNG = np.random.Generator(np.random.SFC64(1))
U, PARAMETER = RNG.random(SIZE), 10 ** RNG.uniform(-1, 3, SIZE)
U32, PARAMETER32 = U.astype(np.float32), PARAMETER.astype(np.float32)


def repeated(function, *args, times=10):
    """Several calls, so that the arrays are back in the cache after a rival's turn."""
    return lambda: [function(*args) is None for _ in range(times)]


@pytest.mark.parametrize(
    ("q", "u", "target"), [(am.Dyadic(), U32, by_isa(20, 60)), (am.Exact(), U, 5)], ids=["dyadic", "exact"]
)
def test_normal(race, show, q, u, target):
    out = np.empty_like(u)
    ours, scipy = race(repeated(q, u, out, times=100), repeated(special.ndtri, u, out), rounds=30)
    show(f"{type(q).__name__}() on {u.dtype}, against ndtri", 10 * scipy / ours, target)


def test_chi_square(race, show):
    q = am.NoncentralChi2(3)
    single, double, numpy, scipy, exact = race(
        repeated(q, U32, PARAMETER32),
        repeated(q, U, PARAMETER),
        repeated(RNG.noncentral_chisquare, 3, PARAMETER),
        lambda: stats.ncx2.ppf(U, 3, PARAMETER),
        lambda: am.NoncentralChi2(3, am.Exact())(U[:2000], PARAMETER[:2000]),
        rounds=10,
    )
    for name, ours in (("float32", single), ("float64", double)):
        show(f"approximate chi-square in {name}, against NumPy's noncentral_chisquare", numpy / ours, 10)
        show(f"approximate chi-square in {name}, against ncx2.ppf", 10 * scipy / ours, 300)
    show("exact chi-square, against ncx2.ppf", scipy / SIZE / (exact / 2000))


def test_poisson(race, show):
    single, double, numpy, scipy, exact = race(
        repeated(am.Poisson(), U32, PARAMETER32),
        repeated(am.Poisson(), U, PARAMETER),
        repeated(RNG.poisson, PARAMETER),
        lambda: stats.poisson.ppf(U, PARAMETER),
        repeated(am.Poisson(am.Exact()), U, PARAMETER),
        rounds=10,
    )
    for name, ours in (("float32", single), ("float64", double)):
        show(f"approximate Poisson in {name}, against NumPy's poisson", numpy / ours, 10)
    show("exact Poisson, against poisson.ppf", 10 * scipy / exact, 20)
