"""Check an installed amlmc_cy: a call on both engines and both kinds of points, against its closed form."""

import math
import os
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import amlmc_cy as am

EPS = 2e-4
truth = math.exp(0.05) * ndtr(0.35) - ndtr(0.15)
for model in (am.GBM(1, 0.05, 0.2), am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.abs(x), 1.0)):
    for uniforms in ("independent", "sobol"):
        result = am.estimate(am.Problem(model, am.Call(1)), EPS, uniforms=uniforms, seed=1)
        assert result.converged and abs(result.value - truth) < 3 * EPS, result

package, info = Path(am.__file__).parent, am.build_info()
assert Path(__file__).parent.parent not in package.parents, "this is the checkout, not an install"
assert (package / "py.typed").exists() and (package / "kernels" / "core.pyi").exists()
for key, value in info.items():
    assert os.environ.get(f"EXPECT_{key.upper()}", str(value)) == str(value), info
print(f"ok: {result.value:.5f} with NumPy {np.__version__} and {info}")
