import numpy as np
import pytest

import amlmc_cy as am

from ..common import CALL, CUSTOM, GBM, call_value, uniforms


def float16(x):
    with np.errstate(over="ignore"):
        return np.asarray(x).astype(np.float16)


def bfloat16(x):
    """By scaling to an 8-bit integer in float64: nothing like the kernel's bit trick."""
    exponent = np.maximum(np.frexp(x)[1], -125) - 8
    rounded = np.ldexp(np.rint(np.ldexp(np.asarray(x, float), -exponent)), exponent)
    return np.where(
        np.abs(rounded) < 2.0**128, rounded, rounded * np.inf if np.any(abs(rounded) >= 2.0**128) else 0
    )


def gbm_paths(r, x0, z, substeps, kahan):
    """For float16, `r` finds nothing to round: the arithmetic is NumPy's own."""
    h, x, lost = 1 / z.shape[1], r(np.full(len(z), x0)), r(0.0)
    for group in r(z).reshape(len(z), -1, substeps).transpose(1, 2, 0):
        w = group[0]
        for more in group[1:]:
            w = r(w + more)
        increment = r(r(r(x * r(0.05)) * r(substeps * h)) + r(r(x * r(0.2)) * r(w * r(np.sqrt(h)))))
        owed = r(increment - lost) if kahan else increment
        total = r(x + owed)
        x, lost = total, r(r(total - x) - owed)
    return x


@pytest.mark.parametrize("kahan", [False, True])
@pytest.mark.parametrize(
    ("r", "x0"),
    [
        (float16, 1.0),
        (float16, 3e-5),
        (float16, 5e4),
        (bfloat16, 1.0),
        (bfloat16, 2e-38),
        (bfloat16, 2.6e38),
    ],
)
def test_half_paths_match_bit_for_bit(isa, r, x0, kahan):
    u = uniforms(300, 48).astype(np.float32)
    z = am.Dyadic()(u)
    with np.errstate(all="ignore"):
        expected = np.array([gbm_paths(r, x0, z, substeps, kahan) for substeps in (1, 4)], float)
    finite = np.isfinite(expected).all(axis=0)
    assert finite.any() and finite.all() == (x0 <= 1)

    def found(rows):
        problem = am.Problem(am.GBM(x0, 0.05, 0.2), am.Terminal(), base_steps=3)
        return am.payoffs(
            problem, 2, rows, approximation=am.Dyadic(), precision=r.__name__ + "-kahan" * kahan
        )

    np.testing.assert_array_equal(found(u[finite]), expected[:, finite])
    for row in u[~finite][:20]:
        with pytest.raises(FloatingPointError, match=f"level 2 in {r.__name__}"):
            found([row])


def test_every_float16_square_root_and_quotient_is_rounded_correctly(isa):
    # These uniforms put x on each of the 1024 mantissas of [1, 2).
    model, u = am.SDE(lambda t, x: 0, lambda t, x: 0.25, 1.5), uniforms(100_000, 1)
    payoffs = [lambda x: x, lambda x: np.sqrt(abs(x)), lambda x: np.sqrt(abs(2 * x)), lambda x: 0.7 / x]
    x, *found = am.payoffs(am.Problem(model, payoffs), 0, u, precision="float16")[0].T.astype(np.float16)
    assert len(np.unique(x[(x >= 1) & (x < 2)])) == 1024
    np.testing.assert_array_equal(found, [np.sqrt(abs(x)), np.sqrt(abs(2 * x)), np.float16(0.7) / x])


@pytest.mark.parametrize(
    "precision", ["float16", "bfloat16", "float16-kahan", "bfloat16-kahan", "float32-kahan", np.float16]
)
@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_any_precision_gives_the_same_answer(isa, problem, precision):
    result = am.estimate(problem, 5e-4, precision=precision, seed=1)
    assert abs(result.value - call_value(1)) < 3 * 5e-4
    assert {level.precision for level in result.levels} == {
        precision if isinstance(precision, str) else "float16"
    }


def test_a_path_that_stands_still(isa):
    still = am.Problem(am.OrnsteinUhlenbeck(1000, 0.01, 1005, 0.02), am.Terminal())
    truth = 1005 - 5 * np.exp(-0.01)
    result = am.estimate(still, 2e-4, precision="float16", seed=1)
    assert result.levels[0].cheap.mean == 1000 and not any(level.cheap.variance for level in result.levels)
    assert abs(result.value - truth) < 3 * 2e-4
    found = am.survey(still, [0], 10_000, precision=["float16", "float32"], seed=1)
    assert found.rows[0].correction.variance == pytest.approx(found.rows[1].cheap.variance, rel=0.05)
    assert "the correction has the variance" in str(found)
    assert [row["best"] for row in found.to_dict()["rows"]] == [False, True]
    chosen = am.estimate(still, 2e-4, precision=["float16", "float32", "float64"], seed=1)
    assert chosen.levels[0].precision == "float32" and "float16" not in {
        level.precision for level in chosen.levels
    }


@pytest.mark.parametrize(("precision", "turn"), [("float32", range(13, 17)), ("float16", range(1, 5))])
def test_the_correction_falls_as_h_until_rounding_takes_over(precision, turn):
    problem = am.Problem(GBM, am.Terminal(), refine=2)
    levels = range(turn[0] - 3 if turn[0] > 3 else 1, turn[-1] + 3)

    def variances(name):
        return [
            am.sample(problem, level, 1024, term="correction", precision=name, seed=1).variance
            for level in levels
        ]

    plain, compensated = variances(precision), variances(precision + "-kahan")
    assert levels[np.argmin(plain)] in turn
    assert plain[-1] > 2 * min(plain) and plain[-1] > 5 * compensated[-1]
    if precision == "float32":
        assert compensated[0] / compensated[4] == pytest.approx(16, rel=0.3)


def test_an_overflowing_candidate_is_dropped_if_there_is_another(isa):
    huge = am.Problem(am.GBM(1e39, 0.05, 0.2), am.Terminal())
    result = am.estimate(huge, 1e36, precision=["float32", "float64"], uniforms="independent", seed=1)
    assert {level.precision for level in result.levels} == {"float64"}
    assert "float32 overflowed" in " ".join(str(result).split())
    assert result.value == pytest.approx(1e39 * np.exp(0.05), abs=3e36)
    assert am.estimate(huge, 1e33, seed=1).value == pytest.approx(1e39 * np.exp(0.05), abs=3e33)
    with pytest.raises(FloatingPointError, match=r"level 0 in float32.*wider precision"):
        am.estimate(huge, 1e36, precision="float32")
    assert "float32 overflowed" in str(am.survey(huge, [0], 1000, seed=1))


def test_precision_is_really_chosen(isa):
    result = am.estimate(
        am.Problem(am.GBM(1, 0.05, 0.002), am.Terminal()), 1e-7, uniforms="independent", max_level=12, seed=1
    )
    assert result.levels[0].precision in ("float32", "fixed16") and result.levels[-1].precision == "float64"
    assert abs(result.value - np.exp(0.05)) < 3e-7
