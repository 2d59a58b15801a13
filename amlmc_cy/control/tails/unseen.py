"""From pilot paths in the tails to what a run's samples must meet: the largest deviations that matter.

The paths give a rough law of |payoff - baseline|, each with the probability that it stands for. Under a tilt,
a deviation is that amount times the tilt's weight on the path. A feature that is narrower than the gaps
between the paths is found by interval arithmetic.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...floats import TINY, Floats
from ...mlmc.priors import NEGLIGIBLE, ORDINARY
from ...problems.models.dynamics import Network
from ...problems.payoffs.readings import Survival
from ...problems.tilt import Tilt
from ...problems.traced import TracedProblem
from . import windows
from .probes import RADII
from .search import Pool, Search

_MOST_GAPS, _MOST_HALVINGS = 256, 30
_FEWEST_PAYING = 4  # paths, from which a probability is known to about half of itself


class _Law(NamedTuple):
    """A column for each point."""

    chances: Floats  # under the true measure
    weights: Floats  # of the run's tilt
    amounts: Floats  # a row for each output


def _between_paths(search: Search, pool: Pool, weights: Floats, least: Floats) -> list[_Law]:
    """The peaks of the payoff between two paths of one probe, which neither shows.

    The inputs are taken as linear from one path to the next, and so are the logarithms of chance and weight.
    A gap is halved while the payoff's bound there is well above its usual values and those at both ends, and
    could add more than `least` to the mean. A midpoint near that bound stands for its gap.
    """
    points = np.vstack([pool.inputs, np.log(pool.chances + TINY), np.log(weights + TINY)])
    probed = pool.component[: sum(len(each.component) for each in search.rounds[:2])]
    points = points[:, np.argsort(probed, kind="stable")]
    ends, width, found = np.array([points[:, :-1], points[:, 1:]]), 1.0, []
    ends = ends[..., np.isfinite(ends).all(axis=(0, 1)) & (np.diff(np.sort(probed)) == 0)]
    # No path lies between one that survives a barrier and one that does not.
    alive = ends[:, [i for i, each in enumerate(search.pilot.readings) if isinstance(each, Survival)]] > 0
    ends = ends[..., (alive[0] == alive[1]).all(axis=0)]
    usual = np.quantile(search.amounts(search.ordinary), 0.9, axis=1, keepdims=True)
    # Interval arithmetic on a long formula is slow, and too loose to rule any gap out.
    for _ in range(min(_MOST_HALVINGS, 3000 // len(search.pilot.value_function.steps)) if ends.size else 0):
        bounds = search.pilot.gap_bounds(ends[:, :-2].min(axis=0), ends[:, :-2].max(axis=0), search.baselines)
        bounds *= bounds > ORDINARY * np.maximum(
            np.maximum(*(search.amounts(end[:-2]) for end in ends)), usual
        )
        stakes = (bounds / least[:, None]).max(axis=0) * width * np.exp(ends[:, -2].max(axis=0))
        if not (kept := np.argsort(-stakes)[: min(np.count_nonzero(stakes > 1), _MOST_GAPS)]).size:
            break
        ends, bounds = ends[..., kept], bounds[:, kept]
        amounts = search.amounts((middle := ends.mean(axis=0))[:-2])
        amounts *= (bounds > 0) & (ORDINARY * amounts > bounds)
        found.append(_Law(width * np.exp(middle[-2]), np.exp(middle[-1]), amounts))
        ends, width = np.concatenate([[ends[0], middle], [middle, ends[1]]], axis=2), width / 2
    return found


def weights_of(search: Search, pool: Pool, tilt: Tilt | None) -> Floats:
    if tilt is None:
        return np.ones(len(pool.chances))
    parameters = tilt.parameters.values.reshape(tilt.components, tilt.windows, -1)
    within = windows.containing(tilt.edges.values, search.edges)
    return pool.draws.weights(parameters[:, within], tilt.shares.values)


def _as_derivatives(search: Search, problem: TracedProblem, outputs: list[int], law: _Law) -> Floats:
    """The pilot's outputs are the payoffs themselves, so a derivative's amounts are guessed from theirs.

    An event z standard deviations out changes by about z² times a parameter's relative change. Only amounts
    far beyond the payoff's ordinary ones count, since the derivative's own samples show the rest.
    """
    by = [payoff.by for payoff in problem.payoffs for _ in range(payoff.value.size)]
    squares = 1 - 2 * np.log(np.minimum(law.chances * len(law.chances), 1) + TINY)
    amounts, ordinary = law.amounts.copy(), search.amounts(search.ordinary).max(axis=1)
    for row, output in enumerate(outputs):
        for k in by[output]:
            amounts[row] *= (law.amounts[row] > ordinary[row] * ORDINARY) * squares
            amounts[row] /= abs(problem.symbols[k].value) or 1
    return amounts


def largest_that_matter(
    search: Search, problem: TracedProblem, outputs: list[int], tilt: Tilt | None, tolerances: Floats
) -> Floats:
    """The rows `sizes`, `chances` and `scales` of `Unseen`, for the search's outputs, before any discount.

    A mode that no ascent reached has an unknown chance, which is given as 0. A size is infinite if the
    furthest probes add the most to the mean, since still more then lies beyond them.
    """
    pool, least = search.all_paths(), NEGLIGIBLE * tolerances
    laws = [_Law(pool.chances, weights_of(search, pool, tilt), search.amounts(pool.inputs))]
    if not isinstance(problem.dynamics, Network):
        laws += _between_paths(search, pool, laws[0].weights, least / _MOST_GAPS)
    law = _Law(*map(np.hstack, zip(*laws)))
    amounts = _as_derivatives(search, problem, outputs, law) if problem.differentiated else law.amounts
    masses, deviations = amounts * law.chances, amounts * law.weights
    furthest = law.chances < math.exp(-(RADII[-1] ** 2) / 2)
    rises = (masses @ furthest > masses @ ~furthest) & (amounts.max(axis=1) > 1e30 * tolerances)

    order, rows = np.argsort(-deviations, axis=1), np.arange(len(outputs))
    masses, deviations = (np.take_along_axis(each, order, axis=1) for each in (masses, deviations))
    last = np.minimum((np.cumsum(masses, axis=1) <= least[:, None]).sum(axis=1), order.shape[1] - 1)
    sizes = deviations[rows, last] * (masses.sum(axis=1) > least)
    chances = np.cumsum(masses / (deviations + TINY), axis=1)[rows, last]  # under the run's own measure
    bounds, scales = search.sizes(pool), search.pilot.bounds(search.ordinary, search.baselines)
    for ascent, row in itertools.product([each for each in search.ascents if not each.mass], rows.tolist()):
        if search.firsts[row] != ascent.mode.output or ascent.probability * bounds[row] <= least[row]:
            continue
        if len(search.modes_of(row)) == 1:  # any samples that resolve the output's variance have met it
            scales[row] = max(scales[row], bounds[row])
            if np.count_nonzero(masses[row]) < _FEWEST_PAYING:  # one lucky path overstates its chance
                sizes[row] = chances[row] = 0
        else:
            sizes[row], chances[row] = max(sizes[row], bounds[row]), 0
    scales *= chances == 0
    return np.array([np.where(rises, math.inf, sizes), np.where(rises, 0, chances), scales])
