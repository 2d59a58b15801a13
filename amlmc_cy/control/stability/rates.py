"""The steps in unit time that linear stability asks for. For a linear drift that is the whole answer."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.linearisation import LOCAL, Coefficients, eigenvalues, state_degrees
from ...analysis.timeline.dates import UNEVEN_SAVING, with_dates
from ...floats import LARGE, TINY, Floats
from ...graph.probing import FEW_PROBES, scattered
from ...problems.grid import SLACK
from ...problems.models.dynamics import Network
from ...problems.models.model import MOST_DATES
from ...problems.traced import TracedProblem

# A nonlinear drift may have h |lambda| as large as this at single states: a stiff start soon passes, and a
# path under a cubic drift escapes only once h |lambda| passes 6.
PASSING_STIFFNESS = 4
# The limit on h omega. It is lower, since an oscillation lasts, and Verlet's rule is unstable from 2.
_LONGEST_OSCILLATING_STEP = 1.5
_TAIL_DISTANCE = 1.5  # a long run meets states so many times as far out as the furthest of a pilot's


class RequiredRates(NamedTuple):
    """For some or all of the steps of level 0."""

    starts: Floats
    lengths: Floats
    rates: Floats  # the steps in unit time that the scheme needs there
    conclusive: bool  # whether these rates are known to suffice; if not, they are where pilots should start

    def equal_steps(self, T: float) -> float:
        """T times the largest rate among the steps of level 0 that are too long; 0 if none is."""
        unmet = self.rates * self.lengths > 1 + SLACK
        return float(self.rates[unmet].max(initial=0)) * T * (1 - SLACK)


def _sampled_steps(problem: TracedProblem, most: int) -> tuple[Floats, Floats]:
    """The starts and lengths of level 0's steps. If there are over `most`, half of those returned are evenly
    spread, and half are the first after a date, where a switch may have made the model stiff."""
    edges, counts = problem.grid(0)
    firsts = np.cumsum(counts) - counts
    chosen = np.arange(0, counts.sum(), math.ceil(counts.sum() / most))
    if len(chosen) < counts.sum():
        chosen = np.union1d(chosen[::2], firsts[:: math.ceil(2 * len(firsts) / most)])
    i = firsts.searchsorted(chosen, "right") - 1
    lengths = (np.diff(edges) / counts)[i]
    return edges[i] + (chosen - firsts[i]) * lengths, lengths


def _nonlinear_rates(problem: TracedProblem, radii: Floats) -> Floats:
    """Most of a wide model's stiffness is in its coupling, which does not pass."""
    rates = problem.method.stable_rate(problem, radii, np.maximum(radii, TINY))
    return rates if problem.state_shape else rates / PASSING_STIFFNESS


def _stays_mild(problem: TracedProblem, model: Coefficients, times: Floats, reach: Floats) -> bool:
    """Whether |lambda| T <= 1 at every state within reach. Jumps, events and random starts may go further."""
    if problem.events or problem.jumps or problem.reads_random(problem.dynamics.start):
        return False
    times = np.resize(times[:: max(1, len(times) // FEW_PROBES)], min(FEW_PROBES, model.most_points))
    states = model.x0 + reach * scattered(len(model.x0), len(times))
    return bool(model.spectral_radii(model.points(times, states), reach / 4).max() * problem.T <= 1)


def required_rates(problem: TracedProblem) -> RequiredRates:
    model, scheme, T = Coefficients(problem), problem.method, problem.T
    per_step = min(FEW_PROBES, model.most_points) if model.read_time or model.read_random else 1
    if model.read_time:
        starts, lengths = _sampled_steps(problem, max(1, model.most_points // per_step))
    else:
        starts, lengths = np.zeros(1), np.array([T])
    times = (starts[:, None] + lengths[:, None] * (np.arange(per_step) + LOCAL) / per_step).ravel()
    points = model.points(times, model.x0)
    linear = model.drift_is_affine and model.noise_is_affine and not isinstance(problem.dynamics, Network)
    reach = np.ones_like(model.x0) if linear else model.reach(times)
    # These secants are wide, since only a noise's growth at large x can make steps unstable.
    jacobians, noise_slopes = model.slopes(points, np.abs(model.x0) + reach)

    conclusive = not any(max(state_degrees(jump.rate, problem.dimension)) for jump in problem.jumps)
    if model.drift_is_affine:
        modes = eigenvalues(jacobians)
        sizes, dampings = np.minimum(np.abs(modes), LARGE), np.maximum(-modes.real, 1 / T)
        rates = scheme.stable_rate(problem, sizes, dampings).max(axis=1)
    else:
        widths = LOCAL * np.minimum(reach, np.abs(model.x0) + (model.x0 == 0))
        rates = _nonlinear_rates(problem, model.spectral_radii(points, widths))
        conclusive = conclusive and rates.max() * T < 1 and _stays_mild(problem, model, times, reach)

    # A step multiplies a deviation by 1 + b' dW, which keeps its sign only while b'^2 h is below about 1.
    noise_rates = (noise_slopes**2).max(axis=0) * scheme.noise_limits_step(problem)
    if model.noise_is_affine:
        rates = np.maximum(rates, noise_rates)
    elif noise_rates.max() * T > 1:
        conclusive = False
    return RequiredRates(starts, lengths, rates.reshape(len(starts), -1).max(axis=1), conclusive)


def with_rates(problem: TracedProblem, required: RequiredRates) -> TracedProblem:
    """More steps everywhere; or, if the model is stiff only for a short while, dates there."""
    equal = required.equal_steps(problem.T)
    if equal <= problem.base_steps:
        return problem
    counts = np.maximum(1, np.ceil(required.rates * required.lengths - SLACK))
    if len(counts) == problem.steps(0) and counts.sum() < min(MOST_DATES, equal / UNEVEN_SAVING):
        rows = zip(required.starts, required.lengths, counts)
        times = [start + length * np.arange(n + 1) / n for start, length, n in rows if n > 1]
        return with_dates(problem, np.concatenate(times))
    return replace(problem, base_steps=math.ceil(min(equal, 2.0**62)))


def steps_for_tails(problem: TracedProblem, states: Floats) -> float:
    """The steps that keep paths stable somewhat beyond the furthest of these final states."""
    model, middle = Coefficients(problem), np.median(states, axis=1, keepdims=True)
    furthest = np.unique([states.argmin(axis=1), states.argmax(axis=1)])[: model.most_points]
    far = middle + _TAIL_DISTANCE * (states[:, furthest] - middle)
    widths = np.maximum(0.1 * states.std(axis=1, keepdims=True), SLACK * (np.abs(middle) + (middle == 0)))
    points = model.points(np.full(len(furthest), problem.T * (1 - SLACK)), far)
    modes = eigenvalues(model.slopes(points, widths)[0])
    oscillating = np.abs(modes.imag).max() / _LONGEST_OSCILLATING_STEP
    return float(max(_nonlinear_rates(problem, np.abs(modes).max(axis=1)).max(), oscillating)) * problem.T
