"""The answer of `estimate`."""

import os
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..kernels.dispatch import Build
from ..mlmc.assessment import Goal
from ..mlmc.candidates import Candidate
from ..mlmc.state import State
from ..reports import plots, tables
from ..reports.records import Level, Record, Value
from ..sampling.sources import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Path = str | os.PathLike[str]


class ConvergenceWarning(UserWarning):
    """A run stopped short of eps, or a survey's figures are doubtful. The message says what to change."""


@dataclass(frozen=True)
class Run:
    """What it takes to go on from a result."""

    source: Source | None  # None for a Custom problem that came from a file
    description: Any  # the problem as the file gave it, if `source` is None
    seed: int
    candidates: tuple[Candidate, ...]
    uniforms: str
    build: Build
    goal: Goal
    state: State
    seconds: float


@dataclass(frozen=True, eq=False)
class Result(Record):
    """An estimate with its error. ``print(result)`` also shows each level's choice, and why.

    Attributes
    ----------
    value, std_error, bias : float or ndarray
        The estimate, its standard error, and the estimated size of the time step's bias. The
        root-mean-square error is ``hypot(std_error, bias)``. Arrays for a list of payoffs.
    converged : bool
        Whether `std_error` and `bias` are each within eps / sqrt(2).
    seed : int
        The seed that repeats this run.
    seconds : float
        Wall time, including that of the runs which this one went on from.
    speedup : float
        The gain over standard MLMC on the same levels, by the cost model.
    levels : tuple of Level
    """

    value: Value
    std_error: Value
    bias: Value
    converged: bool
    seed: int
    seconds: float
    speedup: float
    levels: tuple[Level, ...]
    _notes: tuple[str, ...] = field(repr=False)
    _run: Run = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data: the fields, `eps`, and the notes under the printed table."""
        return super().to_dict() | {"eps": self._run.goal.eps, "notes": list(self._notes)}

    def __str__(self) -> str:
        return tables.of_result(self).text()

    def _repr_html_(self) -> str:
        return tables.of_result(self).html()

    def plot(self) -> "Figure":
        """Draw where the samples and the time went, and return the Matplotlib figure."""
        return plots.of_result(self)

    def save(self, path: Path) -> None:
        """Write the result as JSON, atomically. `load` reads it, and it can serve as a checkpoint."""
        from . import storage

        storage.save(self, path)

    def tighten(
        self,
        eps: float,
        *,
        threads: int | None = None,
        max_level: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        checkpoint: Path | None = None,
        client: Any = None,
    ) -> "Result":
        """Go on from the samples already taken, to a smaller `eps`, and return a new result.

        The options are those of `estimate`. `max_level` stays as it was unless it is given.

        Examples
        --------
        >>> import amlmc_cy as am
        >>> rough = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), eps=1e-3, seed=1)
        >>> rough.tighten(1e-4).std_error < 1e-4
        True
        """
        from . import estimation

        options = estimation.Options.checked(threads, max_seconds, progress, checkpoint, client)
        return warned(estimation.tighten(self._run, eps, max_level, options))


def warned(result: Result) -> Result:
    """Warn, at the line that called our caller, if the result is short of its eps."""
    if not result.converged:
        warnings.warn(result._notes[0], ConvergenceWarning, stacklevel=3)
    return result
