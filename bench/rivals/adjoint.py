"""The book's value and vegas by an adjoint loop in Numba, on Euler steps in log(x).

Its grid is chosen by hand, and it takes just the paths that the largest variance needs.
Compiling is not counted.
"""

import numba
import numpy as np

from ..gradients import book_terms

_FIRST_PATHS = 2000
_LONGEST_STEP = 4 / 365  # from one expiry straight to the next, the bias is 3 eps


@numba.njit(fastmath=True, error_model="numpy")
def _sums(paths, rng, grid, row, weight, spots, surface, first, strike, size, sign):
    """Of the outputs and of their squares. Options `first[n]` to `first[n + 1]` expire after step n."""
    steps, columns, h = len(grid) - 1, len(spots), np.diff(grid)
    root, sums, found = np.sqrt(h), np.zeros((2, 1 + surface.size)), np.empty(1 + surface.size)
    cell, share = np.empty(steps, np.int64), np.empty(steps)
    by_vol, by_state, by_payoff = np.empty(steps), np.empty(steps), np.empty(steps)
    for _ in range(paths):
        x, found[:] = 100.0, 0
        for n in range(steps):
            i, w, j = row[n], weight[n], 0
            for k in range(1, columns - 1):
                j += x >= spots[k]
            width = spots[j + 1] - spots[j]
            u = min(max((x - spots[j]) / width, 0.0), 1.0)
            low = surface[i, j] + w * (surface[i + 1, j] - surface[i, j])
            rise = surface[i, j + 1] + w * (surface[i + 1, j + 1] - surface[i, j + 1]) - low
            vol, shock = low + u * rise, root[n] * rng.standard_normal()
            cell[n], share[n], by_vol[n] = j, u, shock - vol * h[n]
            by_state[n] = 1 + by_vol[n] * x * rise / width * (0 < u < 1)
            x *= np.exp((0.03 - vol * vol / 2) * h[n] + vol * shock)
            by_payoff[n] = 0
            for k in range(first[n], first[n + 1]):
                gain = sign[k] * (x - strike[k])
                found[0] += size[k] * max(gain, 0.0)
                by_payoff[n] += size[k] * sign[k] * x * (gain > 0)
        adjoint = 0.0
        for n in range(steps - 1, -1, -1):
            adjoint += by_payoff[n]
            vega, k, u, w = adjoint * by_vol[n], 1 + row[n] * columns + cell[n], share[n], weight[n]
            found[k] += vega * (1 - w) * (1 - u)
            found[k + 1] += vega * (1 - w) * u
            found[k + columns] += vega * w * (1 - u)
            found[k + columns + 1] += vega * w * u
            adjoint *= by_state[n]
        for k in range(len(found)):
            sums[0, k] += found[k]
            sums[1, k] += found[k] ** 2
    return sums


def book(eps: float, seed: int) -> np.ndarray:
    times, spots, surface, *terms = book_terms()
    expiry, strike, size, sign = (column[np.argsort(terms[0])] for column in terms)
    edges = np.unique([0, *expiry])
    counts = np.ceil(np.diff(edges) / _LONGEST_STEP - 1e-9).astype(int)
    grid = np.unique(np.concatenate([np.linspace(a, b, n + 1) for a, b, n in zip(edges, edges[1:], counts)]))
    row = times.searchsorted(grid[:-1], "right") - 1
    weight, first = (grid[:-1] - times[row]) / np.diff(times)[row], expiry.searchsorted(grid, "right")
    data = np.random.default_rng(seed), grid, row, weight, spots, surface, first, strike, size, sign
    sums, paths = _sums(_FIRST_PATHS, *data), _FIRST_PATHS
    while paths < (needed := int(2 * np.max(sums[1] / paths - (sums[0] / paths) ** 2) / eps**2)):
        sums, paths = sums + _sums(needed - paths, *data), needed
    return sums[0] / paths
