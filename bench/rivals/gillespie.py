"""Gillespie's direct method, compiled by Numba for each network, and as rebop has it in Rust.

Neither has a bias, so its time to a root-mean-square error eps is (time for a path) * variance / eps**2.
Compiling is not counted.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from ..networks import Network

Paths = Callable[[int], np.ndarray]  # from a number of paths to the final count of each


class Measured(NamedTuple):
    mean: float
    std_error: float
    variance: float
    seconds: float  # for one path


def recorded_in_numba(network: Network) -> Callable[[np.ndarray, int], np.ndarray]:
    """From the times and a number of paths to the counts, by path, time and species."""
    rates, rng = numba.njit(network.rates, inline="always"), np.random.default_rng(1)
    start, changes = np.array(list(network.start.values()), float), np.array(network.changes, float)
    kinds, species = changes.shape

    @numba.njit(fastmath=True, error_model="numpy")
    def counts_at(times, paths, rng):
        found, counts = np.empty((paths, len(times), species)), start.copy()
        for k in range(paths):
            for i in range(species):
                counts[i] = start[i]
            now, recorded, due = 0.0, 0, times[0]
            while True:
                propensities, total = rates(counts), 0.0
                for r in range(kinds):
                    total += propensities[r]
                now += rng.standard_exponential() / (total + 1e-300)
                if now > due:
                    while recorded < len(times) and times[recorded] < now:
                        for i in range(species):
                            found[k, recorded, i] = counts[i]
                        recorded += 1
                    if recorded == len(times):
                        break
                    due = times[recorded]
                # Counting the partial sums below the point takes no branch, which would be mispredicted.
                point, partial_sum, chosen = total * rng.random(), 0.0, 0
                for r in range(kinds - 1):
                    partial_sum += propensities[r]
                    chosen += partial_sum <= point
                for i in range(species):
                    counts[i] += changes[chosen, i]
        return found

    return lambda times, paths: counts_at(times, paths, rng)


def in_numba(network: Network) -> Paths:
    recorded, end = recorded_in_numba(network), np.array([float(network.T)])
    return lambda paths: recorded(end, paths)[:, 0, network.component]


def in_rebop(network: Network) -> Paths:
    import rebop

    system, rng = rebop.Gillespie(), np.random.default_rng(1)
    for used, made, law in network.reactions:
        system.add_reaction(law, list(used), list(made))

    def final_count() -> float:
        return system.run(network.start, network.T, 1, rng=rng, var_names=[network.read])[network.read].data[
            -1
        ]

    return lambda paths: np.array([final_count() for _ in range(paths)], float)


def measured(paths: Paths, seconds: float) -> Measured:
    """From as many paths as fit in so much CPU time."""
    paths(1)
    batches, started = [], time.process_time()
    while (spent := time.process_time() - started) < seconds:
        batches.append(paths(max(4, sum(map(len, batches)) // 4)))
    counts = np.concatenate(batches)
    variance = counts.var(ddof=1)
    return Measured(counts.mean(), np.sqrt(variance / len(counts)), variance, spent / len(counts))


def rebop_without_overhead(network: Network, seconds: float) -> Measured:
    """rebop builds an xarray for each path. That time is taken off, to leave its simulation alone."""
    whole, empty = (measured(in_rebop(each), seconds) for each in (network, network._replace(T=1e-12)))
    return whole._replace(seconds=whole.seconds - empty.seconds)
