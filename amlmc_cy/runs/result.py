"""The answer of `estimate`."""

import contextlib
import pickle
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..alerts import warn
from ..analysis.likeness import Unlike
from ..control.repeats import Repeat
from ..control.run import Run
from ..control.transforms import Linearise, Reweight
from ..mlmc.goal import Goal
from ..problems.custom import Custom
from ..problems.problem import Problem
from ..problems.traced import TracedProblem
from ..reports import frames, plots, tables
from ..reports.records import Report
from ..sampling.sources import CustomSource, TracedSource, source_of
from ..storage.disk import Path
from ..storage.fingerprints import Fingerprint
from . import execution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Result(Report):
    """An estimate with its error. ``print(result)`` also shows each level's choice, and why.

    Attributes
    ----------
    value, std_error, bias : float or ndarray
        The estimate, its standard error, and the estimated size of the time step's bias. The
        root-mean-square error is ``hypot(std_error, bias)``. Arrays for several outputs.
    converged : bool
        Whether ``hypot(std_error, bias)`` is within eps, and the run has no cause to doubt it.
    problem : Problem, Custom or None
        The problem as it was run, with every choice spelt out. None in a loaded result.
    seed : int
        The seed that repeats this run.
    seconds : float
        Wall time, including that of the runs which this one went on from.
    speedup : float
        The gain over standard MLMC on the same levels, by the cost model.
    levels : tuple of Level
    labels : tuple of str
        A name for each output, flattened; empty where the payoff gives none.
    weak_order : float
        The power of the step in the bias, at most, as the estimate of `bias` assumed it.
    """

    _run: Run = field(repr=False, kw_only=True)

    @classmethod
    def of(cls, report: Report, run: Run) -> "Result":
        report = replace(report, labels=run.typed.labels) if run.typed else report
        return cls(**{f.name: getattr(report, f.name) for f in fields(Report)}, _run=run)

    @property
    def problem(self) -> Problem | Custom | None:
        run = self._run
        if isinstance(run.problem, CustomSource):
            return run.problem.custom
        return (
            run.typed.as_run(run.design.without(Linearise, Reweight))
            if run.typed and run.design.paths
            else None
        )

    def __str__(self) -> str:
        return tables.of_result(self).text()

    def _repr_html_(self) -> str:
        return tables.of_result(self).html()

    def plot(self) -> "Figure":
        """Draw the values with their error bars, and under them the levels. Return the Matplotlib figure.

        Outputs are drawn against time, strike or probability where their payoffs give one.
        """
        return plots.of_result(self)

    def to_frame(self, rows: str = "outputs") -> "DataFrame":
        """A pandas table with a row for each output, indexed by its label; or with "levels", for each level.

        Examples
        --------
        >>> import amlmc_cy as am
        >>> problem = am.Problem(am.GBM(1, 0.05, 0.2), {"call": am.Call(1), "put": am.Put(1)})
        >>> am.estimate(problem, eps=1e-4, seed=1).to_frame()["value"].round(2).to_dict()
        {'call': 0.11, 'put': 0.06}
        """
        return frames.of_result(self, rows)

    def save(self, path: Path) -> None:
        """Write the result as JSON, atomically. `load` reads it, and it can serve as a checkpoint."""
        _documents().write(self, self._run, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the text of the file, and the problem too unless pickle refuses its functions."""
        run, problem = self._run, None
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            problem = pickle.dumps(run.problem.custom if isinstance(run.problem, CustomSource) else run.typed)
        return _unpickled, (_documents().text_of(self, run).encode(), problem)

    def __copy__(self, memo: Any = None) -> "Result":
        return self  # it never changes

    __deepcopy__ = __copy__

    def tighten(
        self,
        eps: ArrayLike,
        *,
        rtol: float = 0.0,
        threads: int | None = None,
        max_level: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        checkpoint: Path | None = None,
        client: Any = None,
    ) -> "Result":
        """Go on from the samples already taken, to a smaller `eps`, and return a new result.

        The options are those of `estimate`. `max_level` stays as it was unless it is given, and so does
        all that the run chose for the problem.

        Examples
        --------
        >>> import amlmc_cy as am
        >>> rough = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(1)), eps=1e-3, seed=1)
        >>> rough.tighten(1e-4).std_error < 1e-4
        True
        """
        options = execution.Options.checked(threads, max_seconds, progress, checkpoint, client)
        run, old = self._run, self._run.goal
        max_level = old.max_level if max_level is None else max_level
        goal = Goal.checked(eps, max_level, rtol, old.free and max_level is None, np.shape(self.value))
        if isinstance(run.problem, Fingerprint):
            raise ValueError(
                "a file cannot hold the functions of a Custom problem; go on with "
                "estimate(problem, eps, checkpoint=the file) instead"
            )
        outcome = execution.carry_out(run.aimed(goal), options, report=self)
        return warned(replace(Result.of(*outcome), labels=self.labels))

    def repeat(
        self,
        problem: Problem | Custom,
        *,
        threads: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        client: Any = None,
    ) -> "Result":
        """Run a problem with other numbers on this run's design, random numbers and sample counts.

        The value is then as smooth in the numbers as the payoff allows, which suits ladders and calibration.
        The new result has its own error, and `converged` says whether that still meets this run's goal.

        Raises
        ------
        ValueError
            If the two problems differ in more than their numbers. The message says in what.

        Examples
        --------
        >>> import amlmc_cy as am
        >>> def call(sigma):
        ...     return am.Problem(am.GBM(1, 0.05, sigma), am.Call(1), discount_rate=0.05)
        >>> first = am.estimate(call(0.2), eps=1e-3, seed=1)
        >>> round((first.repeat(call(0.2001)).value - first.value) / 0.0001, 1)
        0.4
        """
        options = execution.Options.checked(threads, max_seconds, progress, None, client)
        source = TracedSource(problem.draft) if isinstance(problem, Problem) else source_of(problem)
        try:
            if isinstance(problem, Problem) != isinstance(self._run.problem, TracedProblem):
                raise Unlike("only one of them is Custom")
            if source.shape != np.shape(self.value):
                raise Unlike(f"the result has shape {source.shape}, not {np.shape(self.value)}")
            if isinstance(source, CustomSource):
                self._check_draws(source)
            new = source if isinstance(source, CustomSource) else cast(Problem, problem)
            repeat = Repeat(self._run, new, self.converged, extrapolated=self.levels[-1].weight != 1)
        except Unlike as unlike:
            raise ValueError(
                f"problem differs from the first in more than its numbers: {unlike}; use estimate for it"
            ) from None
        return warned(Result.of(*execution.carry_out_again(repeat, options)))

    def _check_draws(self, source: CustomSource) -> None:
        for i, level in enumerate(self.levels):
            if (draws := source.steps(i) if source.has_level(i) else 0) != level.steps:
                raise Unlike(f"level {i} has {draws} draws, not {level.steps}")


def _documents() -> Any:
    """Imported on first use, since msgspec and the file's records would slow every import of the package."""
    from ..storage import documents

    return documents


def _unpickled(text: bytes, pickled_problem: bytes | None) -> Result:
    """Pickles name this function. The result opens even where its problem's classes or functions are gone."""
    report, run = _documents().parse("a pickled result", text)
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        problem = pickle.loads(pickled_problem) if pickled_problem else None
        if isinstance(problem, Problem):
            run = replace(run, typed=problem)
        elif isinstance(problem, Custom):
            run = replace(run, problem=CustomSource(problem))
    return Result.of(report, run)


def warned(result: Result) -> Result:
    for message in result.warnings:
        warn(message)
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
    return Result.of(*_documents().read(path))
