"""What was measured: on one term, on one level, in a run and in a survey."""

import math
from collections.abc import Iterable
from dataclasses import Field, dataclass, field, fields
from typing import Any

import numpy as np

from ..approximations.normal import Approximation
from ..floats import Floats
from ..mlmc.moments import Moments
from ..mlmc.sampler import Sampler
from ..mlmc.state import LevelState

Value = float | Floats  # an array where the payoff is a list or an array


def public_value(values: Floats, shape: tuple[int, ...]) -> Value:
    """From one number for each output: a float, or a read-only array of the payoff's shape."""
    if not shape:
        return float(values[0])
    frozen = np.array(values).reshape(shape)
    frozen.flags.writeable = False
    return frozen


def descriptive(default: Any) -> Any:
    """A field that describes a record, and has no part in its repr or its equality."""
    return field(default=default, repr=False, compare=False)


def plain(value: Any) -> Any:
    """The value in JSON's types. JSON has no infinity, so an unknown number is null."""
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, Approximation):
        return repr(value)
    if isinstance(value, np.ndarray | list | tuple):
        return [plain(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Record:
    """A frozen dataclass that may hold arrays. Two are equal if they differ only in measured time."""

    def _fields(self) -> list[Field[Any]]:
        return [f for f in fields(self) if f.name[0] != "_"]  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, Any]:
        """The public fields, as plain JSON data."""
        return {f.name: plain(getattr(self, f.name)) for f in self._fields()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or type(other) is not type(self):
            return NotImplemented
        names = [f.name for f in self._fields() if f.compare and f.name != "seconds"]
        return all(
            a == b if isinstance(a, Record | tuple) else plain(a) == plain(b)
            for a, b in ((getattr(self, name), getattr(other, name)) for name in names)
        )


@dataclass(frozen=True, eq=False)
class Term(Record):
    """The samples of one term.

    Attributes
    ----------
    samples : int
    mean, variance, kurtosis : float or ndarray
        Of one sample. The kurtosis is 3 for a Normal, and 0 where there is no variance.
    cost : float
        Modelled nanoseconds for one sample, on one thread of the reference machine.
    seconds : float
        The measured time of all the samples.
    std_error : float or ndarray
        The measured standard error of `mean`. On Sobol points it comes from the spread of the
        randomisations, and is usually far below ``sqrt(variance / samples)``.
    variance_floor : float or ndarray
        What a run added to the variance of one sample, for deviations that the samples may have missed. It
        enters `Result.std_error`. It is 0 in a survey, from `sample`, and from a file that lacks it.
    """

    samples: int
    mean: Value
    variance: Value
    kurtosis: Value
    cost: float
    seconds: float
    std_error: Value = None  # type: ignore[assignment]
    variance_floor: Value = field(default=None, repr=False, compare=False)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.std_error is None:
            error = np.sqrt(np.ravel(self.variance) / max(self.samples, 1))
            object.__setattr__(self, "std_error", public_value(error, np.shape(self.variance)))
        if self.variance_floor is None:
            zeros = np.zeros(np.size(self.variance))
            object.__setattr__(self, "variance_floor", public_value(zeros, np.shape(self.variance)))


@dataclass(frozen=True, eq=False)
class Level(Record):
    """One level, as one candidate runs it.

    Attributes
    ----------
    level, steps : int
        `steps` is those of the fine path; for a `Custom` problem, its draws.
    approximation : inverse Normal CDF
    precision : str
    cheap : Term
    correction : Term or None
        None where the level is not nested.
    gain : float
        How many times faster than standard MLMC the level is, by the cost model.
    reason : str
        Why it runs as it does.
    uniforms : str
        What the cheap term ran on.
    weight : float
        The level's weight in the value: 1, unless the run extrapolated.
    fine : Term or None
        In a survey, the fine payoff alone, in float64 with exact inverse CDFs.
    rounding : float, ndarray or None
        In a survey, the variance of what rounding alone does to the level difference: the difference in
        this precision, less that in float64 on the very same Normals. None where it cannot be told apart.
    """

    level: int
    steps: int
    approximation: Approximation
    precision: str
    cheap: Term
    correction: Term | None
    gain: float = descriptive(1.0)
    reason: str = descriptive("")
    uniforms: str = "independent"
    weight: float = 1.0
    fine: Term | None = field(default=None, repr=False, compare=False)
    rounding: Value | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class Report(Record):
    """All that a result reports. `Result` describes the fields."""

    value: Value
    std_error: Value
    bias: Value
    converged: bool
    seed: int
    seconds: float
    speedup: float
    levels: tuple[Level, ...]
    eps: Value = field(default=math.inf, repr=False, compare=False)
    rtol: float = descriptive(0.0)
    labels: tuple[str, ...] = descriptive(())  # one for each output, flattened, or none
    tuning: str = descriptive("")  # what was chosen for the problem, in a line
    notes: tuple[str, ...] = descriptive(())  # printed under the table, the warnings first
    warnings: tuple[str, ...] = descriptive(())
    weak_order: float = descriptive(1.0)


@dataclass(frozen=True, eq=False)
class Findings(Record):
    """All that a survey reports. `Survey` describes the fields."""

    rows: tuple[Level, ...]
    alpha: float | None
    beta: float | None
    gamma: float | None
    best: tuple[bool, ...] = descriptive(())  # for each row
    consistency: tuple[float | None, ...] = descriptive(())  # for each row, that of its level
    notes: tuple[str, ...] = descriptive(())
    h: tuple[float, ...] = descriptive(())  # for each row, its level's mean step
    runs: tuple[Report, ...] = descriptive(())
    plain_costs: tuple[float, ...] = descriptive(())  # for each run, the modelled ns of plain Monte Carlo

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. Each row also has `best`, and its level's `consistency` and `h`."""
        data = super().to_dict()
        for name in ("best", "consistency", "h"):
            for row, value in zip(data["rows"], data.pop(name)):
                row[name] = value
        return data


def term_record(
    moments: Moments, cost: float, seconds: float, shape: tuple[int, ...], floor: Floats | None = None
) -> Term:
    mean, variance, kurtosis, std_error = (
        public_value(v, shape)
        for v in (moments.mean, moments.variance, moments.kurtosis, np.sqrt(moments.variance_of_mean))
    )
    variance_floor = public_value(0 * moments.variance if floor is None else floor, shape)
    return Term(moments.count, mean, variance, kurtosis, cost, seconds, std_error, variance_floor)


def level_record(
    sampler: Sampler,
    level: int,
    state: LevelState,
    gain: float,
    weight: float = 1.0,
    floors: Iterable[Floats | None] = (None, None),
) -> Level:
    candidate, shape = state.candidate, sampler.traits.shape
    cheap, *correction = (
        term_record(moments, sampler.cost(level, candidate, term), tally.seconds, shape, floor)
        for term, moments, tally, floor in zip(candidate.terms, state.terms, state.tallies, floors)
    )
    return Level(
        level,
        sampler.steps(level),
        candidate.approximation,
        candidate.precision.name,
        cheap,
        correction[0] if correction else None,
        gain,
        state.reason,
        candidate.uniforms,
        weight,
    )
