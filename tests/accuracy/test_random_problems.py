"""converged=True on problems that nobody chose. `make studies` runs 2,000 of them."""

import numpy as np
import pytest

from . import formulas
from .random_problems import draw, laws, report, solve


def test_9_random_problems_keep_the_promise(seeds, record_property):
    # The limit only keeps a study from hanging. No problem that the tests take comes near it.
    outcomes = [solve(draw(seed), max_seconds=seeds(300, 10)) for seed in range(seeds(36, 2000))]
    summary = report(outcomes)
    if seeds(False, True):
        record_property("report", summary)
    errors = np.array([outcome.error for outcome in outcomes if outcome.error is not None])
    assert np.sqrt(np.mean(errors**2)) <= 1 and np.abs(errors).max() <= 4.5, summary
    assert len(errors) >= 0.9 * len(outcomes), summary


@pytest.mark.parametrize("seed", [99, 160, 233, 597, 4086])
def test_random_problems_that_need_the_guards_most(seed):
    """Each has a rare event that makes up much of its value, or of its variance."""
    outcome = solve(draw(seed), max_seconds=20)
    assert outcome.error is not None and abs(outcome.error) <= 4.5


def test_one_lucky_probe_does_not_vouch_for_samples_that_met_nothing():
    """The minimum stays within 3e-8 of its start on about one path in a million."""
    outcome = solve(draw(1517), max_seconds=20)
    assert abs(outcome.error) <= 4.5 if outcome.error is not None else "varied" in outcome.remark


def test_the_laws_give_known_prices():
    def price(law, f, *breaks):
        return np.exp(-0.05) * law.expectation(f, breaks)

    def spot(y):
        return 100 * np.exp(y)

    def call(x):
        return np.maximum(x - 100, 0)

    assert price(laws.normal(0.03, 0.2, spot), call, 100) == pytest.approx(formulas.call(), rel=1e-10)
    for upper in np.inf, 3:
        surviving = laws.surviving(0.03, 0.2, np.log(0.85), upper, spot)
        assert price(surviving, call, 100) == pytest.approx(formulas.down_and_out(), rel=1e-10)
    assert 100 - price(laws.extreme(0.03, 0.2, -1, spot), lambda x: x) == pytest.approx(17.216802, abs=1e-6)
    merton = laws.with_jumps(0.03 - np.expm1(-0.1 + 0.15**2 / 2), 0.2, 1, -0.1, 0.15, spot)
    assert price(merton, call, 100) == pytest.approx(12.761289, abs=1e-6)
    counts = laws.master_equation([0], [[1], [-1]], lambda x: [5, x[0]], 3, [60], 0)
    assert counts.expectation(lambda x: x > 18) == pytest.approx(6.706215e-7, rel=1e-6)
    assert laws.normal(0, 1).quantile(1e-10) == pytest.approx(-6.361340902)
