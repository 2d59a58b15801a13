"""Features that nobody chose to combine. `make studies` runs a thousand such problems."""

import numpy as np
import pytest

import amlmc_cy as am

from .combinations import Combination

EPS = 0.02
DOCUMENTED = ("is refused: it moves a count", "the most that float16 holds")


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(1000 if metafunc.config.getoption("--studies") else 36))


@pytest.mark.filterwarnings("ignore::amlmc_cy.ConvergenceWarning")
def test_features_combine(seed, seeds, tmp_path):
    drawn = Combination(seed)
    options = {"threads": 1, "max_seconds": seeds(0.5, 5)}
    try:
        problem = drawn.problem()
        result = am.estimate(problem, EPS, seed=seed, precision=drawn.precision, **options)
    except (ValueError, FloatingPointError) as error:
        assert any(words in str(error) for words in DOCUMENTED), (drawn.features, error)
        return
    assert result.converged or result.warnings, drawn.features

    # Any other scheme that applies agrees. Exact CIR is left out: its path payoffs see only its own grid.
    others = [name for name in problem.traced.schemes if name != result.problem.scheme]
    for name in drawn.rng.permutation(others)[:1].tolist():
        restated = drawn.problem(scheme=name)
        if not restated.traced.method.grid_is_payoff:
            other = am.estimate(restated, EPS, seed=seed + 1, **options)
            if result.converged and other.converged:
                assert np.abs(other.value - result.value).max() <= 5 * EPS, (drawn.features, name)

    path, moment = tmp_path / "run.json", 10 ** drawn.rng.uniform(-4, -1.5)
    stopped = am.estimate(problem, EPS / 100, seed=seed, threads=1, max_seconds=moment, checkpoint=path)
    stopped.save(tmp_path / "saved.json")
    for saved in tmp_path.glob("*.json"):
        np.testing.assert_array_equal(am.load(saved).value, stopped.value)
