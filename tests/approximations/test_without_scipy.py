"""SciPy takes longer to import than all the rest, so the package and its main job do without it."""

import numpy as np
from scipy import special

from amlmc_cy.approximations import gaussian

from ..common import python


def test_neither_the_import_nor_the_main_job_loads_scipy():
    child = python("-X", "importtime", "-m", "amlmc_cy")
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in child.stderr.splitlines()}
    assert child.returncode == 0 and {"amlmc_cy", "numpy"} <= loaded and "scipy" not in loaded


def test_our_own_normal_law_is_scipys():
    z = np.linspace(-37, 0, 1001)
    np.testing.assert_allclose(gaussian.cdf(z), special.ndtr(z), rtol=1e-12)
    np.testing.assert_allclose(gaussian.quantile(special.ndtr(z)), z, rtol=1e-14, atol=1e-15)
