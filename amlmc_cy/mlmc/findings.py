"""What pilots and the graph have shown that a run's own samples cannot. The error estimate takes it in."""

import math
from typing import NamedTuple


class Unseen(NamedTuple):
    """The largest deviations that matter, as probes of the tails found them. Each field is by output."""

    tolerances: tuple[float, ...]  # the root-mean-square errors for which it was worked out
    sizes: tuple[float, ...]  # deviations above this size add a negligible part of the tolerance to the mean
    chances: tuple[float, ...]  # of a deviation of at least that size; 0 if the probes met none at all
    scales: tuple[float, ...]  # then, how far it could move near ordinary paths, by interval arithmetic

    def outdated(self) -> "Unseen":
        """For other numbers or another goal. It claims nothing, and any tolerance calls for new probes."""
        nothing = (0.0,) * len(self.sizes)
        return Unseen((math.inf,) * len(nothing), nothing, nothing, self.scales)


class Findings(NamedTuple):
    levels: int = 0  # the run must take so many, since the look-ahead found something on the last of them
    stable_steps: float = 0  # no bias estimate is believed before a level has so many steps
    shared_bias: tuple[float, ...] = ()  # for each output, a bound on the bias of its finite differences
    unseen: Unseen | None = None  # None until the tails have been probed
    stalled: bool = False  # the level differences do not shrink, so that no more levels can help
    extrapolated: bool | None = None  # whether the last level takes Richardson's weight; None leaves it open


NO_FINDINGS = Findings()
