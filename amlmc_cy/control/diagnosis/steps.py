"""Whether it is the steps, and not the payoff, that keep a run's variances or level means from settling.

Two kinds of model defeat explicit steps of every length. A drift with a pole throws a path that lands near
it arbitrarily far. Coefficients that grow faster than x make the steps unstable beyond some state, which a
few paths reach (Hutzenthaler, Jentzen and Kloeden, 2011).
"""

import numpy as np

from ...analysis.linearisation import Coefficients
from ...floats import LARGE, TINY, Floats
from ...graph.intervals import bounds_of
from ...graph.straight_line import Function
from ...problems.models.dynamics import Diffusion
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, Pilots

_BISECTIONS = 60  # down to the rounding of a state
_MOST_BISECTED = 16  # components
_POLE = 1e6  # a drift so many times its usual size, where its bounds are infinite, has a pole there
_REACHES = 4  # a pole is sought within so many times the distance that x0's coefficients would carry a path
_UNSTABLE_DRIFT = 6  # -h a' beyond which a path escapes under a cubic drift
_UNSTABLE_NOISE = 1  # sqrt(h) |b'| beyond which a step's noise is as large as the state
_NEARER = 16  # the slope at the furthest path is compared with that at this fraction of its distance
_GROWTH = 1.5  # a slope that grows by this factor between the two is that of a power above 1.15


def _pole(problem: TracedProblem, states: Floats) -> Floats | None:
    """A state within the range of these at which the drift is infinite."""
    coefficients, t = problem.sde.coefficients, np.float64(problem.T / 2)
    drift = Function(coefficients.steps, coefficients.outputs[: problem.dimension])
    symbols = [(np.float64(value),) * 2 for value in problem.symbol_values]

    def is_unbounded(low: Floats, high: Floats) -> bool:
        return bool(np.isinf(bounds_of(drift, [(t, t), *zip(low, high)], symbols)).any())

    def size(x: Floats) -> Floats:
        values = np.broadcast_arrays(*drift.evaluate([t, *x], problem.symbol_values))
        return np.abs(np.nan_to_num(values, nan=np.inf)).max(axis=0)

    low, high = states.min(axis=1), states.max(axis=1)
    if problem.dimension > _MOST_BISECTED or not is_unbounded(low, high):
        return None
    for i in list(range(problem.dimension)) * _BISECTIONS:
        lower_half = np.where(np.arange(len(low)) == i, (low + high) / 2, high)
        if is_unbounded(low, lower_half):
            high = lower_half
        else:
            low[i] = lower_half[i]
    is_pole = size(high) > _POLE * np.median(size(states))
    return np.where(np.abs(high) < 1e-9 * np.median(np.abs(states), axis=1), 0, high) if is_pole else None


def _slopes(problem: TracedProblem, states: Floats, share: float) -> tuple[Floats, Floats]:
    """-h a' and sqrt(h) |b'| of each component.

    Each is taken with that component alone moved from x0, by `share` of its largest move among `states`.
    """
    model, h = Coefficients(problem), problem.T / problem.steps(0)
    moves = np.clip(states - model.x0, -LARGE, LARGE)  # a path may have overflowed
    furthest = share * np.take_along_axis(moves, np.abs(moves).argmax(axis=1)[:, None], axis=1)
    own = np.argsort(-np.abs(furthest[:, 0]))[: model.most_points]
    points = model.points(np.full(len(own), problem.T / 2), model.x0 + np.diag(furthest[:, 0])[:, own])
    jacobians, noise_slopes = model.slopes(points, 1e-3 * np.abs(furthest) + TINY)
    each = np.arange(len(own))
    return -jacobians[each, own, own] * h, np.abs(noise_slopes[own, each]) * np.sqrt(h)


def _too_steep(problem: TracedProblem, states: Floats) -> str:
    """The coefficient that grows faster than x, and under which the furthest path took an unstable step.

    A scheme that is advisable for such a noise tames it, so there large values are put down to the model.
    """
    (drift, noise), (nearer_drift, nearer_noise) = (_slopes(problem, states, s) for s in (1, 1 / _NEARER))
    if (noise > np.maximum(_UNSTABLE_NOISE, _GROWTH * nearer_noise)).any():
        return "" if problem.method.is_advisable(problem) else "noise"
    return "drift" if (drift > np.maximum(_UNSTABLE_DRIFT, _GROWTH * nearer_drift)).any() else ""


def step_trouble(problem: TracedProblem, pilots: Pilots, *reached: Floats) -> str:
    """What is wrong with the steps and the remedy, or nothing. `reached` are states that a run met."""
    if not isinstance(problem.dynamics, Diffusion) or problem.method.always_stable or problem.state_shape:
        return ""
    model, states = Coefficients(problem), pilots.final_states(problem, 2 * ALLOWANCE, 256, 2**16).states
    states = np.clip(
        np.column_stack([states, model.x0, *reached]).T, *problem.sde.domain(problem.symbol_values)
    ).T
    another = "" if problem.method.is_advisable(problem) else "leave scheme out, "
    with np.errstate(all="ignore"):
        reach = _REACHES * model.reach(np.array([problem.T / 2]))
        if (pole := _pole(problem, np.clip(states, model.x0 - reach, model.x0 + reach))) is not None:
            place = f"{pole[0]:.3g}" if len(pole) == 1 else "[" + ", ".join(f"{x:.3g}" for x in pole) + "]"
            return (
                f"the drift is singular at x={place}, and steps of any length may land beside that state or "
                f"cross it; {another}bound the drift there, or change to a variable in which it has no pole"
            )
        if part := _too_steep(problem, states):
            return (
                f"the steps of scheme={problem.scheme!r} are unstable for the {part}, which grows faster "
                f"than x; {another}cap the {part} for large x, or change to a variable in which it grows less"
            )
    return ""


def cause_or(problem: TracedProblem | None, pilots: Pilots, guess: str) -> str:
    """A sentence on why a run does not settle: what is wrong with its steps if anything is, or the guess."""
    text = (problem and step_trouble(problem, pilots)) or guess
    return f"{text[0].upper()}{text[1:]}."
