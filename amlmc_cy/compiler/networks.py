"""How exact paths fire a network's reactions: the work of each method, and the choice among them.

"vector" is schemes/networks/direct_method.py. "interleaved" and "apart" are the two layouts of the method
with a dependency graph, as in kernels/engines/rate_trees.pxi.
"""

import functools
import operator
from collections import Counter

import numpy as np

from ..cache import cached
from ..graph.leaves import LEAVES
from ..graph.tape import elemental
from ..kernels.dispatch import portable
from ..kernels.plans import BLOCK
from ..kernels.programs import Program
from ..problems.models.dynamics import Network
from ..problems.payoffs.readings import Integral
from ..problems.traced import TracedProblem
from ..schemes.networks.exact import ExactPaths, expected_firings, expected_iterations
from . import prices

FIRING_KINDS = "firing", "firing apart", "rate in a row", "rate apart"  # of work, in the cost model


@elemental
@cached
def _affected_operations(network: Network) -> float:
    """The operations of the propensities that a firing affects, on average over a sample of the reactions.

    Bit k of a step's mask says whether sampled reaction k affects it. A product with a hub is not affected.
    """
    rows, steps = network.net_changes, network.propensities.steps
    sampled, changed_by = range(0, len(rows), 1 + len(rows) // BLOCK | 1), Counter[int]()
    for bit, reaction in enumerate(sampled):
        changed_by.update({1 + i: 1 << bit for i, _ in rows[reaction]})
    masks, factors = list[int](), list[set[int]]()  # the latter are the counts that a step is a multiple of
    for op, *args in steps:
        is_count = op == "input" and args[0] in changed_by
        is_product = op == "multiply" or (op == "divide" and steps[args[1]][0] == "constant")
        factors.append(set().union(*(factors[a] for a in args)) if is_product else set(args[:is_count]))
    uses = Counter(count for rate in network.propensities.outputs for count in factors[rate])
    hubs = {count for count, size in uses.most_common(portable.MOST_HUBS) if size >= portable.BRANCHES}
    for (op, *args), own in zip(steps, factors):
        if op in LEAVES:
            masks.append(changed_by[args[0]] if op == "input" else 0)
        else:
            read = (a for a in args if not (own and steps[a][0] == "input" and steps[a][1] in hubs))
            masks.append(functools.reduce(operator.or_, (masks[a] for a in read), 0))
    return sum(mask.bit_count() for mask, step in zip(masks, steps) if step[0] not in LEAVES) / len(sampled)


def _operations(network: Network) -> int:
    return sum(step[0] not in LEAVES for step in network.propensities.steps) + len(network.net_changes)


def _firing_work(problem: TracedProblem, method: str, firings: float) -> dict[str, float]:
    """On one path, by the kinds of the cost model. For each pass, a path enters a lane and leaves it."""
    network = problem.network
    entries = problem.steps(0) * (_operations(network) + 2 * problem.dimension)
    if method == "interleaved":
        return {"firing": firings, "rate in a row": firings * _operations(network), "rate apart": entries}
    return {"firing apart": firings, "rate apart": firings * _affected_operations(network) + entries}


def _vector_work(problem: TracedProblem, iterations: float) -> dict[str, float]:
    """An iteration has the rates, their sums, the changes of the counts, a wait and a choice."""
    changes = sum(map(len, problem.network.net_changes))
    return {
        "simple": iterations * _operations(problem.network),
        "compound": iterations * changes,
        "log": 2 * iterations,
    }


def method_of(problem: TracedProblem) -> str:
    """The cheapest at one list of prices, so that every machine and both sides of a correction take the same.

    Only the vector method has likelihood ratios, and integrands that read the time. Until the firings have
    been counted, paths are taken to be long, since the rates at x0 may say little of them.
    """
    if problem.method is not ExactPaths or problem.differentiated or problem.tilt:
        return "vector"
    readings = (reading for payoff in problem.payoffs for reading in payoff.readings)
    timed = any(isinstance(r, Integral) and 0 in r.integrand.inputs_used for r in readings)
    if timed or not any(problem.network.net_changes):
        return "vector"
    firings = problem.firings or 1 / np.finfo(float).eps
    works = {
        "vector": _vector_work(problem, expected_iterations(firings, problem.steps(0))),
        "apart": _firing_work(problem, "apart", firings),
    }
    if len(problem.network.net_changes) <= portable.MASK_BITS * portable.BRANCHES:
        works["interleaved"] = _firing_work(problem, "interleaved", firings)
    price = prices.reference("avx512")
    return min(works, key=lambda name: sum(price[f"{kind}, 64"] * n for kind, n in works[name].items()))


def with_firings(program: Program, problem: TracedProblem) -> Program:
    """With the work of its FIRE instruction."""
    return program._replace(
        work=program.work | _firing_work(problem, method_of(problem), expected_firings(problem))
    )
