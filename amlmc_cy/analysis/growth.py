"""How fast an SDE's coefficients change with the variables that they drive."""

from collections.abc import Sequence

import numpy as np

from ..graph.calculus import gradients
from ..graph.functions import absolute, maximum, minimum
from ..graph.nodes import Graph, Node, in_order
from ..graph.probing import APPROACH, PROBES, SAME_POWER, power_of_distance
from ..graph.tape import elemental
from ..problems.traced import TracedProblem
from .caching import by_model
from .logarithms import stepped_form
from .probes import Probe, rows_of

# The states at which a rate is compared, in multiples of max(|x0|, 1): a row of order 1e3 and one of order
# 1e9. Each row has many points of both signs, unevenly spaced, since the rate may oscillate.
_PROBES = np.outer(0.01 / APPROACH, np.resize([1, -1], PROBES) * np.geomspace(0.1, 2, PROBES))
_DISTANCES = np.geomspace(1e-8, 1e8, 65)  # from 0, at which an equilibrium is sought


class SteppedRows:
    """For each stepped variable y, the drift a and the noises' factors b, as nodes of (t, *x)."""

    def __init__(self, problem: TracedProblem) -> None:
        self.graph, self._form = Graph(), stepped_form(problem)
        t, *self.x = self.graph.inputs(1 + problem.dimension)
        self.rows = rows_of(problem, self._form.coefficients(self.graph, [t, *self.x]))

    def _slopes(self, i: int, nodes: Sequence[Node]) -> list[Node]:
        stretch = self.x[i] - self._form.origins[i] if self._form.logarithmic[i] else 1.0  # dx / dy
        return [row[0] * stretch for row in gradients(self.graph, nodes, [self.x[i]]) if row]

    def drift_rate(self, i: int) -> Node:
        """max(-da/dy, 0): how hard the drift pulls y back."""
        return maximum(-self.graph.total(self._slopes(i, self.rows[i][:1])), 0)

    def noise_rate(self, i: int) -> Node:
        """|db/dy|²."""
        return self.graph.total(slope * slope for slope in self._slopes(i, self.rows[i][1:]))

    def taming_rate(self, i: int) -> Node:
        """min(drift_rate + noise_rate, |a| / s + |b|² / s²), or 0 if that sum does not depend on the state.

        s is 1 for a logarithm, and otherwise (|x| + 1) / 2. The cap is the rate at which y moves by s.
        With that cap, short steps are never tamed where the coefficients are bounded. Near a square root,
        taming would hold a path for ever.
        """
        graph, (drift, *noises), rate = self.graph, self.rows[i], self.drift_rate(i) + self.noise_rate(i)
        if set(self.x).isdisjoint(in_order([rate])):
            return graph.lift(0.0)
        size = 1.0 if self._form.logarithmic[i] else 0.5 * (absolute(self.x[i]) + 1)
        return minimum(rate, absolute(drift) / size + graph.total(b * b for b in noises) / (size * size))


@elemental
def _any_grows(probe: Probe) -> bool:
    for rates in probe.values(np.outer(np.maximum(np.abs(probe.x0), 1), _PROBES)).values():
        largest = np.fmax.reduce(rates.reshape(_PROBES.shape), axis=1)
        if power_of_distance(largest) < -SAME_POWER or largest[1] == np.inf:  # as 1 / x approaches 0
            return True
    return False


def _is_steep(problem: TracedProblem, rates: dict[int, Node]) -> bool:
    """Whether any of these rates grows without bound with its own component."""
    varying = {i: [rate] for i, rate in rates.items() if rate.constant is None}
    return bool(varying) and _any_grows(Probe.of(problem, varying))


@by_model
def has_steep_drift(problem: TracedProblem) -> bool:
    """Whether a drift pulls its stepped variable back faster than linearly."""
    model = SteppedRows(problem)
    return _is_steep(problem, {i: model.drift_rate(i) for i in range(problem.dimension)})


@by_model
def has_steep_noise(problem: TracedProblem) -> bool:
    """Whether a noise grows faster than linearly in its own stepped variable."""
    model = SteppedRows(problem)
    return _is_steep(problem, {i: model.noise_rate(i) for i in range(problem.dimension)})


@by_model
def rate_in_equilibrium(problem: TracedProblem) -> float:
    """About the drift's rate where it holds a component against its noise, for the stiffest component.

    The noise spreads a component over a distance u at the rate b² / u². It comes to rest where the drift's
    rate has grown to that, which is where the larger of the two is least.
    """
    model, form = SteppedRows(problem), stepped_form(problem)
    rows = {}
    for i, (_, *noises) in enumerate(model.rows):
        variance = model.graph.total(b * b for b in noises)
        spreading = variance if form.logarithmic[i] else variance / (model.x[i] * model.x[i])
        rows[i] = [maximum(model.drift_rate(i), spreading), model.drift_rate(i)]
    probe = Probe.of(problem, rows)
    found = [0.0]
    for larger, pull in probe.values(np.outer(np.copysign(1, probe.x0), _DISTANCES)).values():
        best = np.where(np.isnan(larger), np.inf, larger).argmin()
        found.append(float(np.nan_to_num(pull[best], posinf=0)))
    return max(found)
