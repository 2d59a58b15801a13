"""How an exact path follows functions of the time: it looks a short window ahead, by interval arithmetic.

Over the window, each rate has an upper bound. Candidate reactions come at the sum of the bounds, and each is
accepted with the ratio of the true rate to its bound (thinning: Lewis and Shedler, 1979). That is exact for
any choice of windows, so their lengths affect only the cost.

If a condition, a barrier or an integrand may switch within the window, the path waits and halves it. So it
reaches each switch by bisection, and sees it to within a few times the `resolution`.
"""

import math
from collections.abc import Collection, Sequence

from ...graph.enclosures import Enclosure, enclosures
from ...graph.functions import absolute, equal, less, maximum, minimum, where
from ...graph.nodes import Node
from ...graph.rewriting import dependents
from ...graph.switches import branch_of, is_switch
from ...problems.models.network_events import RESOLUTION
from ..paths.graph import PathGraph

# A window as short as the resolution of time must still move a clock. So in a narrow precision that is, as a
# share of T, a few times the rounding.
_SINGLE_RESOLUTION, _EMULATED_RESOLUTION = 2.0**-22, 2.0**-6
# A window shrinks until it holds about so many candidates. Longer ones have looser bounds, and shorter ones
# end more often, which takes an iteration.
_CANDIDATES = 4.0


def reading_the_time(nodes: Sequence[Node], time: Node) -> Collection[Node]:
    """Those among the nodes, and all that they are made of, which depend on `time`."""
    return dependents(nodes, lambda node: node is time)


class Window:
    """The window of one path. Times are on its clock, which reaches 0 at the `end` of the step.

    `watched` are the nodes whose switches the path must stop at, as functions of the placeholder `time`.
    """

    def __init__(self, paths: PathGraph, T: float, time: Node, watched: Sequence[Node]) -> None:
        self._paths, self._time = paths, time
        self._branches = [branch_of(node) for node in reading_the_time(watched, time) if is_switch(node)]
        self.has_switches, self._length = bool(self._branches), paths.initialised(T)
        self._T, self._one = T, paths.initialised(1.0)

    def begin_pass(self) -> None:
        """Set the resolution of time for the precision in use.

        One program serves float32 and float64, so it tests at run time whether 1 + RESOLUTION rounds to 1.
        """
        paths, one = self._paths, self._one
        is_narrow = equal(paths.node("combine", RESOLUTION, one, one), one)
        narrow = _EMULATED_RESOLUTION if paths.form.rounding else _SINGLE_RESOLUTION
        self._resolution = paths.let(where(is_narrow, narrow * self._T, RESOLUTION * self._T))

    def just_after(self, clock: Node) -> Node:
        """Where an iteration tests its conditions, to see a switch at the very start of its window."""
        return minimum(clock + self._resolution, 0.5 * clock)

    def open(self, clock: Node, end: Node, longest: Node) -> None:
        """Look ahead from the clock. A switch at the very edge of the window is not within it."""
        paths, margin = self._paths, self._resolution
        self._close = paths.let(minimum(clock + minimum(self._length, longest), 0))
        first = paths.let(minimum(clock + margin, 0.5 * (clock + self._close)))
        last = maximum(self._close - margin, first)
        self._span = {self._time: (paths.let(end + first), paths.let(end + last))}

    def bounds(self, nodes: Sequence[Node]) -> list[Enclosure]:
        return enclosures(nodes, self._span)

    def has_no_switch(self) -> Node:
        """Whether all that is watched stays on one branch over the open window, in the current state."""
        same = (equal(low, high) for low, high in self.bounds(self._branches))
        return math.prod(same, start=self._paths.graph.lift(1.0))

    def close(self, clock: Node, bound: Node) -> Node:
        """The clock at which this iteration ends at the latest, given the bound on the total rate."""
        paths, span = self._paths, self._close - clock
        clear = less(absolute(bound), math.inf) * self.has_no_switch()
        self.is_clear = paths.let(maximum(clear, less(span, 3 * self._resolution)))
        fitted = minimum(maximum(_CANDIDATES / maximum(bound, 0), 0.25 * self._length), 2 * self._length)
        length = where(self.is_clear, maximum(fitted, 2 * self._resolution), 0.5 * span)
        last = paths.let(where(self.is_clear, self._close, clock))
        # A path that has ended keeps its length for the next step.
        paths.assign({self._length: where(less(clock, 0), paths.node("stop_gradient", length), self._length)})
        return last
