"""The fast time scales of an SDE that some level must resolve before the levels' differences show the bias.

An implicit step much longer than a mode's decay time keeps the law of a linear model. But a fast noisy mode
that enters a drift nonlinearly adds a mean of its own, as in Wong and Zakai's limit of coloured noise. Long
steps all miss that alike, so the levels agree on a false limit. So they do if an event should fire many
times in one step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cache import cached
from ..graph.calculus import degrees
from ..graph.nodes import Graph, Node, in_order
from ..graph.straight_line import Function
from ..problems.models.boundary_rates import boundary_rate
from ..problems.payoffs.readings import Integral
from ..problems.traced import TracedProblem, with_functions
from .dependencies import components_behind
from .linear_part import fastest_damping, linear_part
from .linearisation import LOCAL, Coefficients
from .stencils import GAP


class TimeScale(NamedTuple):
    steps: float = 0.0  # over [0, T]
    cause: str = ""


def _rate_beyond_gap(matrix: np.ndarray, T: float) -> float:
    """The rate of the slowest mode above the highest gap in the spectrum; 0 if there is no gap."""
    rates = np.sort(np.maximum(np.abs(np.append(np.linalg.eigvals(matrix), 0)), 1 / T))
    return float(rates[1:][rates[1:] > GAP * rates[:-1]].max(initial=0))


def _in_nonlinear_terms(roots: list[Node], x: list[Node]) -> set[int]:
    """The components that the roots read through a product with the state, or any other nonlinearity."""
    degree = degrees(roots, dict.fromkeys(x, 1))
    sources = (node for node in in_order(roots) if degree[node] > max([1, *(degree[a] for a in node.args)]))
    return {node.value - 1 for node in in_order(sources) if node.op == "input" and node.value}


@cached
def _of_payoff(problem: TracedProblem, kept: frozenset[int], integrals: tuple[Integral, ...]) -> TimeScale:
    sde, graph, d = problem.sde, Graph(), problem.dimension
    t, *x = graph.inputs(1 + d)
    places, entries, remainder, *_, slowest = linear_part(problem)
    # A component's nonlinearity in itself alone is stepped explicitly, and so is resolved if it is strong.
    drifts, coupled = remainder(graph, [t, *x]), set[int]()
    for i in kept:
        coupled |= found if (found := _in_nonlinear_terms([drifts[i]], x)) != {i} else set()
    for function in [*(each.integrand for each in integrals), *(jump.rate for jump in sde.jumps)]:
        coupled |= _in_nonlinear_terms(function(graph, [t, *x]), x)
    if not coupled:
        return TimeScale()
    if sde.shape:  # `sparse_part` has ruled out any gap but one below all its modes
        cause = "All components fluctuate fast and enter the model nonlinearly, so longer steps miss that."
        return TimeScale(slowest * problem.T, cause) if slowest * problem.T > GAP else TimeScale()
    matrix = np.zeros((d, d))
    matrix[tuple(np.transpose(places))] = entries.at([], problem.generic_values)
    rate = _rate_beyond_gap(matrix[np.ix_(sorted(kept), sorted(kept))], problem.T)
    # A fast mode fluctuates only if a noise or a jump drives it, directly or through other fast components.
    is_fast = np.sqrt(np.abs(matrix * matrix.T)).max(axis=1) * GAP > rate
    is_rough = is_fast & (np.isin(range(d), [i for i, _ in sde.entries]) | bool(sde.jumps))
    while (more := is_fast & ~is_rough & (matrix[:, is_rough] != 0).any(axis=1)).any():
        is_rough |= more
    if not rate or not (culprits := sorted(i for i in coupled & kept if is_rough[i])):
        return TimeScale()
    cause = (
        f"Component {culprits[0]} fluctuates on a time scale of {1 / rate:.3g} and enters the model "
        "nonlinearly, so longer steps all miss its effect."
    )
    return TimeScale(rate * problem.T, cause)


@cached
def _of_fast_modes(problem: TracedProblem) -> list[TimeScale]:
    if problem.law is not None or fastest_damping(problem) * problem.T <= GAP / 2:
        return [TimeScale()] * problem.outputs
    found: list[TimeScale] = []
    for payoff in problem.payoffs:
        integrals = tuple(reading for reading in payoff.readings if isinstance(reading, Integral))
        scale = _of_payoff(problem, frozenset(components_behind(problem, [payoff])), integrals)
        found += [scale] * payoff.value.size
    return found


@cached
def passages(problem: TracedProblem) -> TimeScale:
    """The passages from boundary to boundary, at later times and the states that the drift gives then.

    Those states come from steps that are implicit in each component's own damping.
    """
    if not problem.has_boundaries:
        return TimeScale()
    graph, model = Graph(), Coefficients(problem)
    inputs, symbols = graph.inputs(2 + problem.dimension), problem.generic_values
    sde = with_functions(problem.sde, lambda function: Function.of(function(graph, inputs, symbols)))
    changes = [trigger.change(graph, inputs) for trigger in sde.triggers]
    is_reset = [any(new[i] is not inputs[1 + i] for new in changes) for i in range(problem.dimension)]
    state, rates, step = model.x0, [], problem.T / 4
    for time in (np.arange(4) + 0.6) * step:
        if sde.shape:  # it is judged at x0 alone
            rates.append(boundary_rate(sde, float(time)))
            continue
        points = model.points(np.array([time]), state)
        own = model.slopes(points, LOCAL * (np.abs(state) + 1))[0][0].diagonal()[:, None]
        state = state + np.nan_to_num(model.at(points)[0]) * step / (1 + step * np.maximum(-own, 0))
        # An event may hold a component that it changes near x0, however the drift would take it.
        x = np.where(is_reset, sde.x0, np.clip(state[:, 0], *sde.domain(symbols)))
        state = x[:, None]
        rates.append(boundary_rate(replace(sde, x0=tuple(x.tolist())), float(time)))
    steps = float(np.mean(rates)) * problem.T
    return TimeScale(
        steps, f"A path meets its walls or events about {steps:.3g} times, and a step only once."
    )


@cached
def time_scales(problem: TracedProblem) -> tuple[TimeScale, ...]:
    """For each output of an SDE, the steps that a path needs before the levels can be believed, and why."""
    return tuple(max(scale, passages(problem)) for scale in _of_fast_modes(problem))


def resolving_rate(problem: TracedProblem) -> float:
    """The steps in unit time that resolve the fast modes for every output."""
    return max(_of_fast_modes(problem)).steps / problem.T
