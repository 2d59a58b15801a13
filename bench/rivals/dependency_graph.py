"""The direct method with a dependency graph, in Numba, for networks of mass action.

It searches the reactions in order of their rates at the start, as the optimised direct method of Cao, Li and
Petzold does (J. Chem. Phys. 121, 2004). Compiling and the graph are not timed.
"""

import numba
import numpy as np
from scipy import sparse

from ..large_networks import MassAction
from .gillespie import Paths

_FIRINGS_PER_SUM = 4096  # after which the total is added up afresh


@numba.njit(fastmath=True, error_model="numpy")
def _final_counts(paths, rng, horizon, start, constants, reactants, products, starts, affected):
    found, rates, last = np.empty(paths), np.empty(len(constants)), len(constants) - 1
    for k in range(paths):
        x, left, total, turn = start.copy(), horizon, 0.0, 0
        for r in range(last + 1):
            rates[r] = constants[r] * x[reactants[r, 0]] * x[reactants[r, 1]]
        while True:
            total, turn = total if turn % _FIRINGS_PER_SUM else rates.sum(), turn + 1
            left -= rng.standard_exponential() / total
            if not left > 0:
                break
            chosen, point = 0, total * rng.random() - rates[0]
            while point >= 0 and chosen < last:
                chosen += 1
                point -= rates[chosen]
            for side in range(2):
                x[reactants[chosen, side]] -= 1
                x[products[chosen, side]] += 1
            x[-1] = 1
            for r in affected[starts[chosen] : starts[chosen + 1]]:
                rate = constants[r] * x[reactants[r, 0]] * x[reactants[r, 1]]
                total, rates[r] = total + (rate - rates[r]), rate
        found[k] = x[0]
    return found


def in_numba(network: MassAction, horizon: float) -> Paths:
    order, rng = np.argsort(-network.rates(network.start)), np.random.default_rng(1)
    network = MassAction(network.start, *(part[order] for part in network[1:]))
    reads = abs(network._replace(products=np.full_like(network.products, -1)).changes)
    graph, start = sparse.csr_array(abs(network.changes) @ reads.T), np.append(network.start, 1.0)
    reactants, products = ((side % len(start)).astype(np.uint32) for side in network[2:])
    arrays = start, network.constants, reactants, products, graph.indptr, graph.indices.astype(np.uint32)
    return lambda paths: _final_counts(paths, rng, horizon, *arrays)
