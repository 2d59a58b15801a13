"""Default runs keep their promise. `make studies` takes 200 seeds of each, at a loose eps and a tight one."""

import numpy as np
import pytest

from .catalogue import CASES

DEAR = {"barrier's greeks", "heston's greeks"}


def check(errors):
    """A few seeds can only show that none is far off."""
    if len(errors) < 30:
        assert np.abs(errors).max() < 3.5
    else:
        assert np.sqrt((errors**2).mean(axis=0)).max() <= 1.1
        assert (np.abs(errors) > 3).sum(axis=0).max() <= len(errors) // 100


@pytest.mark.parametrize("name", CASES)
def test_at_a_loose_eps(name, seeds):
    check(CASES[name].errors(CASES[name].loose, seeds(2, 100) if name in DEAR else seeds(30, 200)))


@pytest.mark.parametrize("name", [name for name in CASES if name not in DEAR])
def test_at_a_tight_eps(name, seeds):
    check(CASES[name].errors(CASES[name].tight, seeds(2, 200)))
