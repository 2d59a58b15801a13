"""The numbers that derivatives need before a run: the steps of finite differences, and baselines.

They come from a few pilot paths, on fixed random numbers and the portable kernels, so they depend on the
problem alone. A baseline affects only the variance. A step also sets the truncation error, which a run
controls as derivatives/differences.py says.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from .. import deadlines, seeds
from ..approximations.normal import Dyadic
from ..cache import cached
from ..floats import ROUNDING, Floats
from ..graph.structure import by_structure
from ..kernels.dispatch import portable
from ..kernels.plans import BLOCK, Plan
from ..problems.models.dynamics import Network
from ..problems.traced import TracedProblem
from ..schemes.paths.graph import Form
from . import levels
from .code.assembly import Code
from .derivatives import kinks
from .derivatives.differences import Step, reach
from .derivatives.methods import by_adjoints, by_differences, order_in, refuse
from .outputs import Methods, code_of

_PATHS = 512  # they give a standard deviation to a few percent
_FEWEST_STEPS = 8  # enough to show whether paths leave the model's domain

# A parameter's *scale* is the longest shift that meets both of these, and the limits on scatter and spread in
# `_excess`. Over it the expectation is still close to a polynomial of low degree.
_MOST_OF_VALUE = 0.2  # it is at most this share of the parameter's value,
_MOST_SHIFT = 0.5  # and moves the mean of a state or a payoff by at most so many standard deviations.
# A value may be tiny beside the distance over which it has any effect, as a start near 0 is. With a step of
# its size, few paths would straddle a kink or a jump. So a shift grows while its `_excess` is below this.
_NEGLIGIBLE = 1 / 32
_LEAST_VARYING = 16  # paths on which an output differs from its median; with fewer, its spread is unknown
# A one-sided difference has as much variance as a central one whose step is this many times shorter.
_ONE_SIDED_PENALTY = 2.5


def _pilot(problem: TracedProblem, payoffs: list[int], with_state: bool) -> TracedProblem:
    """These payoffs themselves, on a grid that is fine enough to stand for the model."""
    state = [problem.final_state] * with_state
    distinct = {problem.sources[k]: problem.payoffs[k] for k in payoffs}
    plain = (*(replace(payoff, by=()) for payoff in distinct.values()), *state)
    steps = max(_FEWEST_STEPS, problem.base_steps)
    problem = replace(problem, difference_steps=(), difference_sides=(), scheme=problem.method.for_sizing())
    return replace(problem, payoffs=plain, base_steps=steps, smoothed=False, tilt=None)


@by_structure
def _shifted_code(pilot: TracedProblem, parameter: int, shift: float) -> Code:
    symbols = list(pilot.symbols)
    symbols[parameter] = replace(symbols[parameter], value=symbols[parameter].value + shift)
    return code_of(replace(pilot, symbols=tuple(symbols)), Form(1), "fine", Methods(), 0)


@cached
def _values(pilot: TracedProblem, parameter: int, shift: float) -> Floats:
    """A row for each output and a column for each path, with one parameter shifted."""
    program = levels.program_on(pilot, 0, _shifted_code(pilot, parameter, shift))
    plan = Plan(
        levels.side_of(program, Dyadic(), False), None, None, BLOCK if pilot.has_arrays else _PATHS, _PATHS
    )
    values = np.empty((pilot.outputs, _PATHS))
    portable.sample_values(plan, seeds.stream_key(0, "tuning"), 0, deadlines.check, values)
    return values


def _excess(unmoved: Floats, moved: Floats, states: int = 0) -> float:
    """By about what factor a shift is longer than the scale, on the paths that fail at neither end.

    The last `states` rows must also keep some spread within a stencil's reach. An expectation has a kink
    where the noise vanishes, and the value of a parameter that is added to a volatility does not show where.
    """
    sound = np.isfinite(unmoved + moved).all(axis=0)
    unmoved, moved = unmoved[:, sound], moved[:, sound]
    medians = np.sort(unmoved)[:, [sound.sum() // 2]] if sound.any() else 0
    varying = (unmoved != medians).sum(axis=1) >= _LEAST_VARYING
    if not varying.any():
        return 0.0
    changes = (moved - unmoved)[varying] / unmoved[varying].std(axis=1, keepdims=True)
    scatter = changes.var(axis=1)  # the paths must also stay close to each other
    state = varying & (np.arange(len(varying)) >= len(varying) - states)
    narrowing = np.max(1 - moved[state].std(axis=1) / unmoved[state].std(axis=1), initial=0)
    return float(
        max(np.abs(changes.mean(axis=1)).max() / _MOST_SHIFT, scatter.max(), narrowing * reach(0, 1))
    )


def _scale(pilot: TracedProblem, parameter: int, longest: float, side: int = 0) -> float:
    """The parameter's scale, found by shortening `longest`. No path may fail within a stencil's reach.

    With a `side`, the paths at twice the shift are compared with those at the shift, and not with the
    unshifted ones: those may start on a barrier, where the payoff has no variance.
    """
    shift, values = longest, functools.partial(_values, pilot, parameter)
    failed, signs = ~np.isfinite(values(0.0)), [side] if side else [1, -1]
    states = pilot.payoffs[-1].value.size
    while shift > ROUNDING * longest:
        excess = max(_excess(values(2 * side * shift), values(sign * shift), states) for sign in signs)
        if excess > 1:
            shift /= 2 ** (math.ceil(2 * math.log2(min(excess, 1 / _NEGLIGIBLE))) / 2)
        elif all((np.isfinite(values(sign * shift * reach(side, 1))) | failed).all() for sign in signs):
            return shift
        else:
            shift /= 2
    refuse(pilot, parameter, "the problem jumps or ends at its value", "move it a little")


def _longest_shift(pilot: TracedProblem, parameter: int) -> float:
    """An upper bound on the scale: `_MOST_OF_VALUE` of the value, or more if that has almost no effect."""
    unmoved, before = _values(pilot, parameter, 0.0), 0.0
    shift = _MOST_OF_VALUE * (pilot.symbols[parameter].value or 1.0)
    while 2 * before < (excess := _excess(unmoved, _values(pilot, parameter, shift))) < _NEGLIGIBLE:
        shift, before = shift / math.sqrt(excess), excess
    return abs(shift)


def _longest_step(problem: TracedProblem, pilot: TracedProblem, payoffs: list[int], parameter: int) -> Step:
    """The step, central or one-sided, of least variance whose stencils cross no kink that the graph shows."""
    value, longest = problem.symbols[parameter].value, _longest_shift(pilot, parameter)
    down, up = kinks.room(problem, payoffs, parameter, reach(1, 1) * longest)
    if min(down, up) == 0:  # no step avoids it; the run finds out whether the derivative exists there
        return Step(_scale(pilot, parameter, longest))
    if any(len(set(problem.payoffs[k].by)) > 1 and parameter in problem.payoffs[k].by for k in payoffs):
        down, up = down / 2, up / 2  # the other parameter may move toward the same kink
    if value and longest > abs(_MOST_OF_VALUE * value):  # many a model ends at 0, so no stencil reaches it
        within = _MOST_OF_VALUE * abs(value) * reach(0, 1)
        down, up = (min(down, within), up) if value > 0 else (down, min(up, within))
    clear = min(down, up) / reach(0, 1)
    central = _scale(pilot, parameter, min(longest, clear))
    if central < clear:
        return Step(central)
    side, order = 1 if up > down else -1, order_in(problem, payoffs, parameter)
    one_sided = _scale(pilot, parameter, min(longest, max(down, up) / reach(side, 1)), side) / order
    return Step(one_sided, side) if one_sided > _ONE_SIDED_PENALTY * central else Step(central)


@np.errstate(all="ignore")
def _longest_steps(problem: TracedProblem) -> dict[int, Step]:
    differenced = sorted(by_differences(problem))
    pilot, found = _pilot(problem, differenced, with_state=True), {}
    for k in sorted({k for i in differenced for k in problem.payoffs[i].by}):
        found[k] = _longest_step(problem, pilot, [i for i in differenced if k in problem.payoffs[i].by], k)
    return found


def _baselines(problem: TracedProblem, payoffs: list[int]) -> dict[int, list[float]]:
    """A rough mean of each output. Taking it off lowers the variance of a likelihood ratio estimator."""
    values = _values(_pilot(problem, payoffs, with_state=False), 0, 0.0)
    means = iter(np.where(np.isfinite(values), values, 0).mean(axis=1).tolist())
    distinct = {problem.sources[k]: problem.payoffs[k] for k in payoffs}
    return {i: [next(means) for _ in range(payoff.value.size)] for i, payoff in distinct.items()}


@cached
def methods_of(problem: TracedProblem) -> Methods:
    """Each derivative's method, with its steps and baselines.

    Steps that shrink with the level start at half the longest, since no run checks them on level 0.
    """
    differenced, steps, baselines = by_differences(problem), dict[int, Step](), {}
    by_tangents = [k for k, payoff in enumerate(problem.payoffs) if payoff.by and k not in differenced]
    if problem.difference_steps:
        sides = problem.difference_sides or (0,) * len(problem.difference_steps)
        steps = dict(enumerate(map(Step, problem.difference_steps, sides)))
    elif differenced:
        steps = {k: Step(size / 2, side) for k, (size, side) in _longest_steps(problem).items()}
    if by_tangents and (isinstance(problem.dynamics, Network) or problem.jumps):
        baselines = _baselines(problem, by_tangents)
    return Methods(differenced, steps, baselines, by_adjoints(problem))


def with_shared_steps(problem: TracedProblem) -> TracedProblem:
    """Mark that all levels will share the finite-difference steps, which then do not limit the weak order."""
    return replace(problem, shared_steps=True) if problem.steps_shrink else problem


@cached
def with_widest_differences(problem: TracedProblem) -> TracedProblem:
    """The problem with `difference_steps` set to the longest usable steps, which give the least variance."""
    problem = with_shared_steps(problem)
    if problem.difference_steps or not by_differences(problem):
        return problem
    found = _longest_steps(problem)
    sizes, sides = zip(*(found.get(k, Step(1.0)) for k in range(len(problem.symbols))))
    return replace(problem, difference_steps=sizes, difference_sides=sides if any(sides) else ())
