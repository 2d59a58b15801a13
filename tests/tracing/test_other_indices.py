"""pandas in place of arrays, and indices that are no integers."""

import numpy as np
import pandas as pd
import pytest

import amlmc_cy as am

from ..common import GBM

PAIR = am.SDE(lambda t, x: 0 * x, lambda t, x: 0.2 * x, [1, 1.1])


def value(model, payoff, eps=5e-2, **options):
    return am.estimate(am.Problem(model, payoff, **options), eps, seed=1).value


@pytest.mark.parametrize("kind", [lambda values: pd.Series(values, [7, 3]), pd.Index])
@pytest.mark.parametrize(
    "use",
    [
        lambda array: value(GBM, lambda x: np.maximum(array([1.0, 1.2]) - x, 0)),
        lambda array: value(GBM, lambda x: array([1.0, 1.2]) < x),
        lambda array: value(PAIR, lambda x: (array([1.0, 2.0]) * x).sum()),
        lambda array: value(GBM, am.Quantile(am.Terminal(), array([0.5, 0.9]))),
        lambda array: value(GBM, am.Call(array([1.0, 1.2]) * am.Parameter(1))),
        lambda array: value(GBM, am.Call(1), discount_rate=am.Table(array([0, 1]), array([0.1, 0.2]))),
        lambda array: value(
            am.ReactionNetwork([5, 0], [[-1, 1]], lambda t, x: [x[0]], species=array(["A", "B"])),
            am.Terminal(of="B"),
        ),
        lambda array: am.paths(GBM, array([0.5, 1]), 2, seed=1),
    ],
)
def test_pandas_goes_where_an_array_does(use, kind):
    assert np.array_equal(use(kind), use(np.array))


def network(x0=(5, 0), rates=lambda t, x: [x["A"]], **options):
    return am.ReactionNetwork(list(x0), [[-1, 1]], rates, species=["A", "B"], **options)


@pytest.mark.parametrize(
    ("named", "numbered"),
    [
        (lambda path: path.final["B"] * path.maximum["A"], lambda path: path.final[1] * path.maximum[0]),
        (lambda path: path.at([0.5, 1])["B"], lambda path: path.at([0.5, 1])[:, 1]),
        (lambda path: path.at([0.5, 1])[:, ["B", "A"]], lambda path: path.at([0.5, 1])[:, ::-1]),
        (lambda path: path.at([0.5, 1])[0]["B"], lambda path: path.at(0.5)[1]),
        (lambda path: path.integral(lambda t, x: x["B"]), lambda path: path.integral()["B"]),
    ],
)
def test_species_by_name(named, numbered):
    def dose(x):
        x = x.copy()
        x["A"] += 3
        return x

    by_name = network(events={lambda t, x: x["B"] > 2: dose})
    by_number = network(
        rates=lambda t, x: [x[0]], events={lambda t, x: x[1] > 2: lambda x: x + np.array([3, 0])}
    )
    assert value(by_name, am.PathPayoff(named)) == pytest.approx(value(by_number, am.PathPayoff(numbered)))


def test_one_species_by_name():
    model = am.ReactionNetwork(10, [-1], lambda t, x: [x["X"]], species="X")
    course = am.PathPayoff(lambda path: path.at([0.5, 1])["X"])
    assert value(model, course) == pytest.approx(10 * np.exp([-0.5, -1]), abs=0.2)


def test_slips_with_names():
    with pytest.raises(ValueError, match=r"no species named 'a'.*'A'"):
        network(rates=lambda t, x: [x["a"]])
    with pytest.raises(ValueError, match="no species named"):
        am.Problem(PAIR, lambda x: x["A"])
    with pytest.raises(IndexError, match="last axis"):
        am.Problem(network(), lambda x: x[1:]["B"])
    with pytest.raises(ValueError, match="draws random numbers"):  # the trace is still checked
        network(rates=lambda t, x: [x["A"] * np.random.default_rng().random()])


@pytest.mark.parametrize("kind", [list, np.array])
def test_plain_numbers_indexed_by_argmax(kind):
    times = kind([0.5, 1])
    with pytest.raises(TypeError, match=r"np\.dot\(values"):
        am.Problem(GBM, am.PathPayoff(lambda path: times[np.argmax(path.at(times))]))
    remedy = am.PathPayoff(lambda path: np.dot(times, np.arange(2) == np.argmax(path.at(times))))
    assert value(am.GBM(1, -1, 1e-3), remedy) == 0.5
