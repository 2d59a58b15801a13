"""`paths`, against a NumPy loop on Heston's model and the direct method in Numba on a network."""

import numpy as np
import pytest
from scipy import stats

import amlmc_cy as am

from .networks import NETWORKS
from .rivals import gillespie


def heston_in_numpy(n, steps, kept):
    """Euler's scheme with full truncation, as `paths` takes it. Every `kept`-th state is stored."""
    rng, h = np.random.default_rng(1), 1 / steps
    x, v, out = np.full(n, 100.0), np.full(n, 0.04), np.empty((steps // kept, 2, n))
    for step in range(steps):
        z, positive = rng.standard_normal((2, n)), np.maximum(v, 0)
        root = np.sqrt(positive * h)
        x *= 1 + 0.03 * h + root * z[0]
        v += 1.5 * h * (0.04 - positive) + 0.5 * root * (-0.7 * z[0] + 0.51**0.5 * z[1])
        if (step + 1) % kept == 0:
            out[step // kept] = x, v
    return out.transpose(2, 0, 1)


@pytest.mark.parametrize("dates", [12, 252])
def test_hestons_model(race, show, dates):
    n, steps, found = 50_000, 252, {}
    model, times = am.Heston(100, 0.04, 0.03, 1.5, 0.04, 0.5, -0.7), np.arange(1, dates + 1) / dates
    ours, rival = race(
        lambda: found.update(ours=am.paths(model, times, n, steps=steps, seed=1, threads=1)[:, -1, 0].copy()),
        lambda: found.update(rival=heston_in_numpy(n, steps, steps // dates)[:, -1, 0].copy()),
        rounds=3,
    )
    assert stats.ks_2samp(*found.values()).pvalue > 1e-4
    show(f"Heston's model on {dates} dates, against a NumPy loop", rival / ours, 5)


@pytest.mark.parametrize(
    ("name", "n"),
    [("a gene whose protein dimerises", 1024), ("a toggle switch", 4096), ("a repressilator", 1024)],
)
def test_a_network(race, show, name, n):
    network, found = NETWORKS[name], {}
    times, rival_paths = np.linspace(0, network.T, 51), gillespie.recorded_in_numba(network)
    model = network.problem().model
    rival_paths(times, 1)
    ours, rival = race(
        lambda: found.update(ours=am.paths(model, times, n, seed=1, threads=1)),
        lambda: found.update(rival=rival_paths(times, n)),
        rounds=3,
    )
    assert stats.ks_2samp(*(paths[:, -1, network.component] for paths in found.values())).pvalue > 1e-4
    show(f"{name}, against the direct method", rival / ours, 2)
