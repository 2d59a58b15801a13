"""Antithetic Milstein, with steps that behave at the edges of the state space.

Taming is due to Hutzenthaler, Jentzen and Kloeden (Ann. Appl. Probab. 22, 2012), and the step that is
implicit in a pole to Alfonsi (Monte Carlo Methods Appl. 11, 2005).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analysis.caching import by_model
from ...analysis.edges import Edge, Kind, edges
from ...analysis.growth import SteppedRows, has_steep_drift, rate_in_equilibrium
from ...analysis.logarithms import stepped_form, undisturbed
from ...analysis.stiff_fields import is_stiff_field
from ...floats import LARGE
from ...graph.functions import absolute, copysign, expm1, less, maximum, minimum, sqrt, where
from ...graph.nodes import Node, Operand
from ...graph.straight_line import Function
from ...problems.traced import TracedProblem
from ..paths.state import PathState
from .antithetic import AntitheticMilstein
from .brownian import Coefficients, Row

# Near an absorbing point, Milstein's term is as large as the noise that it corrects. It fades out between
# these distances, in standard deviations of a step. Fading it further out couples the levels less well, and
# nearer in, the term itself would carry steps past the edge and raise their mean.
_NEAR, _FAR = 1.5, 2.5


class _PlainStep(NamedTuple):
    """The parts of Milstein's step for one component."""

    drift: Node  # a dt
    shock: Node  # b dW
    correction: Node  # Milstein's terms
    variance: Node  # of the shock
    stiffness: Node  # dt times the rate that `_rates` gives

    def tamed(self) -> Node:
        """The increment of a step that is shortened until its stiffness is at most 1."""
        share = 1 / maximum(self.stiffness, 1)
        return (self.drift + self.correction) * share + self.shock * sqrt(share)

    def repelled(self, u: Node) -> Node:
        """The increment of a step that is implicit in the drift's term c / u, at a distance u from a pole.

        With c dt = u² stiffness, that term has the drift's own slope. The new distance e solves
        e = s + c dt / e, and keeps the sign of u.
        """
        push = self.stiffness * u
        s, product = u + (self.drift + self.shock + self.correction - push), push * u
        larger = 0.5 * (absolute(s) + sqrt(s * s + 4 * product))  # of the sizes of the two solutions
        return copysign(where(less(s * u, 0), product / larger, larger), u) - u

    def absorbed(self, distance: Node, outward: Operand) -> Node:
        """The increment of a step that starts at the distance d from an absorbing point.

        If the plain step ends at the distance e, this one ends at max(e, 0) (1 - exp(-2 d e / variance)). The
        second factor is the chance that a Brownian bridge does not touch the point, so that is the
        conditional mean of an absorbed Brownian motion. It is never beyond the point, and yet it keeps the
        step's mean, which max(e, 0) alone would not.
        """
        ratio = distance / (self.variance + 1 / LARGE)
        share = minimum(maximum((distance * ratio - _NEAR**2) * (1 / (_FAR**2 - _NEAR**2)), 0), 1)
        increment = self.drift + self.shock + where(share, share * self.correction, 0)
        end = maximum(distance + increment * outward, 0)
        is_inside = less(distance.graph.lift(0.0), distance)
        return where(is_inside, (end * -expm1(-2 * ratio * end) - distance) * outward, self.drift)

    def near(self, edge: Edge, u: Node, may_be_beyond: bool) -> Node:
        """`u` is x less the edge. Only a start, a jump or an event can put x beyond an absorbing point."""
        if edge.kind is Kind.POLE:
            return self.repelled(u)
        if edge.kind is Kind.ABSORBING:
            outward: Operand = -edge.side
            if may_be_beyond:  # where a guard such as abs lets the noise go on
                is_noisy = less(u.graph.lift(0.0), self.variance)
                outward = where(is_noisy * less(u * outward, 0), edge.side, outward)
            return self.absorbed(u * outward, outward)
        return self.drift + self.shock + self.correction


@by_model
def _rates(problem: TracedProblem) -> Function:
    """Of (t, *x): the drift's rate for a component with a pole, and the taming rate for one with no edge."""
    model, rates = SteppedRows(problem), []
    for i, own in enumerate(edges(problem).of_components):
        if any(edge.kind is Kind.POLE for edge in own):
            rates.append(model.drift_rate(i))
        else:
            rates.append(model.graph.lift(0.0) if own else model.taming_rate(i))
    return Function.of(rates)


class Tamed(AntitheticMilstein):
    """Each component takes one of three steps, by the nearer of its `edges`.

    - At a pole of its drift, the step is implicit in the pole, and never crosses it.
    - At a point that absorbs it, it stops exactly there.
    - With no edge, its own step is shortened to 1 / (its local rate), wherever that is less than h. This
      holds a drift or a noise that grows faster than x, and leaves every other step as it was.

    The weak order is 1. The level variances fall more slowly the more paths come near an edge.
    """

    name = "tamed"

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        if is_stiff_field(problem):
            return False
        found = edges(problem)
        if found.needs_taming or Kind.ABSORBING in found.kinds:
            return True
        return not stepped_form(problem).additive and has_steep_drift(problem)  # or else order 2 is better

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        """A path that is absorbed on one grid and just escapes on the other goes on to differ by O(1)."""
        found = edges(problem)
        return 1 if found.needs_taming and Kind.ABSORBING in found.kinds else super().variance_order(problem)

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        """Taming stabilises only the diagonal of the drift's Jacobian, so a system keeps Euler's limit on h.

        h must also resolve the drift's rate in equilibrium. Otherwise typical steps would be tamed, and not
        just rare excursions, and all the coarse grids would agree on a wrong variance.
        """
        kinds = edges(problem).kinds
        is_held = problem.dimension == 1 and (Kind.POLE in kinds or (not kinds and has_steep_drift(problem)))
        linear = 0 * sizes if is_held else super().stable_rate(problem, sizes, dampings)
        return np.maximum(linear, rate_in_equilibrium(problem))

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        """A step at a pole or an absorbing point is not Normal."""
        return edges(problem).kinds <= {Kind.ROOT} and super().can_smooth(problem)

    @classmethod
    def can_condition(cls, problem: TracedProblem, component: int) -> bool:
        return False

    def increments(self, path: PathState, substep: int, w: Sequence[Node], affine: bool) -> list[Node]:
        (drifts, rows), dt = self.stepped_coefficients(path, substep, 1), path.dt
        terms = Coefficients([self.graph.lift(0.0)] * len(rows), [Row() for _ in rows])  # Milstein's alone
        terms = terms if affine else self.corrected(path, substep, w, terms)
        rates, found = path.timed(_rates(self.problem), path.time(substep), 1), []
        for i, own in enumerate(edges(self.problem).of_components):
            correction = terms.drifts[i] * dt + self.shock(terms.rows[i], w)
            variance = self.noises[path].rate(rows[i]) * dt
            step = _PlainStep(drifts[i] * dt, self.shock(rows[i], w), correction, variance, rates[i] * dt)
            gaps = [path.x[i] - path.call(edge.point)[0] for edge in own]
            may_be_beyond = i not in undisturbed(self.problem)
            increments = [step.near(edge, u, may_be_beyond) for edge, u in zip(own, gaps)] or [step.tamed()]
            if len(own) == 2:
                increments = [where(less(gaps[0] + gaps[1], 0), *increments)]
            found += increments
        return found
