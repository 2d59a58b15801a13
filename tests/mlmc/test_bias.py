"""The bias that is left beyond the last level, from given means."""

import math

import numpy as np
import pytest

from amlmc_cy.mlmc import bias


def column(values):
    return np.reshape(values, (-1, 1)) * 1.0


def estimate(function, means, error=0.01, variance_ratio=16, refine=4, order=1):
    variances = float(variance_ratio) ** -np.arange(len(means))
    return function(column(means), column([error] * len(means)), column(variances), refine, order).item()


@pytest.mark.parametrize(
    ("means", "options", "expected"),
    [
        ([16, 4, 1], {}, 1 / 3),
        ([4, 2, 1], {}, 1),
        ([256, 16, 1], {"order": 2}, 1 / 15),
        ([256, 16, 1], {}, 4 / 3),
        ([1.1, 1.05, 1], {}, 1 / (2**0.5 - 1)),
        ([16, 4, 0], {}, 1 / 3),
        ([8, 4, 0, 0], {"refine": 2}, 1),
        ([1, -2], {"error": 1, "variance_ratio": 4}, 0.2**0.5),
        ([2, 1], {"error": 1, "variance_ratio": 4}, 1.2**0.5),
        ([0, 0], {"error": 1}, 17**-0.5 / 3),
        ([16, 4, -1], {}, 2),
        ([8, 1], {"variance_ratio": 1.4}, 4),
        ([16, 4, 1], {"variance_ratio": 1.4}, 1 / 3),
        ([], {}, math.inf),
    ],
    ids=[
        "order 1",
        "order 1/2",
        "order 2",
        "faster than the scheme",
        "slower than order 1/4",
        "a chance zero",
        "two chance zeros",
        "only noise",
        "noise of one sign",
        "noise under variances that fall fast",
        "a change of sign",
        "faster than the variances",
        "three means show the order",
        "one level",
    ],
)
def test_the_remaining_bias(means, options, expected):
    assert estimate(bias.remaining_bias, means, **options) == pytest.approx(expected)


def test_extrapolation_leaves_the_next_term_of_the_expansion():
    levels = np.arange(1, 40)
    means = 4.0**-levels + 3 * 16.0**-levels
    left = means[4:].sum() - means[3] / 3
    assert estimate(bias.extrapolated_bias, means[:4], error=1e-12) == pytest.approx(abs(left))


@pytest.mark.parametrize("means", [[16, 4, -1], [-16, 4, 1], [16, 4, 0.3], [16, 8, 4], [4, 1]], ids=str)
def test_means_that_do_not_show_the_order_license_no_extrapolation(means):
    assert estimate(bias.extrapolated_bias, means) > estimate(bias.remaining_bias, means)
