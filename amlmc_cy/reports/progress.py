"""The progress bar."""

import importlib.util
import math
import sys
import time
from typing import Any

from ..mlmc.error_estimate import ErrorEstimate
from ..mlmc.loop import Loop
from ..mlmc.state import State
from .tables import with_error

QUIET_SECONDS = 2.0  # a shorter run shows no bar unless it is asked for
_REFRESH_SECONDS = 0.25  # each refresh estimates the error anew, which takes about a millisecond


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None


def _has_a_reader() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar() -> Any:
    widgets = _in_notebook() and importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
    return tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar}| {desc}", leave=False, dynamic_ncols=True)


def _worst_output(estimate: ErrorEstimate) -> str:
    """The value and error of the output whose sampling error is furthest from its goal."""
    known = estimate.error_ratio(estimate.sampling_error) < math.inf
    worst = int((estimate.sampling_error / estimate.budget).argmax()) if known else 0
    return with_error(estimate.value[worst], math.hypot(estimate.std_error[worst], estimate.bias[worst]))


class Progress:
    """The share of the planned work that is done, by the cost model, with the estimate and the time left."""

    def __init__(self, wanted: bool | None) -> None:
        self._bar: Any = None
        self._start: tuple[float, float] | None = None  # the time, and the modelled work done by then
        self._next = math.inf  # when the bar is next drawn
        if wanted or (wanted is None and _has_a_reader()):
            self._next = time.perf_counter() + (0 if wanted else QUIET_SECONDS)

    def _time_left(self, clock: float, done: float, total: float) -> str:
        """At the pace since the bar appeared."""
        assert self._start is not None
        started, done_by_then = self._start
        if done <= done_by_then or not math.isfinite(total):
            return "?"
        return self._bar.format_interval((total - done) * (clock - started) / (done - done_by_then))

    def show(self, state: State, loop: Loop) -> None:
        clock = time.perf_counter()
        if clock < self._next:
            return
        self._next = clock + _REFRESH_SECONDS
        estimate = ErrorEstimate(state, loop.sampler, loop.goal, loop.findings)
        done, total = estimate.work(estimate.samples), estimate.work(estimate.planned)
        if self._start is None or done < self._start[1]:  # the run may have started again
            self._bar, self._start = _new_bar() if self._bar is None else self._bar, (clock, done)
        shown = _worst_output(ErrorEstimate.midway(state, loop.sampler, loop.goal, loop.findings))
        self._bar.n = done / total
        self._bar.set_description_str(f"{shown}, {self._time_left(clock, done, total)} left")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
