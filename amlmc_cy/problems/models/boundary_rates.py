"""How often an SDE's path goes from one boundary to the next: across two walls, or from an event to itself.

A step meets each boundary at most once. Steps that are far longer than such a passage all give the same wrong
answer, which the differences between levels would not show. So this rate sets the default `base_steps`.
"""

from collections.abc import Callable

import numpy as np

from ...floats import SMALL, Floats
from ...graph.calculus import slopes_in
from ...graph.expansion import representative
from ...graph.nodes import Graph
from ...graph.operations.arrays import constant, reshaped
from ...graph.straight_line import Function
from .conditions import Equality, Inequality, by_entry, comparisons_in, parsed, with_leeway
from .dynamics import Diffusion, Trigger
from .mixing import draw_shape, unmixed
from .walls import levels_of

_NEWTON_STEPS = 8  # from x0 to the boundary of a condition; one is enough if that is flat


def _passage_rate(sde: Diffusion, t: float, state: Floats, slopes: Floats, distance: float) -> float:
    """About how often in unit time the quantity g = slopes · X moves by `distance`, starting from `state`.

    It is |drift| / distance + variance / distance², with the drift and the variance per unit time of g. Each
    kind of jump adds its rate, times the share of the distance that it covers at z = ±1.
    """
    values, dimension = sde.values(sde.coefficients, t, state), len(state)
    factors = np.zeros(sde.noises)
    for (i, j), b in zip(sde.entries, values[dimension:].reshape(len(sde.entries), -1 if sde.entries else 0)):
        if not sde.diagonal:
            factors[j] += slopes @ b if sde.shape else slopes[i] * b[0]
        else:
            own = unmixed(sde, constant(Graph(), (slopes * b).reshape(sde.shape)))
            factors = np.broadcast_to(Function.of([own]).evaluate([])[0], draw_shape(sde)).ravel()
    variance = factors @ (factors if sde.correlation is None else sde.correlation @ factors)
    rate = abs(slopes @ values[:dimension]) / distance + variance / distance**2
    for jump in sde.jumps:
        up, down = (float(slopes @ sde.values(jump.size, t, state, z)) / distance for z in (1.0, -1.0))
        rate += sde.values(jump.rate, t, state)[0] * min(abs(up + down) / 2 + (up - down) ** 2 / 4, 1)
    return rate


def _wall_rates(sde: Diffusion, t: float) -> list[float]:
    """The rate of passage from wall to wall of each component that has two, judged midway between them.

    A wide state is judged by its narrowest entry.
    """
    levels, rates = {(wall.component, wall.side): levels_of(sde, wall) for wall in sde.walls}, []
    for i in [i for i, side in levels if side < 0 and (i, 1) in levels]:
        widths, here = levels[i, 1] - levels[i, -1], np.arange(len(sde.x0)) == i
        middle = np.where(here, (levels[i, -1] + widths / 2)[widths.argmin()], sde.x0)
        rates.append(_passage_rate(sde.representative, t, middle, here * 1.0, widths.min()))
    return rates


def _linearised(sde: Diffusion, function: Function, time: float) -> Callable[[Floats], tuple[float, Floats]]:
    """From a flat state to the function's value and gradient there."""
    graph = Graph()
    t, *x = graph.inputs(1 + len(sde.x0))
    x = [reshaped(each, sde.shape, sde.shape) for each in x]
    (value,) = function(graph, [t, *x])
    gradient = slopes_in(value, x)
    with_slopes = Function.of([value, *(gradient.get(i, graph.lift(0.0)) for i in range(len(x)))])

    def at(state: Floats) -> tuple[float, Floats]:
        values = sde.values(with_slopes, time, state)
        return values[0], values[-len(state) :]

    return at


def _refiring_rate(sde: Diffusion, t: float, trigger: Trigger, comparison: Inequality | Equality) -> float:
    """The rate at which a path returns to the boundary gap = 0 after the event has moved it off.

    Newton's method finds a point of the boundary from x0, and the event is applied there. The rate is 0 if
    no point is found, or if the event does not move the state to where gap > 0.
    """
    state = np.array(sde.at_start()).ravel()
    if isinstance(comparison, Equality) and comparison.cycles:  # a boundary in each cycle, and a step between
        return _passage_rate(sde, t, state, _linearised(sde, comparison.cycles, t)(state)[1], 0.5)
    linearised = _linearised(sde, comparison.gap, t)
    state += 0.0 if linearised(state)[1].any() else 1 + np.abs(state)  # off the centre of a circle, say
    for _ in range(_NEWTON_STEPS):
        height, slopes = linearised(state)
        if abs(height) <= (zero := SMALL * (np.abs(slopes) @ np.abs(state))):
            fired = sde.values(with_leeway(trigger, len(sde.x0)), t, state, 2 * zero)
            distance = linearised(fired)[0]
            return _passage_rate(sde, t, fired, slopes, distance) if distance > 2 * zero else 0.0
        state = state - height * slopes / (slopes @ slopes)
    return 0.0


def boundary_rate(sde: Diffusion, t: float = 0.0) -> float:
    """The greatest number of passages in unit time, judged at this time and near x0."""
    if not sde.walls and not sde.triggers:
        return 0.0
    with np.errstate(all="ignore"):
        rates = _wall_rates(sde, t)
        for trigger in sde.triggers:
            model = sde
            if (own := by_entry(sde, trigger)) is not trigger:  # one entry stands for all
                model = sde.representative
                trigger = Trigger(representative(own.condition), representative(own.change))
            parts = comparisons_in(parsed(model, trigger))
            rates += [_refiring_rate(model, t, trigger, part) for part in parts]
    return float(max(filter(np.isfinite, rates), default=0.0))
