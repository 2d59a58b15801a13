"""How exact paths fire a network's reactions: the work of each method, and the choice among them.

"vector" is schemes/networks/direct_method.py. "interleaved" and "apart" are the two layouts of the method
with a dependency graph, as in kernels/engines/rate_trees.pxi.
"""

from collections import Counter

import numpy as np

from ..cache import cached
from ..floats import Floats
from ..graph.leaves import LEAVES
from ..kernels.dispatch import portable
from ..kernels.programs import Program
from ..problems.models.dynamics import Network
from ..problems.payoffs.readings import Integral
from ..problems.traced import TracedProblem
from ..schemes.networks.exact import ExactPaths, expected_firings, expected_iterations
from ..schemes.networks.leaps import equations_of
from . import prices

FIRING_KINDS = "firing", "firing apart", "rate in a row", "rate apart"  # of work, in the cost model

Work = dict[str, float]


def _chances(network: Network, shares: Floats) -> Floats:
    """The chance that a firing affects each operation of the propensities, and then each rate.

    `shares` are those of the reactions in the firings. A hub does not affect the products that it is in.
    """
    steps, changing = network.propensities.steps, Counter[int]()
    for share, row in zip(shares.tolist(), network.net_changes):
        changing.update({1 + i: share for i, _ in row})
    factors = list[set[int]]()  # the counts of which each step is a multiple
    for op, *args in steps:
        is_product = op == "multiply" or (op == "divide" and steps[args[1]][0] == "constant")
        own = {args[0]} if op == "input" and args[0] in changing else set()
        factors.append(own.union(*(factors[a] for a in args)) if is_product else own)
    uses = Counter(count for rate in network.propensities.outputs for count in factors[rate])
    hubs = {("input", i) for i, size in uses.most_common(portable.MOST_HUBS) if size >= portable.BRANCHES}
    chances = list[float]()
    for (op, *args), own in zip(steps, factors):
        if op in LEAVES:
            chances.append(changing[args[0]] if op == "input" else 0.0)
        else:
            chances.append(min(1.0, sum(chances[a] for a in args if not (own and steps[a] in hubs))))
    counted = [*(i for i, step in enumerate(steps) if step[0] not in LEAVES), *network.propensities.outputs]
    return np.minimum(chances, 1)[counted]


def _works(problem: TracedProblem, chances: Floats, firings: float) -> dict[str, Work]:
    """Of each method on one path, by the kinds of the cost model."""
    reactions, passes = len(problem.network.net_changes), problem.steps(0)
    iterations, edges = expected_iterations(firings, passes), 2 * sum(map(len, problem.network.net_changes))
    entries = passes * (len(chances) + 2 * problem.dimension)  # a path enters a lane and leaves it
    works = {
        # The wait and the choice, with their random bits, take about as long as four logarithms.
        "vector": {"simple": iterations * (len(chances) + edges), "log": 4 * iterations},
        "apart": {"firing apart": firings, "rate apart": firings * chances.sum() + entries},
    }
    if reactions <= portable.MOST_ROOT_BRANCHES * portable.BRANCHES:
        # A block is renewed if any of 16 lanes affects one of its rates, and the root has a sum for each.
        renewed = (1 - (1 - chances) ** 16).sum() + reactions / 2
        works["interleaved"] = {"firing": firings, "rate in a row": firings * renewed, "rate apart": entries}
    return works


def _cheapest(works: dict[str, Work]) -> str:
    """At one list of prices, so that every machine and both sides of a correction take the same."""
    price = prices.reference("avx512")
    return min(works, key=lambda name: sum(price[f"{kind}, 64"] * n for kind, n in works[name].items()))


@cached
def _choice(problem: TracedProblem) -> tuple[str, Floats]:
    """The method, and the `_chances` that it rests on.

    A few reactions make most of the firings of a typical network, which favours interleaved lanes. The rate
    equations give their shares, unless no shares could make that layout win.
    Until the firings have been counted, paths are taken to be long, since the rates at x0 may say little.
    """
    network, firings = problem.network, problem.firings or 1 / np.finfo(float).eps
    chances = _chances(network, np.full(len(network.net_changes), 1 / len(network.net_changes)))
    at_best = _works(problem, 0 * chances, firings)
    if "interleaved" in at_best and _cheapest(at_best) != "vector":
        chances = _chances(network, equations_of(problem).shares)
    return _cheapest(_works(problem, chances, firings)), chances


def method_of(problem: TracedProblem) -> str:
    """Only the vector method has likelihood ratios, and integrands that read the time."""
    if problem.method is not ExactPaths or problem.differentiated or problem.tilt:
        return "vector"
    readings = (reading for payoff in problem.payoffs for reading in payoff.readings)
    timed = any(isinstance(r, Integral) and 0 in r.integrand.inputs_used for r in readings)
    return "vector" if timed or not any(problem.network.net_changes) else _choice(problem)[0]


def with_firings(program: Program, problem: TracedProblem) -> Program:
    """With the work of its FIRE instruction."""
    works = _works(problem, _choice(problem)[1], expected_firings(problem))
    return program._replace(work=program.work | works[method_of(problem)])
