"""Which of a table's many knots the grid must hold.

A fine table of a smooth function has a kink at every knot, and none of them matters. A grid through them all
would give level 0 hundreds of steps where one would do.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...alerts import Doubt
from ...floats import TINY, Floats
from ...graph.probing import nearby
from ...problems.bisection import halved, polynomial_basis, residuals
from ...problems.traced import TracedProblem
from .dates import edges_of
from .dependence import time_dependent_functions

FEW_KNOTS = 16  # so few are all kept

_BIAS_SHARE = 0.3  # of eps: the most that the knots which are left out may add to the bias
_RTOL_SHARE = 0.01  # the same for rtol, with a wide margin since the value's size is not known yet
_LARGEST_MISFIT = 1e-3  # whatever eps is, so that the run can be tightened a little
_POINTS = 0.5 + np.array([-0.49, 0.0, 0.49])  # in each piece: a chord strays most at its ends and its middle


def _thinned(
    sample: Callable[[Floats], Floats], edges: Floats, knots: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The knots to keep, and the largest misfit that the others leave, as a share of its function's size.

    `sample(times)` has the axes (function, state, time). `edges` run from 0 to T, and stay on the grid.
    """
    breaks = np.sort(np.concatenate([edges, knots]))
    lengths = np.diff(breaks)
    times = (breaks[:-1, None] + lengths[:, None] * _POINTS).ravel()
    values = sample(times)
    sizes = np.abs(values).mean(axis=1) @ np.repeat(lengths, len(_POINTS)) / (len(_POINTS) * edges[-1])
    values /= np.maximum(sizes, TINY)[:, None, None]
    kept, allowed = np.zeros(len(breaks), bool), [0.0]

    def is_rough(first: int, last: int) -> bool:
        if last - first <= FEW_KNOTS:
            kept[first + 1 : last] = True
            return False
        samples = slice(first * len(_POINTS), last * len(_POINTS))
        points = 2 * (times[samples] - breaks[first]) / (breaks[last] - breaks[first]) - 1
        weights = np.ones(len(points))
        basis = polynomial_basis(points, weights)
        misfit = float(np.abs(residuals(values[..., samples], basis, weights)).mean(axis=1).max())
        if misfit <= tolerance:
            allowed.append(misfit)
        return misfit > tolerance

    def are_rough(firsts: Any, lasts: Any) -> Any:
        return np.array([is_rough(first, last) for first, last in zip(firsts, lasts)])

    places = breaks.searchsorted(edges)
    kept[halved(places[:-1], places[1:], are_rough).middles] = True
    return breaks[kept], max(allowed)


def needed_knots(
    problem: TracedProblem, knots: Floats, eps: float, rtol: float
) -> tuple[Floats, tuple[Doubt, ...]]:
    """Those that these tolerances need, and the warning that a smaller eps would have to give."""
    if len(knots) <= FEW_KNOTS:
        return knots, ()
    states, functions = nearby(problem.dynamics.x0), time_dependent_functions(problem)

    def sample(times: Floats) -> Floats:
        inputs, shape = [times[:, None], *states], (len(times), states.shape[1])
        outputs = (y for function in functions for y in function.evaluate(inputs, problem.symbol_values))
        values = np.array([np.broadcast_to(y, shape).T for y in outputs if np.ndim(y) == 2], float)
        return np.nan_to_num(values, posinf=0, neginf=0)

    # A relative error r in one of the functions is taken to move a payoff by at most r * size.
    size = max(problem.scale, problem.T * float(np.abs(sample(knots)).mean(axis=2).max()))
    tolerance = min(_LARGEST_MISFIT, max(_BIAS_SHARE * eps / size, _RTOL_SHARE * rtol))
    kept, misfit = _thinned(sample, edges_of(problem.T, problem.dates), knots, tolerance)
    message = (
        "The grid was chosen for a larger eps, and leaves out some knots of a table in t. "
        "Call estimate again."
    )
    return kept, (Doubt(message, True, min(eps / 2, misfit * size)),) if misfit else ()
