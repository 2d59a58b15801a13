"""The answer of `estimate`."""

import warnings
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from ..reports import plots, tables
from ..reports.records import Report
from . import execution
from .files import documents
from .files.documents import Path
from .run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ConvergenceWarning(UserWarning):
    """A run stopped short of eps, or a survey's figures are doubtful. The message says what to change."""


@dataclass(frozen=True, eq=False)
class Result(Report):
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

    _run: Run = field(repr=False, kw_only=True)

    @classmethod
    def of(cls, report: Report, run: Run) -> "Result":
        return cls(**{f.name: getattr(report, f.name) for f in fields(Report)}, _run=run)

    def __str__(self) -> str:
        return tables.of_result(self).text()

    def _repr_html_(self) -> str:
        return tables.of_result(self).html()

    def plot(self) -> "Figure":
        """Draw where the samples and the time went, and return the Matplotlib figure."""
        return plots.of_result(self)

    def save(self, path: Path) -> None:
        """Write the result as JSON, atomically. `load` reads it, and it can serve as a checkpoint."""
        documents.write(self, self._run, path)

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
        options = execution.Options.checked(threads, max_seconds, progress, checkpoint, client)
        return warned(Result.of(*execution.tighten(self._run, eps, max_level, options)))


def warned(result: Result) -> Result:
    """Give the result's warnings, at the line that called our caller."""
    for message in result.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return result


def load(path: Path) -> Result:
    """Read a result that `Result.save` or a checkpoint wrote. No code in the file is run.

    Raises
    ------
    ValueError
        If the file is cut off, damaged, of a newer format or of another kind. It is left untouched.

    Examples
    --------
    >>> import amlmc_cy as am, tempfile
    >>> result = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), eps=1e-3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/call.json")
    ...     load(f"{folder}/call.json") == result
    True
    """
    return Result.of(*documents.read(path))
