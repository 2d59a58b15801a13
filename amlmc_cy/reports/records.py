"""What was measured on one term and on one level."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..approximations.normal import Approximation
from ..mlmc.choice import gain, level_score, standard_score
from ..mlmc.moments import Floats, Moments
from ..mlmc.sampler import Sampler
from ..mlmc.state import LevelState

Value = float | Floats  # an array where the problem has a list of payoffs


def public_value(values: Floats, listed: bool) -> Value:
    if not listed:
        return float(values[0])
    frozen = np.array(values)
    frozen.flags.writeable = False
    return frozen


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

    def _public(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, Any]:
        """The public fields, as plain JSON data."""
        return {name: plain(value) for name, value in self._public().items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or type(other) is not type(self):
            return NotImplemented
        return all(
            name == "seconds" or (a == b if isinstance(a, Record | tuple) else plain(a) == plain(b))
            for (name, a), b in zip(self._public().items(), other._public().values())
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
    """

    samples: int
    mean: Value
    variance: Value
    kurtosis: Value
    cost: float
    seconds: float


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
    """

    level: int
    steps: int
    approximation: Approximation
    precision: str
    cheap: Term
    correction: Term | None
    _gain: float = field(default=1.0, repr=False)  # over standard MLMC
    _reason: str = field(default="", repr=False)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"gain": self._gain, "reason": self._reason}


def term_record(moments: Moments, cost: float, seconds: float, listed: bool) -> Term:
    mean, variance, kurtosis = (
        public_value(v, listed) for v in (moments.mean, moments.variance, moments.kurtosis)
    )
    return Term(moments.count, mean, variance, kurtosis, cost, seconds)


def level_record(sampler: Sampler, level: int, state: LevelState) -> Level:
    candidate = state.candidate
    cheap, *correction = (
        term_record(moments, sampler.cost(level, candidate, term), tally.seconds, sampler.traits.listed)
        for term, moments, tally in zip(candidate.terms, state.terms, state.tallies)
    )
    return Level(
        level,
        sampler.steps(level),
        candidate.approximation,
        candidate.precision.name,
        cheap,
        correction[0] if correction else None,
        gain(standard_score(sampler, level, state), level_score(sampler, level, state)),
        state.reason,
    )
