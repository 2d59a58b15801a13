"""The windows of time on which a tilt is constant: enough of them to follow it, and no more.

A constant that misses the best tilt by a squared distance d multiplies the variance by about exp(d).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...floats import TINY, Floats
from ...problems.models.dynamics import Network
from ...problems.payoffs.readings import Survival
from ...problems.tilt import MOST_WINDOWS, Channels
from ...problems.traced import TracedProblem
from .components import Fit, stabilised

_FIRST_WINDOWS = 8
_MOST_PARAMETERS = 512  # of one component; more would take too many pilot paths to fit
_PROBED_PARAMETERS = 32  # the few paths of the probes give a direction to about 15 degrees among so many
# A window is halved if a constant tilt on it adds more than the first number to d. Two neighbours are merged
# if that adds at most the second.
_SPLIT_ABOVE, _MERGE_BELOW = 0.12, 0.04


def has_fixed_grid(problem: TracedProblem) -> bool:
    """Whether more dates would change the payoff, or would be wasted on steps that are exact."""
    readings = (reading for payoff in problem.distinct_payoffs for reading in payoff.readings)
    is_dated = all(reading.observed_on is not None or isinstance(reading, Survival) for reading in readings)
    exact = problem.unbiased and is_dated and not isinstance(problem.dynamics, Network)
    return problem.method.grid_is_payoff or (exact and not problem.jumps)


def most_windows(problem: TracedProblem) -> int:
    return min(max(_MOST_PARAMETERS // Channels.of(problem).total, 1), MOST_WINDOWS)


def _on_dates(times: Floats, reach: Floats | float, problem: TracedProblem) -> Floats:
    """Each time, or a date of the problem within `reach` of it, which costs no further step."""
    dates = problem.grid(0).edges
    nearest = dates[np.abs(times[:, None] - dates).argmin(axis=1)]
    return np.where(has_fixed_grid(problem) | (np.abs(nearest - times) <= reach), nearest, times)


def first_edges(problem: TracedProblem, for_a_tilt: bool = False) -> Floats:
    """The probes take fewer windows. A network's take one, since they only make rare reactions common."""
    most = most_windows(problem) // 2 if for_a_tilt else _PROBED_PARAMETERS // Channels.of(problem).total
    count = (
        min(_FIRST_WINDOWS, max(most, 1)) if for_a_tilt or not isinstance(problem.dynamics, Network) else 1
    )
    return np.unique(_on_dates(np.linspace(0, problem.T, count + 1), problem.T / count / 3, problem))


def refined(edges: Floats, fits: Sequence[Fit], problem: TracedProblem) -> Floats:
    """With those windows halved in which some component's best tilt changes much.

    If the best tilt changes linearly by c over a window, a constant misses it by d = exposure * c² / 12. c is
    taken as the lesser of the changes to the two neighbours, since a jump at an edge needs no finer window.
    """
    if len(edges) < 3:
        return edges
    is_rate, losses = Channels.of(problem).is_rate, np.zeros(len(edges) - 1)
    for fit in fits:
        steps = np.diff(stabilised(fit.parameters, is_rate), axis=0) ** 2
        changes = np.minimum(np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]]))
        noise = 4 / fit.effective_paths
        losses = np.maximum(losses, np.maximum(changes * fit.exposures - noise, 0).sum(axis=1) / 12)
    worst = np.argsort(-losses)[: min((losses > _SPLIT_ABOVE).sum(), most_windows(problem) - len(losses))]
    middles, widths = (edges[:-1] + edges[1:])[worst] / 2, np.diff(edges)[worst]
    return np.unique(np.append(edges, _on_dates(middles, widths / 4, problem))) if worst.size else edges


def containing(edges: Floats, finer: Floats) -> NDArray[np.intp]:
    """For each of the finer windows, the window that holds it."""
    return edges.searchsorted((finer[:-1] + finer[1:]) / 2) - 1


def carried(fit: Fit, edges: Floats, finer: Floats) -> Fit:
    """The same component on finer windows."""
    within = containing(edges, finer)
    shares = (np.diff(finer) / np.diff(edges)[within])[:, None]
    return fit._replace(parameters=fit.parameters[within], exposures=fit.exposures[within] * shares)


def merged(edges: Floats, fits: Sequence[Fit], is_rate: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Fewer edges, and the components' parameters on them. Each window costs every path a step."""
    parameters, exposures = (np.array([fit[field] for fit in fits]) for field in (0, 1))
    exposures = exposures + TINY
    while len(edges) > 2:
        before, after = exposures[:, :-1], exposures[:, 1:]
        steps = np.diff(stabilised(parameters, is_rate), axis=1)
        losses = (steps * steps * before / (1 + before / after)).sum(axis=2).max(axis=0)
        if losses[k := int(losses.argmin())] > _MERGE_BELOW:
            break
        share = after[:, k] / (before[:, k] + after[:, k])
        parameters[:, k] += share * (parameters[:, k + 1] - parameters[:, k])
        exposures[:, k] += exposures[:, k + 1]
        edges, parameters, exposures = (
            np.delete(a, k + 1, axis=min(a.ndim - 1, 1)) for a in (edges, parameters, exposures)
        )
    return edges, parameters
