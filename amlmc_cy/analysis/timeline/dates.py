"""Putting times on a grid, and finding those that a grid lacks."""

import math
from dataclasses import replace

import numpy as np

from ...floats import Floats
from ...problems.grid import INSTANT, merged
from ...problems.switch_times import apart_from
from ...problems.traced import TracedProblem
from .smoothness import Cuts

UNEVEN_SAVING = 2  # dates must save this factor in steps, since equal steps are quicker


def edges_of(T: float, *times: Floats | tuple[float, ...]) -> Floats:
    """0, the distinct times in rising order, and T."""
    return np.array([0.0, *merged(np.concatenate(times).tolist(), T), T])


def with_dates(problem: TracedProblem, times: Floats) -> TracedProblem:
    """A date that is there already keeps its exact value."""
    new = apart_from(times, np.array(problem.dates), INSTANT * problem.T / 2) if len(times) else times
    return problem.with_dates(new.tolist()) if len(new) else problem


def with_cuts(problem: TracedProblem, cuts: Cuts, may_shorten: bool) -> TracedProblem:
    """Cut the steps that are too long; or shorten all of them, where that is allowed and costs little."""
    if not len(cuts.needed(problem.T / problem.base_steps)):
        return problem
    dates, slack = np.array(problem.dates), 1e-3 * cuts.widths  # a date so near a cut serves for it
    is_new = dates.searchsorted(cuts.times - slack) == dates.searchsorted(cuts.times + slack)
    needed = Cuts(cuts.times[is_new], cuts.widths[is_new]).needed(problem.T / problem.base_steps)
    uneven = with_dates(problem, needed)
    even = replace(problem, base_steps=math.ceil(problem.T / cuts.widths.min() - 1e-3))
    return even if may_shorten and even.steps(0) <= UNEVEN_SAVING * uneven.steps(0) else uneven


def off_grid(problem: TracedProblem, level: int, times: Floats) -> Floats:
    """The times that are no point of this level's grid."""
    edges, counts = problem.grid(level)
    i = np.clip(edges.searchsorted(times) - 1, 0, len(counts) - 1)
    step = (edges[i + 1] - edges[i]) / counts[i]
    position = (times - edges[i]) / step
    return times[np.abs(position - np.rint(position)) * step > INSTANT * problem.T / 2]
