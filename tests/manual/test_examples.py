"""Every example runs, and what it prints is right by a method of another kind."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ..accuracy import formulas
from ..common import call_value
from .independent import at, backward, direct_method, sobol_normals

EXAMPLES = Path(__file__).parents[2] / "examples"
PRICES = np.linspace(0, 500, 2001)


def _calls(volatility, strikes):
    """At the rate 0.03, from 100, in one year."""
    paid = np.maximum(PRICES[:, None] - strikes, 0)
    value = backward(PRICES, paid, lambda t, x: 0.03 * x, lambda t, x: volatility(t, x) * x, 0, 1)
    return np.exp(-0.03) * at(100, PRICES, value)


def autocallable(example):
    def noise(t, x):
        return example["volatility"](t, x) * x

    x = PRICES
    above, below = np.heaviside(x - 100, 0.5)[:, None], np.heaviside(60 - x, 0.5)
    value = np.outer(np.exp(-0.09) * (below * x + (1 - below) * 100), [1, 0, 0, 0])
    for quarter in range(12, 0, -1):
        t = quarter / 4
        if quarter % 4 == 0:
            redeemed = np.eye(4)[quarter // 4] + np.eye(4)[0] * (100 + 8 * t) * np.exp(-0.03 * t)
            value = above * redeemed + (1 - above) * value
        if quarter % 2:
            value = at(x - 1, x, value).T
        value = backward(x, value, lambda t, x: 0.03 * x, noise, t - 0.25, t, steps=100)
    return at(100, x, value)


def basket(example):
    sigma, correlated = example["volatilities"], np.linalg.cholesky(example["correlation"])
    prices = 100 * np.exp(0.05 - sigma**2 / 2 + sigma * (sobol_normals(5, 19) @ correlated.T))
    return np.exp(-0.05) * np.maximum(prices @ example["weights"] - 100, 0).mean()


def bates(example):
    return 10.269963  # by a Fourier integral


def calibration(example):
    """The prices at the fitted values, and their derivatives. The fit must also meet the quotes."""

    def calls(level, skew):
        return _calls(lambda t, x: level * np.exp(skew * (1 - x / 100)), example["STRIKES"])

    fitted = example["fit"].x
    assert calls(*fitted) == pytest.approx(example["QUOTES"], abs=0.02)
    slopes = [(calls(*(fitted + move)) - calls(*(fitted - move))) / 2e-3 for move in 1e-3 * np.eye(2)]
    return np.concatenate([calls(*fitted), *slopes])


def double_well(example):
    def solved(x, value, source=0):
        return at(-1, x, backward(x, value, lambda t, x: x - x**3, lambda t, x: 0.7, 0, 5, source)).item()

    left, both = np.linspace(-3, 1, 801), np.arange(-600, 601) / 200
    return [
        solved(left, left == 1),
        solved(both, 0 * both, np.heaviside(both, 0.5) / 5),
        solved(both, (both**2 - 1) ** 2 / 4),
    ]


def exact_cir(example):
    scale = 0.25**2 * -np.expm1(-1) / 2
    law = stats.ncx2(4 * 0.5 * 0.04 / 0.25**2, 0.03 * np.exp(-1) / scale, scale=scale)
    return law.expect(lambda x: x - 0.05, lb=0.05, ub=2)


def first_passage(example):
    """In y = x / bound(t), the bounds stand still."""
    y, bound = np.linspace(-1, 1, 401), example["bound"]
    drift, noise = (lambda t, y: 0.5 / bound(t) + y / 2), (lambda t, y: 1 / bound(t))
    return at(0, y, backward(y, 0 * y, drift, noise, 0, 4, source=1)).item()


def gene_expression(example):
    """Anderson and Higham (Multiscale Model. Simul. 10, 2012) find about this."""
    return 3714


def heston(example):
    """The barrier's is from QuantLib's finite differences, on 800 prices, 200 variances and 400 steps."""
    return [formulas.heston(100, 0.010201, 0.0319, 6.21, 0.019, 0.61, -0.7), 6.5087]


def local_volatility(example):
    return _calls(example["volatility"], example["STRIKES"])


def precision_comparison(example):
    levels = example["result"].levels
    assert (levels[0].precision, levels[-1].precision) == ("float32", "float64")
    assert [run.value for run in example["results"].values()] == pytest.approx([np.exp(0.05)] * 4, abs=8e-7)
    return np.exp(0.05)


def random_pde(example):
    return example["solve"](sobol_normals(8, 15), 256).mean()


REFERENCES = [
    autocallable, basket, bates, calibration, double_well, exact_cir, first_passage, gene_expression, heston,
    local_volatility, precision_comparison, random_pde,
]  # fmt: skip


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """An example's variables, and the numbers that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert "result" not in example or example["result"].converged
        return example, np.array(re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", capsys.readouterr().out), float)

    return run


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda reference: reference.__name__)
def test_an_example_is_right(reference, run):
    example, printed = run(reference.__name__)
    right, result = np.ravel(reference(example)), example["result"]
    tolerance = 4 * np.broadcast_to(result.to_dict()["eps"], right.shape)
    assert np.all(np.abs(np.ravel(result.value) - right) < tolerance), (result.value, right)
    if reference is calibration:  # it prints the parameters, and not the prices
        right, tolerance = example["fit"].x, [1e-4, 1e-3]
    assert np.all(np.abs(printed[:, None] - right).min(axis=0) < tolerance)


