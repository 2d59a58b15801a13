"""Outputs keep their names: in a result, its file, its table and its plot."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import amlmc_cy as am

from ..common import GBM, HESTON

PAIR = am.ReactionNetwork([5, 0], [[-1, 1]], lambda t, x: [x[0]], species=["A", "B"])
SPOT = am.Parameter(1, "spot")
COURSE = am.PathPayoff(lambda path: path.at([0.5, 1]))


def squares(path):
    return path.at([0.5, 1]) ** 2


@pytest.mark.parametrize(
    ("model", "payoff", "labels"),
    [
        (GBM, am.Call(1), ""),
        (GBM, lambda x: x > [1, 2], ""),
        (GBM, {"one": am.Call(1)}, "one"),
        (GBM, [am.Call([0.9, 1]), am.Put(1), am.Put(1)], "Call(0.9); Call(1); Put(1); Put(1) #2"),
        (GBM, am.Barrier(am.Put([1, 2]), 0.5), "Barrier(Put(1)); Barrier(Put(2))"),
        (GBM, {"c": am.Call([1, 2]), 7: lambda x: [x, 1]}, "c: Call(1); c: Call(2); 7[0]; 7[1]"),
        (GBM, {"risk": am.Quantile(am.Terminal(), 0.9), "mean": am.Terminal()}, "risk; mean"),
        (GBM, am.Variance(am.Call([1, 1.1])), "Variance(Call(1)); Variance(Call(1.1))"),
        (GBM, [COURSE, am.PathPayoff(squares)], "x at t=0.5; x at t=1; squares at t=0.5; squares at t=1"),
        (
            am.GBM(SPOT, 0, 0.2),
            am.Derivative(am.Call([1, 2]), SPOT),
            "d Call(1) / d spot; d Call(2) / d spot",
        ),
        (HESTON, am.Call([0, 0.1], of=1), "Call(0, of=1); Call(0.1, of=1)"),
        (PAIR, [am.Terminal(of="B"), am.Variance(lambda x: x)], "B; Variance(A); Variance(B)"),
        (
            PAIR,
            am.Quantile(am.PathPayoff(lambda path: path.at([0.5, 1]), of="B"), 0.5),
            "Quantile(B at t=0.5, 0.5); Quantile(B at t=1, 0.5)",
        ),
    ],
)
def test_labels(model, payoff, labels, tmp_path):
    result = am.estimate(am.Problem(model, payoff), 0.1, seed=1, checkpoint=tmp_path / "run.json")
    loaded = am.load(tmp_path / "run.json")
    assert (
        "; ".join(result.labels) == labels and result.labels == loaded.labels == loaded.tighten(0.05).labels
    )
    frame = result.to_frame()
    assert list(frame.columns) == ["value", "std_error", "bias"] and frame.index.is_unique
    assert list(frame.value) == list(np.ravel(result.value)) and all(
        name in str(result) for name in result.labels
    )
    assert not labels or tuple(frame.index) == result.labels
    assert list(result.to_frame("levels").cheap_samples) == [level.cheap.samples for level in result.levels]


def test_a_dict_is_as_a_list():
    payoffs = {"call": am.Call(1), "both": lambda x: [x, x * x]}
    assert am.estimate(am.Problem(GBM, payoffs), 1e-2, seed=1) == am.estimate(
        am.Problem(GBM, list(payoffs.values())), 1e-2, seed=1
    )
    ratio = am.FunctionOfMeans(
        lambda m: m["twice"] / m["once"], {"once": am.Terminal(), "twice": lambda x: 2 * x}
    )
    assert am.estimate(am.Problem(GBM, ratio), 1e-2, seed=1).value == pytest.approx(2)
    with pytest.raises(ValueError, match="0 payoffs"):
        am.Problem(GBM, {})


@pytest.mark.parametrize(
    ("payoff", "axis", "x"),
    [
        (am.Call([1.1, 0.9, 1]), "strike", [0.9, 1, 1.1]),
        ([am.Put(1.1), am.Put(0.9)], "strike", [0.9, 1.1]),
        (am.Variance(COURSE), "time", [0.5, 1]),
        (am.Quantile(am.Terminal(), [0.1, 0.5]), "probability", [0.1, 0.5]),
        (lambda x: x > [1.2, 1.1, 1], "index", [0, 1, 2]),
    ],
)
def test_a_plot_draws_the_answer(payoff, axis, x):
    result = am.estimate(am.Problem(GBM, payoff), 1e-2, seed=1)
    axes = result.plot().axes[0]
    assert axes.get_xlabel() == axis and list(axes.lines[0].get_xdata()) == x
    assert sorted(axes.lines[0].get_ydata()) == sorted(result.value)
    lengths = [np.ptp(bar[:, 1]) for bar in axes.collections[0].get_segments()]
    assert sorted(lengths) == pytest.approx(sorted(4 * np.hypot(result.std_error, result.bias)))
    plt.close()


def test_labels_stay_text(tmp_path):
    result = am.estimate(
        am.Problem(GBM, {r"$\oops$": am.Call([1, 2]), "_<b>$^$": COURSE, "$_$": am.Put(1)}), 0.1
    )
    result.plot().savefig(tmp_path / "plot.png")
    plt.close()
    assert "<b>" not in result._repr_html_()


def cliquet(path):
    return np.clip(np.diff(np.log(path.at([0, 0.5, 1]))), 0, 0.1).sum()


@pytest.mark.parametrize("of", [0, lambda x: x[0] * 1.0, lambda x: np.exp(np.log(x[0]))])
def test_a_path_payoff_of_one_quantity(of):
    def every_reading(path):
        return [cliquet(path), path.final, path.maximum - path.minimum, path.integral(lambda t, x: t * x)]

    def spelt_out(path):
        returns = np.diff(np.log(path.at([0, 0.5, 1])[:, 0]))
        spread, integral = path.maximum[0] - path.minimum[0], path.integral(lambda t, x: t * x[0])
        return [np.clip(returns, 0, 0.1).sum(), path.final[0], spread, integral]

    found, truth = (
        am.estimate(am.Problem(HESTON, payoff), 2e-3, seed=1).value
        for payoff in (am.PathPayoff(every_reading, of=of), am.PathPayoff(spelt_out))
    )
    assert found == pytest.approx(truth, abs=8e-3) and found[0] > 0.05


def test_an_event_after_the_horizon_is_not_reached():
    model = am.SDE(lambda t, x: 0, lambda t, x: 0, 1.0, events={1: lambda x: 2 * x, 2: lambda x: 5 * x})
    values = [am.estimate(am.Problem(model, am.Terminal(), T=T), 0.1).value for T in (0.5, 1, 1.5, 3)]
    assert values == pytest.approx([1, 2, 2, 10])
