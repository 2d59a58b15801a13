"""From a problem's rare outputs to the mixture that samples them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...floats import Floats
from ...graph.calculus import gradients
from ...graph.nodes import Graph, Node
from ...graph.operations.cells import Array
from ...problems.payoffs import crossings
from ...problems.tilt import SLOTS, Tilt
from ...problems.traced import TracedProblem
from . import windows
from .ascent import Mode
from .components import SAME, Fit, distinct, squared_distance
from .pilot import whole_slots
from .search import MOST_COMPONENTS, Search

# A defensive mixture: the true measure keeps 1/8 of the paths if the search reached every output, and 1/2
# otherwise. The weights are then at most 8 or 2, so E[(payoff - baseline)**2] grows by at most that factor.
_DEFENSIVE_SLOTS = SLOTS // 8, SLOTS // 2
_LEAST_SHARE = 1e-7  # of an output's mean, for a component to be kept
_LARGEST_PAYMENT = 1e6  # an output is assumed to pay at most this many times the problem's scale
_COMMON = 1 / 32  # of an ascent's paths: a mode that holds fewer is still rare under the tilt


class Mixture(NamedTuple):
    """What a search found. Outputs are numbered as in the problem."""

    tilt: Tilt | None
    baselines: dict[int, float]  # the usual value of each output that the tilt makes common
    missed: dict[int, float]  # for some of those, a bound on what modes that were not reached may add
    rarest: float = 1.0  # the probability of the rarest mode
    commonest: float = 0.0  # the probability of the commonest mode that was reached


def _along_the_way(modes: Sequence[Mode]) -> list[Mode]:
    """Group the modes that differ only in a threshold, such as a strip of strikes.

    The farthest of each group is returned, with the others as its `nearer`, so one ascent passes them all.
    """
    families = defaultdict[Node | Mode, list[tuple[float, Mode]]](list)
    for mode in modes:
        margin = mode.margin
        if margin.op == "add" and margin.args[1].constant is not None:
            families[margin.args[0]].append((-margin.args[1].value, mode))
        else:
            families[mode].append((0.0, mode))
    ordered = ([mode for _, mode in sorted(family, key=lambda pair: pair[0])] for family in families.values())
    return [family[-1]._replace(nearer=tuple(family[:-1])) for family in ordered]


def _modes(search: Search, sizes: Floats) -> list[Mode]:
    """The modes of all the pilot's outputs. `sizes` bounds what each output pays.

    An output with one value on most paths has the modes in which it leaves that value. Any other may have a
    heavy tail: it gets a mode that holds every path, and the modes of its rare parts.
    """
    finder, modes = search.pilot.mode_finder(search.first.inputs), list[Mode]()
    for output, shape in enumerate(search.pilot.shapes):
        values = np.ravel(finder.values(shape))
        usual = float(np.median(values))
        if np.mean(values == usual) > 0.5:
            margins = finder.differs(shape, usual)
        else:
            margins = [finder.always, *finder.rare_parts(shape)]
        modes += [Mode(output, margin, float(sizes[output]), usual) for margin in margins]
    return _along_the_way(modes)


def _components(search: Search) -> tuple[Fit, ...]:
    """The distinct fits of the ascents that arrived, except those that are nearly the true measure.

    A fit's mass becomes its share of its output's mean, so that all outputs get equal shares of the paths.
    """
    masses, is_rate = search.masses(), search.is_rate
    fits = [
        fit._replace(mass=fit.mass / masses[ascent.mode.output])
        for ascent in search.ascents
        for fit in ascent.fits
        if ascent.arrived and squared_distance(fit, search.untilted, is_rate) > SAME
    ]
    return distinct(
        sorted((fit for fit in fits if fit.mass > _LEAST_SHARE), key=lambda fit: -fit.mass), is_rate
    )


def _made_common(search: Search) -> list[int]:
    """The outputs that need no prior for their rare events any longer.

    A shift of the Normals does little for some events, such as a maximum that stays at its start. If the
    output also varies on ordinary paths, a run would take that for all its variance, and stop too soon.
    """
    varying = {ascent.mode.output for ascent in search.ascents if ascent.mode.margin.constant == np.inf}
    still_rare = {ascent.mode.output for ascent in search.ascents if ascent.share_inside < _COMMON}
    return sorted(search.reached - (varying & still_rare))


def found_for(
    problem: TracedProblem, outputs: Sequence[int], ranges: Floats, seed: int, time: float
) -> Mixture:
    """Search for a mixture that makes these outputs' rare values common.

    `ranges` has, for each output of the problem, how far apart two of its values can be. A search that would
    take more than the modelled `time` raises `SearchTooLong`.
    """
    search = Search(problem, outputs, seed, time)
    modes = _modes(search, np.minimum(ranges[list(outputs)], _LARGEST_PAYMENT * problem.scale))
    searched, left_out = modes[: MOST_COMPONENTS // 2], modes[MOST_COMPONENTS // 2 :]
    if searched:
        search.run(searched)
    fits = _components(search)
    if not fits:
        return Mixture(None, {}, {})
    edges, parameters = windows.merged(search.edges, fits, search.is_rate)
    common = _made_common(search)
    defensive = _DEFENSIVE_SLOTS[len(common) < problem.outputs]
    # Component 0 is the true measure. The parameters are rounded to float32 in the `Tilt`, so that the last
    # bits of NumPy's sums do not reach the samples.
    parameters = np.concatenate([[np.broadcast_to(search.is_rate, parameters.shape[1:])], parameters])
    slots = np.append(defensive, whole_slots(np.array([fit.mass for fit in fits]), SLOTS - defensive))
    tilt = Tilt(Array.of(edges), len(slots), Array.of(slots / SLOTS), Array.of(parameters.astype(np.float32)))

    missed = defaultdict[int, float](float)
    unreached = [(c.mode, c.probability) for c in search.unfinished] + [(mode, 1.0) for mode in left_out]
    for leader, probability in unreached:
        for mode in (leader, *leader.nearer):
            missed[outputs[mode.output]] += probability * mode.size
    baselines = {outputs[i]: float(search.baselines[i]) for i in common}
    rarest = min(ascent.probability for ascent in search.ascents)
    commonest = max((ascent.probability for ascent in search.ascents if ascent.arrived), default=0.0)
    return Mixture(tilt, baselines, dict(missed), rarest, commonest)


def keeps_smoothing(problem: TracedProblem) -> bool:
    """Whether a tilted problem should still integrate its last step out, which is then left unshifted.

    That suits digitals, whose whole last step is integrated out. Any other rare payoff needs the shift.
    """
    if problem.unbiased or not problem.can_smooth:
        return False
    for payoff in (payoff for payoff in problem.payoffs if any(payoff.tilted)):
        graph = Graph()
        inputs = graph.inputs(problem.dimension + len(payoff.readings))
        smoothed = {crossing.output for crossing in crossings.found_in(payoff, problem.sde.floored)}
        slopes = gradients(graph, payoff.value(graph, inputs), inputs)
        if payoff.readings or any(slopes) or len(smoothed) < len(slopes):
            return False
    return True


def tail_sample(problem: TracedProblem, output: int, tail: float, seed: int) -> tuple[Floats, Floats]:
    """Values of one output around the quantile that leaves this tail, and the probability of each.

    `tail` is negative for a lower one.
    """
    search = Search(problem, [output], seed, math.inf)
    finder, (shape,) = search.pilot.mode_finder(search.first.inputs), search.pilot.shapes
    sign = 1 if tail > 0 else -1
    farthest = sign * float(np.nanmax(sign * finder.values(shape)))
    margins = [margin for margin in finder.beyond(shape, sign, farthest, True) if margin is not finder.always]
    if margins:
        search.run([Mode(0, margin, np.inf, farthest, abs(tail)) for margin in margins])
    paths, components = search.draw(search.ascents, [search.untilted.parameters] * 16)
    counts = np.bincount(paths.component, minlength=len(components))
    return search.values(paths)[0], paths.draws.weights(components, counts.astype(float))