def test_the_epidemic_peaks_where_the_direct_method_does(run):
    example, (peak, day) = run("epidemic")
    paths, times = 4096, sorted({*example["DAYS"].tolist(), 25})
    contacts = 0.3 * np.exp(0.15 * sobol_normals(1, 12)[:, 0])

    def rates(t, x):
        return [contacts * (1 if t < 25 else 0.5) * x[0] * x[1] / 1000, 0.1 * x[1]]

    counts = direct_method([995, 5], [[-1, 1], [0, -1]], rates, times, paths)
    infected = np.delete(counts, times.index(25), axis=0)[..., 1]
    mean = infected.mean(axis=1)
    tolerance = 4 * np.hypot(np.maximum(0.5, 0.01 * mean), infected.std(axis=1) / paths**0.5)
    assert np.all(np.abs(example["mean"] - mean) < tolerance)
    assert abs(peak - mean.max()) < tolerance.max() and day == example["DAYS"][mean.argmax()]


def test_rounding_error_grows_as_the_step_shrinks_unless_sums_are_compensated(run):
    found = run("rounding_error")[0]["found"]
    plain, compensated = found["float32"]
    assert plain[-1] / plain[-5] == pytest.approx(16, rel=0.3) and compensated[-1] < plain[-1] / 100
    assert found["24 bits"][0][-1] / plain[-1] == pytest.approx(4 ** (23 - 16), rel=0.3)


def test_rounding_to_nearest_stagnates_and_stochastic_rounding_does_not(run):
    example = run("stagnation")[0]
    _, nearest, stochastic = (terms[-1] for terms in example["found"].values())
    assert nearest.mean == 1 and abs(stochastic.mean - np.exp(0.05)) < 4 * stochastic.std_error
    assert abs(example["result"].value - np.exp(0.05)) < 3 * 5e-5


def test_finer_levels_need_more_bits(run):
    example = run("bit_widths")[0]
    assert example["best"] == sorted(example["best"]) and example["best"][-1] >= example["best"][0] + 4
    assert abs(example["result"].value - call_value(1)) < 3 * 2e-4


def test_no_example_goes_unchecked():
    checked = {reference.__name__ for reference in REFERENCES} | {
        "epidemic",
        "rounding_error",
        "stagnation",
        "bit_widths",
    }
    assert {path.stem for path in EXAMPLES.glob("*.py")} == checked
