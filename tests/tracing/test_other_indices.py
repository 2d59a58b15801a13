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
        lambda array: am.paths(GBM, array([0.5, 1]), 2, seed=1),
    ],
)
def test_pandas_goes_where_an_array_does(use, kind):
    assert np.array_equal(use(kind), use(np.array))


@pytest.mark.parametrize("kind", [list, np.array])
def test_plain_numbers_indexed_by_argmax(kind):
    times = kind([0.5, 1])
    with pytest.raises(TypeError, match=r"np\.dot\(values"):
        am.Problem(GBM, am.PathPayoff(lambda path: times[np.argmax(path.at(times))]))
    remedy = am.PathPayoff(lambda path: np.dot(times, np.arange(2) == np.argmax(path.at(times))))
    assert value(am.GBM(1, -1, 1e-3), remedy) == 0.5
