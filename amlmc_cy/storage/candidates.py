"""The records of a run's candidates. schema.py has the rules for changing them."""

from collections.abc import Sequence

from .. import candidates, checks, precisions
from ..approximations import normal
from .schema import Reader, Record, Untagged, Writer, holds


@holds(normal.Exact)
class Exact(Record):
    pass


@holds(normal.Quantised)
class Quantised(Record):
    bits: int = 10
    value: str | tuple[float, ...] = "mean"


@holds(normal.Dyadic)
class Dyadic(Record):
    intervals: int = 16
    ratio: float = 0.5
    degree: int = 1


@holds(normal.Polynomial)
class Polynomial(Record):
    terms: int = 4


@holds(normal.FewPoint)
class FewPoint(Record):
    points: int = 3


class Candidate(Untagged):
    approximation: Exact | Quantised | Dyadic | Polynomial | FewPoint
    precision: str
    uniforms: str
    first_level: int = 0
    last_level: int | None = None


def stored(offered: Sequence[candidates.Candidate], write: Writer) -> tuple[Candidate, ...]:
    return tuple(
        Candidate(write(c.approximation), c.precision.name, c.uniforms, c.first_level, c.last_level)
        for c in offered
    )


def restored(records: Sequence[Candidate], read: Reader, most: int) -> tuple[candidates.Candidate, ...]:
    """An approximation is fitted when it is made, so each is made once, and more than `most` are refused."""
    distinct = {repr(record.approximation): record.approximation for record in records}
    checks.integer("the number of approximations", len(distinct), 1, most)
    made = {name: read(record) for name, record in distinct.items()}
    found = tuple(
        candidates.Candidate(
            made[repr(record.approximation)],
            precisions.checked(record.precision),
            checks.one_of("uniforms", record.uniforms, candidates.UNIFORMS),
            record.first_level,
            record.last_level,
        )
        for record in records
    )
    if len(set(found)) < len(found):
        raise ValueError("a candidate is repeated")
    return found
