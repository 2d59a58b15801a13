"""Native 16 bits against float32, and emulated formats against a NumPy loop that rounds each operation."""

from functools import partial

import gfloat
import ml_dtypes
import numpy as np
import pytest
from gfloat.formats import format_info_binary16

import amlmc_cy as am

from .problems import PAPER_CALL, PAPER_GBM
from .timing import FirstRun, by_isa

sample = partial(am.sample, seed=1, threads=1)


@pytest.mark.parametrize("level", [0, 2])
def test_a_cheap_fixed16_sample(race, show, isa, level):
    n = 2 ** (22 if isa == "baseline" else 26) // 4**level
    ours, single = race(
        *(partial(sample, PAPER_CALL, level, n, precision=p) for p in ("fixed16", "float32")), rounds=9
    )
    show(
        f"a cheap sample of the call on level {level}, fixed16 against float32 on {isa}",
        single / ours,
        by_isa(1.7, 1.7),
    )


def test_a_choice_of_precision(race_over_seeds, show):
    """The paper's estimator: Euler steps on independent uniforms."""
    runs = [FirstRun(PAPER_CALL, 5e-6, precision=p) for p in (["fixed16", "float32"], "float32")]
    chosen, single = race_over_seeds(*runs, seeds=3)
    assert np.ptp(runs[0].values + runs[1].values) < 6 * 5e-6
    show(
        "the call at eps=5e-6, a precision for each level against float32", single / chosen, by_isa(1.3, 1.3)
    )


def _by_scaling(digits, whole):
    """Rounding with no dtype to help, and no care for the range."""

    def rounded(x):
        fraction, exponent = np.frexp(x)
        return np.ldexp(whole(fraction * 2.0**digits), exponent - digits)

    return rounded


_RNG = np.random.default_rng(1)
ROUNDINGS = {
    am.Float(5, 10): lambda x: np.asarray(x, np.float16),
    am.Float(8, 7): lambda x: np.asarray(x, ml_dtypes.bfloat16),
    am.Float(7, 16): _by_scaling(17, np.rint),
    am.Float(5, 10, rounding="stochastic"): _by_scaling(11, lambda x: np.floor(x + _RNG.random(np.shape(x)))),
    am.Float(5, 10, rounding="zero"): partial(
        gfloat.round_ndarray, format_info_binary16, rnd=gfloat.RoundMode.TowardZero
    ),
    am.Fixed(16, 12): lambda x: np.clip(np.rint(x * 2.0**12), -(2**15), 2**15 - 1) * 2.0**-12,
}


@pytest.mark.parametrize("format", ROUNDINGS, ids=str)
def test_an_emulated_path(race, show, format):
    paths, steps, r = 2**14, 64, ROUNDINGS[format]
    problem = am.Problem(PAPER_GBM, am.Terminal(), base_steps=steps)

    def loop():
        x, (mu, sigma, h, root_h) = r(np.ones(paths)), r(np.array([0.05, 0.2, 1 / steps, steps**-0.5]))
        for _ in range(steps):
            dw = r(r(_RNG.standard_normal(paths)) * root_h)
            x = r(x + r(r(r(x * mu) * h) + r(r(x * sigma) * dw)))
        return x.astype(float).mean()

    emulated = partial(sample, problem, 0, paths, precision=format)
    assert emulated().mean == pytest.approx(loop(), abs=0.02)
    ours, theirs = race(emulated, loop, rounds=7)
    show(f"a path in {format.name}, against a NumPy loop", theirs / ours, by_isa(10, 10))
