"""Which reflecting walls a path can reach."""

import math
from dataclasses import replace

from ..graph.calculus import degrees, gradients
from ..graph.intervals import WIDEST_NORMAL
from ..graph.straight_line import Function
from ..problems.models.dynamics import Wall
from ..problems.traced import TracedProblem
from .growth import SteppedRows
from .logarithms import stepped_form, undisturbed


def _is_out_of_reach(free: TracedProblem, model: SteppedRows, wall: Wall) -> bool:
    """A component that is stepped in its logarithm never reaches its origin.

    And a stepped variable with dy = (a - kappa (y - y0)) dt + b dW is Normal, so that no draw takes it
    further than `WIDEST_NORMAL` standard deviations from its mean.
    """
    i, form, values = wall.component, stepped_form(free), free.generic_values
    (drift, *noises), x0, x = model.rows[i], free.sde.x0[i], model.x[i]
    if i not in undisturbed(free) or wall.level.symbols:
        return False
    distance, origin = (level := wall.level.at([])[0]) - x0, form.origins[i]
    if form.logarithmic[i] and x0 != origin:
        if (ratio := (level - origin) / (x0 - origin)) <= 0:
            return True
        distance = math.log(ratio)
    slope = gradients(model.graph, [drift], [x])[0].get(0, model.graph.lift(0.0))
    constants, own = Function.of([slope, *noises]), Function.of([drift])
    if (
        constants.inputs_used
        or own.inputs_used - {1 + i}
        or degrees([drift], {x: 1})[drift] > (0 if form.logarithmic[i] else 1)
        or any(map(free.reads_random, (constants, own)))
    ):
        return False
    (growth, *factors), (speed,) = constants.at([], values), own.at([0.0, *free.sde.x0], values)
    time = min(free.T, -1 / growth) if growth < 0 else free.T
    reach = abs(speed) * time + WIDEST_NORMAL * sum(map(abs, factors)) * math.sqrt(time)
    return growth <= 0 and abs(distance) > reach


def reachable_walls(problem: TracedProblem) -> tuple[Wall, ...]:
    """A component keeps both its walls if it can reach either, since one pushes it toward the other."""
    sde = problem.sde
    if sde.triggers:
        return sde.walls
    free = replace(problem, dynamics=replace(sde, walls=()))
    model = SteppedRows(free)
    walled = {wall.component for wall in sde.walls if not _is_out_of_reach(free, model, wall)}
    return tuple(wall for wall in sde.walls if wall.component in walled)
