import json
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import amlmc_cy as am

from ..common import BIRTH_DEATH, CALL, CIR, CUSTOM, GBM, HESTON, STANDARD, walk

pytestmark = pytest.mark.filterwarnings("ignore:A kurtosis")


def test_rows_rates_and_reports():
    qs = [am.Dyadic(), am.FewPoint(3)]
    found = am.survey(
        am.Problem(GBM, am.Terminal()),
        range(4),
        400_000,
        approximation=qs,
        precision=["float32", "float16"],
        seed=1,
    )
    assert [(row.level, row.precision, row.approximation) for row in found.rows] == [
        (level, precision, q) for level in range(4) for precision in ("float32", "float16") for q in qs
    ]
    assert all(
        t.samples == 400_000 and t.seconds > 0 for row in found.rows for t in (row.cheap, row.correction)
    )
    assert found.alpha == pytest.approx(1, abs=0.3) and (found.beta, found.gamma) == pytest.approx(
        (1, 1), abs=0.05
    )
    best = [line.split()[1:3] for line in str(found).splitlines() if "* best" in line]
    assert best == [["Dyadic(16)", "float32"]] * 4 and found._repr_html_().count("* best") == 4
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rows"][4]["best"]


@pytest.mark.parametrize(
    "problem",
    [
        am.Problem(
            GBM,
            [am.Lookback(), am.Barrier(am.Call(1), 0.9), am.Barrier(am.Terminal(), 0.8, 1.2), am.Asian(1)],
        ),
        am.Problem(
            am.GBM(1, 0, 0.5),
            am.PathPayoff(lambda path: path.maximum * path.minimum),
            scheme="milstein",
            refine=2,
        ),
        am.Problem(HESTON, [am.Barrier(am.Call(1), upper=1.2), am.PathPayoff(lambda path: path.maximum[1])]),
        am.Problem(CIR, am.Barrier(am.Lookback(), upper=1.3), refine=2),
        am.Problem(BIRTH_DEATH, am.Lookback()),
        CUSTOM,
    ],
    ids=["gbm", "both extremes", "heston", "cir", "network", "custom"],
)
def test_the_levels_telescope(problem):
    rows = am.survey(problem, range(3), 10**6, seed=1, **STANDARD).to_dict()["rows"]
    assert rows[0]["consistency"] is None and all(0 < row["consistency"] < 1 for row in rows[1:])


def test_levels_that_do_not_telescope_are_reported():
    def skewed(level, z):
        fine, coarse = walk(level, z)
        return fine, 1.1 * coarse

    with pytest.warns(am.ConvergenceWarning, match="Level 1 fails the consistency check"):
        am.survey(am.Custom(skewed, CUSTOM.draws), [0, 1], 10**5, seed=1)


def test_a_high_kurtosis_is_reported():
    with pytest.warns(am.ConvergenceWarning, match="kurtosis.*Raise n"):
        found = am.survey(am.Problem(GBM, am.Digital(1)), [2], 2000, seed=1)
    assert "doubtful" in str(found) and found.beta is None


@pytest.mark.parametrize(
    "problem", [CALL, am.Problem(GBM, [am.Call(1), am.Put(1)]), am.Problem(GBM, lambda x: 0)]
)
def test_plots_draw_the_numbers(problem, tmp_path):
    result, found = am.estimate(problem, 1e-3, seed=1), am.survey(problem, range(3), 2000, seed=1)
    bars, lines = result.plot(), found.plot()
    assert bars.axes[-2].patches[0].get_height() == result.levels[0].cheap.samples
    firsts = found.rows[:: len(found.rows) // 3]
    assert list(lines.axes[0].lines[0].get_ydata()) == [np.max(row.cheap.variance) for row in firsts]
    for figure in (bars, lines):
        figure.savefig(tmp_path / "plot.png")
        plt.close(figure)


def test_giles_test():
    problem = am.Problem(GBM, am.Terminal())
    found = am.survey(problem, range(3), 10**6, eps=[1e-3, 1e-4], seed=1)
    for row in found.rows:  # Euler's scheme has these moments
        growth = (1 + 0.05 / row.steps) ** 2
        assert abs(row.fine.mean - growth ** (row.steps / 2)) < 4 * row.fine.std_error
        variance = (growth + 0.04 / row.steps) ** row.steps - growth**row.steps
        assert row.fine.variance == pytest.approx(variance, rel=0.01)
    for run, eps in zip(found.runs, [1e-3, 1e-4], strict=True):
        assert run.converged and run.eps == eps and abs(run.value - np.exp(0.05)) < 3 * eps
        assert run.problem.scheme == "euler" and [level.steps for level in run.levels[:3]] == [1, 4, 16]
    assert "plain MC" in str(found) and max(map(len, str(found).splitlines())) <= 100
    assert len(json.loads(json.dumps(found.to_dict(), allow_nan=False))["runs"]) == 2
    figure = found.plot()
    assert list(figure.axes[4].lines[1].get_ydata()) == [
        level.cheap.samples for level in found.runs[1].levels
    ]
    plt.close(figure)
    with pytest.raises(ValueError, match="eps"):
        am.survey(problem, range(3), 10**12, eps=[1e-3, -1])


def test_alpha_is_not_fitted_to_noise():
    alphas = [am.survey(CALL, range(5), 2000, seed=seed, **STANDARD).alpha for seed in range(12)]
    # Levels 1 and 2 alone have a slope of 1.4, and finer ones of 1.
    assert all(0.9 < alpha < 1.9 for alpha in alphas if alpha is not None) and alphas.count(None) < 4
    unbiased = am.survey(am.Problem(am.GBM(1, 0, 0.2), am.Terminal()), range(4), 10**4, seed=1)
    assert unbiased.alpha is None and "alpha needs a larger n" in " ".join(str(unbiased).split())


def test_rounding_is_set_apart_from_the_inverse_cdf():
    problem, names = am.Problem(GBM, am.Terminal()), ["float64", "float32", "float16"]
    found = am.survey(problem, [0], 10**5, approximation=[am.Exact(), am.Dyadic()], precision=names, seed=1)
    for row in found.rows:  # a few roundings, each uniform over the spacing of the numbers near 1
        spacing = float(np.finfo(row.precision).eps) * (row.precision != "float64")
        assert spacing**2 / 48 <= row.rounding <= spacing**2
    assert found.rows[3].correction.variance > 1e6 * found.rows[3].rounding


def test_modelled_gains_are_marked():
    options = {"precision": am.Float(8, 10, cost=0.1), "seed": 1}
    for report in (am.survey(CALL, [0], 1000, **options), am.estimate(CALL, 1e-2, **options)):
        assert "† On the hardware" in " ".join(str(report).split())


def test_a_survey_as_a_frame():
    found = am.survey(
        CALL, range(2), 2000, precision=["float32", "float64"], approximation=am.Exact(), seed=1
    )
    frame = found.to_frame()
    assert frame[["level", "precision"]].to_numpy().tolist() == [[r.level, r.precision] for r in found.rows]
    assert list(frame.cheap_variance) == [row.cheap.variance for row in found.rows]
    assert list(frame.correction_mean.isna()) == [False, True] * 2 and frame.best.sum() == 2
    assert frame.fine_mean[2] == found.rows[2].fine.mean and frame.rounding[0] == found.rows[0].rounding


def test_plots_without_matplotlib_say_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for report in (am.estimate(CALL, 1e-2), am.survey(CALL, [0], 1000)):
        with pytest.raises(ImportError, match="pip install matplotlib"):
            report.plot()
