"""Whether it is the steps, and not the payoff, that keep a run's variances or level means from settling.

Two kinds of model defeat explicit steps of every length. A drift with a pole throws a path that lands near
it arbitrarily far. Coefficients that grow faster than x make the steps unstable beyond some state, which a
few paths reach (Hutzenthaler, Jentzen and Kloeden, 2011).
"""

import numpy as np

from ... import checks
from ...analysis.growth import has_steep_drift, has_steep_noise
from ...analysis.linearisation import LOCAL, Coefficients
from ...floats import LARGE, ROUNDING, Floats
from ...graph.intervals import bounds_of
from ...graph.probing import APPROACH, FAR_OUT, FEW_PROBES, PROBES, is_pole
from ...graph.straight_line import Function
from ...problems.models.dynamics import Diffusion
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, Pilots
from ..stability.agreement import PILOT_PATHS
from ..stability.rates import PASSING_STIFFNESS


def shown_state(state: Floats) -> str:
    numbers = [f"{x:.4g}" for x in state]
    return numbers[0] if len(state) == 1 else checks.shown(numbers).replace("'", "")


def _pole(problem: TracedProblem, model: Coefficients, moves: Floats) -> Floats | None:
    """A state at which the drift is infinite, in the box between x0 and one of these moves from it.

    Each box is halved down to rounding, and keeps its nearer half if the drift's bounds are infinite there.
    A large model's boxes are halved in all components at once, which finds only what a straight path meets.
    """
    coefficients, t, d = problem.sde.coefficients, np.float64(problem.T / 2), problem.dimension
    drift = Function(coefficients.steps, coefficients.outputs[:d])
    symbols = [(np.float64(value),) * 2 for value in problem.symbol_values]
    shares, lengths = np.zeros(moves.shape), np.ones((d, 1))
    for sides in (list(range(d)) if d <= FEW_PROBES else [slice(None)]) * np.finfo(float).nmant:
        lengths[sides] /= 2
        ends = np.sort([model.x0 + shares * moves, model.x0 + (shares + lengths) * moves], axis=0)
        bounds = bounds_of(drift, [(t, t), *zip(*ends)], symbols)
        shares[sides] += lengths[sides] * np.isfinite(sum(high - low for low, high in bounds))
    for share, move in zip(shares.T[..., None], moves.T[..., None]):
        near = model.points(np.full(2, t), model.x0 + (share - APPROACH) * move)
        if is_pole(np.abs(model.at(near)[0]).max(axis=0)):
            pole = model.x0 + share * move
            return np.where(np.abs(pole) < ROUNDING * np.abs(move), 0, pole).ravel()
    return None


def _too_steep(problem: TracedProblem, model: Coefficients, states: Floats) -> str:
    """The coefficient that grows faster than x, and under which a step from one of these states is unstable.

    A scheme that is advisable for such a noise tames it, so there large values are put down to the model.
    """
    h, times = problem.T / problem.steps(0), np.array([problem.T / 2])
    slopes = [model.slopes(model.points(times, x), LOCAL * (np.abs(x) + 1)) for x in states.T[..., None]]
    if has_steep_noise(problem) and max((noise * noise).max() for _, noise in slopes) * h > 1:
        return "" if problem.method.is_advisable(problem) else "noise"
    pull = -min(jacobians[0].diagonal().min() for jacobians, _ in slopes)
    return "drift" if has_steep_drift(problem) and pull * h > PASSING_STIFFNESS else ""


def step_trouble(problem: TracedProblem, pilots: Pilots, *reached: Floats) -> str:
    """What is wrong with the steps and the remedy, or nothing. `reached` are states that a run met."""
    if not isinstance(problem.dynamics, Diffusion) or problem.method.always_stable or problem.state_shape:
        return ""
    model, paths = Coefficients(problem), pilots.final_states(problem, 2 * ALLOWANCE, PILOT_PATHS, 2**16)
    states = np.clip(np.column_stack([paths.states, *reached]), -LARGE, LARGE)  # a path may have overflowed
    states = np.clip(states.T, *problem.sde.domain(problem.symbol_values)).T
    furthest = np.unique([states.argmin(axis=1), states.argmax(axis=1)])[: model.most_points]
    another = "" if problem.method.is_advisable(problem) else "leave scheme out, "
    with np.errstate(all="ignore"):
        reach = model.reach(np.array([problem.T / 2]), 2 * FAR_OUT)
        moves = np.clip(np.hstack([states[:, furthest], states[:, :PROBES]]) - model.x0, -reach, reach)
        if (pole := _pole(problem, model, moves)) is not None:
            return (
                f"the drift is singular at x={shown_state(pole)}, and steps of any length may land beside "
                f"that state or cross it; {another}bound the drift there, or change to a variable in which "
                "it has no pole"
            )
        if part := _too_steep(problem, model, states[:, furthest]):
            return (
                f"the steps of scheme={problem.scheme!r} are unstable for the {part}, which grows faster "
                f"than x; {another}cap the {part} for large x, or change to a variable in which it grows less"
            )
    return ""


def cause_or(problem: TracedProblem | None, pilots: Pilots, guess: str) -> str:
    """A sentence on why a run does not settle: what is wrong with its steps if anything is, or the guess."""
    text = (problem and step_trouble(problem, pilots)) or guess
    return f"{text[0].upper()}{text[1:]}."
